"""scikit-learn's `get_params` and `set_params` for our estimators, and checks of their parameters' types."""

import inspect
import os
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import Field, fields
from datetime import date
from numbers import Integral, Real
from typing import Any, Self, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from distfuse.api.wording import in_python
from distfuse.errors import InputError
from distfuse.options import as_list

T = TypeVar("T")

# For the parameters whose values are not plain text, numbers or lists of them.
_PATH = (str, os.PathLike)
_KINDS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("out", "stations", "covariates", "status"), _PATH),
    **dict.fromkeys(("start", "end", "until", "exclude_days", "weeks"), (str, Integral, date, np.datetime64)),
    "holidays": (*_PATH, Iterable, date, np.datetime64),
    **dict.fromkeys(("edges", "events"), (object,)),  # their readers check them
    "timezone": (str, ZoneInfo),
    "missing_values": (str, Real),
}


def checked(options: T) -> T:
    """Refuse a value of the wrong kind, before it can fail far from its cause."""
    for own in fields(options):  # type: ignore[arg-type]
        value, about = getattr(options, own.name), own.metadata
        is_list = about.get("many") or about.get("repeat")
        if about.get("type") is bool or (value is None and (own.default is None or (is_list and not own.default))):
            continue
        kinds, wanted = _kinds_of(own)
        items = as_list(value) if is_list and value is not None and not isinstance(value, Mapping) else [value]
        for item in items:
            if not isinstance(item, kinds) or isinstance(item, bytes):
                given = repr(item) if len(repr(item)) < 40 else f"a {type(item).__name__}"
                raise InputError(f"{own.name} is {given}. Give {wanted}{', or a list of such' * bool(is_list)}.")
            if "choices" in about and not is_list and item not in about["choices"]:
                raise InputError(f"{own.name} '{item}' is unknown. Choose from {', '.join(about['choices'])}.")
    return options


def _kinds_of(own: Field[Any]) -> tuple[tuple[type, ...], str]:
    if kind := own.metadata.get("type"):
        return ((Integral,), "a whole number") if kind is int else ((Real,), "a number")
    return _KINDS.get(own.name, (str,)), f"text ({own.metadata['help'].rstrip('.')})"


def parameters_in_words(settings: type) -> str:
    """As the section of a docstring."""
    lines = ["", "", "Parameters", "----------"]
    for own in fields(settings):
        choices = f" One of {', '.join(own.metadata['choices'])}." if "choices" in own.metadata else ""
        lines.append(f"{own.name} : default {own.default!r}")
        lines += textwrap.wrap(
            in_python(own.metadata["help"]) + choices, 116, initial_indent="    ", subsequent_indent="    "
        )
    return "\n".join(lines)


class Parameters:
    """For a class that also derives from one of `distfuse.options`."""

    def __init_subclass__(cls) -> None:
        cls.__doc__ = inspect.cleandoc(cls.__doc__ or "") + parameters_in_words(cls)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def set_params(self, **parameters: Any) -> Self:
        for name, value in parameters.items():
            if name not in self.get_params():
                raise InputError(f"{type(self).__name__} has no parameter '{name}'. See get_params().")
            setattr(self, name, value)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return any(name.endswith("_") for name in vars(self))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))
