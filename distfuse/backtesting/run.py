"""A backtest on Ray: a task for each week, whose result is kept as soon as it comes."""

import hashlib
import importlib.util
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.backtesting.boosted import LAG_DAYS, TRAINING_DAYS, forecast_boosted
from distfuse.backtesting.replay import Replay
from distfuse.backtesting.weeks import weeks_given, weeks_to_replay
from distfuse.data.dataset import Dataset
from distfuse.data.panel import ABSENT, HOURS, Panel
from distfuse.data.storage import Location
from distfuse.distributed.cluster import connect
from distfuse.distributed.placement import outside_the_upload
from distfuse.distributed.rows import ClusterRows
from distfuse.errors import InputError, collecting_warnings, warn
from distfuse.forecasting.bounds import Bounds
from distfuse.forecasting.days import WEEK, Days
from distfuse.forecasting.extent import Extent
from distfuse.forecasting.givens import Givens
from distfuse.forecasting.learning import learn
from distfuse.forecasting.stations.history import History, View
from distfuse.forecasting.stations.window import Window
from distfuse.ingest.rules import as_list
from distfuse.model.simple_mean import WEEKS, four_week_mean
from distfuse.options import HORIZONS, BacktestOptions
from distfuse.progress import Progress, log
from distfuse.search.checksum import graph_checksum
from distfuse.search.run import Run
from distfuse.solver.admm import one_thread
from distfuse.solver.block import Blocks

Pieces = dict[str, pd.DataFrame]  # by the folder that keeps them


@dataclass(frozen=True)
class Plan:
    givens: Givens
    horizon: str
    bounds: Bounds


@dataclass(frozen=True)
class Outcome:
    """Each table has the first day of its row's `week`, and the `count` that came."""

    plan: Plan
    hours: pd.DataFrame  # with a column for each other forecaster
    station_days: pd.DataFrame
    city_days: pd.DataFrame
    warnings: list[str]


def backtest(dataset: Dataset, options: BacktestOptions) -> Outcome:
    with collecting_warnings() as warnings:
        if options.horizon not in HORIZONS:
            raise InputError(f"horizon '{options.horizon}' is unknown. Choose from {', '.join(HORIZONS)}.")
        if unknown := set(as_list(options.competitors)) - {"boosted", "none"}:
            raise InputError(f"competitor '{min(unknown)}' is unknown. Choose from boosted, none.")
        plan, given = Plan(Givens.of(dataset, options), options.horizon, Bounds.of(options)), weeks_given(options.weeks)
        run = Run(None if options.out is None else Location.of(options.out), _settings(plan, given))
        with run.resumable("weeks"), outside_the_upload(), connect(options.address) as cluster:
            rows = ClusterRows(cluster, dataset, shards=0, keep=True, future=True)
            extent, checksum, can_boost = rows.run(_survey, plan.givens.dataset)
            weeks = weeks_to_replay(given, extent, dataset.source_of("counts"))
            run.claim(checksum)
            tables = _finished(rows, run, weeks, partial(_replay, plan), ("station_days", "city_days", "weeks"))
            hours = tables["weeks"]
            if "boosted" in as_list(options.competitors) and not can_boost:
                warn(
                    "The boosted model is left out of the comparison. It needs the `competitors` extra: in the "
                    "checkout, run pip install '.[competitors]'."
                )
            elif "boosted" in as_list(options.competitors):
                rival = _finished(rows, run, weeks, partial(_boost, plan, extent.days[0]), ("competitors",))
                hours = hours.assign(boosted=rival["competitors"]["boosted"])
    return Outcome(plan, hours, tables["station_days"], tables["city_days"], warnings)


def _settings(plan: Plan, weeks: list[np.datetime64] | None) -> dict[str, Any]:
    return {
        "command": "backtest",
        "horizon": plan.horizon,
        "weeks": weeks and list(map(str, weeks)),
        "holidays": asdict(plan.givens.holidays),
        "edges": graph_checksum(plan.givens.network.own_graph),
        **asdict(plan.bounds),
    }


