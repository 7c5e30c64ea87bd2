"""Finding the days whose total lay far from what a model expected."""

import numpy as np
import pandas as pd

DEVIATIONS = 3.0
LEAST_CHANGE = 0.15  # of the log
AROUND = "15D"


def unusual_days(totals: pd.DataFrame) -> pd.DataFrame:
    """The rows of `day`, `observed` and `fitted` that stand out, with their change in `percent`; the furthest first.

    A day must stand out from the fortnight round it too, or a model that has lost the season would list them all.
    """
    errors = pd.Series(np.log((totals["observed"] + 1) / (totals["fitted"] + 1)).to_numpy(), totals["day"])
    own = errors - errors.rolling(AROUND, center=True).median()
    sd = np.maximum(1.4826 * own.abs().median(), (totals["fitted"].to_numpy() + 1) ** -0.5)
    size = np.minimum(errors.abs(), own.abs()).to_numpy()
    order = np.argsort(-errors.abs().to_numpy(), kind="stable")
    days = totals.assign(percent=100 * (totals["observed"] / totals["fitted"].clip(lower=1) - 1))
    return days.iloc[order][(size > np.maximum(DEVIATIONS * sd, LEAST_CHANGE))[order]].reset_index(drop=True)
