"""Finding the days whose total lay far from what a model expected."""

import numpy as np
import pandas as pd

DEVIATIONS = 3.0
LEAST_CHANGE = 0.15  # of the log
AROUND = "15D"
SD_PER_MAD = 1.4826  # for a normal distribution


def unusual_days(totals: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `day`, `observed` and `fitted` that stand out, furthest first, with their `percent` change.

    A day must stand out from the fortnight round it too, or a model that has lost the season would list them all.
    """
    log_ratio = np.log((totals["observed"] + 1) / (totals["fitted"] + 1))
    errors = pd.Series(log_ratio.to_numpy(), totals["day"])
    local_errors = errors - errors.rolling(AROUND, center=True).median()
    poisson_sd = (totals["fitted"].to_numpy() + 1) ** -0.5
    sd = np.maximum(SD_PER_MAD * local_errors.abs().median(), poisson_sd)
    size = np.minimum(errors.abs(), local_errors.abs()).to_numpy()
    stands_out = size > np.maximum(DEVIATIONS * sd, LEAST_CHANGE)
    order = np.argsort(-errors.abs().to_numpy(), kind="stable")
    days = totals.assign(percent=100 * (totals["observed"] / totals["fitted"].clip(lower=1) - 1))
    return days.iloc[order][stands_out[order]].reset_index(drop=True)
