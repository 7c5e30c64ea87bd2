"""Changes to a dataset that add no trips or status: copying it, adding weather, and thinning old reports."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.dataset import DATASET, Dataset, merged_covariates
from distfuse.data.folders import Change, Snapshot, changing, own_files
from distfuse.data.revisions import put_manifest
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.ingest.collecting.folder import status_files
from distfuse.ingest.datasets.status_ledger import StatusLedger
from distfuse.ingest.status.days import REPORTS_FOLDER

THINNED_TO = "15min"


@contextlib.contextmanager
def amending(folder: Location) -> Iterator[tuple[Change, dict[str, Any]]]:
    """Yield a change that keeps the files which it does not replace, and the manifest, which may be edited."""
    with changing(folder, DATASET) as change:
        earlier = formats.read_manifest(folder, DATASET.name)
        manifest = dict(earlier)
        change.keep(change.own)
        yield change, manifest
        put_manifest(change, manifest, earlier)


def copy_dataset(source: Location, target: Location) -> None:
    if not Snapshot.of(source).has(DATASET.manifest):
        raise InputError(f"{source} is not a dataset that `distfuse prepare` made. Check the path.")
    with changing(target, DATASET) as change:
        Dataset.open(source)  # which refuses a damaged one
        snapshot = Snapshot.of(source)
        for name in sorted(own_files(source, DATASET), key=DATASET.manifest.__eq__):
            change.put(name, (snapshot / name).read())


def add_covariates(folder: Location, table: pd.DataFrame, source: str) -> None:
    """The `table` is indexed by hour, and its values replace the dataset's."""
    with amending(folder) as (change, _):
        merged = merged_covariates(Dataset.open(folder).covariates, table, source)
        change.put("covariates.parquet", formats.parquet_bytes(merged.reset_index()))


def thin_status(feed: Location, folder: Location, first: str, end: str) -> None:
    """Thin the collected snapshots, and the dataset's reports, from the day `first` until the day `end`.

    The dataset's hours and counts stay as they are, and the next append does not read the thinned files again.
    """
    with amending(folder) as (change, _):
        ledger = StatusLedger.read(folder, change.own)
        for name in status_files(feed):
            file = feed / name
            if first <= file.name < end and file.uri in ledger.files:
                content = _thinned(file)
                file.write(content)
                ledger.files[file.uri] = len(content)
        for name in sorted(change.own):
            if REPORTS_FOLDER + first <= name < REPORTS_FOLDER + end:
                change.put(name, _thinned(folder / name))
        ledger.put(change)


def _thinned(file: Location) -> bytes:
    """Keep each station's last report of each interval."""
    table = formats.read_parquet(file)
    times = pd.DatetimeIndex(table["time"].to_numpy("datetime64[ms]"))  # in UTC if they have a zone
    last = table["time"].groupby([table["station_id"], np.asarray(times.ceil(THINNED_TO))], observed=True).idxmax()
    return formats.parquet_bytes(table.loc[np.sort(last)].reset_index(drop=True))
