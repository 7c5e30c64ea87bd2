"""What the service shows: the last snapshot beside the last results. A view never changes, so readers need no lock."""

import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from distfuse.data.geojson import point_features, records, times_as_text
from distfuse.docks.running_out import CHANCES, risk_by_station, running_out
from distfuse.history.period import FEWEST_DAYS
from distfuse.ingest.collecting.folder import StatusSnapshot
from distfuse.ingest.stations.matching import spelt_as
from distfuse.report.parts.words import counted
from distfuse.service.folder import days_lacking
from distfuse.service.results import ServiceResults

_DESCRIPTION = ["name", "lat", "lon", "capacity"]
_STATUS = ["station_id", "bikes", "ebikes", "docks", "renting", "returning"]
_COUNTS = ["capacity", "bikes", "ebikes", "docks"]
_NO_RISK = pd.DataFrame(
    {
        "station_id": pd.Series(dtype=str),
        "time": pd.Series(dtype="datetime64[ms]"),
        **{name: pd.Series(dtype=float) for name in CHANCES},
    }
)
Content = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class View:
    """Stations go by the feed's ids, which are those that an app has."""

    snapshot: StatusSnapshot | None
    described: pd.DataFrame | None  # the feed's table of stations
    results: ServiceResults
    zone: str
    counts_trip_files: bool
    version: str = field(default_factory=lambda: f"{time.time_ns():x}")

    @property
    def status_second(self) -> int | None:
        return self.snapshot.second if self.snapshot else None

    def second_of(self, kind: str) -> int | None:
        """The time of the status behind the `forecast`, or the `routes`."""
        stored = getattr(self.results, kind)
        return int(pd.Timestamp(self._stated(kind, "latest_status")).timestamp()) if stored else None

    def as_text(self, second: float | None) -> str | None:
        return None if second is None else pd.Timestamp(int(second), unit="s", tz=self.zone).isoformat()

    def _stated(self, kind: str, name: str) -> str | None:
        """A time from a manifest, with its offset."""
        stored = getattr(self.results, kind)
        return times_as_text(pd.Series([pd.Timestamp(stored.manifest[name])]), self.zone)[0] if stored else None

    @cached_property
    def _now(self) -> pd.Timestamp:
        """The time of the snapshot, on the wall clock."""
        return pd.Timestamp(self.status_second or 0, unit="s", tz=self.zone).tz_localize(None)

    @cached_property
    def status(self) -> pd.DataFrame:
        """The stations as they are, by their ids."""
        table = (self.snapshot.table if self.snapshot else pd.DataFrame()).reindex(columns=_STATUS)
        described = pd.DataFrame(self.described).reindex(columns=["station_id", *_DESCRIPTION])
        table = table.astype({"station_id": str}).merge(described.astype({"station_id": str}), how="left")
        counts = table[_COUNTS].astype(float)
        table[_COUNTS] = counts.where((counts >= 0) & (counts < 2**31)).round().astype("Int64")
        table[["lat", "lon"]] = table[["lat", "lon"]].where((table["lat"].abs() <= 90) & (table["lon"].abs() <= 180))
        table = table.astype({"renting": "boolean", "returning": "boolean"})
        return table[["station_id", *_DESCRIPTION, *_STATUS[1:]]].set_index("station_id", drop=False).rename_axis(None)

    @cached_property
    def out_now(self) -> np.ndarray:
        """sides x stations: whether each is empty, and whether it is full. One that has no docks is never full."""
        status = self.status
        bikes, docks = (status[name].to_numpy(float, na_value=np.nan) for name in ("bikes", "docks"))
        has_docks = (status["capacity"].fillna(0) > 0).to_numpy(bool)
        return np.stack([bikes == 0, (docks == 0) & has_docks]) & status["renting"].to_numpy(bool, na_value=True)

    @cached_property
    def _feed_ids(self) -> dict[str, str]:
        """The ids in the snapshot, by the dataset's."""
        ids = self.results.dataset_ids
        present = self.status.index.tolist()
        as_read = spelt_as(pd.Index(list(ids), dtype=str), present)  # `prepare` reads 007 as 7
        return {ids[key]: own for key, own in zip(as_read, present, strict=True) if key in ids}

    def _table(self, kind: str, name: str) -> pd.DataFrame | None:
        stored = getattr(self.results, kind)
        if stored is None:
            return None
        table = stored.tables[name]
        ids = table["station_id"].astype(str)
        return table.assign(station_id=ids.map(self._feed_ids).fillna(ids if kind == "routes" else ""))

    @cached_property
    def _risk(self) -> pd.DataFrame:
        risk = self._table("forecast", "risk")
        if risk is None:
            return _NO_RISK
        return risk[(risk["time"] > self._now) & (risk["station_id"] != "")].drop(columns="origin")

    @cached_property
    def _times_out(self) -> pd.DataFrame:
        return running_out(self._risk, self.status.index, self.out_now, np.datetime64(self._now))

    def stations(self, hours: int) -> pd.DataFrame:
        """The status, with the risk at this whole hour from now."""
        hour = self._now.floor("h") + pd.Timedelta(hours=hours)
        coming = self._risk["time"]
        hour = min(coming[coming >= hour].unique(), default=hour)  # the clocks may skip that very hour
        return self.status.join(risk_by_station(self._risk, self._times_out, np.datetime64(hour)))

    @cached_property
    def risk_as_of(self) -> Content:
        return {"risk_as_of": self._stated("forecast", "latest_status")}

    def station_list(self, hours: int) -> Content:
        return self.risk_as_of | {"stations": records(self.stations(hours), self.zone)}

    def station_features(self, hours: int) -> Content:
        features = point_features(self.stations(hours), self.zone)
        return self.risk_as_of | {"type": "FeatureCollection", "features": features}

    def station(self, row: Content) -> Content:
        """`row` is the station's in `station_list`."""
        key = row["station_id"]
        return self.risk_as_of | {"station": row, **{name: hours.of(key) for name, hours in self._hours.items()}}

    @cached_property
    def _hours(self) -> dict[str, "_StationHours"]:
        forecast = self._table("forecast", "forecast")
        forecast = _NO_RISK if forecast is None else forecast[forecast["time"] >= self._now.floor("h")]
        return {"risk": _StationHours(self._risk, self.zone), "forecast": _StationHours(forecast, self.zone)}

    def city_forecast(self) -> Content:
        stored = self.results.forecast
        hours = stored.tables["city_hours"] if stored else _NO_RISK
        return {
            "origin": self._stated("forecast", "origin"),
            "estimated": bool(self.results.dataset.get("estimated")),
            "hours": records(_rounded(hours[hours["time"] >= self._now.floor("h")]), self.zone),
        }

    def route_list(self) -> Content:
        stops = self._table("routes", "routes")
        times = {name: self._stated("routes", name) for name in ("start", "end")}
        return times | {"stops": [] if stops is None else records(stops, self.zone)}

    @cached_property
    def readiness(self) -> Content:
        """The risk builds on the forecast, so both start together."""
        lacking = days_lacking(self.results.dataset)
        needs = f"The risk and the forecast need {FEWEST_DAYS} days of"
        ready = None
        if self.results.forecast:
            waiting = None
        elif not self.snapshot:
            waiting = "The feed has not given a snapshot yet."
        elif not lacking:
            waiting = "The first risk and forecast are being made."
        elif self.counts_trip_files:
            waiting = f"{needs} trip files, and lack {counted(lacking, 'day')}."
        else:
            midnight = self._now.normalize() + pd.Timedelta(days=lacking)
            ready = times_as_text(pd.Series([midnight]), self.zone)[0]
            waiting = f"{needs} history. They will start on {midnight:%A} {midnight.day} {midnight:%B}."
        return {"waiting": waiting, "risk_from": ready, "forecast_from": ready}


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**table.select_dtypes("floating").astype(float).round(3))


class _StationHours:
    """A table's rows by station, as plain arrays, since pandas takes milliseconds over each small selection."""

    def __init__(self, table: pd.DataFrame, zone: str) -> None:
        self._rows = table.groupby("station_id").indices
        hours = _rounded(table.drop(columns="station_id")).assign(time=times_as_text(table["time"], zone))
        self._columns = {name: column.to_numpy() for name, column in hours.items()}

    def of(self, station_id: str) -> list[Content]:
        rows = self._rows.get(station_id, [])
        columns = [values[rows].tolist() for values in self._columns.values()]
        return [dict(zip(self._columns, row, strict=True)) for row in zip(*columns, strict=True)]
