"""Naming a type of station in plain words, such as "morning departures", from the shape of its week."""

from collections import Counter

import numpy as np

from distfuse.data.times import HOURS_PER_DAY

STANDS_OUT = 1.3
_WEEKEND = HOURS_PER_DAY
_TIMES = {
    "busier mornings": np.arange(5, 10),
    "busier middays": np.arange(10, 16),
    "busier evenings": np.arange(16, 20),
    "busier nights": np.r_[20:24, 0:4, _WEEKEND + 20 : _WEEKEND + 24, _WEEKEND : _WEEKEND + 4],
    "busier weekends": _WEEKEND + np.arange(6, 20),
    "an earlier start": np.arange(4, 7),
}


def _name(shape: np.ndarray) -> str:
    """Name a shape by the busiest hours of one day of each kind."""
    weekday, weekend = shape[:HOURS_PER_DAY] / 5, shape[HOURS_PER_DAY:] / 2
    morning = weekday[4:10].max()
    midday = weekday[10:15].max()
    evening = weekday[15:21].max()
    night = max(day[np.r_[21:24, 0:4]].max() for day in (weekday, weekend))
    if night >= max(weekday.max(), weekend.max()):
        return "nightlife"
    if weekend.max() >= weekday.max():
        hour = weekend.argmax()
        if hour < 11:
            return "weekend morning leisure"
        return "weekend leisure" if hour < 18 else "weekend evening leisure"
    if morning >= STANDS_OUT * max(midday, evening):
        return "morning departures"
    if evening >= STANDS_OUT * max(morning, midday):
        return "evening departures"
    if min(morning, evening) >= STANDS_OUT * midday:
        return "morning and evening commuting"
    return "midday errands" if midday >= STANDS_OUT * max(morning, evening) else "steady all day"


def are_told_apart(shapes: np.ndarray) -> bool:
    """Whether no more than two share a plain name."""
    return max(Counter(map(_name, shapes)).values()) <= 2


def names_of(shapes: np.ndarray) -> list[str]:
    """Give each shape a different name. The first to have a plain name keeps it, and the others say how they differ."""
    plain = [_name(shape) for shape in shapes]
    names: list[str] = []
    for shape, name in zip(shapes, plain, strict=True):
        first = shapes[plain.index(name)]
        gains = Counter(
            {words: shape[hours].sum() ** 0.5 - first[hours].sum() ** 0.5 for words, hours in _TIMES.items()}
        )
        tries = [
            name,
            *(_with(name, words) for words, gain in gains.most_common() if gain > 0),
            f"{name} ({len(names) + 1})",
        ]
        names.append(next(text for text in tries if text not in names))
    return names


def _with(name: str, words: str) -> str:
    """Add the words to a name, without saying again what it says already."""
    time_of_day = words.split()[-1].removesuffix("s")
    return f"pronounced {name}" if time_of_day in name else f"{name}, with {words}"
