"""The minutes that a van takes from place to place: by the straight line, or from the user's own table."""

import re

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from distfuse.docks.routes.fleet import Place, number_within
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.reading.small_tables import read_roles
from distfuse.ingest.stations.coordinates import in_metres
from distfuse.ingest.stations.matching import spelt_as
from distfuse.options import RouteOptions

DETOUR = 1.3
NO_ROAD = 1e5  # minutes
_ROLES = {
    "from": [r"(from|origin|start|source)(station)?(id)?"],
    "to": [r"(to|destination|end|target)(station)?(id)?"],
    "minutes": [r"(travel|drive|duration)?(time)?(minutes|mins?)"],
    "seconds": [r"(travel|drive|duration)?(time)?(seconds|secs?)"],
}


def travel_minutes(places: list[Place], ids: pd.Series, options: RouteOptions) -> np.ndarray:
    """Return places x places. Without coordinates or a time, there is no way between two of them.

    The `ids` are those of all stations, since the user's table may also have some that are left out.
    """
    speed = number_within(options.speed, "--speed", 1, 200)
    points = in_metres(np.array([place.lat for place in places]), np.array([place.lon for place in places]))
    minutes = (cdist(points, points) * DETOUR / 1000 / speed * 60).astype(np.float32)
    names = pd.Index([place.name for place in places])
    if options.travel_times is not None:
        minutes = _with_table(minutes, names, ids, options.travel_times)
    elif np.isnan(points).any():
        raise InputError("The stations have no coordinates, so give the times between them with --travel-times.")
    minutes[np.equal.outer(*[pd.factorize(names)[0]] * 2)] = 0
    return np.nan_to_num(minutes, nan=NO_ROAD, posinf=NO_ROAD)


def _with_table(by_line: np.ndarray, names: pd.Index, ids: pd.Series, given: object) -> np.ndarray:
    """A pair that the table has only the other way round takes that time, and one that it lacks the straight line's."""
    source, table = read_roles(given, _ROLES, "travel_times")
    unit = "minutes" if "minutes" in table else "seconds"
    if not {"from", "to", unit} <= set(table):
        raise InputError(f"{source} needs the columns `from`, `to` and `minutes`, with a row for each pair of places.")
    written = table[unit]
    if unit == "seconds":  # 1,200 is twenty minutes, and no drive takes 1.2 seconds
        written = written.str.replace(r"^([1-9]),(\d{3}(\.\d+)?)$", r"\1\2", regex=True)
    times = pd.to_numeric(written.str.replace(",", "."), errors="coerce")
    if not (times >= 0).all():
        wrong = table[~(times >= 0)].iloc[0]
        raise InputError(
            f"{source}: the time from '{wrong['from']}' to '{wrong['to']}' is '{wrong[unit]}'. Give {unit}."
        )

    known = names.append(pd.Index(ids)).unique()  # the places come first
    count = names.nunique()

    def positions(column: pd.Series) -> np.ndarray:
        codes, keys = pd.factorize(column)
        return known.get_indexer(spelt_as(known, [re.sub("(?i)^depot$", "depot", key) for key in keys]))[codes]

    origins = positions(table["from"])
    destinations = positions(table["to"])
    is_used = (origins >= 0) & (destinations >= 0)
    if not is_used.any():
        raise InputError(f"{source} has no pair of the forecast's stations, whose ids are {name_some(known, 4)}.")
    stated = np.full((len(known), len(known)), np.nan, np.float32)
    stated[origins[is_used], destinations[is_used]] = times[is_used] / (60 if unit == "seconds" else 1)
    stated = np.where(np.isnan(stated), stated.T, stated)[:count, :count]
    np.fill_diagonal(stated, 0)
    if lacking := int(np.isnan(stated).sum()) // 2:
        worst = known[np.argsort(-np.isnan(stated).sum(axis=1), kind="stable")[0]]
        warn(
            f"{source} lacks {lacking:,} pairs of places, most of them with '{worst}'. They take the straight line at "
            "--speed, or are not driven if there are no coordinates."
        )
    stated = stated[np.ix_(*[known.get_indexer(names)] * 2)]
    return np.where(np.isnan(stated), by_line, stated)
