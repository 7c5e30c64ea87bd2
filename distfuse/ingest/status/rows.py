"""`StatusRows`, which is what a feed's snapshot or a batch of a table says, before any check."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.status import UNKNOWN

MOST_BIKES = 10_000  # at one station; more is a code for a fault


@dataclass(frozen=True, kw_only=True)
class StatusRows:
    """Each array has an entry for each report. A number that the source does not give is NaN."""

    source: str
    ids: list[str]
    station: np.ndarray  # positions in `ids`
    second: np.ndarray  # on the local wall clock
    bikes: np.ndarray  # that can be rented, of every kind
    ebikes: np.ndarray  # those of them that are electric
    other_vehicles: np.ndarray  # such as scooters and cars
    bikes_disabled: np.ndarray
    docks: np.ndarray  # free ones
    docks_disabled: np.ndarray
    renting: np.ndarray
    returning: np.ndarray
    last_reported: np.ndarray  # the second at which the station itself was last heard from, on any one clock
    lacks_docks: bool = False  # whether the source is a table with no column for them
    doubtful_docks: str | None = None  # the name of their column, if that could also mean the capacity
    descriptions: pd.DataFrame | None = None  # by position in `ids`: any of name, lat, lon and capacity
    malformed: int = 0  # further rows, which could not be split into columns
    duplicates: int = 0  # further rows, which repeated one of these


def faulty_bikes(bikes: np.ndarray) -> dict[str, np.ndarray]:
    """Which of the numbers cannot be used, for each reason."""
    return {"negative_bikes": bikes < 0, "unreadable_bikes": ~(bikes <= MOST_BIKES) | (bikes != np.floor(bikes))}


def whole_numbers(numbers: np.ndarray) -> np.ndarray:
    """UNKNOWN where there is none. A negative number is 0, as when an overfilled station counts its free docks."""
    return np.where(numbers <= MOST_BIKES, np.maximum(numbers, 0), UNKNOWN).astype(np.int16)
