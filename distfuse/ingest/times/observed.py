"""Deciding which hours were observed, from the whole city's trips by hour.

Trip files list only what happened, so a silence may be a quiet night or a time that the files do not cover. A silence
that would be usual for its hours is taken as zeros, and any other at the edge of the data as not observed. The answer
depends on the trips alone and not on how they arrived, so appending gives the same hours as preparing at once.

Hours are numbered from 1970 on the wall clock.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.times import HOURS_PER_DAY
from distfuse.ingest.times.grammar import HOUR
from distfuse.stats.silences import unlikely_silences
from distfuse.stats.strays import main_span

# The trips that were expected in a silence, above which it is not taken for chance.
EXPECTED_AT_AN_EDGE = 20  # between midnight and the first or last trip of a run of days
EXPECTED_AT_THE_END = 10  # after the very last trip, where false zeros would mislead a forecast most
EXPECTED_IN_THE_LAST_HOUR = 6
REFERENCE_DAYS = 14
THIN_SHARE = 0.05  # of a usual day's trips
SHORTEST_SPAN_HOURS = 6  # of files from which anything can be said about the rest of their day
WHOLE_SECONDS = 57 * 60  # an hour with a trip this late has ended


@dataclass(frozen=True)
class KnownEnds:
    """What is known of the data's ends apart from its trips."""

    until: int | None = None  # the counts are complete before this hour
    stops_there: bool = False  # and no later hour is observed
    first_day_is_whole: bool = False  # since the files go on before it
    last_day_is_whole: bool = False


