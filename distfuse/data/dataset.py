"""A dataset, whose stations and city-wide covariates are held in memory and whose counts are read on demand."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from distfuse.data import formats
from distfuse.data.checks import COUNT_COLUMNS, checked_covariates, checked_stations, covariates_by_step
from distfuse.data.counts import Counts, FrameCounts, ParquetCounts
from distfuse.data.exposure import with_exposure
from distfuse.data.folders import Change, FolderKind, Snapshot, changing
from distfuse.data.panel import Panel, read_panel
from distfuse.data.revisions import Revision, checked_folder
from distfuse.data.spark import is_hidden, partition_columns, with_partitions
from distfuse.data.status import StatusFiles
from distfuse.data.steps import HOURLY, Step
from distfuse.data.storage import Location, PathLike
from distfuse.data.times import local_now
from distfuse.errors import InputError, warn

DATASET = FolderKind(
    "dataset",
    lambda names: [name for name in names if re.fullmatch(r"(stations|covariates|counts/part-\d{5})\.parquet", name)],
    reserved=("counts/[!._]*.parquet", "stations.parquet/*", "covariates.parquet/*"),
)
ROWS_PER_GROUP = 2**16  # the unit in which a block fetches rows


@dataclass(frozen=True)
class Dataset:
    stations: pd.DataFrame
    covariates: pd.DataFrame  # indexed by hour; no columns if there are none
    counts: Counts
    location: Location | None = None
    simulated: bool = False
    covariates_source: str | None = None  # if they are not the folder's own
    arrivals: bool | None = None  # whether `prepare` counted the trips' ends; None if that is unknown
    timezone: str | None = None
    from_trips: bool = False  # whether `prepare` counted single trips, so that its first hours may lack some
    last_hour_is_unfinished: bool = False  # as far as `prepare` could tell
    lists_quiet_stations: bool = True  # or only those that had a trip
    estimated: bool = False  # whether the counts are estimates from the docks' status
    status: StatusFiles | None = None
    trips_read: int | None = None  # by `prepare`, with those that it dropped
    dropped: dict[str, int] = field(default_factory=dict)  # by reason
    selection: str | None = None  # in words, if only some of the system's trips or bicycles are counted
    planned: tuple[str, ...] = ()  # the stations that a caller gave beside the counts, which need not have any yet
    quiet: tuple[str, ...] = ()  # those that a model added to the list, and that had no trip in the observed hours
    has_station_table: bool = True  # or else the stations are in the order in which the counts name them
    step: Step = HOURLY  # of the stored counts
    summed_by_hour: bool = False  # whether they are added up as they are read
    exposure: str | None = None  # the column of the counts, or else of the stations, that is read as the exposure
    # Only `prepare` says these.
    revision: Revision | None = None
    days: int | None = None  # with counts
    until: np.datetime64 | None = None  # the end of the last observed hour
    silent_since: str | None = None  # the start of a silence that goes on, and that it does not believe
    supersedes: bool = False  # whether a model has seen this very dataset, so that it replaces all that the model has

    @classmethod
    def open(cls, where: PathLike | Location, exposure: str | None = None) -> "Dataset":
        folder = Location.of(where)
        snapshot = Snapshot.of(folder)
        files = snapshot.files()
        manifest = formats.read_manifest(snapshot, "dataset") if "dataset.json" in files else {}
        snapshot = replace(snapshot, folder=checked_folder(snapshot, manifest, files))
        stations = _table(snapshot, "stations.parquet", files)
        if stations is None:
            cause = "it has no stations.parquet" if files else "there is no such folder, or it is empty"
            raise InputError(f"{folder} is not a dataset: {cause}. Check the path, or run `distfuse prepare`.")
        stations = checked_stations(stations, folder / "stations.parquet", exposure)
        given = _table(snapshot, "covariates.parquet", files)
        covariates = _no_covariates() if given is None else checked_covariates(given, folder / "covariates.parquet")
        counts = ParquetCounts.of(snapshot, _parts("counts", files))
        return cls(
            stations=stations,
            covariates=covariates,
            counts=counts,
            location=snapshot.folder,
            simulated=bool(manifest.get("simulated")),
            arrivals=manifest.get("arrivals"),
            timezone=_checked_zone(manifest.get("timezone"), folder),
            from_trips=bool(manifest.get("from_trips")),
            last_hour_is_unfinished=bool(manifest.get("last_hour_is_unfinished")),
            lists_quiet_stations=bool(manifest.get("lists_quiet_stations", True)),
            estimated=bool(manifest.get("estimated")),
            status=StatusFiles.of(snapshot, list(files), manifest.get("latest_status"), _clock_of(manifest)),
            trips_read=manifest.get("trips_read"),
            dropped=manifest.get("dropped") or {},
            selection=_selection_in_words(manifest),
            step=_step_of(manifest, counts, folder),
            exposure=exposure,
            revision=Revision.of(manifest, folder),
            days=manifest.get("days"),
            until=np.datetime64(manifest["until"], "h") if manifest.get("until") else None,
            silent_since=manifest.get("silent_since"),
        )

    @classmethod
    def from_frames(
        cls,
        counts: pd.DataFrame,
        stations: pd.DataFrame,
        covariates: pd.DataFrame | None = None,
        exposure: str | None = None,
    ) -> "Dataset":
        checked = _no_covariates() if covariates is None else checked_covariates(covariates, "covariates")
        stations = checked_stations(stations, "stations", exposure)
        rows = FrameCounts(counts)
        return cls(
            stations, checked, rows, planned=tuple(stations["station_id"]), step=rows.apparent_step(), exposure=exposure
        )

    def hourly(self) -> "Dataset":
        """Return the dataset as the forecaster takes it, with any shorter steps added up."""
        source = self.source_of("counts")
        if not self.step.divides_an_hour:
            raise InputError(
                f"{source} is not hourly: it has a count for each {self.step.noun}. The forecaster needs counts by the "
                "hour, or by a step that divides an hour. `fit` and `cv` take any step."
            )
        if self.step != HOURLY:
            warn(
                f"{source} has a count for each {self.step.noun}. The forecaster is hourly, so they are summed by hour."
            )
        return replace(self, covariates=covariates_by_step(self.covariates, HOURLY), summed_by_hour=True)

    def with_covariates_by_step(self) -> "Dataset":
        return replace(self, covariates=covariates_by_step(self.covariates, self.step))

    @property
    def ids(self) -> pd.Index:
        return pd.Index(self.stations["station_id"])

    @property
    def name(self) -> str | None:
        return self.location.name if self.location else None

    @property
    def capacity(self) -> np.ndarray:
        return capacity_of(self.stations)

    def source_of(self, table: str) -> str:
        """How a message names the table `stations`, `counts` or `covariates`."""
        if table == "covariates" and self.covariates_source:
            return self.covariates_source
        if self.location is None:
            return table
        return str(self.location / (table if table == "counts" else f"{table}.parquet"))

    def without_counts(self) -> "Dataset":
        return replace(self, counts=FrameCounts(pd.DataFrame(columns=list(COUNT_COLUMNS))))

    def read(self, stations: range | None = None, future: bool = False) -> Panel:
        """Read the counts of these stations, or of all. With `future`, a row may lack its count."""
        if stations is None:
            stations = range(len(self.stations))
        panel = read_panel(self.counts, self.ids, stations, future, self.step)
        if self.exposure is not None:
            panel = with_exposure(panel, self.exposure, self.stations, keep_zeros=future)
        return panel.by_hour() if self.summed_by_hour else panel

    def split(self, parts: int) -> list[range]:
        """Consecutive ranges of stations of nearly equal size."""
        cuts = np.linspace(0, len(self.stations), min(parts, len(self.stations)) + 1).astype(int)
        return [range(start, stop) for start, stop in pairwise(cuts)]


def _clock_of(manifest: dict[str, Any]) -> np.datetime64 | None:
    """Return the time from which the status's age is counted: now for a live feed, or else the data's own."""
    known = [np.datetime64(manifest["status_clock"], "s")] if manifest.get("status_clock") else []
    if manifest.get("status_is_live") and manifest.get("timezone"):
        known.append(local_now(ZoneInfo(manifest["timezone"])))
    return max(known, default=None)


def _step_of(manifest: dict[str, Any], counts: ParquetCounts, folder: Location) -> Step:
    if "step" in manifest:
        return Step.parse(manifest["step"], folder / "dataset.json")
    is_from_prepare = "trips_read" in manifest  # which was always hourly before it recorded the step
    return HOURLY if is_from_prepare else counts.apparent_step()


def _selection_in_words(manifest: dict[str, Any]) -> str | None:
    parts = []
    if vehicles := manifest.get("vehicles"):
        parts.append(f"{vehicles} bicycles")
    if where := manifest.get("where"):
        parts.append(f"trips with {', '.join(map(str, where))}")
    return f"Only {' and only '.join(parts)} are counted." if parts else None


def _checked_zone(name: Any, folder: Location) -> str | None:
    try:
        return name and ZoneInfo(name).key
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(
            f"{folder}/dataset.json has the unknown timezone '{name}'. Give one such as Europe/Paris."
        ) from None


def _parts(name: str, files: dict[str, int]) -> dict[str, int]:
    """Return the sizes of the parquet files in the folder `name`, without Spark's bookkeeping."""

    def is_part(path: str) -> bool:
        is_inside = path.startswith(f"{name}/") and path.endswith(".parquet")
        file_name = path.rpartition("/")[2]
        return is_inside and not is_hidden(path) and not file_name.startswith("_")

    return {path: size for path, size in files.items() if is_part(path)}


