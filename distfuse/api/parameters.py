"""scikit-learn's `get_params` and `set_params` for our estimators, and checks of their parameters' types."""

import html
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, fields
from datetime import date
from numbers import Integral, Real
from typing import Any, Self, TypedDict, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from distfuse.api.arguments import check_names
from distfuse.errors import InputError
from distfuse.options import as_list

T = TypeVar("T")

# For the parameters whose values are not plain text, numbers or lists of them.
_PATH = (str, os.PathLike)
_KINDS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("out", "stations", "covariates", "status"), _PATH),
    **dict.fromkeys(
        ("start", "end", "until", "exclude_days", "shutdown", "weeks"), (str, Integral, date, np.datetime64)
    ),
    "holidays": (*_PATH, Iterable, date, np.datetime64),
    **dict.fromkeys(
        ("edges", "events", "folds", "step", "vans", "depot", "travel_times"), (object,)
    ),  # their readers check them
    "exclude": (str, Integral),
    "timezone": (str, ZoneInfo),
    "missing_values": (str, Real),
}


class ReadingKeywords(TypedDict, total=False):
    """The fields of `ReadingOptions`, so that an editor knows what `**reading` takes."""

    timezone: str | None
    date_order: str | None
    encoding: str | None
    covariate: str | Sequence[str]
    covariate_time_column: str | None
    covariate_timezone: str | Sequence[str]
    missing_values: str | Sequence[str]
    fill: str | Sequence[str]
    combine: str | Sequence[str]
    sites: str | Sequence[str]
    hour_ending: str | Sequence[str]
    per_day: str | Sequence[str]
    id_column: str | None
    name_column: str | None
    lat_column: str | None
    lon_column: str | None
    capacity_column: str | None
    opened_column: str | None
    closed_column: str | None
    exposure_column: str | None


def checked(options: T) -> T:
    """Refuse a value of the wrong kind, before it can fail far from its cause."""
    for option in fields(options):  # type: ignore[arg-type]
        _check_option(option, getattr(options, option.name))
    return options


def _check_option(option: Field[Any], value: Any) -> None:
    about = option.metadata
    is_list = about.get("many") or about.get("repeat")
    may_be_none = option.default is None or (is_list and not option.default)
    if about.get("type") is bool or (value is None and may_be_none):
        return
    kinds, wanted = _kinds_of(option)
    items = [value]
    if is_list:
        wanted += ", or a list of such"
        if value is not None and not isinstance(value, Mapping):
            items = as_list(value)
    for item in items:
        if not isinstance(item, kinds) or isinstance(item, bytes):
            given = repr(item) if len(repr(item)) < 40 else f"a {type(item).__name__}"
            raise InputError(f"{option.name} is {given}. Give {wanted}.")
        if "choices" in about and not is_list and item not in about["choices"]:
            raise InputError(f"{option.name} '{item}' is unknown. Choose from {', '.join(about['choices'])}.")


def options_among(arguments: dict[str, Any], settings: Callable[..., T]) -> T:
    """The checked options of a public function, from its `locals()`."""
    names = (option.name for option in fields(settings))  # type: ignore[arg-type]
    return checked(settings(**{name: arguments[name] for name in names}))


def _kinds_of(option: Field[Any]) -> tuple[tuple[type, ...], str]:
    """Give the types that an option's values may have, and the same in words."""
    kind = option.metadata.get("type")
    if kind is int:
        return (Integral,), "a whole number"
    if kind:
        return (Real,), "a number"
    return _KINDS.get(option.name, (str,)), f"text ({option.metadata['help'].rstrip('.')})"


def _short(value: object) -> str:
    """Give the value's `repr`, or only its type if that would not fit on a line."""
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"<{type(value).__name__}>"


class Parameters:
    """For a class that also derives from one of `distfuse.options`."""

    def _set_up(self, arguments: dict[str, Any]) -> None:
        """Keep the `locals()` of a constructor, which spells out the options for editors' sake."""
        for option in fields(self):  # type: ignore[arg-type]
            if option.name in arguments:
                setattr(self, option.name, arguments[option.name])

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the estimator's parameters, as in scikit-learn.

        Parameters
        ----------
        deep : bool, default True
            It makes no difference, since no parameter is an estimator.

        Returns
        -------
        dict
            The value of each, by its name.
        """
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def set_params(self, **parameters: Any) -> Self:
        """Change some of the estimator's parameters, as in scikit-learn.

        Parameters
        ----------
        **parameters
            Any of those that its constructor takes.

        Returns
        -------
        estimator
            Itself.
        """
        check_names(parameters, self.get_params(), type(self).__name__)
        for name, value in parameters.items():
            setattr(self, name, value)
        return self

    def _facts(self) -> dict[str, str]:
        """What a fitted estimator says of itself."""
        raise NotImplementedError

    def _description(self) -> tuple[str, dict[str, str]]:
        """Give the constructor's call, without the parameters that have their defaults, and any fitted facts."""
        changed = []
        for option in fields(self):  # type: ignore[arg-type]
            value = getattr(self, option.name)
            if repr(value) != repr(option.default):
                changed.append(f"{option.name}={_short(value)}")
        call = f"{type(self).__name__}({', '.join(changed)})"
        facts = self._facts() if self.__sklearn_is_fitted__() else {}
        return call, facts

    def __repr__(self) -> str:
        call, facts = self._description()
        return "\n".join([call, *(f"  {name}: {text}" for name, text in facts.items())])

    def _repr_html_(self) -> str:
        call, facts = self._description()
        facts = facts or {"Fitted": "not yet"}
        rows = "".join(
            f'<tr><th>{html.escape(name)}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
            for name, text in facts.items()
        )
        return f"<code>{html.escape(call)}</code><table>{rows}</table>"

    def __sklearn_is_fitted__(self) -> bool:
        return any(name.endswith("_") for name in vars(self))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))
