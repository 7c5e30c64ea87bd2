"""The loss of a whole dataset, as the sum of its blocks' losses. Each method is one round trip to the blocks."""

from collections.abc import Callable

import numpy as np

from distfuse.data.blocks import Blocks
from distfuse.data.panel import Panel
from distfuse.solver.loss.interface import CountTotals, NewtonStep
from distfuse.solver.loss.rows import RowLoss


class BlockLoss:
    def __init__(self, blocks: Blocks, loss_of_block: Callable[[Panel], RowLoss]) -> None:
        self._losses = blocks.build(loss_of_block)

    def totals(self, design: np.ndarray) -> CountTotals:
        return CountTotals.merge(self._losses.call(RowLoss.totals, lambda _: (design,)))

    def step(
        self,
        x: np.ndarray,
        target: np.ndarray,
        station_rho: np.ndarray,
        cell_rho: np.ndarray,
        city_effect: np.ndarray,
        term_beta: np.ndarray,
        centres: np.ndarray,
    ) -> NewtonStep:
        steps = self._losses.call(
            RowLoss.step,
            lambda part: (x[part], target[part], station_rho[part], cell_rho, city_effect, term_beta, centres[part]),
        )
        return NewtonStep.merge(steps)

    def fitted(
        self, x: np.ndarray, city_effect: np.ndarray, term_beta: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        of_blocks = self._losses.call(RowLoss.fitted, lambda part: (x[part], city_effect, term_beta, centres[part]))
        by_coefficient, by_cell = zip(*of_blocks, strict=True)
        return np.concatenate(by_coefficient), np.sum(by_cell, axis=0)
