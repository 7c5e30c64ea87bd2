"""Comparing a model's daily totals with the counts, to warn when its straight trend has lost the season."""

import numpy as np
import pandas as pd

from distfuse.data.blocks import Blocks
from distfuse.data.panel import ABSENT, Panel
from distfuse.errors import warn
from distfuse.lasso.model import LassoModel
from distfuse.lasso.training import Training

LAST_DAYS = 14
FAR_OFF = 1.15
DAYS_PER_PASS = 56  # so that a long history is never in memory as expected counts


def daily_totals(blocks: Blocks, training: Training, model: LassoModel, days: np.ndarray) -> pd.DataFrame:
    """`observed` and `fitted`, over the rows that were observed."""
    parts = np.split(days, range(DAYS_PER_PASS, len(days), DAYS_PER_PASS))
    observed, fitted = np.hstack([training.summarise(blocks, _by_day, model.estimates, part) for part in parts])
    columns = {"observed": observed.astype(int), "fitted": fitted, "held_out": np.isin(days, training.test_days)}
    return pd.DataFrame({"day": days.astype("datetime64[ms]"), **columns})


def _by_day(panel: Panel, expected: np.ndarray) -> np.ndarray:
    return np.array([values.sum(axis=(0, 2), where=panel.counts != ABSENT) for values in (panel.counts, expected)])


def warn_if_adrift(totals: pd.DataFrame) -> None:
    """The trend is straight, so over a change of season it ends far from the counts."""
    last = totals[~totals["held_out"]].tail(LAST_DAYS)
    observed, fitted = last["observed"].sum(), last["fitted"].sum()
    if max(observed, fitted) > FAR_OFF * min(observed, fitted) and abs(observed - fitted) > 5 * fitted**0.5:
        warn(
            f"On its last {len(last)} training days the model expects {fitted:,.0f} trips, where there were "
            f"{observed:,}. Its straight trend does not follow the seasons. To forecast, use `distfuse forecast`."
        )
