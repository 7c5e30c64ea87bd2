"""Comparing a model's daily totals with the counts, to warn when its straight trend has lost the season."""

import numpy as np
import pandas as pd

from distfuse.data.blocks import Blocks
from distfuse.data.panel import ABSENT, Panel
from distfuse.data.steps import Step
from distfuse.errors import warn
from distfuse.lasso.model import LassoModel
from distfuse.lasso.training import Training

LAST_DAYS = 14
FAR_OFF = 1.15
DAYS_PER_PASS = 56  # so that a long history is never in memory as expected counts


def daily_totals(blocks: Blocks, training: Training, model: LassoModel, days: np.ndarray) -> pd.DataFrame:
    """Tabulate each day's `observed` and `fitted` trips, over the rows that were observed."""
    parts = np.split(days, range(DAYS_PER_PASS, len(days), DAYS_PER_PASS))
    observed, fitted = np.hstack([training.summarise(blocks, _by_day, model.estimates, part) for part in parts])
    columns = {"observed": observed.astype(int), "fitted": fitted, "held_out": np.isin(days, training.test_days)}
    return pd.DataFrame({"day": days.astype("datetime64[ms]"), **columns})


def _by_day(panel: Panel, expected: np.ndarray) -> np.ndarray:
    observed = panel.counts != ABSENT
    return np.array([values.sum(axis=(0, 2), where=observed) for values in (panel.counts, expected)])


def warn_if_adrift(totals: pd.DataFrame, step: Step) -> None:
    """Warn if the last training days are far from their counts, as a straight trend is after a change of season."""
    last = totals[~totals["held_out"]].tail(LAST_DAYS)
    observed = last["observed"].sum()
    fitted = last["fitted"].sum()
    is_far = max(observed, fitted) > FAR_OFF * min(observed, fitted)
    is_beyond_chance = abs(observed - fitted) > 5 * fitted**0.5
    if is_far and is_beyond_chance:
        remedy = " To forecast, use `distfuse forecast`." if step.divides_an_hour else ""
        warn(
            f"On its last {len(last)} training days the model expects {fitted:,.0f} trips, where there were "
            f"{observed:,}. Its straight trend does not follow the seasons.{remedy}"
        )
