"""The entry to `prepare`, which holds the dataset's folder while it is made or added to."""

from collections.abc import Sequence
from typing import Any

from distfuse.data.dataset import DATASET
from distfuse.data.folders import Snapshot, changing
from distfuse.data.storage import Location, PathLike
from distfuse.errors import InputError
from distfuse.ingest.datasets.append import append_to_dataset
from distfuse.ingest.datasets.create import create_dataset
from distfuse.ingest.datasets.inputs import FileMapper, TripFiles, find_trip_files
from distfuse.options import PrepareOptions


def prepare_dataset(
    trips: Sequence[PathLike], out: Location, options: PrepareOptions, map_files: FileMapper = map
) -> dict[str, Any]:
    """Write the dataset, and account for every trip."""
    if options.append and not Snapshot.of(out).has(DATASET.manifest):
        raise InputError(
            f"{out} is not a dataset that `distfuse prepare` made, so there is nothing to add to. "
            "Check the path, or make it first without --append."
        )
    with changing(out, DATASET) as change:
        files = TripFiles(find_trip_files(trips, out, change.own, options), options, map_files)
        return append_to_dataset(change, out, files) if options.append else create_dataset(change, files, options)
