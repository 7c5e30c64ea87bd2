"""Refusing an argument that a function does not have, with the name of the nearest one that it has."""

import difflib
from collections.abc import Collection, Iterable

from distfuse.errors import InputError

# Our names, by what other libraries call them.
_OURS = {
    **dict.fromkeys(("h", "horizon", "steps", "periods", "n_periods", "prediction_length", "fh", "n"), "hours"),
    **dict.fromkeys(("level", "alpha", "interval_width", "coverage"), "interval"),
    **dict.fromkeys(("x_df", "x", "exog", "future", "weather"), "covariates"),
    **dict.fromkeys(("df", "y", "counts"), "data"),
    **dict.fromkeys(("station_id", "unique_id", "ids"), "station"),
    "static_df": "stations",
    "country": "holidays",
    "tz": "timezone",
    "lambda": "lambda_l",
    "from": "start",
    "to": "end",
}


class UnknownArgumentError(InputError, TypeError):
    """Python's own error for this is a TypeError, which programs may catch."""


def check_names(given: Iterable[str], known: Collection[str], where: str, settings: Collection[str] = ()) -> None:
    """Refuse the first name that the function `where` does not know.

    `settings` are the parameters of the estimator whose method this is.
    """
    for name in given:
        if name in known:
            continue
        nearest = _nearest(name.lower(), [*known, *settings])
        if nearest is None:
            remedy = f"See help({where.partition('.')[0]}) for those that it has."
        elif nearest in known:
            remedy = f"Did you mean '{nearest}'?"
        else:
            remedy = f"Give '{nearest}' to the estimator, when you create it or with set_params."
        raise UnknownArgumentError(f"{where} has no parameter '{name}'. {remedy}")


def _nearest(name: str, candidates: list[str]) -> str | None:
    """Find the candidate that means the same, or else one that is spelt much the same."""
    if _OURS.get(name) in candidates:
        return _OURS[name]
    matches = difflib.get_close_matches(name, candidates, 1)
    return matches[0] if matches else None
