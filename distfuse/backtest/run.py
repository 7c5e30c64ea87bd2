"""Running a backtest on Ray. Each week is a task, whose result is stored at once so that the run can resume."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distfuse.backtest.preflight import preflight
from distfuse.backtest.risk import OUTCOMES
from distfuse.backtest.tasks import BacktestPlan, Pieces, boost_week, replay_week
from distfuse.backtest.weeks import weeks_given, weeks_to_replay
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
from distfuse.history.summary import HistorySummary
from distfuse.options import BacktestOptions, as_list
from distfuse.progress import Progress, log
from distfuse.stats.graph import graph_checksum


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
        issued = self.risk.drop(columns=[*OUTCOMES, "week"])
        return issued.drop_duplicates(["station_id", "origin", "time"], keep="last", ignore_index=True)


def backtest(dataset: Dataset, arrivals: Dataset | None, options: BacktestOptions) -> BacktestResult:
    with collecting_warnings() as warnings:
        plan, given = _plan(dataset, arrivals, options), weeks_given(options.weeks)
        run = Run(None if options.out is None else Location.of(options.out), _settings(plan, given))
        with (
            run.resumable("weeks"),
            outside_the_upload(),
            connect(options.address, 0, options.launch_timeout) as cluster,
        ):
            datasets = [dataset, arrivals] if arrivals else [dataset]
            sides = [ClusterRows(cluster, data, shards=0, keep=True, future=True) for data in datasets]
            preflights = [
                rows.run(preflight, data.without_counts()) for rows, data in zip(sides, datasets, strict=True)
            ]
            period = preflights[0].period
            weeks = weeks_to_replay(given, period, dataset.source_of("counts"))
            run.claim("+".join(found.checksum for found in preflights))
            kinds = (
                "station_days",
                "city_days",
                *["stock"] * bool(arrivals),
                *["risk"] * bool(dataset.status),
                "weeks",
            )
            tables = _finished(sides, run, weeks, partial(replay_week, plan), kinds)
            hours = tables["weeks"]
            if "boosted" in as_list(options.competitors) and not preflights[0].can_boost:
                warn(
                    "The boosted model is left out of the comparison. It needs the `competitors` extra: in the "
                    "checkout, run pip install '.[competitors]'."
                )
            elif "boosted" in as_list(options.competitors):
                rival = _finished(sides[:1], run, weeks, partial(boost_week, plan, period.days[0]), ("competitors",))
                hours = hours.assign(boosted=rival["competitors"]["boosted"])
            past = sides[0].run(HistorySummary.of, plan.inputs.dataset, plan.inputs.calendar)
    return BacktestResult(
        plan,
        hours,
        tables["station_days"],
        tables["city_days"],
        tables.get("stock"),
        past,
        warnings,
        tables.get("risk"),
    )


def _plan(dataset: Dataset, arrivals: Dataset | None, options: BacktestOptions) -> BacktestPlan:
    if unknown := set(as_list(options.competitors)) - {"boosted", "none"}:
        raise InputError(f"competitor '{min(unknown)}' is unknown. Choose from boosted, none.")
    inputs, confidence = ForecastInputs.of(dataset, options), checked_confidence(options.confidence)
    ends = inputs.for_counts(arrivals) if arrivals else None
    return BacktestPlan(inputs, options.horizon, Bounds.of(options), ends, confidence)


def _settings(plan: BacktestPlan, weeks: list[np.datetime64] | None) -> dict[str, Any]:
    events = plan.inputs.calendar.entry()["events"]
    return {
        "command": "backtest",
        "horizon": plan.horizon,
        "weeks": [str(week) for week in weeks] if weeks else weeks,
        "holidays": asdict(plan.inputs.calendar.holidays),
        "edges": graph_checksum(plan.inputs.network.own_graph),
        "confidence": plan.arrivals and plan.confidence,
        **asdict(plan.bounds),
    } | ({"events": events} if events else {})


def _finished(
    sides: list[ClusterRows], run: Run, weeks: list[np.datetime64], work: Callable[..., Pieces], kinds: tuple[str, ...]
) -> Pieces:
    """Each kind of table over all the weeks. Only a week that lacks one is worked on."""
    kept = {kind: {table.attrs["week"]: table for table in run.kept(kind)} for kind in kinds}
    missing = [week for week in weeks if not all(str(week) in kept[kind] for kind in kinds)]
    what = "Boosted model" if kinds == ("competitors",) else "Weeks"
    if len(missing) < len(weeks):
        log.info(f"Resuming: {len(weeks) - len(missing)} of {len(weeks)} weeks are already done ({what.lower()}).")
    with Progress(what, len(missing)) as progress:
        for week, pieces in zip(missing, sides[0].map(work, [(week,) for week in missing], *sides[1:]), strict=True):
            for kind in kinds:
                kept[kind][str(week)] = table = pieces[kind].assign(week=week.astype("datetime64[ms]"))
                table.attrs["week"] = str(week)  # a table may have no rows
                run.keep(kind, table)
            progress.advance()
    return {kind: pd.concat([kept[kind][str(week)] for week in weeks], ignore_index=True) for kind in kinds}
