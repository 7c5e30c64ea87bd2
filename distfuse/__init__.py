"""Hourly demand at every station of a network, by Poisson regression with a multilayer network fused Lasso.

Only the names in `__all__` are public. They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distfuse.api.backtests import Backtest, score
    from distfuse.api.datasets import collect, describe, prepare, simulate
    from distfuse.api.estimators import FusedLasso, FusedLassoCV, Study, load
    from distfuse.api.forecasters import DemandForecaster
    from distfuse.errors import DistfuseWarning, InputError, RunError

__version__ = "1.0.0"
__all__ = [
    "Backtest",
    "DemandForecaster",
    "DistfuseWarning",
    "FusedLasso",
    "FusedLassoCV",
    "InputError",
    "RunError",
    "Study",
    "collect",
    "describe",
    "load",
    "prepare",
    "score",
    "simulate",
]


def __getattr__(name: str) -> Any:
    for module in (
        ("errors", "api.datasets", "api.estimators", "api.forecasters", "api.backtests") if name in __all__ else ()
    ):
        if found := getattr(import_module(f"distfuse.{module}"), name, None):
            return found
    raise AttributeError(f"module 'distfuse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
