"""Every setting of a fit or a search, defined once: the command line and the estimators are made from these."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

METHODS = ("fused", "lasso-only", "full-interaction", "no-interaction")
METRICS = ("mspr", "deviance")
COMPETITORS = ("hour-of-week", "ingarch", "random-forest", "xgboost", "pooled-boosting")

Grid = Sequence[float] | float | None


def option(default: Any, help: str, metavar: str | None = None, **parsing: Any) -> Any:
    """`parsing` tells the command line more: `type`, `choices`, `many` (a comma-separated list), `repeat`, `flag`."""
    return field(default=default, metadata={"help": help, "metavar": metavar, **parsing})


def address_option() -> Any:
    return option(None, "A Ray cluster, as HOST:PORT or auto. Under `ray job submit` it is the job's.", "ADDRESS")


@dataclass(kw_only=True, eq=False)
class Options:
    layers: str = option(
        "paper", "paper: one daily shape, shifted by weekday. day-type: one for working days, one for days off.", "NAME"
    )
    holidays: Any = option(None, "Treat these as days off: a code such as US or US-CA, or a file of dates.", "WHICH")
    edges: Any = option(None, "Your own graph instead of a radius: a table with two columns of station ids.", "FILE")
    tolerance: float = option(2e-7, "Stop this close to the minimum, as a share of it.", "X", type=float)
    max_iterations: int = option(5000, "Give up on a fit after this many iterations.", "N", type=int)
    shards: int | None = option(
        None, "Ray actors for each fit, or 0 for none. By default, whichever is faster.", "N", type=int
    )
    address: str | None = address_option()


@dataclass(kw_only=True, eq=False)
class FitOptions(Options):
    radius: float | None = option(None, "Stations closer than this many metres are neighbours.", "M", type=float)
    lambda_l: float | None = option(
        None, "Lasso weight on deviations from the shared profile.", "X", type=float, flag="lambda"
    )
    lambda_n: float | None = option(None, "Weight on differences between neighbours.", "X", type=float)
    lambda_h: float | None = option(None, "Weight on steps between hours.", "X", type=float)
    method: str = option("fused", "lasso-only takes lambda alone; the last two take no penalty.", choices=METHODS)
    holdout_days: int = option(0, "Leave out this many last days, and score them.", "N", type=int)


@dataclass(kw_only=True, eq=False)
class SearchOptions(Options):
    radius: Grid = option(None, "Radii in metres. Any list left out is searched for.", "LIST", type=float, many=True)
    lambda_l: Grid = option(None, "Lasso weights.", "LIST", type=float, many=True, flag="lambda")
    lambda_per_row: Grid = option(
        None, "Lasso weights per training row, as in the paper; --lambda overrides them.", "LIST", type=float, many=True
    )
    lambda_n: Grid = option(None, "Network weights.", "LIST", type=float, many=True)
    lambda_h: Grid = option(None, "Hour weights.", "LIST", type=float, many=True)
    metric: str = option("mspr", "The fold score to minimise.", choices=METRICS)
    holdout_days: int = option(7, "Keep this many last days out of the search, and score them.", "N", type=int)


@dataclass(kw_only=True, eq=False)
class StudyOptions(SearchOptions):
    competitors: Sequence[str] = option(
        COMPETITORS,
        "The other forecasters to compare with, or none.",
        "LIST",
        choices=(*COMPETITORS, "none"),
        many=True,
    )


@dataclass(kw_only=True, eq=False)
class SimulateOptions:
    stations: int = option(100, "How many stations, at about Seoul's density.", "N", type=int)
    days: int = option(57, "How many days.", "N", type=int)
    seed: int = option(0, "The same seed gives the same city.", "N", type=int)
    station_covariate: bool = option(False, "Add a per-station covariate, `event`.", type=bool)
