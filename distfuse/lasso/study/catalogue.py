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


_TREND = [False, True]
CATALOGUE = {
    "hour-of-week": Competitor(
        name="Hour-of-week mean",
        forecast=learners.forecast_hour_of_week,
        grid={"prior_weeks": [0, 0.5, 2, 8]},
    ),
    "ingarch": Competitor(
        name="INGARCH",
        forecast=forecast_ingarch,
        grid={"trend": _TREND, "ridge": [0.1, 1, 10]},
    ),
    "random-forest": Competitor(
        name="Random forest",
        forecast=learners.forecast_random_forest,
        grid={"trend": _TREND, "leaf": [3, 10, 30]},
        needs="sklearn",
    ),
    "xgboost": Competitor(
        name="XGBoost",
        forecast=learners.forecast_xgboost,
        grid={"trend": _TREND, "depth": [2, 4], "rounds": [15, 40, 120]},
        needs="xgboost",
    ),
    "pooled-boosting": Competitor(
        name="Pooled boosting",
        forecast=learners.forecast_pooled,
        grid={"trend": _TREND, "depth": [4, 7], "rounds": [25, 60, 150]},
        needs="xgboost",
        pooled=True,
    ),
}


def chosen_competitors(asked: Sequence[str] | str) -> list[Competitor]:
    if isinstance(asked, str):
        asked = [asked]
    keys = [key for key in dict.fromkeys(asked) if key != "none"]
    if unknown := [key for key in keys if key not in CATALOGUE]:
        raise InputError(f"competitor '{unknown[0]}' is unknown. Choose from {', '.join(CATALOGUE)}.")
    return [CATALOGUE[key] for key in keys]


def installed(competitors: list[Competitor]) -> list[Competitor]:
    """Return the competitors whose packages are installed, and warn of the others."""
    lacking = [rival for rival in competitors if rival.needs and importlib.util.find_spec(rival.needs) is None]
    if lacking:
        warn(
            f"Left out of the comparison: {', '.join(competitor.name for competitor in lacking)}. "
            "They need the `competitors` extra: in the checkout, run pip install '.[competitors]'."
        )
    return [competitor for competitor in competitors if competitor not in lacking]
