"""The counts and the features that every competitor is given."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from distfuse.data.blocks import Blocks
from distfuse.data.panel import ABSENT, Panel
from distfuse.lasso.design import Design
from distfuse.lasso.training import Training


@dataclass(frozen=True)
class Features:
    """Hours run over all the days, held-out ones included."""

    counts: np.ndarray  # stations x hours; ABSENT where unobserved, or hidden from the competitor
    places: np.ndarray  # stations x (lat, lon, capacity)
    hour: np.ndarray
    weekday: np.ndarray  # a holiday is a Sunday, as it is for the fused Lasso
    city_terms: np.ndarray  # hours x terms, the trend first
    station_terms: np.ndarray  # stations x hours x terms

    @classmethod
    def of(cls, blocks: Blocks, training: Training, stations: np.ndarray) -> "Features":
        design = training.design
        dataset = training.inputs.dataset
        counts, terms = map(np.concatenate, zip(*blocks.map(partial(_rows, design, stations)), strict=True))
        steps = design.layout.steps
        hours = len(design.days) * steps
        return cls(
            counts=counts.reshape(len(stations), hours),
            places=np.column_stack([dataset.stations[["lat", "lon"]], dataset.capacity])[stations],
            hour=np.arange(hours) % steps,
            weekday=np.repeat(training.inputs.calendar.weekdays(design.days), steps),
            city_terms=design.city_terms.reshape(hours, -1),
            station_terms=terms.reshape(*terms.shape[:2], hours).swapaxes(1, 2),
        )

    def station(self, at: int) -> "Features":
        row = slice(at, at + 1)
        return replace(self, counts=self.counts[row], places=self.places[row], station_terms=self.station_terms[row])

    @property
    def steps(self) -> int:
        """The number of "hours" in a day."""
        return int(self.hour.max()) + 1

    @property
    def known(self) -> np.ndarray:
        return self.counts != ABSENT

    @property
    def means(self) -> np.ndarray:
        return (self.counts * self.known).sum(axis=1) / np.maximum(self.known.sum(axis=1), 1)

    def features(self, at: int, trend: bool) -> np.ndarray:
        """Return one station's hours x features, for trees."""
        calendar = [self.hour, self.weekday, self.weekday >= 5]
        return np.column_stack([*calendar, self.city_terms[:, 0 if trend else 1 :], self.station_terms[at]])


def _rows(design: Design, stations: np.ndarray, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    panel = panel.of(range(stations[0], stations[-1] + 1)).on_days(design.days)
    wanted = np.isin(panel.stations, stations)
    terms = design.encoding.station_terms(panel)
    if panel.exposure is not None:  # which a competitor gets as one more feature
        exposure = np.broadcast_to(panel.exposure_of_rows, panel.counts.shape)
        logs = np.log(np.where(exposure > 0, exposure, 1))
        terms = np.concatenate([terms, logs[:, None]], axis=1)
    return panel.counts[wanted], terms[wanted]
