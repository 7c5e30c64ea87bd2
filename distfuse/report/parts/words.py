"""Sentences and phrases that several reports share."""

import pandas as pd

from distfuse.stats.scores import DailyMiss

DEVIANCE = (
    "The error here is the mean Poisson deviance of a station's hour. It is the usual one for counts, "
    "where lower is better. Pure chance gives about 1 at busy stations, and less at quiet ones."
)


UNSEEN_DEMAND = (
    "Trips not taken at an empty station, and returns turned away by a full one, are not in the data. "
    "So a station that often runs empty or full needs more than this shows."
)


ESTIMATED = (
    "The trips are estimates, made from the changes in the stations' bicycles. A departure and a return between two "
    "reports cancel, so the true numbers may be higher."
)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def savings(trips: float) -> str:
    return "1 trip or return" if round(trips) == 1 else f"{trips:,.0f} trips and returns"


def against(ours: float, theirs: float) -> str:
    """Compare our error with theirs, as in "12% lower"."""
    ratio = ours / theirs if theirs else 1
    gap = abs(1 - ratio)
    decimals = 0 if gap >= 0.02 else 1
    direction = "lower" if ratio <= 1 else "higher"
    return f"{gap:.{decimals}%} {direction}"


def against_simple_mean(ours: float, simple: float, weeks: str = "the four weeks before", step: str = "hour") -> str:
    """Compare our deviance with the simple mean's, in a sentence."""
    return (
        f"For single stations and {step}s, the error (Poisson deviance) was {against(ours, simple)} than that of a "
        f"simple mean of the same {step} in {weeks}."
    )


def high_or_low(bias: float) -> str:
    if abs(bias) >= 0.01:
        direction = "high" if bias > 0 else "low"
        return f"ran {abs(bias):.0%} {direction}"
    return "ran neither high nor low"


def daily_error(where: str, observed: pd.Series, expected: pd.Series) -> str:
    """Say by how much the city's daily totals were missed, in a sentence that starts with `where`."""
    miss = DailyMiss.of(observed.to_numpy(), expected.to_numpy())
    if not miss:
        return f"{where}, no trips were counted."
    return (
        f"{where}, the city's total for a day was missed by {miss.usual:.0%} on average, "
        f"and the forecasts {high_or_low(miss.bias)}."
    )
