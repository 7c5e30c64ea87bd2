"""The lists of radii and penalty weights that a user gives for a search."""

from dataclasses import dataclass, replace
from numbers import Real

from distfuse.errors import InputError
from distfuse.options import Grid, SearchOptions, check_non_negative

Values = tuple[float, ...] | None


@dataclass(frozen=True)
class GridValues:
    """None stands for a list that is to be searched for."""

    radius: Values
    lasso: Values
    network: Values
    hour: Values
    lasso_per_row: Values = None

    @classmethod
    def of(cls, options: SearchOptions) -> "GridValues":
        return cls(
            radius=_values("radius", options.radius),
            lasso=_values("lambda", options.lambda_l),
            network=_values("lambda_n", options.lambda_n),
            hour=_values("lambda_h", options.lambda_h),
            lasso_per_row=_values("lambda_per_row", options.lambda_per_row) if options.lambda_l is None else None,
        )

    def for_rows(self, rows: int) -> "GridValues":
        """Turn Lasso weights that were given per row into those for so many rows."""
        if self.lasso_per_row is None:
            return self
        return replace(self, lasso=tuple(rows * weight for weight in self.lasso_per_row), lasso_per_row=None)


def _values(name: str, given: Grid) -> Values:
    if given is None:
        return None
    values = [given] if isinstance(given, Real | float | str) else list(given)
    if not values:
        raise InputError(f"The list for {name} is empty. Give a value, or leave it out to have it searched for.")
    for value in values:
        check_non_negative(name, value)
    # Rounded, so that a grid computed on another machine is still the same search.
    return tuple(sorted({float(f"{value:.12g}") for value in values}))
