"""The entry to `prepare`, which holds the dataset's folder while it is made or added to."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distfuse.data import formats
from distfuse.data.dataset import DATASET, Dataset
from distfuse.data.folders import Change, DryRun, Snapshot, changing
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.datasets.append import append_to_dataset
from distfuse.ingest.datasets.create import create_dataset
from distfuse.ingest.datasets.estimates import estimate_dataset
from distfuse.ingest.datasets.inputs import FileMapper, TripFiles, find_trip_files
from distfuse.ingest.datasets.ledger import STATE, Ledger
from distfuse.ingest.datasets.options import with_remembered
from distfuse.ingest.datasets.status import NewStatus, StatusLedger
from distfuse.ingest.status.sources import find_status_files, stated_zone
from distfuse.ingest.times.clocks import check_clocks_name_files
from distfuse.options import PrepareOptions, as_list

NOWHERE = Location("(no dataset)")  # the folder of a dry run that names none


def prepare_dataset(
    trips: Sequence[PathLike], out: Location, options: PrepareOptions, map_files: FileMapper = map
) -> dict[str, Any]:
    """Write the dataset, and account for every trip."""
    if options.append and not Snapshot.of(out).has(DATASET.manifest):
        raise InputError(
            f"{out} is not a dataset that `distfuse prepare` made, so there is nothing to add to. "
            "Check the path, or make it first without --append."
        )
    if not trips and not as_list(options.status) and not options.append:
        raise InputError("There is nothing to prepare. Give trip files, or the docks' status with --status, or both.")
    if as_list(options.where) and not trips and not options.append:
        raise InputError(
            "--where chooses among the rows of trip or counter files, and none are given. To count one kind of bicycle "
            "in the status, give --vehicles."
        )
    dry_run = contextlib.nullcontext(DryRun(out if out != NOWHERE else None, DATASET)) if options.dry_run else None
    with dry_run or changing(out, DATASET) as change:
        dataset = Dataset.open(out) if options.append else None
        ledger = Ledger.read(out) if dataset and STATE in change.own else None
        remembered = StatusLedger.read(out, change.own) if dataset else StatusLedger()
        sources = [file for file in find_status_files(options) if file.uri.removeprefix(f"{out}/") not in change.own]
        check_clocks_name_files("--status-timezone", scoped_entries(options.status_timezone), sources)
        if dataset:
            own = ledger.options if ledger else {"arrivals": bool(dataset.arrivals)}
            options = with_remembered(options, remembered.options | own)
        options = replace(options, timezone=options.timezone or stated_zone(sources))
        with contextlib.closing(NewStatus(change, out, remembered, sources, options)) as status:
            found = [
                file for file in find_trip_files(trips, out, change.own, options) if file not in status.reader.used
            ]
            files = TripFiles(found, options, map_files)
            if dataset.estimated if dataset else not trips:
                if trips:
                    raise InputError(
                        f"The counts of {out} are estimated from status, and trips cannot be mixed with them. Make a "
                        "new dataset from the trips, with --status."
                    )
                account = estimate_dataset(change, status, dataset, options)
            elif dataset is None:
                account = create_dataset(change, files, status)
            elif trips or not sources or options.stations or as_list(options.covariates):
                # Without trip files, the status alone is complete up to --until.
                files = replace(files, options=replace(options, until=None)) if sources and not trips else files
                account = append_to_dataset(change, out, dataset, ledger, files, status)
            else:
                account = _append_status(change, out, dataset, ledger, status)
        return account | ({"status": status.account} if status.account else {})


def _append_status(
    change: Change, out: Location, dataset: Dataset, ledger: Ledger | None, status: NewStatus
) -> dict[str, Any]:
    """The counts stay as they are, so they need not have come from `prepare`."""
    manifest = {name: value for name, value in formats.read_manifest(out, DATASET.name).items() if name != "version"}
    status.put(dataset.stations, status.tables(), ledger.aliases if ledger else {})
    change.keep(change.own)
    formats.put_files(change, DATASET.name, manifest | status.ledger.manifest, {})
    account = {"trips_read": 0, "trips_counted": 0, "dropped": {}, "stations": len(dataset.stations)}
    return account | {name: manifest.get(name) for name in ("days", "until")}
