"""The three penalties and their weights."""

import math
from dataclasses import dataclass
from numbers import Real

from distfuse.errors import InputError


def check_non_negative(name: str, value: object) -> None:
    if not isinstance(value, Real) or not math.isfinite(value) or value < 0:
        raise InputError(f"{name} is {value}, and cannot be negative or other than a number. Give 0 or more.")


@dataclass(frozen=True)
class Penalties:
    lasso: float  # lambda: on a station's deviations from the shared profile
    network: float  # lambda_n: on its differences from its neighbours
    hour: float  # lambda_h: on its steps from one hour to the next

    def __post_init__(self) -> None:
        for name, value in self.named().items():
            check_non_negative(name, value)

    def named(self) -> dict[str, float]:
        """Under the names that commands and files use."""
        return {"lambda": self.lasso, "lambda_n": self.network, "lambda_h": self.hour}
