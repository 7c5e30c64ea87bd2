"""Tables of the effects of the trend and the covariates, with their standard errors and confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

CONFIDENCE = 0.95


def effect_table(
    terms: Sequence[str], estimates: np.ndarray, errors: np.ndarray, freedom: float = np.inf
) -> pd.DataFrame:
    """Tabulate effects with their confidence intervals, on the log scale and then as per cent of demand."""
    margin = stdtrit(freedom, (1 + CONFIDENCE) / 2) * errors
    logs = {"estimate": estimates, "std_error": errors, "lower": estimates - margin, "upper": estimates + margin}
    names = {"percent": "estimate", "percent_lower": "lower", "percent_upper": "upper"}
    percents = {name: 100 * np.expm1(np.minimum(logs[source], 50)) for name, source in names.items()}
    return pd.DataFrame({"term": list(terms), **logs, **percents})


def jackknifed(estimates: dict[str, float], without_folds: pd.DataFrame) -> pd.DataFrame:
    """Tabulate effects with standard errors from the fits that each leave out one fold.

    Folds are of whole days, so days and not rows count as independent. A term that only one fold can tell of is 0
    without it, and has no standard error.
    """
    folds = len(without_folds)
    errors = without_folds.std(ddof=0) * np.sqrt(folds - 1)
    errors = errors.mask((without_folds == 0).any())[list(estimates)]
    return effect_table(list(estimates), np.array(list(estimates.values())), errors.to_numpy(), folds - 1)