def _table(folder: Snapshot, name: str, files: dict[str, int]) -> pd.DataFrame | None:
    """Read a file, or a folder of parts as Spark writes one. Returns None if there is neither."""
    if name in files:
        return formats.read_parquet(folder / name)
    parts = {path: formats.read_parquet(folder / path) for path in _parts(name, files)}
    columns = partition_columns(parts)
    tables = [with_partitions(part, path, columns) for path, part in parts.items()]
    return pd.concat(tables, ignore_index=True) if tables else None


def capacity_of(stations: pd.DataFrame) -> np.ndarray:
    """Return each station's capacity, or 1 where it is unknown."""
    if "capacity" not in stations:
        return np.ones(len(stations))
    return stations["capacity"].fillna(1).to_numpy(float, copy=True)


def _no_covariates() -> pd.DataFrame:
    return pd.DataFrame(index=pd.DatetimeIndex([], name="time"))


def merged_stations(old: pd.DataFrame, new: pd.DataFrame, source: object, prefer_new: bool = False) -> pd.DataFrame:
    """The `old` stations keep their place, and `new` ones follow. Each table fills the other's gaps."""
    columns = list(old)  # with any exposure
    old = old.set_index("station_id")
    new = checked_stations(new, source, *columns).set_index("station_id")
    if prefer_new and "name" in new and "name" in old:  # a table without a station's name does not erase it
        new["name"] = new["name"].mask(new["name"] == "")
    merged = new.combine_first(old) if prefer_new else old.combine_first(new)
    added = new.index.difference(old.index, sort=False)
    order = old.index.append(added)
    return checked_stations(merged.loc[order].reset_index(), source, *columns)


