"""glum's Poisson Lasso, which can fit the Lasso-only model."""

import time

import numpy as np
import pandas as pd

from benchmarks.objective import Answer, Counts
from benchmarks.rivals.design import SHARED, design_matrix


def solve(counts: Counts, lambda_l: float) -> Answer:
    from glum import GeneralizedLinearRegressor

    (matrix, penalised), (size, hours) = design_matrix(counts), counts.y.shape
    # The loosest tolerance, in powers of ten, at which glum comes within 1e-6 of the optimum.
    model = GeneralizedLinearRegressor(
        family="poisson",
        alpha=lambda_l / counts.y.size,
        l1_ratio=1,
        P1=penalised,
        fit_intercept=False,
        gradient_tol=1e-6,
    )
    began = time.perf_counter()
    model.fit(matrix, counts.y.ravel(), offset=np.repeat(np.log(counts.capacity), hours))
    seconds = time.perf_counter() - began
    theta, shared, own, beta = np.split(model.coef_, np.cumsum([size, SHARED, size * SHARED]))
    effects = shared + own.reshape(size, SHARED)
    hod, dow = (theta[:, None] + np.pad(part, ((0, 0), (1, 0))) for part in np.split(effects, [23], axis=1))
    return Answer(hod, dow, pd.Series(beta, counts.independent_terms.columns), seconds)
