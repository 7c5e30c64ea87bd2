"""The entry to `prepare`, which holds the dataset's folder while it is made or added to."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distfuse.data import formats
from distfuse.data.dataset import DATASET, Dataset
from distfuse.data.folders import Change, DryRun, Snapshot, changing
from distfuse.data.revisions import put_manifest, undo_append
from distfuse.data.steps import HOURLY, Step
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError, alerts_among, collecting_warnings
from distfuse.ingest.covariates.rules import scoped_entries
from distfuse.ingest.datasets.append import append_to_dataset
from distfuse.ingest.datasets.create import create_dataset
from distfuse.ingest.datasets.estimates import estimate_dataset
from distfuse.ingest.datasets.inputs import FileMapper, TripFiles, find_trip_files
from distfuse.ingest.datasets.ledger import STATE, Ledger
from distfuse.ingest.datasets.options import given_options, with_remembered
from distfuse.ingest.datasets.status import NewStatus
from distfuse.ingest.datasets.status_ledger import StatusLedger
from distfuse.ingest.status.sources import find_status_files, stated_zone
from distfuse.ingest.times.clocks import check_clocks_name_files
from distfuse.options import PrepareOptions, as_list

NOWHERE = Location("(no dataset)")  # the folder of a dry run that names none


def prepare_dataset(
    trips: Sequence[PathLike], out: Location, options: PrepareOptions, map_files: FileMapper = map
) -> dict[str, Any]:
    """Make the dataset, add to it or take an append back. Return the account of every trip, and the alerts."""
    with collecting_warnings() as warnings:
        account = _undo(trips, out, options) if options.undo else _make_or_append(trips, out, options, map_files)
    return account | {"alerts": alerts_among(warnings)}


def _undo(trips: Sequence[PathLike], out: Location, options: PrepareOptions) -> dict[str, Any]:
    adds_files = trips or options.stations or as_list(options.status) or as_list(options.covariates)
    if adds_files or options.append or options.until or given_options(options):
        raise InputError("--undo takes back the last append, and adds nothing. Give it with --out alone.")
    if not Snapshot.of(out).has(DATASET.manifest):
        raise InputError(f"{out} has no {DATASET.manifest}, so there is nothing to take back. Check the path.")
    with _holding(out, options) as change:
        manifest = undo_append(change, out)
    return _account_without_trips(manifest)


def _account_without_trips(manifest: dict[str, Any]) -> dict[str, Any]:
    account = {"trips_read": 0, "trips_counted": 0, "dropped": {}}
    return account | {name: manifest.get(name) for name in ("stations", "days", "until")}


def _make_or_append(
    trips: Sequence[PathLike], out: Location, options: PrepareOptions, map_files: FileMapper
) -> dict[str, Any]:
    _check_request(trips, out, options)
    if options.step is not None:
        options = replace(options, step=str(Step.parse(options.step)))
    with _holding(out, options) as change:
        dataset = Dataset.open(out) if options.append else None
        if dataset and dataset.location:
            out = dataset.location  # which checks each file as it is read
        ledger = Ledger.read(out) if dataset and STATE in change.own else None
        status_ledger = StatusLedger.read(out, change.own) if dataset else StatusLedger()
        status_files = _status_files(out, change.own, options)
        if dataset:
            _check_same_step(dataset, options)
            options = with_remembered(options, _remembered_options(dataset, ledger, status_ledger))
            if options.exposure_column:  # which is otherwise left out of the stations
                dataset = replace(dataset, stations=Dataset.open(out, options.exposure_column).stations)
        options = replace(options, timezone=options.timezone or stated_zone(status_files))

        is_estimated = dataset.estimated if dataset else not trips
        status = NewStatus(change, out, status_ledger, status_files, options, is_estimated)
        with contextlib.closing(status):
            found = find_trip_files(trips, out, change.own, options)
            files = TripFiles([file for file in found if file not in status.reader.used], options, map_files)
            has_tables = options.stations or as_list(options.covariates)
            if is_estimated:
                _check_no_trips(trips, out, options)
                account = estimate_dataset(change, status, dataset, options)
            elif dataset is None:
                account = create_dataset(change, files, status)
            elif trips or not status_files:
                account = append_to_dataset(change, out, dataset, ledger, files, status)
            elif has_tables:
                # Without trip files, the status alone is complete up to --until.
                files = replace(files, options=replace(options, until=None))
                account = append_to_dataset(change, out, dataset, ledger, files, status)
            else:
                account = _append_status(change, out, dataset, ledger, status)
        if status.account:
            return account | {"status": status.account}
        return account


def _check_request(trips: Sequence[PathLike], out: Location, options: PrepareOptions) -> None:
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


def _check_same_step(dataset: Dataset, options: PrepareOptions) -> None:
    if options.step is not None and Step.parse(options.step) != dataset.step:
        raise InputError(
            f"The dataset has a count for each {dataset.step.noun}, and an append keeps that. "
            "Leave out --step, or make a new dataset."
        )


def _check_no_trips(trips: Sequence[PathLike], out: Location, options: PrepareOptions) -> None:
    if Step.asked(options.step) != HOURLY:
        raise InputError("Trips are estimated from status only by the hour. Leave out --step, or give trip files.")
    if trips:
        raise InputError(
            f"The counts of {out} are estimated from status, and trips cannot be mixed with them. Make a "
            "new dataset from the trips, with --status."
        )


def _holding(out: Location, options: PrepareOptions) -> contextlib.AbstractContextManager[Change]:
    """Return a context in which the folder is changed as a whole or not at all. A dry run never changes it."""
    if not options.dry_run:
        return changing(out, DATASET)
    folder = out if out != NOWHERE else None
    return contextlib.nullcontext(DryRun(folder, DATASET))


def _status_files(out: Location, stored: set[str], options: PrepareOptions) -> list[Location]:
    """Return the files of --status, without the dataset's `stored` files, which may lie in the same folder."""
    files = [file for file in find_status_files(options) if file.uri.removeprefix(f"{out}/") not in stored]
    check_clocks_name_files("--status-timezone", scoped_entries(options.status_timezone), files)
    return files


def _remembered_options(dataset: Dataset, ledger: Ledger | None, status_ledger: StatusLedger) -> dict[str, Any]:
    of_trips = ledger.options if ledger else {"arrivals": bool(dataset.arrivals)}
    return status_ledger.options | of_trips


def _append_status(
    change: Change, out: Location, dataset: Dataset, ledger: Ledger | None, status: NewStatus
) -> dict[str, Any]:
    """Add status alone. The counts stay as they are, so they need not have come from `prepare`."""
    manifest = formats.read_manifest(out, DATASET.name)
    status.put(dataset.stations, status.tables(), ledger.aliases if ledger else {})
    change.keep(change.own)
    put_manifest(change, manifest | status.manifest, manifest)
    return _account_without_trips(manifest) | {"stations": len(dataset.stations)}
