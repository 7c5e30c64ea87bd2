"""Clustering stations by the shape of their week, into a few types that are found again on other days."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from distfuse.calendars.layouts import Layout
from distfuse.data.times import HOURS_PER_DAY
from distfuse.stats.type_names import are_told_apart, names_of

FEWEST_TYPES = 3
MOST_TYPES = 8
REPEATS = 0.4  # the least agreement between two halves of the days, where 0 is chance and 1 is the same types
NEARLY_AS_WELL = 0.15  # more types are preferred if they agree within this of the best, and words tell them apart
DISTINCT = 0.08  # the least share of a week's trips that must move to turn one type into another
ENOUGH_TRIPS = 100  # a station with fewer is given a type, but has no say in what the types are
MOST_STATIONS = 1000
RESTARTS = 8
MOST_STEPS = 24


def weekly_shapes(rates: np.ndarray, layout: Layout) -> np.ndarray:
    """Turn rates of stations x kinds x hours into a week's proportions, by hour of the weekdays and of the weekend."""
    if layout.steps != HOURS_PER_DAY:  # which must then divide an hour
        rates = rates.reshape(*rates.shape[:2], HOURS_PER_DAY, -1).sum(axis=3)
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
        """Cluster the stations into as many types as are found again in both `halves`.

        Those are the shapes as fitted on two separate sets of days. Without them there is one type.
        """
        voters = _voters(trips)
        roots = np.sqrt(shapes[voters])
        halves = [np.sqrt(half[voters]) for half in halves]
        centres, agreements = _clusterings(roots, halves)
        count = _best_count(agreements, centres)
        sizes = np.bincount(nearest(np.sqrt(shapes[trips > 0]), centres[count]), minlength=count)
        chosen = centres[count][np.argsort(-sizes, kind="stable")]
        noise = _noise(roots, halves, chosen, trips[voters]) if count > 1 else 0.0
        best_agreement = max(agreements.values(), default=0.0)
        return cls(
            names=tuple(names_of(_proportions(chosen))),
            centres=tuple(map(tuple, chosen.round(6).tolist())),
            agreement=round(agreements.get(count, best_agreement), 3),
            noise=round(noise, 6),
        )

    def table(self, ids: pd.Series, shapes: np.ndarray, trips: np.ndarray) -> pd.DataFrame:
        """Give each station its type, with about the chance that as many other days would give it the same one."""
        centres = np.array(self.centres)
        squares = cdist(np.sqrt(shapes), centres, "sqeuclidean")
        types = squares.argmin(axis=1)
        separations = cdist(centres, centres)[types]
        margins = (squares - squares.min(axis=1, keepdims=True)) / np.maximum(2 * separations, 1e-12)
        stays = ndtr(margins * np.sqrt(trips / max(2 * self.noise, 1e-12))[:, None])
        confidence = 1 / ((1 - stays) / stays).sum(axis=1)
        return pd.DataFrame(
            {"station_id": ids.array, "type": np.array(self.names)[types], "confidence": confidence.round(3)}
        )

    def curves(self) -> pd.DataFrame:
        """Tabulate each type's share of a week's trips in an hour of one weekday, and of one day of the weekend."""
        days = pd.MultiIndex.from_product(
            [self.names, ["weekday", "weekend"], range(HOURS_PER_DAY)], names=["type", "days", "hour"]
        )
        proportions = _proportions(np.array(self.centres)) / np.repeat([5, 2], HOURS_PER_DAY)
        return pd.DataFrame({"share": proportions.ravel()}, days).reset_index()


def _voters(trips: np.ndarray) -> np.ndarray:
    """Sample the stations that have enough trips to have a say in what the types are."""
    enough = min(ENOUGH_TRIPS, np.median(trips[trips > 0]))
    return np.random.default_rng(0).permutation(np.flatnonzero(trips >= enough))[:MOST_STATIONS]


