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
    **dict.fromkeys(("start", "end", "until", "exclude_days", "weeks"), (str, Integral, date, np.datetime64)),
    "holidays": (*_PATH, Iterable, date, np.datetime64),
    **dict.fromkeys(("edges", "events"), (object,)),  # their readers check them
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


def options_among(arguments: dict[str, Any], settings: Callable[..., T]) -> T:
    """The checked options of a public function, from its `locals()`."""
    names = (option.name for option in fields(settings))  # type: ignore[arg-type]
    return checked(settings(**{name: arguments[name] for name in names}))


def _kinds_of(own: Field[Any]) -> tuple[tuple[type, ...], str]:
    if kind := own.metadata.get("type"):
        return ((Integral,), "a whole number") if kind is int else ((Real,), "a number")
    return _KINDS.get(own.name, (str,)), f"text ({own.metadata['help'].rstrip('.')})"


def _short(value: object) -> str:
    return text if len(text := repr(value)) <= 60 and "\n" not in text else f"<{type(value).__name__}>"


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
        changed = (own.name for own in fields(self) if repr(getattr(self, own.name)) != repr(own.default))  # type: ignore[arg-type]
        call = ", ".join(f"{name}={_short(getattr(self, name))}" for name in changed)
        return f"{type(self).__name__}({call})", self._facts() if self.__sklearn_is_fitted__() else {}

    def __repr__(self) -> str:
        call, facts = self._description()
        return "\n".join([call, *(f"  {name}: {text}" for name, text in facts.items())])

    def _repr_html_(self) -> str:
        call, facts = self._description()
        cells = (map(html.escape, fact) for fact in (facts or {"Fitted": "not yet"}).items())
        rows = "".join(f'<tr><th>{name}</th><td style="text-align: left">{text}</td></tr>' for name, text in cells)
        return f"<code>{html.escape(call)}</code><table>{rows}</table>"

    def __sklearn_is_fitted__(self) -> bool:
        return any(name.endswith("_") for name in vars(self))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))