def _finished(
    rows: ClusterRows, run: Run, weeks: list[np.datetime64], work: Callable[..., Pieces], kinds: tuple[str, ...]
) -> Pieces:
    """Each kind of table over all the weeks. Only a week that lacks one is worked on."""
    kept = {kind: {table.attrs["week"]: table for table in run.kept(kind)} for kind in kinds}
    missing = [week for week in weeks if not all(str(week) in kept[kind] for kind in kinds)]
    what = "Boosted model" if kinds == ("competitors",) else "Weeks"
    if len(missing) < len(weeks):
        log.info(f"Resuming: {len(weeks) - len(missing)} of {len(weeks)} weeks are already done ({what.lower()}).")
    with Progress(what, len(missing)) as progress:
        for week, pieces in zip(missing, rows.map(work, [(week,) for week in missing]), strict=True):
            for kind in kinds:
                kept[kind][str(week)] = table = pieces[kind].assign(week=week.astype("datetime64[ms]"))
                table.attrs["week"] = str(week)  # a table may have no rows
                run.keep(kind, table)
            progress.advance()
    return {kind: pd.concat([kept[kind][str(week)] for week in weeks], ignore_index=True) for kind in kinds}


def _survey(blocks: Blocks, dataset: Dataset) -> tuple[Extent, str, bool]:
    """The hours with counts, a checksum of the data, and whether the workers have XGBoost."""
    checksum = hashlib.sha256("\n".join([*dataset.ids, *dataset.covariates]).encode())
    for table in (dataset.stations[["lat", "lon"]].assign(capacity=dataset.capacity), dataset.covariates.reset_index()):
        checksum.update(table.to_csv(index=False).encode())
    for part in blocks.call("inspect", _station_checksums):
        checksum.update(part)
    can_boost = importlib.util.find_spec("xgboost") is not None
    return Extent.of(blocks, dataset.source_of("counts")), checksum.hexdigest(), can_boost


def _station_checksums(panel: Panel) -> bytes:
    """The same whatever the files, the order of rows and the split into blocks."""
    hours, digests = panel.days.astype("<i8")[:, None] * HOURS + np.arange(HOURS), []
    for at, counts in enumerate(panel.counts):
        rows = counts != ABSENT
        digest = hashlib.sha256(hours[rows].tobytes() + counts[rows].tobytes())
        for _, column in sorted(panel.covariates.items()):
            values = column.values[at][rows]
            digest.update("\n".join(np.take(column.levels, values.astype(int))).encode() if column.levels else values)
        digests.append(digest.digest())
    return b"".join(digests)


def _counts(blocks: Blocks, givens: Givens, first: np.datetime64, week: np.datetime64) -> Window:
    """As they were reported, from the day `first` to the end of the week."""
    days = Days.of(np.arange(first, week + WEEK), givens.holidays)
    return History(blocks, View(days, (week + WEEK).astype("datetime64[h]"))).window(days)


def _replay(plan: Plan, blocks: Blocks, week: np.datetime64) -> Pieces:
    with one_thread():
        replay = Replay(blocks, learn(blocks, plan.givens, week.astype("datetime64[h]")))
        tables = replay.tables(plan.horizon, plan.bounds)
    counts = _counts(blocks, plan.givens, week - WEEKS * WEEK, week).counts
    if plan.horizon == "week":
        simple = four_week_mean(counts[:, :-WEEK], WEEK)
    else:
        simple = np.concatenate([four_week_mean(counts[:, :day], 1) for day in range(-WEEK, 0)], axis=1)
    hours = tables.rows.assign(four_week_mean=simple[replay.counts != ABSENT])
    return {"weeks": hours, "station_days": tables.station_days, "city_days": tables.city_days}


def _boost(plan: Plan, first_day: np.datetime64, blocks: Blocks, week: np.datetime64) -> Pieces:
    window = _counts(blocks, plan.givens, max(first_day, week - TRAINING_DAYS - LAG_DAYS), week)
    dataset = plan.givens.dataset
    expected = forecast_boosted(window, dataset.stations, dataset.covariates, plan.horizon)
    return {"competitors": pd.DataFrame({"boosted": expected[window.counts[:, -WEEK:] != ABSENT]})}
