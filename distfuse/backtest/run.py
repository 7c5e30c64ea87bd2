"""Running a backtest on Ray. Each week is a task, whose result is stored at once so that the run can resume."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from distfuse.backtest.identity import checksum_of, details_of, settings_of
from distfuse.backtest.risk import OUTCOMES
from distfuse.backtest.tasks import BacktestPlan, Pieces, boost_week, replay_week
from distfuse.backtest.weeks import weeks_given, weeks_to_replay
from distfuse.data.blocks import Blocks
from distfuse.data.dataset import Dataset
from distfuse.data.runs import Run
from distfuse.data.storage import Location
from distfuse.distributed.cluster import connect
from distfuse.distributed.placement import outside_the_upload
from distfuse.distributed.rows import ClusterRows
from distfuse.docks.stock.needs import checked_confidence
from distfuse.errors import InputError, collecting_warnings, warn
from distfuse.forecast.bounds import Bounds
from distfuse.forecast.inputs import ForecastInputs
from distfuse.history.period import ObservedPeriod
from distfuse.history.summary import HistorySummary
from distfuse.options import BacktestOptions, as_list
from distfuse.progress import Progress, log


@dataclass(frozen=True)
class BacktestResult:
    """Each table has the first day of its row's `week`, and the `count` that came."""

    plan: BacktestPlan
    hours: pd.DataFrame  # with a column for each other forecaster
    station_days: pd.DataFrame
    city_days: pd.DataFrame
    stock: pd.DataFrame | None
    past: HistorySummary
    warnings: list[str]
    risk: pd.DataFrame | None  # with the outcomes

    @property
    def issued_risk(self) -> pd.DataFrame | None:
        """As a forecast would have written it. Where weeks overlap, the later one's."""
        if self.risk is None:
            return None
        issued = self.risk.drop(columns=[*OUTCOMES, "week"], errors="ignore")
        return issued.drop_duplicates(["station_id", "origin", "time"], keep="last", ignore_index=True)


@dataclass(frozen=True)
class Preflight:
    """What a worker finds out before any week is replayed."""

    period: ObservedPeriod
    checksum: str
    has_xgboost: bool

    @classmethod
    def of(cls, blocks: Blocks, dataset: Dataset) -> "Preflight":
        checksum = checksum_of(blocks, dataset)
        period = ObservedPeriod.of(blocks, dataset.source_of("counts"))
        return cls(period, checksum, has_xgboost=importlib.util.find_spec("xgboost") is not None)


def backtest(dataset: Dataset, arrivals: Dataset | None, options: BacktestOptions) -> BacktestResult:
    """Replay each week that the run does not hold yet, and return the tables of all the weeks."""
    with collecting_warnings() as warnings:
        plan = _plan(dataset, arrivals, options)
        given = weeks_given(options.weeks)
        folder = None if options.out is None else Location.of(options.out)
        run = Run(folder, settings_of(plan, given))
        with (
            run.resumable("weeks"),
            outside_the_upload(),
            connect(options.address, 0, options.launch_timeout) as cluster,
        ):
            datasets = [dataset, arrivals] if arrivals else [dataset]
            sides = [ClusterRows(cluster, data, shards=0, keep=True, future=True) for data in datasets]
            preflights = [
                rows.run(Preflight.of, data.without_counts()) for rows, data in zip(sides, datasets, strict=True)
            ]
            period = preflights[0].period
            weeks = weeks_to_replay(given, period, dataset.source_of("counts"))
            run.claim("+".join(found.checksum for found in preflights), details_of(plan, period.days))

            tables = _finished(sides, run, weeks, partial(replay_week, plan), _kinds_of_table(plan))
            hours = tables["weeks"]
            if "boosted" in as_list(options.competitors):
                hours = _with_boosted(hours, sides[0], run, weeks, plan, preflights[0])
            past = sides[0].run(HistorySummary.of, plan.inputs.dataset, plan.inputs.calendar)
    return BacktestResult(
        plan=plan,
        hours=hours,
        station_days=tables["station_days"],
        city_days=tables["city_days"],
        stock=tables.get("stock"),
        past=past,
        warnings=warnings,
        risk=tables.get("risk"),
    )


def _plan(dataset: Dataset, arrivals: Dataset | None, options: BacktestOptions) -> BacktestPlan:
    if unknown := set(as_list(options.competitors)) - {"boosted", "none"}:
        raise InputError(f"competitor '{min(unknown)}' is unknown. Choose from boosted, none.")
    inputs = ForecastInputs.of(dataset, options)
    confidence = checked_confidence(options.confidence)
    return BacktestPlan(
        inputs=inputs,
        horizon=options.horizon,
        bounds=Bounds.of(options),
        arrivals=inputs.for_counts(arrivals) if arrivals else None,
        confidence=confidence,
    )


def _kinds_of_table(plan: BacktestPlan) -> list[str]:
    """Name the tables that the replay of a week gives, in the order in which they are stored."""
    kinds = ["station_days", "city_days"]
    if plan.arrivals:
        kinds.append("stock")
    if plan.inputs.dataset.status:
        kinds.append("risk")
    return [*kinds, "weeks"]


def _with_boosted(
    hours: pd.DataFrame, rows: ClusterRows, run: Run, weeks: list[np.datetime64], plan: BacktestPlan, found: Preflight
) -> pd.DataFrame:
    """Add the boosted model's forecasts as a column, if the workers can make them."""
    if not found.has_xgboost:
        warn(
            "The boosted model is left out of the comparison. It needs the `competitors` extra: in the "
            "checkout, run pip install '.[competitors]'."
        )
        return hours
    work = partial(boost_week, plan, found.period.days[0])
    tables = _finished([rows], run, weeks, work, ["competitors"], title="Boosted model")
    return hours.assign(boosted=tables["competitors"]["boosted"])


def _finished(
    sides: list[ClusterRows],
    run: Run,
    weeks: list[np.datetime64],
    work: Callable[..., Pieces],
    kinds: list[str],
    title: str = "Weeks",
) -> Pieces:
    """Return each kind of table over all the weeks. Only a week that lacks one is worked on."""
    kept = {kind: {table.attrs["week"]: table for table in run.kept(kind)} for kind in kinds}
    missing = [week for week in weeks if not all(str(week) in kept[kind] for kind in kinds)]
    done = len(weeks) - len(missing)
    if done:
        log.info(f"Resuming: {done} of {len(weeks)} weeks are already done ({title.lower()}).")
    if done and missing and run.resumes_without_details:
        warn(
            f"{run.folder} was begun by an earlier release, so its finished weeks may be from an earlier model than "
            "the rest. To replay them all, choose another --out."
        )
    departures, *arrivals = sides
    with Progress(title, len(missing)) as progress:
        results = departures.map(work, [(week,) for week in missing], *arrivals)
        for week, pieces in zip(missing, results, strict=True):
            for kind in kinds:
                table = pieces[kind].assign(week=week.astype("datetime64[ms]"))
                table.attrs["week"] = str(week)  # a table may have no rows
                kept[kind][str(week)] = table
                run.keep(kind, table)
            progress.advance()
    return {kind: pd.concat([kept[kind][str(week)] for week in weeks], ignore_index=True) for kind in kinds}
