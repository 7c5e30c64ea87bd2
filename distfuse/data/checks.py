"""Checks of a dataset's tables against the format in docs/formats.md. Each failure names its cause."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.data.steps import DAILY, HOURLY, MINUTES_PER_DAY, SHORTEST_MINUTES, Step
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError, name_some, warn

COUNT_COLUMNS = ("station_id", "time", "count")
SERVICE_DATES = ("opened", "closed")  # optional columns of the station table
_EXPOSURES = "population|exposure|inhabitants|residents|households|at risk|person (years|days|time)"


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


def looks_like_exposure(name: object) -> bool:
    """Whether a column's name suggests that counts are in proportion to it, as they are to a population."""
    words = re.sub(r"[^a-z]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()).strip()
    return bool(re.search(rf"\b({_EXPOSURES})\b|^pop$", words))


def has_coordinates(stations: pd.DataFrame) -> bool:
    return bool(stations["lat"].notna().any())


def checked_stations(stations: pd.DataFrame, source: object, *exposures: str | None) -> pd.DataFrame:
    """The station table with its known columns alone, in their proper types. All have coordinates, or none has.

    Any further columns among the `exposures` are kept too, and any of numbers that looks like one.
    """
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
    for name, column in stations.items():
        is_wanted = name in exposures or (looks_like_exposure(name) and column.dtype.kind in "iuf")
        if is_wanted and name not in (*table, "capacity", *SERVICE_DATES):
            table[name] = pd.to_numeric(column, errors="coerce").astype(float)
            if (table[name].isna() & column.notna()).any():
                raise InputError(f"{source}: the exposure '{name}' holds text. Store it as numbers.")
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


def checked_times(times: pd.Series, source: object) -> np.ndarray:
    """Return wall-clock times, none of which is missing, as datetime64 in their own unit."""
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
    if np.isnat(stamps).any():
        raise InputError(f"{source} has a row without a time. Fill it in or remove the row.")
    return stamps


def step_numbers(times: np.ndarray, step: Step, source: object) -> np.ndarray:
    """Number the times in steps since 1970. Each must be the start of one."""
    unit, _ = np.datetime_data(times.dtype)
    ticks_per_step = np.timedelta64(step.minutes, "m").astype(f"timedelta64[{unit}]").astype(np.int64)
    ticks = times.view(np.int64)
    numbers = ticks // ticks_per_step
    bad = numbers * ticks_per_step != ticks
    if bad.any():
        one = "an hour" if step == HOURLY else f"a {step.noun}"
        raise InputError(
            f"{source}: time {pd.Timestamp(times[bad][0])} is not the start of {one}. Total by {step.noun}."
        )
    return numbers


def checked_covariates(covariates: pd.DataFrame, source: object) -> pd.DataFrame:
    """City-wide covariates indexed by hour, or by their own shorter step. A gap is an error only where it matters."""
    covariates = _by_hour(covariates, source)
    hours = pd.DatetimeIndex(covariates["time"], name="time")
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
    stamps = checked_times(times, source)
    step_numbers(stamps, _step_of_covariates(stamps), source)
    hours = stamps.astype("datetime64[s]")
    covariates = covariates.drop(columns=name).assign(time=hours)
    all_at_midnight = (hours == hours.astype("datetime64[D]")).all()
    is_daily = all_at_midnight and (is_day or len(hours) > 1)
    if not is_daily:
        return covariates
    every_hour = HOURLY.times_of(hours).ravel().astype("datetime64[s]")
    rows = np.repeat(np.arange(len(hours)), HOURS_PER_DAY)
    return covariates.iloc[rows].assign(time=every_hour)


def _step_of_covariates(times: np.ndarray) -> Step:
    """Return an hour, unless the times come at another step from midnight on. Rows that are hours apart have gaps."""
    minutes = np.unique(times.astype("datetime64[m]")).astype(np.int64)
    common = int(np.gcd.reduce(minutes, initial=MINUTES_PER_DAY))
    is_regular = len(minutes) == 1 or (np.diff(minutes) == common).any()
    return Step(common) if is_regular and common >= SHORTEST_MINUTES and common % HOURLY.minutes else HOURLY


def covariates_by_step(covariates: pd.DataFrame, step: Step) -> pd.DataFrame:
    """Return checked covariates with a row for each step: the mean of a number, and the commonest of a category."""
    times = covariates.index.to_numpy()
    their_step = _step_of_covariates(times)
    if covariates.empty or their_step == step:
        return covariates
    offsets = np.arange(0, their_step.minutes, np.gcd(their_step.minutes, step.minutes))
    minutes = (times.astype("datetime64[m]").astype(np.int64)[:, None] + offsets).ravel()
    starts = (minutes - minutes % step.minutes).astype("datetime64[m]").astype("datetime64[s]")
    parts = covariates.iloc[np.repeat(np.arange(len(times)), len(offsets))].set_axis(starts)

    def combined(column: pd.Series) -> pd.Series:
        if column.dtype != "category":
            return column.groupby(level=0).mean()
        rows = pd.get_dummies(column).groupby(level=0).sum()
        return rows.idxmax(axis=1).where(rows.any(axis=1)).astype(column.dtype) if rows.shape[1] else column[:0]

    return pd.DataFrame({name: combined(column) for name, column in parts.items()}).rename_axis("time")


def check_step(times: np.ndarray, step: Step, source: str) -> None:
    """Refuse counts that are longer totals, and warn of times of the day that would get forecasts out of nothing.

    `times` are the distinct ones at which any station was observed.
    """
    numbers = times.astype("datetime64[m]").astype(np.int64) // step.minutes
    gaps = np.diff(numbers)
    shortest_day = max(step.per_day - max(HOURLY.minutes // step.minutes, 1), 2)  # as when the clocks go forward
    is_daily = step != DAILY and len(gaps) > 1 and gaps.min() >= shortest_day
    common_gap = int(np.gcd.reduce(gaps))
    if is_daily or (common_gap > 1 and len(gaps) > HOURS_PER_DAY):
        unit = "hours" if step == HOURLY else f"{step.noun}s"
        every = "one row a day" if is_daily else f"a row every {common_gap} {unit}"
        what = "is not hourly" if step == HOURLY else f"is not by {step.noun}"
        raise InputError(
            f"{source} {what}: a station has at most {every}, so those are probably longer totals. "
            f"Give a count for each {step.noun}."
        )
    unseen_steps = np.setdiff1d(range(step.per_day), numbers % step.per_day)
    if len(unseen_steps):
        unseen = name_some(np.take(step.clock_times, unseen_steps), HOURS_PER_DAY)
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
