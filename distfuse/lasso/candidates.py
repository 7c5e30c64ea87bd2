"""A point to fit at, which is a radius and three penalty weights. The paper's simpler models are such points."""

from typing import NamedTuple

from distfuse.data.checks import has_coordinates
from distfuse.data.dataset import Dataset
from distfuse.data.steps import DAILY
from distfuse.errors import InputError
from distfuse.options import FitOptions, check_non_negative
from distfuse.solver.problem.penalties import Penalties

COLUMNS = ("radius", "lambda", "lambda_n", "lambda_h")


class Candidate(NamedTuple):
    radius: float | None  # None with the user's own graph
    lasso: float
    network: float
    hour: float

    @property
    def penalties(self) -> Penalties:
        return Penalties(self.lasso, self.network, self.hour)

    def named(self) -> dict[str, float | None]:
        return dict(zip(COLUMNS, self, strict=True))

    def as_parameters(self) -> dict[str, float | None]:
        """Return the point under the names that the estimators use."""
        return dict(zip(("radius", "lambda_l", "lambda_n", "lambda_h"), self, strict=True))

    def __str__(self) -> str:
        return ", ".join(f"{name} {value:.4g}" for name, value in self.named().items() if value is not None)


def typical_weights(noise: float, strength: float) -> Penalties:
    """Return weights of about the right size for this `noise` in a gradient, and this mean `strength` of a station.

    Dividing lambda_n by the strength, which is the number of neighbours, keeps its effect when the radius moves.
    """
    return Penalties(lasso=0.25 * noise, network=2 / strength * noise, hour=0.5 * noise)


def no_interaction(busiest_station_events: float) -> Candidate:
    """Return a point at which every interaction is 0, since no gradient can exceed a station's events."""
    return Candidate(radius=0.0, lasso=2.0 * busiest_station_events + 1, network=0.0, hour=0.0)


FULL_INTERACTION = Candidate(0.0, 0.0, 0.0, 0.0)


def requested(options: FitOptions, dataset: Dataset, rows: int = 1) -> Candidate:
    """Return the point that the options name, for so many training `rows`.

    The no-interaction model's Lasso weight follows from the data later.
    """
    lasso = options.lambda_l
    if lasso is None and options.lambda_per_row is not None:
        check_non_negative("lambda_per_row", options.lambda_per_row)
        lasso = rows * options.lambda_per_row
    given = dict(zip(COLUMNS, (options.radius, lasso, options.lambda_n, options.lambda_h), strict=True))
    taken = {"fused": COLUMNS, "lasso-only": ("lambda",)}.get(options.method, ())
    needless = set()
    if options.edges is not None or options.lambda_n == 0:
        needless.add("radius")
    if options.edges is None and not has_coordinates(dataset.stations):
        needless.update(("radius", "lambda_n"))
    if dataset.step == DAILY:
        needless.add("lambda_h")
    for name, value in given.items():
        flag = "--" + name.replace("_", "-")
        if value is not None:
            check_non_negative(name, value)
        if value is None and name in taken and name not in needless:
            raise InputError(f"The {options.method} model needs {name} ({flag}). Give it, or let `cv` choose it.")
        if value and name not in taken:
            raise InputError(f"The {options.method} model takes no {name}. Leave {flag} out.")
    radius, *weights = (float(value or 0) for value in given.values())
    return Candidate(None if options.edges is not None else radius, *weights)
