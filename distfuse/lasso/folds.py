"""Which training day is in which fold of a cross-validation: dealt out in turn, or as the user says."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.week import weekday_of
from distfuse.data.storage import Location
from distfuse.data.times import parse_day
from distfuse.errors import InputError, name_some
from distfuse.ingest.reading.columns import find_columns
from distfuse.ingest.reading.formats import read_small_table

USUAL_FOLDS = 6
_DAY = ["day|date|time"]
_FOLD = ["fold"]


@dataclass(frozen=True)
class Folds:
    count: int = USUAL_FOLDS
    of_day: dict[str, int] = field(default_factory=dict)  # the user's own, by ISO date

    @classmethod
    def given(cls, folds: Any) -> "Folds":
        """Read a number of folds, or a file, table or mapping with each day's fold."""
        if isinstance(folds, Integral) or (isinstance(folds, str) and folds.strip().isdecimal()):
            chosen = cls(int(folds))
        else:
            of_day = _numbered(*_days_and_labels(folds))
            chosen = cls(max(of_day.values(), default=0), of_day)
        if chosen.count < 2:
            raise InputError(f"--folds gives {chosen.count} fold(s). Cross-validation needs 2 or more.")
        return chosen

    @property
    def numbers(self) -> range:
        return range(1, self.count + 1)

    @property
    def setting(self) -> int | dict[str, int] | None:
        """What a run records, which is nothing for the usual folds."""
        return self.of_day or (None if self.count == USUAL_FOLDS else self.count)

    def days_of(self, days: np.ndarray) -> dict[int, np.ndarray]:
        """Divide the training days. Unless the user has, sort them by weekday, then date, and deal them out in turn."""
        if self.of_day:
            return self._own_days(days)
        if len(days) < self.count:
            raise InputError(
                f"{len(days)} training days are too few for {self.count} folds of whole days. "
                "Add days, or lower --holdout-days or --folds."
            )
        dealt = days[np.lexsort((days, weekday_of(days)))]
        return {fold: np.sort(dealt[fold - 1 :: self.count]) for fold in self.numbers}

    def _own_days(self, days: np.ndarray) -> dict[int, np.ndarray]:
        folds = np.array([self.of_day.get(str(day), 0) for day in days])
        if not folds.all():
            raise InputError(f"--folds gives no fold to these training days: {name_some(days[folds == 0])}. Add them.")
        if empty := sorted(set(self.numbers) - set(folds.tolist())):
            raise InputError(
                f"Fold {empty[0]} of --folds has no training day. Remove its days, or lower --holdout-days."
            )
        return {fold: days[folds == fold] for fold in self.numbers}


def _days_and_labels(folds: Any) -> tuple[list[Any], list[Any]]:
    if isinstance(folds, Mapping | pd.Series):
        return list(folds.keys()), [label for _, label in folds.items()]
    if isinstance(folds, str | os.PathLike):
        header, columns = read_small_table(Location.of(folds), lambda row: bool(find_columns(row, _FOLD)))
    else:
        frame = folds.to_pandas() if hasattr(folds, "to_pandas") else folds
        is_table = isinstance(frame, pd.DataFrame)
        header = list(map(str, frame)) if is_table else []
        columns = [column.tolist() for _, column in frame.items()] if is_table else []
    days = find_columns(header, _DAY)
    labels = find_columns(header, _FOLD)
    if not days or not labels:
        raise InputError("--folds is neither a whole number nor a table with the columns `day` and `fold`. Give one.")
    return columns[days[0]], columns[labels[0]]


def _numbered(days: list[Any], labels: list[Any]) -> dict[str, int]:
    """Number the folds from 1, in the order of their labels."""
    given = pd.DataFrame({"day": [str(parse_day(day, "--folds")) for day in days], "label": labels}).drop_duplicates()
    given = given[given["label"].notna() & (given["label"] != "")]
    repeated = given["day"][given["day"].duplicated()]
    if len(repeated):
        raise InputError(f"--folds puts {repeated.iloc[0]} in two folds. Keep one.")
    numbers = pd.to_numeric(given["label"], errors="coerce")
    codes, _ = pd.factorize(given["label"].astype(str) if numbers.hasnans else numbers, sort=True)
    return dict(sorted(zip(given["day"], (codes + 1).tolist(), strict=True)))
