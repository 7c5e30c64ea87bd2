"""Clustering stations by the shape of their week, into a few types that are found again on other days."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from distfuse.calendars.layouts import Layout
from distfuse.data.panel import HOURS_PER_DAY
from distfuse.stats.type_names import are_told_apart, names_of

FEWEST_TYPES, MOST_TYPES = 3, 8
REPEATS = 0.4  # the least agreement between two halves of the days, where 0 is chance and 1 is the same types
NEARLY_AS_WELL = 0.15  # more types are preferred if they agree within this of the best, and words tell them apart
DISTINCT = 0.08  # the least share of a week's trips that must move to turn one type into another
ENOUGH_TRIPS = 100  # a station with fewer is given a type, but has no say in what the types are
MOST_STATIONS = 1000
RESTARTS, MOST_STEPS = 8, 24


def weekly_shapes(rates: np.ndarray, layout: Layout) -> np.ndarray:
    """From stations x kinds x hours, the share of a week's trips in each hour of the weekdays, then of the weekend."""
    week = rates[:, layout.kind_of_weekday]
    shapes = np.hstack([week[:, :5].sum(axis=1), week[:, 5:].sum(axis=1)])
    return shapes / shapes.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Typology:
    """Shapes are compared by their roots, which makes the noise of counts the same in every hour."""

    names: tuple[str, ...]  # the commonest first
    centres: tuple[tuple[float, ...], ...]  # in roots
    agreement: float  # between the halves; with one type, the best that more types reached
    noise: float  # the variance of a station's place between two types, times its trips

    def of_arrivals(self) -> "Typology":
        return replace(self, names=tuple(name.replace("departures", "arrivals") for name in self.names))

    @classmethod
    def find(cls, shapes: np.ndarray, halves: list[np.ndarray], trips: np.ndarray) -> "Typology":
        """`halves` are the shapes as fitted on two separate sets of days. Without them there is one type."""
        voters = np.flatnonzero(trips >= min(ENOUGH_TRIPS, np.median(trips[trips > 0])))
        voters = np.random.default_rng(0).permutation(voters)[:MOST_STATIONS]
        roots, *halves = (np.sqrt(values[voters]) for values in (shapes, *halves))
        centres, repeated = {1: roots.mean(axis=0, keepdims=True)}, {}
        for count in range(2, min(MOST_TYPES, len(voters) // 3) + 1) if halves else ():
            centres[count] = best_clusters(roots, count)
            if _are_distinct(centres[count]):
                repeated[count] = (_repeats(count, *halves) + _repeats(count, *halves[::-1])) / 2
        count = _best_count(repeated, centres)
        sizes = np.bincount(nearest(np.sqrt(shapes[trips > 0]), centres[count]), minlength=count)
        chosen = centres[count][np.argsort(-sizes, kind="stable")]
        noise = 0.0
        if count > 1:
            own, rival = chosen[np.argsort(cdist(roots, chosen), axis=1)[:, :2].T]
            swing = ((halves[0] - halves[1]) / 2 * (own - rival)).sum(axis=1) / np.linalg.norm(own - rival, axis=1)
            noise = float(np.mean(swing**2 * trips[voters]))
        return cls(
            tuple(names_of(_shares(chosen))),
            tuple(map(tuple, chosen.round(6).tolist())),
            round(repeated.get(count, max(repeated.values(), default=0.0)), 3),
            round(noise, 6),
        )

    def table(self, ids: pd.Series, shapes: np.ndarray, trips: np.ndarray) -> pd.DataFrame:
        """`confidence` is about the chance that as many other days would give a station the same type."""
        centres = np.array(self.centres)
        squares = cdist(np.sqrt(shapes), centres, "sqeuclidean")
        own = squares.argmin(axis=1)
        margins = (squares - squares.min(axis=1, keepdims=True)) / np.maximum(2 * cdist(centres, centres)[own], 1e-12)
        stays = ndtr(margins * np.sqrt(trips / max(2 * self.noise, 1e-12))[:, None])
        confidence = 1 / ((1 - stays) / stays).sum(axis=1)
        return pd.DataFrame(
            {"station_id": ids.array, "type": np.array(self.names)[own], "confidence": confidence.round(3)}
        )

    def curves(self) -> pd.DataFrame:
        """Each type's share of a week's trips in an hour of one weekday, and of one day of the weekend."""
        days = pd.MultiIndex.from_product(
            [self.names, ["weekday", "weekend"], range(HOURS_PER_DAY)], names=["type", "days", "hour"]
        )
        shares = _shares(np.array(self.centres)) / np.repeat([5, 2], HOURS_PER_DAY)
        return pd.DataFrame({"share": shares.ravel()}, days).reset_index()


def _shares(centres: np.ndarray) -> np.ndarray:
    return centres**2 / (centres**2).sum(axis=1, keepdims=True)


def _are_distinct(centres: np.ndarray) -> bool:
    shares = _shares(centres)
    return bool((cdist(shares, shares, "cityblock")[np.triu_indices(len(shares), 1)] / 2 >= DISTINCT).all())


def _best_count(repeated: dict[int, float], centres: dict[int, np.ndarray]) -> int:
    """Two types nearly always repeat best, and say little. So they are for cities in which no more do."""
    if not (good := {count: value for count, value in repeated.items() if count >= FEWEST_TYPES and value >= REPEATS}):
        return 2 if repeated.get(2, 0) >= REPEATS else 1
    close = [count for count, value in good.items() if value >= max(good.values()) - NEARLY_AS_WELL]
    return max((count for count in close if are_told_apart(_shares(centres[count]))), default=min(close))


def _repeats(count: int, first: np.ndarray, second: np.ndarray) -> float:
    """The second half starts from the first one's types, so that the luck of the starts does not count against them."""
    centres = best_clusters(first, count)
    return agreement(nearest(first, centres), nearest(second, _settled(second, centres[None])[0]))


def nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return cdist(points, centres).argmin(axis=1)


def _settled(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The centres of k-means from several starts at once, as starts x centres x coordinates.

    scipy's own takes one start at a time, and goes on when nothing moves any more.
    """
    centres, moving, width = starts.copy(), np.arange(len(starts)), points.shape[1]
    for _ in range(MOST_STEPS):
        before = centres[moving]
        flat = before.reshape(-1, width)
        distances = ((flat**2).sum(axis=1) - points @ (2 * flat.T)).reshape(len(points), *before.shape[:2])
        members = np.eye(before.shape[1]).take(distances.argmin(axis=2), axis=0).reshape(len(points), -1)
        sizes = members.sum(axis=0)[:, None]
        centres[moving] = np.divide(members.T @ points, sizes, out=flat.copy(), where=sizes > 0).reshape(before.shape)
        if not len(moving := moving[np.abs(centres[moving] - before).max(axis=(1, 2)) > 1e-12]):
            break
    return centres


def best_clusters(points: np.ndarray, count: int) -> np.ndarray:
    # Stations that are all the same leave it nothing to draw from, and clusters empty.
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", UserWarning)
        starts = np.array([kmeans2(points, count, 1, minit="++", seed=seed)[0] for seed in range(RESTARTS)])
    return min(_settled(points, starts), key=lambda centres: cdist(points, centres, "sqeuclidean").min(axis=1).sum())


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The adjusted Rand index of two labellings."""
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), 1)
    both, rows, columns, every = (
        (n * (n - 1) / 2).sum() for n in (table, table.sum(axis=1), table.sum(axis=0), table.sum())
    )
    chance = rows * columns / every
    return float((both - chance) / max((rows + columns) / 2 - chance, 1e-12))
