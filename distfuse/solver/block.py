"""A block of stations, and the one interface through which the driver reaches blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from distfuse.data.panel import Panel
from distfuse.model.design import Design, Forecaster
from distfuse.solver.likelihood import Likelihood, Step, Totals
from distfuse.solver.threads import parts_of, together

Summary = Callable[[Panel, np.ndarray], Any]


class Block:
    """Holds the rows of a range of stations.

    Only `train_on` changes it, so a lost block is restored by reading its rows and repeating that call.
    """

    def __init__(self, panel: Panel) -> None:
        self._panel = panel

    def train_on(self, design: Design, capacity: np.ndarray, hourly_design: np.ndarray) -> Totals:
        panel = self._panel.on_days(design.days)
        terms = design.encoding.station_terms(panel)
        self._likelihood = Likelihood(panel, capacity.copy(), design.layout, design.kinds.copy(), terms)
        return self._likelihood.totals(hourly_design)

    def step(self, *arguments: np.ndarray) -> Step:
        return self._likelihood.step(*arguments)

    def fitted(self, *arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._likelihood.fitted(*arguments)

    def summarise(self, summary: Summary, forecaster: Forecaster, design: Design) -> Any:
        """Reduce the rows of the design's days, and their forecasts, to whatever `summary` makes of them."""
        panel = self._panel.on_days(design.days)
        return summary(panel, forecaster.of(panel.stations).expected(design, panel))

    def inspect(self, function: Callable[[Panel], Any]) -> Any:
        return function(self._panel)


@dataclass(frozen=True)
class ByStation:
    """Marks an argument with a row per station, of which each block receives its own rows."""

    values: np.ndarray


def arguments_for(stations: range, arguments: Sequence[Any]) -> list[Any]:
    own = slice(stations.start, stations.stop)
    return [value.values[own] if isinstance(value, ByStation) else value for value in arguments]


class Blocks(Protocol):
    def call(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method of every `Block`, and return the answers in the order of the stations."""


class LocalBlocks:
    """Blocks in this process."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        self._blocks = [(panel.stations, Block(panel)) for panel in panels]
        self._stations = sum(len(panel.stations) for panel in panels)

    @classmethod
    def for_threads(cls, panel: Panel) -> "LocalBlocks":
        parts = parts_of(len(panel.stations), work=4 if panel.covariates else 0.5)
        return cls([panel.of(panel.stations[part]) for part in parts])

    def call(self, method: str, *arguments: Any) -> list[Any]:
        jobs = [partial(getattr(block, method), *arguments_for(own, arguments)) for own, block in self._blocks]
        return together(jobs, self._stations)
