from itertools import product

import pandas as pd
import pytest

import distfuse
from distfuse.data.blocks import LocalBlocks
from distfuse.data.dataset import Dataset
from distfuse.lasso.folds import Folds
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.search.fold_fitter import FoldFitter
from distfuse.lasso.search.fold_scores import table_of
from distfuse.lasso.training import Training
from distfuse.options import SearchOptions
from tests.support.commands import LAUNCHED


class Search:
    """One search, and its table as worked out without Ray."""

    grid = {"radius": [1500], "lambda_l": [1], "lambda_n": [0.05, 0.1, 0.2, 0.4], "lambda_h": [0.5, 1, 2]}  # noqa: RUF012
    city = {"stations": 150, "days": 28}  # noqa: RUF012

    def __init__(self, folder):
        self.dataset = folder / "city"
        distfuse.simulate(self.dataset, **self.city, status=False)
        self.flags = [
            f"--{name.removesuffix('_l').replace('_', '-')}={','.join(map(str, values))}"
            for name, values in self.grid.items()
        ]
        dataset = Dataset.open(self.dataset)
        blocks = LocalBlocks([dataset.read()])
        fitter = FoldFitter(Training.prepare(blocks, LassoInputs.of(dataset, SearchOptions())), blocks)
        radius, *weights = self.grid.values()
        pieces = ({"fold": fold, "radius": radius[0], "weights": list(product(*weights))} for fold in Folds().numbers)
        self.table = table_of(row for piece in pieces for row in fitter(piece))

    def check(self, table, part="fold > 0"):
        undisturbed = self.table.query(part).reset_index(drop=True)
        pd.testing.assert_frame_equal(*(t.drop(columns="iterations") for t in (table, undisturbed)), atol=5e-4, rtol=0)


@pytest.fixture(autouse=True)
def _end_launched_commands():
    """So that one failure does not hold the CPUs of every later test."""
    yield
    while LAUNCHED:
        LAUNCHED.pop().kill()


@pytest.fixture(scope="session")
def search(tmp_path_factory):
    return Search(tmp_path_factory.mktemp("search"))
