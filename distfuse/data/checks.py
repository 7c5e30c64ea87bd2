"""Checks of a dataset's tables against the format in docs/formats.md. Each failure names its cause."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError, name_some, warn

COUNT_COLUMNS = ("station_id", "time", "count")
SERVICE_DATES = ("opened", "closed")  # optional columns of the station table


def require_columns(found: Iterable[str], needed: Iterable[str], source: object) -> None:
    found = list(found)
    if repeated := [name for name in found if found.count(name) > 1]:
        raise InputError(f"{source} has the column '{repeated[0]}' twice. Remove or rename one.")
    if missing := [name for name in needed if name not in found]:
        raise InputError(
            f"{source} has no column '{missing[0]}' (it has {name_some(found, 20)}). Add or rename the column."
        )


def station_ids(ids: pd.Series, source: object) -> pd.Series:
    """Return the ids as text, with 7.0 as "7"."""
    if ids.isna().any():
        raise InputError(f"{source} has a row without a station_id. Fill it in or remove the row.")
    if pd.api.types.is_float_dtype(ids) and (ids % 1 == 0).all():
        ids = ids.astype(np.int64)
    return ids.astype(str)


def _is_coordinate(name: object) -> bool:
    """Whether a column holds a coordinate under a name that is not ours, and so would be lost in silence."""
    return name not in ("lat", "lon") and str(name).lower() in ("lat", "lon", "lng", "long", "latitude", "longitude")


def has_coordinates(stations: pd.DataFrame) -> bool:
    return bool(stations["lat"].notna().any())


def checked_stations(stations: pd.DataFrame, source: object) -> pd.DataFrame:
    """The station table with its known columns alone, in their proper types. All have coordinates, or none has."""
    is_placed = stations.filter(["lat", "lon"]).notna().any(axis=None) or any(map(_is_coordinate, stations.columns))
    needed = ("station_id", "lat", "lon") if is_placed else ("station_id",)
    require_columns(stations.columns, needed, source)
    if stations.empty:
        raise InputError(f"{source} lists no stations. Add a row for each station.")
    stations = stations.reset_index(drop=True)
    table = pd.DataFrame({"station_id": station_ids(stations["station_id"], source)})
    ids = table["station_id"]
    if ids.duplicated().any():
        raise InputError(f"{source} lists station '{ids[ids.duplicated()].iloc[0]}' twice. Keep one row.")

    for axis, limit in (("lat", 90), ("lon", 180)):
        remedy = f"Give WGS84 coordinates, with {axis} from -{limit} to {limit} degrees."
        table[axis] = _checked_numbers(stations[axis], (-limit, limit), ids, source, remedy) if is_placed else np.nan
    if "capacity" in stations and stations["capacity"].notna().any():
        table["capacity"] = _checked_capacity(stations["capacity"], ids, source)
    if "name" in stations:
        table["name"] = stations["name"].astype(object).fillna("").astype(str)
    for name in SERVICE_DATES:
        days = _checked_days(stations[name], ids, source) if name in stations else None
        if days is not None:
            table[name] = days
    return table


def _checked_numbers(
    column: pd.Series, bounds: tuple[float, float], ids: pd.Series, source: object, remedy: str
) -> pd.Series:
    """Return a column of the station table as floats, each of which must lie within the bounds."""
    values = pd.to_numeric(column, errors="coerce").astype(float)
    bad = ~values.between(*bounds)
    if bad.any():
        row = int(bad.idxmax())
        value = column[row]
        said = f"a missing {column.name}" if pd.isna(value) else f"{column.name} {value}"
        raise InputError(f"{source}: station '{ids[row]}' has {said}. {remedy}")
    return values


def _checked_capacity(column: pd.Series, ids: pd.Series, source: object) -> pd.Series:
    unknown = column.isna()
    filled = column.astype(object).mask(unknown, 1)
    remedy = "Give a capacity above 0, or leave it empty if it is unknown."
    return _checked_numbers(filled, (1e-12, 1e12), ids, source, remedy).mask(unknown)


def _checked_days(column: pd.Series, ids: pd.Series, source: object) -> pd.Series | None:
    """Return the column as days, or None if it is of another kind, such as a flag, and merely shares the name."""
    given = column.astype(object)
    days = pd.to_datetime(given.astype(str).str[:10], format="%Y-%m-%d", errors="coerce")
    if days.isna().all():
        return None
    bad = days.isna() & given.notna() & given.ne("")
    if bad.any():
        row = int(bad.idxmax())
        raise InputError(f"{source}: station '{ids[row]}' has {column.name} '{given[row]}'. Give a date, or nothing.")
    return days.astype("datetime64[ms]")


def service_hours(stations: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """By station, in hours since 1970: the first of its service and the one after its last, which may be infinite.

    A closing day before the opening day is that of an earlier service, and is ignored.
    """

    def hours(column: str, unknown: float) -> np.ndarray:
        days = stations.get(column, pd.Series(pd.NaT, stations.index)).to_numpy("datetime64[ms]")
        return np.where(np.isnat(days), unknown, days.astype("datetime64[h]").astype(np.int64))

    opened = hours("opened", -np.inf)
    closed = hours("closed", np.inf)
    return opened, np.where(closed < opened, np.inf, closed)


def checked_hours(times: pd.Series, source: object) -> np.ndarray:
    """Wall-clock starts of hours, as datetime64[h]."""
    if isinstance(times.dtype, pd.ArrowDtype):
        times = pa.array(times).to_pandas().set_axis(times.index)
    if isinstance(times.dtype, pd.DatetimeTZDtype):
        raise InputError(
            f"{source}: column 'time' carries the time zone {times.dtype.tz}. Give local wall-clock times "
            "without a zone, as from time.dt.tz_convert(city).dt.tz_localize(None)."
        )
    if not pd.api.types.is_datetime64_dtype(times):
        raise InputError(f"{source}: column 'time' holds {times.dtype}. Store it as timestamps.")
    stamps = times.to_numpy()
    ticks_per_hour = np.array(1, "timedelta64[h]").astype(f"timedelta64[{times.dt.unit}]").astype(np.int64)
    ticks = stamps.view(np.int64)
    hours = ticks // ticks_per_hour
    bad = hours * ticks_per_hour != ticks
    if bad.any():
        if times.isna().any():
            raise InputError(f"{source} has a row without a time. Fill it in or remove the row.")
        raise InputError(f"{source}: time {times[bad].iloc[0]} is not the start of an hour. Total by hour.")
    return hours.view("datetime64[h]")


def checked_covariates(covariates: pd.DataFrame, source: object) -> pd.DataFrame:
    """City-wide covariates indexed by hour. A gap is an error only where an hour needs the value."""
    covariates = _by_hour(covariates, source)
    hours = pd.DatetimeIndex(checked_hours(covariates["time"], source), name="time")
    if hours.has_duplicates:
        raise InputError(f"{source} lists the hour {hours[hours.duplicated()][0]} twice. Keep one row.")
    table = covariates.drop(columns="time").set_axis(hours).rename(columns=str).sort_index()
    return pd.DataFrame({name: covariate_values(table[name], source) for name in table}, index=table.index)


def _by_hour(covariates: pd.DataFrame, source: object) -> pd.DataFrame:
    """Return the table with a row for each hour, in a column `time`.

    A day's row stands for each of its hours. Days are in `date` or `day`, or in a `time` that is always midnight.
    """
    if "time" not in covariates and isinstance(covariates.index, pd.DatetimeIndex):
        covariates = covariates.rename_axis("time").reset_index()
    name = next((name for name in ("time", "date", "day") if name in covariates), "time")
    require_columns(covariates.columns, (name,), source)
    times = covariates[name]
    is_day = name != "time" or pd.api.types.infer_dtype(times) == "date"
    if is_day and times.dtype.kind == "O":
        times = pd.to_datetime(times, format="ISO8601", errors="coerce")
    hours = checked_hours(times, source)
    covariates = covariates.drop(columns=name).assign(time=hours.astype("datetime64[s]"))
    all_at_midnight = not (hours.view(np.int64) % HOURS_PER_DAY).any()
    is_daily = all_at_midnight and (is_day or len(hours) > 1)
    if not is_daily:
        return covariates
    every_hour = (hours[:, None] + np.arange(HOURS_PER_DAY)).ravel().astype("datetime64[s]")
    rows = np.repeat(np.arange(len(hours)), HOURS_PER_DAY)
    return covariates.iloc[rows].assign(time=every_hour)


def check_hourly(hours: np.ndarray, source: str) -> None:
    """Refuse counts that are longer totals, and warn of hours of the day that would get forecasts out of nothing.

    `hours` are the distinct hours in which any station was observed.
    """
    numbers = hours.astype("datetime64[h]").astype(np.int64)
    steps = np.diff(numbers)
    is_daily = len(steps) > 1 and steps.min() >= HOURS_PER_DAY - 1  # a day is shorter when the clocks go forward
    common_step = np.gcd.reduce(steps)
    if is_daily or (common_step > 1 and len(steps) > HOURS_PER_DAY):
        every = "one row a day" if is_daily else f"a row every {common_step} hours"
        raise InputError(
            f"{source} is not hourly: a station has at most {every}, so those are probably longer totals. "
            "Give a count for each hour."
        )
    unseen_hours = np.setdiff1d(range(HOURS_PER_DAY), numbers % HOURS_PER_DAY)
    if len(unseen_hours):
        unseen = name_some((f"{hour:02d}:00" for hour in unseen_hours), HOURS_PER_DAY)
        warn(
            f"{source} has no rows at {unseen} on any day, so forecasts for those hours are guesses. "
            "If the network is shut then, write zeros."
        )


def _level_name(level: object) -> str:
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def covariate_values(column: pd.Series, source: object) -> pd.Series:
    """Numbers and booleans as floats, and anything else as categories of text."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("floating", "integer", "mixed-integer-float", "boolean", "decimal", "empty"):
        values = column.astype("Float64").astype(float) if column.dtype.kind == "O" else column.astype(float)
        if np.isinf(values).any():
            raise InputError(f"{source}: covariate '{column.name}' has an infinite value. Correct it.")
        return values
    if kind in ("string", "categorical"):
        return column.astype("category").cat.rename_categories(_level_name)
    raise InputError(
        f"{source}: covariate '{column.name}' holds {kind} values. Use numbers, booleans or categories, "
        "or remove the column."
    )


def warn_of_missing_zeros(source: str) -> None:
    warn(
        f"{source} has gaps and not one zero, so the zeros were probably left out. An absent row means "
        "'not observed', and demand will be overestimated. Write a row for every observed hour."
    )
