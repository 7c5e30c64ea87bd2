"""The weights of the three penalties. Each penalty's own update is in `splits`."""

from dataclasses import dataclass

from distfuse.options import check_non_negative


@dataclass(frozen=True)
class Penalties:
    lasso: float  # lambda: on a station's deviations from the shared profile
    network: float  # lambda_n: on its differences from its neighbours
    hour: float  # lambda_h: on its steps from one hour to the next

    def __post_init__(self) -> None:
        for name, value in self.named().items():
            check_non_negative(name, value)

    def named(self) -> dict[str, float]:
        """Return the weights under the names that commands and files use."""
        return {"lambda": self.lasso, "lambda_n": self.network, "lambda_h": self.hour}
