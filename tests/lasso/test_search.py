"""The search, on made-up score surfaces."""

import itertools

import numpy as np
import pytest

from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.data.runs import Run
from distfuse.data.storage import Location
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.folds import Folds
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.search.fold_fitter import FoldFitter
from distfuse.lasso.search.fold_scores import FoldScores, table_of
from distfuse.lasso.search.grid import GridValues
from distfuse.lasso.search.pattern_search import PatternSearch
from distfuse.lasso.search.screening import Screening
from distfuse.lasso.search.slices import SliceQueue
from distfuse.lasso.training import Training
from distfuse.options import SearchOptions
from distfuse.progress import Progress
from tests.support.cities import make_city


def new_search(**lists):
    dataset, options = Dataset.from_frames(*make_city(stations=30).frames), SearchOptions(**lists)
    training = Training.prepare(LocalBlocks([dataset.read()]), LassoInputs.of(dataset, options))
    results = FoldScores("mspr", Folds().numbers)
    return PatternSearch(GridValues.of(options), training, results), results


def searched(surface, status=lambda _: "converged", **lists):
    search, results = new_search(**lists)
    for point in itertools.chain.from_iterable(search.rounds()):
        row = {**point.named(), "mspr": surface(*point), "status": status(point), "iterations": 1}
        results.add(table_of({**row, "fold": fold} for fold in Folds().numbers))
    return search


@pytest.mark.parametrize("best", [(1, 0.2, 1), (200, 0.001, 30), (0.01, 20, 0.02)])
def test_finds_a_minimum_far_from_where_it_starts(best):
    def surface(radius, *weights):
        a, b, c = np.log(np.divide(weights, best))
        return 1 + 0.01 * (a * a + b * b + c * c + a * b + np.log(radius / 750) ** 2)

    search = searched(surface)
    assert surface(*search.best) < 1.002 and len(search.candidates) < 120


def test_lists_given_are_kept_and_their_edges_are_named():
    search = searched(
        lambda r, a, b, c: 9 + r / 1e4 + (a - 2) ** 2 + np.log(c / 5) ** 2,
        radius=[300, 600],
        lambda_l=[1, 2, 3],
        lambda_n=4,
    )
    assert {point[:3] for point in search.candidates} == set(itertools.product([300, 600], [1, 2, 3], [4]))
    assert search.best.hour == pytest.approx(5, rel=0.2) and search.edges_reached() == ["radius 300"]


def test_an_unconverged_point_does_not_win():
    lists = {"radius": 600, "lambda_l": [1, 2], "lambda_n": 1, "lambda_h": 1}
    assert (
        searched(
            lambda r, a, b, c: a, lambda point: "converged" if point.lasso == 2 else "max_iterations", **lists
        ).best.lasso
        == 2
    )


def test_the_papers_grid_is_cut_for_a_few_hundred_cores():
    search, results = new_search(
        radius=[375, 750, 1500, 3000], lambda_l=20, lambda_n=range(1, 11), lambda_h=range(8, 13)
    )
    slices = SliceQueue([search.rounds()], results, Run(None, {}), Progress(""), True, Screening(False)).next_round()
    fits = [(piece["fold"], piece["radius"], *weights) for piece in slices for weights in piece["weights"]]
    assert len(slices) >= 300 and len(fits) == len(set(fits)) == 1200


def work_through(search, results, run, screening, score):
    """Stand in for the trials. Returns the points that were fitted roughly, and those fitted in full."""
    agenda, fitted = (
        SliceQueue([search.rounds()], results, run, Progress(""), False, screening),
        {True: set(), False: set()},
    )
    while slices := agenda.next_round():
        for piece in slices:
            for position, weights in enumerate(piece["weights"]):
                point = Candidate(piece["radius"], *weights)
                fitted[piece["rough"]].add(point.network)
                scores = {"mspr": score(point.network, piece["rough"]), "status": "converged", "iterations": 1}
                agenda.report(piece, {**point.named(), **scores, "fold": piece["fold"], "position": position})
    return fitted[True], fitted[False]


def test_a_large_grid_is_screened_unless_the_user_gives_a_tolerance(tmp_path):
    def score(network, rough):
        return 1 + 4e-5 * (network - 20) ** 2 - 6e-5 * (rough and network == 21)

    def resumed(tolerance):
        search, results = new_search(radius=600, lambda_l=1, lambda_n=range(50), lambda_h=1)
        run = Run(Location.of(tmp_path), {})
        for table in run.kept("fits"):
            results.add(table)
        return *work_through(search, results, run, Screening.of(1500, tolerance), score), search.best.network

    assert resumed(None) == (set(range(50)), {19, 20, 21}, 20)
    assert resumed(None) == (set(), set(), 20)
    assert resumed(3e-7) == (set(), set(range(50)) - {19, 20, 21}, 20)
    assert resumed(None) == (set(), set(), 20)


def test_rough_fits_are_quicker_and_score_alike(shared_data):
    dataset = Dataset.open(shared_data / "seoul-sim")
    blocks = LocalBlocks([dataset.read()])
    training = Training.prepare(blocks, LassoInputs.of(dataset, SearchOptions()))
    piece = {"fold": 2, "radius": 1500, "weights": [[20, network, 8] for network in (0.37, 0.41, 0.46)]}
    rough, full = (table_of(FoldFitter(training, blocks)(piece | {"rough": rough})) for rough in (True, False))
    np.testing.assert_allclose(rough[["mspr", "deviance"]], full[["mspr", "deviance"]], atol=5e-4, rtol=0)
    assert (rough["iterations"] < full["iterations"]).all()


def test_folds_are_dealt_by_weekday_then_date():
    folds = Folds().days_of(np.arange("2021-05-19", "2021-06-01", dtype="datetime64[D]"))  # Wednesday to Monday
    assert [[day.day for day in days.tolist()] for days in folds.values()] == [
        [24, 27, 30],
        [21, 31],
        [25, 28],
        [19, 22],
        [26, 29],
        [20, 23],
    ]
