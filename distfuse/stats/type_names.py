"""Naming a type of station in plain words, such as "morning departures", from the shape of its week."""

from collections import Counter

import numpy as np

from distfuse.data.panel import HOURS_PER_DAY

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


def _name(shares: np.ndarray) -> str:
    """From the busiest hours of one day of each kind."""
    weekday, weekend = shares[:HOURS_PER_DAY] / 5, shares[HOURS_PER_DAY:] / 2
    morning, midday, evening = weekday[4:10].max(), weekday[10:15].max(), weekday[15:21].max()
    night = max(day[np.r_[21:24, 0:4]].max() for day in (weekday, weekend))
    if night >= max(weekday.max(), weekend.max()):
        return "nightlife"
    if weekend.max() >= weekday.max():
        hour = weekend.argmax()
        return f"weekend {'morning ' if hour < 11 else '' if hour < 18 else 'evening '}leisure"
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
    """All different. The first of those that share a name keeps it, and the others say how they differ from it."""
    plain, names = [_name(shares) for shares in shapes], list[str]()
    for shares, name in zip(shapes, plain, strict=True):
        first = shapes[plain.index(name)]
        gains = Counter(
            {words: shares[hours].sum() ** 0.5 - first[hours].sum() ** 0.5 for words, hours in _TIMES.items()}
        )
        tries = [
            name,
            *(_with(name, words) for words, gain in gains.most_common() if gain > 0),
            f"{name} ({len(names) + 1})",
        ]
        names.append(next(text for text in tries if text not in names))
    return names


def _with(name: str, words: str) -> str:
    """What a name says already is not said again."""
    return f"pronounced {name}" if words.split()[-1].removesuffix("s") in name else f"{name}, with {words}"
