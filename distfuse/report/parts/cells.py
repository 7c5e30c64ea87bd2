"""Tables as people read them: headings in words, and no more digits than mean something."""

from numbers import Integral, Real

import pandas as pd

_WORDS = {"mspr": "MSPR", "mspe": "MSPE", "mape": "MAPE", "cv": "fold", "test": "held-out", "sd": "SD", "id": ""}
_HEADINGS = {
    "lambda_n": "lambda_n",
    "lambda_h": "lambda_h",
    "lambda": "lambda",
    "four_week_mean_deviance": "Four-week mean's",
    "boosted_deviance": "Boosted trees'",
    "nominal": "Meant to hold",
    "coverage": "Held",
    "lead_day": "Days ahead",
    "lead_hour": "Hours ahead",
    "week": "Week from",
    "radius": "Radius (m)",
    "percent_unconnected": "Unconnected (%)",
    "p_value": "p-value",
    "one_plus_alpha": "1 + alpha",
    "z": "z",
}
_SHARES = {"coverage", "nominal"}
_CHANGES = {"change"}


def heading(column: str) -> str:
    words = " ".join(_WORDS.get(word, word) for word in column.split("_")).strip()
    return _HEADINGS.get(column, words[:1].upper() + words[1:])


def aligned(column: pd.Series) -> str:
    return "number" if column.dtype.kind in "iuf" else "text"


def number(value: float) -> str:
    """Three digits, or four near 1, where scores differ in the fourth."""
    size = abs(value)
    if size >= 100 or value == int(value):
        return f"{value:,.0f}"
    return (
        f"{value:.1f}"
        if size >= 10
        else f"{value:.2f}"
        if size >= 2
        else f"{value:.3f}"
        if size >= 0.001
        else f"{value:.1g}"
    )


def change(value: float) -> str:
    return f"{value:+,.0%}" if abs(value) >= 0.0995 else f"{value:+.1%}"


def moment(time: pd.Timestamp, with_hour: bool) -> str:
    return f"{time:%a} {time.day} {time:%b %Y}" + f", {time:%H:%M}" * with_hour


def cell(value: object, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return moment(value, with_hour=column not in ("day", "week"))
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real) and abs(share := float(value)) != float("inf"):
        return f"{share:.1%}" if column in _SHARES else change(share) if column in _CHANGES else number(share)
    return str(value)
