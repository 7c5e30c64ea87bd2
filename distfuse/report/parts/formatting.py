"""Formatting a table for people: headings in words, and numbers with no more digits than mean something."""

import math
import re
from numbers import Integral, Real

import pandas as pd

# Days, and hours too once a chart is zoomed so far that its ticks are less than a day apart.
TIME_AXIS = {
    "hoverformat": "%a %d %b, %H:%M",
    "tickformatstops": [
        {"dtickrange": [None, 86_399_999], "value": "%H:%M<br>%a %d %b"},
        {"dtickrange": [86_400_000, None], "value": "%a %d %b"},
    ],
}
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
    "percent": "Effect on demand",
    "percent_error": "Standard error",
    "percent_lower": "Interval from",
    "percent_upper": "to",
    "fitted": "Model",
    "sure": "Clearly of this type",
    "busiest": "An example",
    "net_flow": "Day's net flow",
    "saved": "Trips and returns saved",
    "runs_out": "Runs",
    "runs_out_by": "More likely than not by",
    "brier": "Brier score",
    "persistence": "If it stays as it is",
    "caught": "On our list",
    "caught_by_rule": "On the rule's list",
    "chance": "Mean chance given",
    "happened": "Came true",
    "expected": "Trips expected",
    "lower": "Likely from",
    "upper": "Likely up to",
    "recent": "Recent counts",
    "day_of_week": "Day of the week",
}
_PROPORTIONS = {"coverage", "nominal", "lasted", "chance", "happened", "caught", "caught_by_rule"}
_ROUGH_PROPORTIONS = {"share_of_trips", "share_of_capacity", "sure", "confidence", "share_lost"}
_PERCENTS = {"percent", "percent_lower", "percent_upper", "difference"}


def heading(column: str) -> str:
    words = " ".join(_WORDS.get(word, word) for word in column.split("_")).strip()
    return _HEADINGS.get(column, words[:1].upper() + words[1:])


def aligned(column: pd.Series) -> str:
    return "number" if column.dtype.kind in "iuf" else "text"


def number(value: float) -> str:
    """Show three digits, or four near 1, where scores differ in the fourth."""
    size = abs(value)
    if 0 < size < 0.001:
        return f"{value:.1g}"
    if size >= 100 or value == int(value):
        return f"{value:,.0f}"
    if size >= 10:
        return f"{value:,.1f}"
    if size >= 2:
        return f"{value:,.2f}"
    return f"{value:,.3f}"


def _percent(value: float, sign: str = "+") -> str:
    size = abs(value)
    if size >= 9.95:
        return f"{value:{sign},.0f}%"
    if size >= 0.1:
        return f"{value:{sign},.1f}%"
    return f"{value:{sign},.2f}%"


def moment(time: pd.Timestamp, with_hour: bool) -> str:
    day = f"{time:%a} {time.day} {time:%b %Y}"
    return f"{day}, {time:%H:%M}" if with_hour else day


def cell(value: object, column: str) -> str:
    """Format a value as suits its column. A number that rounds to 0 has no sign."""
    text = _text(value, column)
    return text if isinstance(value, str) else re.sub(r"^[-+](?=[0.]+%?$)", "", text)


def _text(value: object, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return moment(value, with_hour=column not in ("day", "week"))
    if isinstance(value, Integral):
        return f"{value:,}"
    if not isinstance(value, Real) or math.isinf(value):
        return str(value)
    return _real(float(value), column)


def _real(real: float, column: str) -> str:
    if column in _PROPORTIONS:
        return f"{real:.1%}"
    if column in _ROUGH_PROPORTIONS:
        return f"{real:.0%}"
    if column == "change":
        return f"{real:+,.0f}%"
    if column in _PERCENTS:
        return _percent(real)
    if column == "percent_error":
        return _percent(real, sign="")
    if column in ("expected", "level", "last_week") and abs(real) >= 10:
        return f"{real:,.0f}"
    if column in ("brier", "persistence", "rule_of_thumb"):
        return f"{real:.4f}"
    if column in ("saved", "lost_trips", "lost_returns", "trips_taken", "usually_used_by_then"):
        return f"{real:,.1f}"
    return f"{real:+,.1f}" if column == "net_flow" else number(real)
