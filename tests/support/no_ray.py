"""Running searches and backtests in this process, for tests of their results and not of how Ray divides the work."""

import contextlib
from types import SimpleNamespace

import pytest

from distfuse.data.blocks import LocalBlocks


class LocalRows:
    """Stands in for `ClusterRows`."""

    def __init__(self, cluster, dataset, shards, keep, future=False, small_here=False):
        assert not shards, "actors need the fixture local_ray"
        self.cluster = cluster
        self.blocks = LocalBlocks([dataset.read(future=future)])

    def run(self, function, *arguments):
        return function(self.blocks, *arguments)

    def run_each(self, function, jobs):
        return list(self.map(function, jobs))

    def map(self, function, jobs, *others):
        return (function(self.blocks, *job, *(rows.blocks for rows in others)) for job in jobs)


def run_trials(rows, make_walker, source, keep_log):
    walk = make_walker(rows.blocks)
    while configs := source.next_round():
        for config in configs:
            for row in walk(config):
                source.report(config, row)


@contextlib.contextmanager
def in_this_process():
    with pytest.MonkeyPatch.context() as patch:
        for module in ("distfuse.backtest.run", "distfuse.lasso.search.crossval"):
            patch.setattr(f"{module}.connect", lambda *_: contextlib.nullcontext(SimpleNamespace(private=True)))
            patch.setattr(f"{module}.ClusterRows", LocalRows)
        patch.setattr("distfuse.lasso.search.crossval.run_trials", run_trials)
        yield
