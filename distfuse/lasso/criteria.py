"""The figures by which fits are compared without cross-validation: deviance, degrees of freedom, AIC and BIC."""

import math

from distfuse.lasso.complexity import degrees_of_freedom
from distfuse.lasso.training import Training
from distfuse.solver.solution import Solution


def fit_figures(training: Training, solution: Solution, has_lasso: bool, pearson: float) -> dict[str, float]:
    """Sum up a fit on the training days. `pearson` is the sum of its squared Pearson residuals."""
    structure = solution.structure
    freedom = degrees_of_freedom(structure, training.design.layout, len(solution.estimates.beta), has_lasso)
    figures = {
        "deviance": solution.deviance,
        "degrees_of_freedom": freedom,
        "groups": int(structure.groups.max()) + 1,
    }
    spare_rows = training.rows - freedom
    dispersion = max(pearson / spare_rows, 1.0) if spare_rows > 0 else 1.0
    return with_criteria(figures, dispersion, training.rows)


def with_criteria(figures: dict[str, float], dispersion: float, rows: int) -> dict[str, float]:
    """Add AIC and BIC, with the deviance divided by the dispersion as in a quasi-likelihood."""
    scaled = figures["deviance"] / dispersion
    freedom = figures["degrees_of_freedom"]
    return figures | {"dispersion": dispersion, "aic": scaled + 2 * freedom, "bic": scaled + math.log(rows) * freedom}