def _clusterings(roots: np.ndarray, halves: list[np.ndarray]) -> tuple[dict[int, np.ndarray], dict[int, float]]:
    """Return the centres for each number of types, and where those are distinct, how well the halves agree."""
    centres = {1: roots.mean(axis=0, keepdims=True)}
    agreements: dict[int, float] = {}
    if not halves:
        return centres, agreements
    first, second = halves
    for count in range(2, min(MOST_TYPES, len(roots) // 3) + 1):
        centres[count] = best_clusters(roots, count)
        if _are_distinct(centres[count]):
            agreements[count] = (_repeats(count, first, second) + _repeats(count, second, first)) / 2
    return centres, agreements


def _noise(roots: np.ndarray, halves: list[np.ndarray], centres: np.ndarray, trips: np.ndarray) -> float:
    """Measure how far the halves differ along the line between each station's two nearest types."""
    ranks = np.argsort(cdist(roots, centres), axis=1)
    direction = centres[ranks[:, 0]] - centres[ranks[:, 1]]
    swing = ((halves[0] - halves[1]) / 2 * direction).sum(axis=1) / np.linalg.norm(direction, axis=1)
    return float(np.mean(swing**2 * trips))


def _proportions(centres: np.ndarray) -> np.ndarray:
    return centres**2 / (centres**2).sum(axis=1, keepdims=True)


def _are_distinct(centres: np.ndarray) -> bool:
    proportions = _proportions(centres)
    to_move = cdist(proportions, proportions, "cityblock") / 2
    each_pair = np.triu_indices(len(proportions), 1)
    return bool((to_move[each_pair] >= DISTINCT).all())


def _best_count(agreements: dict[int, float], centres: dict[int, np.ndarray]) -> int:
    """Choose the number of types. Two nearly always repeat best and say little, so they are a last resort."""
    good = {count: value for count, value in agreements.items() if count >= FEWEST_TYPES and value >= REPEATS}
    if not good:
        return 2 if agreements.get(2, 0) >= REPEATS else 1
    close = [count for count, value in good.items() if value >= max(good.values()) - NEARLY_AS_WELL]
    return max((count for count in close if are_told_apart(_proportions(centres[count]))), default=min(close))


def _repeats(count: int, first: np.ndarray, second: np.ndarray) -> float:
    """Return how well the types of the first half are found again in the second.

    The second starts from the first one's types, so that the luck of the starts does not count against them.
    """
    centres = best_clusters(first, count)
    [moved] = _settled(second, centres[None])
    return agreement(nearest(first, centres), nearest(second, moved))


def nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return cdist(points, centres).argmin(axis=1)


def _settled(points: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Run k-means from several starts at once, and return starts x centres x coordinates.

    scipy's own takes one start at a time, and goes on when nothing moves any more.
    """
    centres = starts.copy()
    moving = np.arange(len(starts))
    width = points.shape[1]
    for _ in range(MOST_STEPS):
        before = centres[moving]
        flat = before.reshape(-1, width)
        distances = ((flat**2).sum(axis=1) - points @ (2 * flat.T)).reshape(len(points), *before.shape[:2])
        members = np.eye(before.shape[1]).take(distances.argmin(axis=2), axis=0).reshape(len(points), -1)
        sizes = members.sum(axis=0)[:, None]
        centres[moving] = np.divide(members.T @ points, sizes, out=flat.copy(), where=sizes > 0).reshape(before.shape)
        shifts = np.abs(centres[moving] - before).max(axis=(1, 2))
        moving = moving[shifts > 1e-12]
        if not len(moving):
            break
    return centres


def best_clusters(points: np.ndarray, count: int) -> np.ndarray:
    """Return the centres of the tightest k-means clustering among several starts."""
    # Stations that are all the same leave it nothing to draw from, and clusters empty.
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", UserWarning)
        starts = np.array([kmeans2(points, count, 1, minit="++", seed=seed)[0] for seed in range(RESTARTS)])
    return min(_settled(points, starts), key=lambda centres: cdist(points, centres, "sqeuclidean").min(axis=1).sum())


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The adjusted Rand index of two labellings."""
    table = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(table, (first, second), 1)
    both = _pairs_within(table)
    in_first = _pairs_within(table.sum(axis=1))
    in_second = _pairs_within(table.sum(axis=0))
    chance = in_first * in_second / _pairs_within(table.sum())
    return float((both - chance) / max((in_first + in_second) / 2 - chance, 1e-12))


def _pairs_within(sizes: np.ndarray) -> float:
    return (sizes * (sizes - 1) / 2).sum()
