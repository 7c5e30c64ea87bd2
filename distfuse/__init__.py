"""Forecasts of bike-share demand and of empty stations, and Poisson regression with a network fused Lasso, on Ray.

Only the names in `__all__` are public. They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distfuse.api.backtests import Backtest, score
    from distfuse.api.datasets import collect, describe, simulate
    from distfuse.api.estimators import FusedLasso
    from distfuse.api.forecasters import DemandForecaster
    from distfuse.api.loading import load
    from distfuse.api.preparing import prepare
    from distfuse.api.routes import route
    from distfuse.api.searches import FusedLassoCV, Study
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
    "route",
    "score",
    "simulate",
]


_MODULES = {
    "api.backtests": ("Backtest", "score"),
    "api.datasets": ("collect", "describe", "simulate"),
    "api.estimators": ("FusedLasso",),
    "api.forecasters": ("DemandForecaster",),
    "api.loading": ("load",),
    "api.preparing": ("prepare",),
    "api.routes": ("route",),
    "api.searches": ("FusedLassoCV", "Study"),
    "errors": ("DistfuseWarning", "InputError", "RunError"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"distfuse.{module}"), name)
    raise AttributeError(f"module 'distfuse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
