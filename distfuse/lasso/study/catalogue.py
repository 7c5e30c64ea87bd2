"""The list of competitors, each with the grid of hyperparameters that it is tuned over."""

import importlib.util
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distfuse.errors import InputError, warn
from distfuse.lasso.study import learners
from distfuse.lasso.study.ingarch import forecast_ingarch


@dataclass(frozen=True)
class Competitor:
    name: str
    forecast: Callable[..., np.ndarray]
    grid: dict[str, list[Any]]
    needs: str | None = None  # a module of the `competitors` extra
    pooled: bool = False

    @property
    def settings(self) -> list[dict[str, Any]]:
        return [dict(zip(self.grid, values, strict=True)) for values in itertools.product(*self.grid.values())]


_TREND = {"trend": [False, True]}
CATALOGUE = {
    "hour-of-week": Competitor("Hour-of-week mean", learners.forecast_hour_of_week, {"prior_weeks": [0, 0.5, 2, 8]}),
    "ingarch": Competitor("INGARCH", forecast_ingarch, _TREND | {"ridge": [0.1, 1, 10]}),
    "random-forest": Competitor(
        "Random forest", learners.forecast_random_forest, _TREND | {"leaf": [3, 10, 30]}, "sklearn"
    ),
    "xgboost": Competitor(
        "XGBoost", learners.forecast_xgboost, _TREND | {"depth": [2, 4], "rounds": [15, 40, 120]}, "xgboost"
    ),
    "pooled-boosting": Competitor(
        "Pooled boosting",
        learners.forecast_pooled,
        _TREND | {"depth": [4, 7], "rounds": [25, 60, 150]},
        "xgboost",
        True,
    ),
}


def chosen_competitors(asked: Sequence[str] | str) -> list[Competitor]:
    keys = [key for key in dict.fromkeys([asked] if isinstance(asked, str) else asked) if key != "none"]
    if unknown := [key for key in keys if key not in CATALOGUE]:
        raise InputError(f"competitor '{unknown[0]}' is unknown. Choose from {', '.join(CATALOGUE)}.")
    return [CATALOGUE[key] for key in keys]


def installed(competitors: list[Competitor]) -> list[Competitor]:
    lacking = [c for c in competitors if c.needs and importlib.util.find_spec(c.needs) is None]
    if lacking:
        warn(
            f"Left out of the comparison: {', '.join(competitor.name for competitor in lacking)}. "
            "They need the `competitors` extra: in the checkout, run pip install '.[competitors]'."
        )
    return [competitor for competitor in competitors if competitor not in lacking]
