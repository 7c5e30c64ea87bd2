"""The data behind a report's interactive views: the map of demand, and a station beside its neighbours."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.layouts import Layout
from distfuse.calendars.week import DAYS_PER_WEEK, SATURDAY_AND_SUNDAY, WEEKDAYS
from distfuse.data.checks import has_coordinates
from distfuse.data.labels import labels_of
from distfuse.stats.graph import Graph, spatial_index

NEIGHBOURS_SHOWN = 3


def busiest(demand: np.ndarray, most: int) -> np.ndarray:
    """Give the positions of the `most` busiest stations, in the order of the stations."""
    return np.sort(np.argsort(-demand, kind="stable")[:most])


def named(table: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """Replace each `station_id` by the label under which people know the station."""
    labels = dict(zip(stations["station_id"], labels_of(stations), strict=True))
    return table.assign(station_id=table["station_id"].map(labels).astype(object))


def explorer_data(
    stations: pd.DataFrame, shown: np.ndarray, graph: Graph, layout: Layout, days: np.ndarray, **arrays: np.ndarray
) -> dict[str, Any]:
    """Pack what the page's scripts draw. The `arrays` have a row for each station `shown`, with NaN for no value.

    `observed`, `expected`, `lower` and `upper` are by day and hour, `demand` by kind of day and hour, and `groups` by
    station alone.
    """
    is_placed = has_coordinates(stations)
    places = spatial_index(stations).data if is_placed else np.zeros((len(stations), 1))
    position = {station: at for at, station in enumerate(shown.tolist())}

    def nearest_neighbours(station: int) -> list[int]:
        neighbours = graph.neighbours[graph.starts[station] : graph.starts[station + 1]]
        distances = np.linalg.norm(places[neighbours] - places[station], axis=1)
        ranked = neighbours[np.argsort(distances)]
        return [position[other] for other in ranked.tolist() if other in position][:NEIGHBOURS_SHOWN]

    return {
        "labels": labels_of(stations.iloc[shown]),
        "lat": stations["lat"].iloc[shown].tolist() if is_placed else [],
        "lon": stations["lon"].iloc[shown].tolist() if is_placed else [],
        "neighbours": [nearest_neighbours(station) for station in shown],
        "weekdays": WEEKDAYS,
        "weekend": _weekend_of(layout),
        "kinds": len(layout.kinds),
        "kindOfWeekday": layout.kind_of_weekday,
        "clock": layout.step.clock_times,
        "step": layout.step.noun,
        "days": [str(day) for day in days],
        "arrays": {name: _packed(values) for name, values in arrays.items()},
    }


def _weekend_of(layout: Layout) -> list[int]:
    if len(layout.kinds) >= DAYS_PER_WEEK:  # each weekday is a kind, so the layout does not say
        return list(SATURDAY_AND_SUNDAY)
    return [weekday for weekday, kind in enumerate(layout.kind_of_weekday) if kind]


def _packed(values: np.ndarray) -> str:
    """Encode the values for a Float32Array in the browser."""
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def shown_note(shown: int, stations: int) -> str:
    return f" Only the {shown:,} busiest stations are drawn." if shown < stations else ""
