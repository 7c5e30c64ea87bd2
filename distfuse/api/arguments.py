"""Refusing an argument that a function does not have, with the name of the nearest one that it has."""

import difflib
from collections.abc import Collection, Iterable

from distfuse.errors import InputError

# What other libraries call them.
_OURS = {
    **dict.fromkeys(("h", "horizon", "steps", "periods", "n_periods", "prediction_length", "fh", "n"), "hours"),
    **dict.fromkeys(("level", "alpha", "interval_width", "coverage"), "interval"),
    **dict.fromkeys(("x_df", "x", "exog", "future", "weather"), "covariates"),
    **dict.fromkeys(("df", "y", "counts"), "data"),
    **dict.fromkeys(("station_id", "unique_id", "ids"), "station"),
    **{
        "static_df": "stations",
        "country": "holidays",
        "tz": "timezone",
        "lambda": "lambda_l",
        "from": "start",
        "to": "end",
    },
}


class UnknownArgumentError(InputError, TypeError):
    """Python's own error for this is a TypeError, which programs may catch."""


def check_names(given: Iterable[str], known: Collection[str], where: str, settings: Collection[str] = ()) -> None:
    """`settings` are the parameters of the estimator whose method this is."""
    for name in (name for name in given if name not in known):
        both = [*known, *settings]
        near = (
            [_OURS[name.lower()]]
            if _OURS.get(name.lower()) in both
            else difflib.get_close_matches(name.lower(), both, 1)
        )
        remedy = f"Did you mean '{near[0]}'?" if near else f"See help({where.partition('.')[0]}) for those that it has."
        if near and near[0] not in known:
            remedy = f"Give '{near[0]}' to the estimator, when you create it or with set_params."
        raise UnknownArgumentError(f"{where} has no parameter '{name}'. {remedy}")
