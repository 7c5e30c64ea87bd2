"""Replaying the risk from every whole hour of a week, and scoring it against the status that then came."""

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.status import StatusFiles
from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.correction import fit_correction
from distfuse.docks.risk.history import SIDES
from distfuse.docks.risk.model import KEPT_DAYS, history_of
from distfuse.docks.risk.prediction import reported, risk_table, with_ids_and_times
from distfuse.docks.risk.rates import DayRates
from distfuse.forecast.model import ForecastModel

STEPS = 6
BANDS = (0, 0.02, 0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95, 1)
OUTCOMES = ["scored", *(f"{when}_{side}" for when in ("was", "is") for side in SIDES)]


def replay_risk(
    files: StatusFiles, departures: ForecastModel, arrivals: ForecastModel | None, week: np.datetime64, interval: float
) -> pd.DataFrame:
    """Return the risk from every hour of the week, with the OUTCOMES.

    The correction is fitted before the week, and the rates are renewed each day.
    """
    ids = departures.stations["station_id"]
    first, end = week - KEPT_DAYS, week + DAYS_PER_WEEK + 1
    history = history_of(files.read(pd.Index(ids), first, end), departures, arrivals)
    origins = history.hour_ending(week) + np.arange(DAYS_PER_WEEK * HOURS_PER_DAY)
    correction = fit_correction(history, origins[0] + 1)
    parts = []
    for day in np.unique(origins // HOURS_PER_DAY).tolist():
        starts = reported(history, origins[origins // HOURS_PER_DAY == day])
        parts.append(risk_table(history, DayRates.of(history, day), correction, starts, STEPS, interval))
    table = pd.concat(parts).sort_values(["station", "origin"], kind="stable")
    then = (table["station"], table["origin"])
    later = (table["station"], table["time"])
    scored = history.known[then] & history.known[later]
    outcomes = [scored, *history.out[:, *then], *history.out[:, *later]]
    table = table.assign(**dict(zip(OUTCOMES, outcomes, strict=True)))
    return with_ids_and_times(table, history, ids, departures.timezone)


def risk_scores(risk: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the Brier score beside that of persistence, and how often each band of chances came true."""
    risk = risk[risk["scored"]]
    if risk.empty:
        return {}
    rows = pd.concat(
        pd.DataFrame(
            {
                "week": risk["week"],
                "side": pd.Categorical.from_codes(np.full(len(risk), number), SIDES),
                "lead_hour": (risk["time"] - risk["origin"]) // np.timedelta64(1, "h"),
                "chance": risk[side],
                "happened": risk[f"is_{side}"],
                "brier": (risk[side] - risk[f"is_{side}"]) ** 2,
                "persistence": risk[f"was_{side}"] != risk[f"is_{side}"],
            }
        )
        for number, side in enumerate(SIDES)
    )
    rows["chance_from"] = np.array(BANDS)[np.searchsorted(BANDS[1:-1], rows["chance"], "right")]

    def means(keys: list[str], *columns: str) -> pd.DataFrame:
        grouped = rows.groupby(keys, observed=True)
        table = grouped[list(columns)].mean().assign(rows=grouped.size())
        return table.reset_index().astype({"side": str})

    return {
        "risk": means(["side", "lead_hour"], "brier", "persistence"),
        "risk_by_week": means(["week", "side", "lead_hour"], "brier", "persistence"),
        "risk_calibration": means(["side", "chance_from"], "chance", "happened"),
    }
