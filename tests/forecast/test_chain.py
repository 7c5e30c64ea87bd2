"""The birth-death chain, against dense matrix exponentials."""

import numpy as np
import pytest
from scipy.linalg import expm

from distfuse.docks.moves import MOVE_HOURS, PRICE, best_moves
from distfuse.docks.risk.chain import ChainRates, expected_losses
from distfuse.docks.risk.outlook import Outlook

LEFT = np.array([[0, 1, 2, 7, 30, 3, 0], [1, 1, 10, 0, 25, 12, 9]])
FLOWS = np.random.default_rng(0).exponential(1, (2, 8, 7)) * [1, 0.01, 3, 2, 40, 5, 1]
RATES = ChainRates(*FLOWS, *np.zeros_like(FLOWS))


def generator(chain, step):
    (departures, arrivals), size = FLOWS[:, step, chain], LEFT[:, chain].sum() + 1
    matrix = departures * np.eye(size, k=-1) + arrivals * np.eye(size, k=1)
    return matrix - np.diag(matrix.sum(axis=1))


def dense_losses(chain, steps):
    """Two more states that are never left gather the refused departures and returns."""
    size, total = LEFT[:, chain].sum() + 1, 1
    for step in range(steps):
        matrix = np.pad(generator(chain, step), (0, 2))
        matrix[0, -2], matrix[size - 1, -1] = FLOWS[:, step, chain]
        total = np.dot(total, expm(matrix))
    return total[:size, -2:].T


@pytest.mark.parametrize("chain", range(7))
def test_the_distribution_of_the_stock(chain):
    outlook, chances = Outlook.of(LEFT, RATES, (0.3,)), np.eye(LEFT[:, chain].sum() + 1)[LEFT[0, chain]]
    for step in range(8):
        chances = chances @ expm(generator(chain, step))
        at_most = [[own[: n + 1].sum() for own in (chances, chances[::-1])] for n in range(3)]
        np.testing.assert_allclose(outlook.at_most[:, :, step, chain], at_most, atol=1e-4)
        inside = outlook.between[step, chain] * chances[1:-1].sum()
        assert inside == pytest.approx(chances[1:-1] @ np.arange(1, len(chances) - 1), abs=1e-2)
        assert outlook.quantiles[0, step, chain] == np.searchsorted(chances.cumsum(), 0.3)


@pytest.mark.parametrize("chain", range(7))
def test_the_expected_losses(chain):
    ours = expected_losses(LEFT.sum(axis=0), RATES)[:, : LEFT[:, chain].sum() + 1, chain]
    np.testing.assert_allclose(ours, dense_losses(chain, 8), rtol=1e-3, atol=1e-3)


def test_a_move_goes_on_while_each_bicycle_pays():
    moves = best_moves(LEFT, RATES)
    assert len(moves) >= 3 and moves["saved"].is_monotonic_decreasing
    for move in moves.itertuples():
        losses, bikes, step = (
            dense_losses(move.chain, MOVE_HOURS).sum(axis=0),
            LEFT[0, move.chain],
            move.bring - move.take,
        )
        savings = losses[bikes] - losses
        assert move.saved == pytest.approx(savings[bikes + step], abs=0.02)
        assert bikes + step == np.argmax(savings - PRICE * np.abs(np.arange(len(savings)) - bikes))


@pytest.mark.parametrize("chain", range(7))
def test_the_chance_of_having_run_out(chain):
    ever_out = Outlook.of(LEFT, RATES).ever_out[:, :, chain]
    for side, end in enumerate((0, -1)):
        chances = np.eye(LEFT[:, chain].sum() + 1)[LEFT[0, chain]]
        for step in range(8):
            never_leaves = generator(chain, step)
            never_leaves[end] = 0
            chances = chances @ expm(never_leaves)
            assert ever_out[side, step] == pytest.approx(chances[end], abs=1e-4)


def test_a_huge_station_is_judged_by_all_that_its_trips_can_reach():
    """Each loses 40 bicycles an hour, on balance."""
    flows = np.zeros((4, MOVE_HOURS, 2))
    flows[0] = 50
    flows[1] = 10
    left = np.array([[2500, 150], [500, 500]])
    [move] = best_moves(left, ChainRates(*flows)).itertuples()
    assert move.chain == 1 and move.lost_trips == pytest.approx(90, rel=0.05) and 90 < move.bring < 135
    assert Outlook.of(left, ChainRates(*flows)).between[-1, 0] == pytest.approx(2500 - 240, abs=5)