def merged_covariates(old: pd.DataFrame, new: pd.DataFrame, source: object) -> pd.DataFrame:
    """The values of `new`, and of `old` wherever it has none."""
    if old.empty or new.empty:
        return new if old.empty else old
    for name in old.columns.intersection(new.columns):
        was_text = old[name].dtype == "category"
        is_text = new[name].dtype == "category"
        if was_text != is_text and new[name].notna().any():
            wanted = "categories of text" if was_text else "numbers"
            raise InputError(f"{source}: the earlier values of '{name}' are {wanted}. Store it likewise.")
    columns = list(dict.fromkeys([*old, *new]))
    merged = _without_categories(new).combine_first(_without_categories(old))[columns]
    return checked_covariates(merged.rename_axis("time").reset_index(), source)


def _without_categories(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(dict.fromkeys(table.select_dtypes("category"), object))


def write_dataset(
    where: PathLike | Location,
    stations: pd.DataFrame,
    counts: Iterable[pd.DataFrame],
    covariates: pd.DataFrame | None = None,
    about: dict[str, Any] | None = None,
    put_more: Callable[[Change], dict[str, Any]] = lambda _: {},
) -> None:
    """Write a dataset whole or not at all, with one file for each frame of `counts`.

    Blocks fetch least when the rows follow the order of the station table. `put_more` adds files after the counts,
    and returns what the manifest must say of them.
    """
    with changing(Location.of(where), DATASET) as change:
        for number, part in enumerate(counts):
            change.put(f"counts/part-{number:05d}.parquet", formats.parquet_bytes(part, ROWS_PER_GROUP))
        manifest = (about or {}) | put_more(change)
        put_tables(change, stations, covariates)
        formats.put_files(change, DATASET.name, manifest, {})


def put_tables(change: Change, stations: pd.DataFrame, covariates: pd.DataFrame | None) -> None:
    change.put("stations.parquet", formats.parquet_bytes(stations))
    if covariates is not None:
        change.put("covariates.parquet", formats.parquet_bytes(covariates))
