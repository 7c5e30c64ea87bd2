"""scikit-learn's protocol for an estimator's parameters."""

from dataclasses import fields
from typing import Any, Self

from distfuse.errors import InputError


class Parameters:
    """For a class that also derives from one of `distfuse.options`."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def set_params(self, **parameters: Any) -> Self:
        for name, value in parameters.items():
            if name not in self.get_params():
                raise InputError(f"{type(self).__name__} has no parameter '{name}'. See get_params().")
            setattr(self, name, value)
        return self
