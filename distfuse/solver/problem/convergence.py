"""The stopping rule of a solve, and the record of how it converged."""

from dataclasses import dataclass
from enum import StrEnum

from distfuse.errors import InputError


class Termination(StrEnum):
    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    NUMERICAL_ERROR = "numerical_error"


@dataclass(frozen=True)
class Stopping:
    tolerance: float
    max_iterations: int

    def __post_init__(self) -> None:
        # Single precision on the edges leaves residuals of about 1e-10.
        if not 1e-9 <= self.tolerance < 1:
            raise InputError(f"tolerance is {self.tolerance}. Give a number from 1e-9 up to 1.")
        if self.max_iterations < 1:
            raise InputError(f"max_iterations is {self.max_iterations}. Give 1 or more.")


@dataclass(frozen=True)
class Checkpoint:
    """The residuals are fractions of the objective, and together estimate how far it is above its minimum."""

    iteration: int
    objective: float
    primal_residual: float
    dual_residual: float

    @property
    def residual(self) -> float:
        return self.primal_residual + self.dual_residual


@dataclass(frozen=True)
class Convergence:
    termination: Termination
    objective: float
    seconds: float
    history: tuple[Checkpoint, ...]

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration
