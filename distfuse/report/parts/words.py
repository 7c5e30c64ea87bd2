"""Sentences and phrases that several reports share."""

import pandas as pd

from distfuse.stats.scores import DailyMiss

DEVIANCE = (
    "The error here is the mean Poisson deviance of a station's hour. It is the usual one for counts, "
    "where lower is better. "
    "Pure chance gives about 1 at busy stations, and less at quiet ones."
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


def against(ours: float, theirs: float) -> str:
    """How an error compares."""
    ratio = ours / theirs if theirs else 1
    return f"{abs(1 - ratio):.{0 if abs(1 - ratio) >= 0.02 else 1}%} {'lower' if ratio <= 1 else 'higher'}"


def against_simple_mean(ours: float, simple: float, weeks: str = "the four weeks before") -> str:
    """From two deviances."""
    return (
        f"For single stations and hours, the error was {against(ours, simple)} than that of a simple mean of the same "
        f"hour in {weeks}."
    )


def high_or_low(bias: float) -> str:
    return f"ran {abs(bias):.0%} {'high' if bias > 0 else 'low'}" if abs(bias) >= 0.01 else "ran neither high nor low"


def daily_error(where: str, observed: pd.Series, expected: pd.Series) -> str:
    if not (miss := DailyMiss.of(observed.to_numpy(), expected.to_numpy())):
        return f"{where}, no trips were counted."
    return (
        f"{where}, the city's total for a day was missed by {miss.usual:.0%} on average, "
        f"and the forecasts {high_or_low(miss.bias)}."
    )
