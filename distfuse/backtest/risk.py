"""Replaying the risk from every whole hour of a week, and scoring it against the status that then came."""

import numpy as np
import pandas as pd

from distfuse.calendars.week import DAYS_PER_WEEK
from distfuse.data.status import StatusFiles
from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.correction import fit_correction
from distfuse.docks.risk.history import SIDES, StatusHistory
from distfuse.docks.risk.model import KEPT_DAYS, history_of
from distfuse.docks.risk.prediction import reported, risk_table, with_ids_and_times
from distfuse.docks.risk.rates import DayRates
from distfuse.forecast.model import ForecastModel

STEPS = 6
BANDS = (0, 0.02, 0.05, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95, 1)
FEW_LEFT = 2  # a dispatcher's rule of thumb expects a station with so few bicycles, or free docks, to run out
OUTCOMES = ["scored", *(f"{when}_{side}" for when in ("was", "is", "ran", "nearly") for side in SIDES)]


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
    return with_ids_and_times(with_outcomes(table, history), history, ids, departures.timezone)


def with_outcomes(table: pd.DataFrame, history: StatusHistory, starts_late: np.ndarray | bool = False) -> pd.DataFrame:
    """Add the OUTCOMES to a risk whose `station`, `origin` and `time` are positions in the history.

    Where it `starts_late`, some of its first hour had passed, so only the end of that hour counts.
    """
    station, origin, time = (table[name].to_numpy() for name in ("station", "origin", "time"))
    outcomes = [
        history.known[station, origin] & history.known[station, time],
        *history.out[:, station, origin],
        *history.out[:, station, time],
        *history.ran_out(station, origin + starts_late, time),
        *(history.left[:, station, origin] <= FEW_LEFT),
    ]
    return table.assign(**dict(zip(OUTCOMES, outcomes, strict=True)))


def risk_scores(risk: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the Brier scores beside those of simple rules, and how often each band of chances came true."""
    risk = risk[risk["scored"]]
    if risk.empty:
        return {}
    rows = _rows(risk, "{}", "is_{}")
    rows["persistence"] = rows["was_out"] != rows["happened"]
    tables = {
        "risk": _means(rows, ["side", "lead_hour"], "brier", "persistence"),
        "risk_by_week": _means(rows, ["week", "side", "lead_hour"], "brier", "persistence"),
        "risk_calibration": _means(rows, ["side", "chance_from"], "chance", "happened"),
    }
    if "ran_empty" in risk and "empty_by" in risk:  # weeks that an earlier release replayed have neither
        tables |= _running_out_scores(risk.dropna(subset=["empty_by", "ran_empty"]))
    return tables


def _running_out_scores(risk: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Score the chance of running out at any time, at the stations that had not yet.

    The rule of thumb is given the best chances that it could have: how often the stations that it picks ran out, and
    how often the others did. `caught` compares the two on lists of the same length.
    """
    rows = _rows(risk, "{}_by", "ran_{}")
    rows["is_picked"] = np.concatenate([risk[f"nearly_{side}"].to_numpy(bool) for side in SIDES])
    rows = rows[~rows["was_out"]].reset_index(drop=True)
    if rows.empty:
        return {}
    keys = ["side", "lead_hour"]
    by_rule = rows.groupby([*keys, "is_picked"], observed=True)["happened"].transform("mean")
    rows["rule_of_thumb"] = (by_rule - rows["happened"]) ** 2
    groups = rows.groupby(keys, observed=True)
    is_listed = groups["chance"].rank(ascending=False, method="first") <= groups["is_picked"].transform("sum")
    share_that_ran_out = groups["happened"].transform("mean").where(lambda share: share > 0)
    rows["caught"] = (is_listed & rows["happened"]) / share_that_ran_out
    rows["caught_by_rule"] = (rows["is_picked"] & rows["happened"]) / share_that_ran_out
    return {
        "running_out": _means(rows, keys, "brier", "rule_of_thumb", "caught", "caught_by_rule"),
        "running_out_calibration": _means(rows, ["side", "chance_from"], "chance", "happened"),
    }


def _rows(risk: pd.DataFrame, chance: str, outcome: str) -> pd.DataFrame:
    """Return a row for each of the risk's and each side. The two columns' names have {} for the side."""
    rows = pd.concat(
        pd.DataFrame(
            {
                "week": risk["week"],
                "side": pd.Categorical.from_codes(np.full(len(risk), number), SIDES),
                "lead_hour": (risk["time"] - risk["origin"]) // np.timedelta64(1, "h"),
                "chance": risk[chance.format(side)],
                "happened": risk[outcome.format(side)].astype(bool),
                "was_out": risk[f"was_{side}"],
            }
        )
        for number, side in enumerate(SIDES)
    )
    rows["brier"] = (rows["chance"] - rows["happened"]) ** 2
    rows["chance_from"] = np.array(BANDS)[np.searchsorted(BANDS[1:-1], rows["chance"], "right")]
    return rows


def _means(rows: pd.DataFrame, keys: list[str], *columns: str) -> pd.DataFrame:
    grouped = rows.groupby(keys, observed=True)
    table = grouped[list(columns)].mean().assign(rows=grouped.size())
    return table.reset_index().astype({"side": str})