@dataclass(frozen=True)
class ObservedHours:
    hours: np.ndarray
    end: int  # the hour after the last
    span: tuple[float, float]  # trips outside it are strays
    may_be_unfinished: bool = False  # the last hour, in files too short to be sure of it
    incomplete_days: tuple[int, ...] = ()  # whose few trips came with the files of later days

    @classmethod
    def of(cls, city: pd.DataFrame, known: KnownEnds, of_trips: bool = False) -> "ObservedHours":
        """Decide the observed hours from `city`, which has a row for each hour with any row in the files.

        Its columns are the `trips`, the `stations` that had any, and the `last_second` at which one began, or -1.
        Only files `of_trips`, and not those of totals, can have incomplete days.
        """
        first, last = main_span(city.index.to_numpy(), city["stations"].to_numpy())
        if known.until is not None:
            last = max(last, known.until - 1)
        city = city[(city.index >= first) & (city.index <= last)]
        if known.stops_there and known.until is not None:
            city = city[city.index < known.until]
        incomplete = _incomplete_days(city[city["trips"] > 0], known) if of_trips else ()
        city = city[~np.isin(city.index // HOURS_PER_DAY, incomplete)]
        busy = city[city["trips"] > 0]
        if busy.empty:
            return cls(hours=np.array([], int), end=known.until or 0, span=(first, last))

        *earlier_runs, (start, end) = _runs_of_days(busy, city.index.to_numpy(), known)
        end, may_be_unfinished = _final_end(busy, end, known)
        hours = np.concatenate([np.arange(*run) for run in [*earlier_runs, (start, end)]])
        return cls(
            hours=hours,
            end=int(end),
            span=(first, last),
            may_be_unfinished=may_be_unfinished,
            incomplete_days=incomplete,
        )

    def strays(self, hours: np.ndarray) -> np.ndarray:
        return (hours < self.span[0]) | (hours > self.span[1])


def _runs_of_days(busy: pd.DataFrame, written: np.ndarray, known: KnownEnds) -> list[tuple[int, int]]:
    """Return the first hour, and the one after the last, of each run of consecutive days with trips.

    `busy` has the hours with trips, and `written` those with any row.
    """
    hours = busy.index.to_numpy()
    runs = np.split(hours, np.flatnonzero(np.diff(hours // HOURS_PER_DAY) > 1) + 1)
    written_days = written // HOURS_PER_DAY
    bounds = []
    for run in runs:
        is_last = run is runs[-1]
        start, end = _widened(busy, run, known, is_first=run is runs[0], is_last=is_last)
        # Files of totals say what they cover, by their zeros. The last of those may be on the next day.
        first_day, last_day = run[0] // HOURS_PER_DAY, run[-1] // HOURS_PER_DAY
        if is_last:
            last_day += 1
        covered = written[(written_days >= first_day) & (written_days <= last_day)]
        bounds.append((min(start, covered[0]), max(end, covered[-1] + 1)))
    return bounds


def _final_end(busy: pd.DataFrame, end: int, known: KnownEnds) -> tuple[int, bool]:
    """Correct the last run's `end` for an unfinished hour, and say whether such an hour may remain."""
    if known.stops_there:
        return known.until or end, False
    hours = busy.index.to_numpy()
    complete_until = known.until or 0
    may_be_cut = end == hours[-1] + 1 and end > complete_until and not known.last_day_is_whole
    if not (may_be_cut and _is_cut_short(busy)):
        return max(end, complete_until), False
    # An extract of less than a day keeps its last hour, which may hold a good part of its trips.
    if hours[-1] - hours[0] < HOURS_PER_DAY:
        return end, True
    return end - 1, False


def _incomplete_days(busy: pd.DataFrame, known: KnownEnds) -> tuple[int, ...]:
    """Return the thin days that lead up to full ones, at the start of the files or after a gap in them.

    A file of the trips that ended on its days also has a few long rentals that began on the days before.
    """
    by_day = busy["trips"].groupby(busy.index // HOURS_PER_DAY).sum()
    days, trips = by_day.index.to_numpy(), by_day.to_numpy()
    usual_from = by_day.iloc[::-1].rolling(REFERENCE_DAYS, min_periods=1).median().to_numpy()[::-1]
    least = THIN_SHARE * usual_from
    follows_a_gap = np.r_[not known.first_day_is_whole, np.diff(days) > 1]
    incomplete: set[int] = set()
    full_after_thin = 1 + np.flatnonzero((trips[:-1] < least[1:]) & (trips[1:] >= least[1:]))
    for full in full_after_thin:
        if follows_a_gap[full] and trips[full] < usual_from[full] / 2:  # a system that reopens after a storm
            continue
        first_thin = 1 + np.flatnonzero(trips[:full] >= least[full]).max(initial=-1)
        # Thin days straight after full ones are rather a storm.
        since_a_gap = np.logical_or.accumulate(follows_a_gap[first_thin:full])
        thin = days[first_thin:full][since_a_gap]
        if len(thin) and _lacks_most_trips(busy, thin[0], days[full]):
            incomplete.update(thin.tolist())
    return tuple(sorted(incomplete))


def _lacks_most_trips(busy: pd.DataFrame, first_day: int, full_day: int) -> bool:
    """Whether most of the usual trips are absent, from the first trip of `first_day` until `full_day`.

    Files that simply begin late in an evening lack none.
    """
    early = busy[(busy.index >= first_day * HOURS_PER_DAY) & (busy.index < full_day * HOURS_PER_DAY)]
    usual = _usual_by_clock(busy[busy.index >= full_day * HOURS_PER_DAY], first_day)
    expected = usual[np.arange(early.index[0], full_day * HOURS_PER_DAY) % HOURS_PER_DAY].sum()
    return bool(expected >= EXPECTED_AT_AN_EDGE and early["trips"].sum() < expected / 2)


def _usual_by_clock(busy: pd.DataFrame, day: int) -> np.ndarray:
    """Return the mean trips in each hour of the nearest other days.

    An hour that none of them covers is like the mean hour.
    """
    hours = busy.index.to_numpy()
    days = np.setdiff1d(hours // HOURS_PER_DAY, day)
    days = days[np.argsort(np.abs(days - day), kind="stable")[:REFERENCE_DAYS]]
    grid = days[:, None] * HOURS_PER_DAY + np.arange(HOURS_PER_DAY)
    covering = ((grid >= hours[0]) & (grid <= hours[-1])).sum(axis=0)
    trips = busy["trips"].reindex(grid.ravel(), fill_value=0).to_numpy().reshape(grid.shape).sum(axis=0)
    span = hours[-1] - hours[0] + 1
    return np.where(covering, trips / np.maximum(covering, 1), busy["trips"].sum() / span)


def _widened(busy: pd.DataFrame, run: np.ndarray, known: KnownEnds, is_first: bool, is_last: bool) -> tuple[int, int]:
    """Return a run's first hour and the one after its last, each moved to midnight if the silence up to it is usual."""
    first_day, first_hour = divmod(int(run[0]), HOURS_PER_DAY)
    last_day, last_hour = divmod(int(run[-1]), HOURS_PER_DAY)
    starts_at_midnight = is_first and known.first_day_is_whole
    ends_at_midnight = is_last and known.last_day_is_whole
    if busy.index[-1] - busy.index[0] >= SHORTEST_SPAN_HOURS:
        expected_before = _usual_by_clock(busy, first_day)[:first_hour].sum()
        expected_after = _usual_by_clock(busy, last_day)[last_hour + 1 :].sum()
        limit_after = EXPECTED_AT_THE_END if is_last else EXPECTED_AT_AN_EDGE
        starts_at_midnight = starts_at_midnight or expected_before < EXPECTED_AT_AN_EDGE
        ends_at_midnight = ends_at_midnight or expected_after < limit_after
    start = first_day * HOURS_PER_DAY if starts_at_midnight else int(run[0])
    end = (last_day + 1) * HOURS_PER_DAY if ends_at_midnight else int(run[-1]) + 1
    return start, end


def _is_cut_short(busy: pd.DataFrame) -> bool:
    """Whether the files end within their last hour. Earlier hours must show that trips do come later in an hour."""
    day, hour = divmod(int(busy.index[-1]), HOURS_PER_DAY)
    second = busy["last_second"].iloc[-1]
    earlier = busy.iloc[-HOURS_PER_DAY - 1 : -1].query("last_second >= 0")
    if earlier.empty or not 0 <= second < min(WHOLE_SECONDS, earlier["last_second"].median()):
        return False
    # Totals are stamped at the start of their step, so the hour's last step is the whole of what can be missing.
    left = (earlier["last_second"].max() - second) / HOUR
    usual_rate = _usual_by_clock(busy, day)[hour]
    rate_so_far = (busy["trips"].iloc[-1] - 1) / max(1 - left, 0.1)
    return bool(max(usual_rate, rate_so_far) * left > EXPECTED_IN_THE_LAST_HOUR)


def doubted_silences(city: pd.DataFrame, hours: np.ndarray, of_trips: bool) -> list[tuple[int, int]]:
    """Return the first hour, and the one after the last, of each silence among these `hours` that is not believed.

    Files of totals that write their zeros are believed. Files `of_trips` that break off within an hour lose that too.
    """
    if not of_trips:
        hours = np.setdiff1d(hours, city.index[city["trips"] == 0])
    silences = unlikely_silences(city["trips"].reindex(hours, fill_value=0))
    busy = city[city["trips"] > 0]

    def start_of(first: int) -> int:
        breaks_off = first - 1 in busy.index and _is_cut_short(busy.loc[: first - 1])
        return first - 1 if breaks_off else first

    return [(start_of(first), end) for first, end in silences]
