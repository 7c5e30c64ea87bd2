"""Cross-validation on Ray, from a dataset to the best model."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from distfuse.data import formats
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.distributed.cluster import connect
from distfuse.distributed.placement import choose_shards, outside_the_upload
from distfuse.distributed.rows import ClusterRows
from distfuse.distributed.tuning import run_trials
from distfuse.errors import collecting_warnings, warn
from distfuse.fitting.candidates import Candidate
from distfuse.fitting.drift import warn_if_adrift
from distfuse.fitting.setting import Setting
from distfuse.fitting.training import Training
from distfuse.model.graph import check_radius, spatial_index
from distfuse.model.saving import save_model
from distfuse.options import SearchOptions
from distfuse.progress import Progress, log
from distfuse.search.agenda import Agenda
from distfuse.search.assessment import assess
from distfuse.search.checksum import data_checksum, graph_checksum
from distfuse.search.findings import Findings
from distfuse.search.folds import FoldFitter, fold_days
from distfuse.search.grid import Lists
from distfuse.search.portrait import portray
from distfuse.search.results import Results
from distfuse.search.rounds import Search
from distfuse.search.run import Run
from distfuse.search.screening import Screening
from distfuse.solver.block import Blocks


@dataclass(frozen=True)
class Workbench:
    """A dataset on a cluster, with the run that keeps what is finished."""

    rows: ClusterRows
    training: Training
    run: Run
    results: Results
    screening: Screening
    busiest_station_events: float
    warnings: list[str]

    def search(self, every_lists: Sequence[Lists]) -> list[Search]:
        """Run the searches side by side."""
        searches = [Search(lists, self.training, self.results) for lists in every_lists]
        logs = self.run.folder / "tune" if self.run.folder else None
        with Progress("Fits") as progress:
            rounds = [search.rounds() for search in searches]
            agenda = Agenda(rounds, self.results, self.run, progress, not self.rows.cluster.private, self.screening)
            run_trials(self.rows, partial(FoldFitter, self.training), agenda, logs)
        candidates = {candidate for search in searches for candidate in search.candidates}
        if failed := [candidate for candidate in candidates if not self.results.converged(candidate)]:
            outcome = "so the best of them is unreliable" if len(failed) == len(candidates) else "and cannot win"
            warn(
                f"{len(failed)} of {len(candidates)} points did not converge on every fold, {outcome}. "
                "See the status column of cv.parquet, and raise --max-iterations."
            )
        return searches

    def keep(self, findings: Findings) -> None:
        if self.run.folder:
            save_model(findings.best.model, self.run.folder / "model")
            (self.run.folder / "cv.parquet").write(formats.parquet_bytes(findings.table))


@contextlib.contextmanager
def open_workbench(dataset: Dataset, options: SearchOptions, command: str) -> Iterator[Workbench]:
    """Whatever can be refused without reading the rows is refused before Ray starts."""
    with collecting_warnings() as warnings:
        out = None if options.out is None else Location.of(options.out)
        lists, setting = Lists.of(options), Setting.of(dataset, options)
        check_radius(spatial_index(dataset.stations), max(lists.radius or [0]))
        shards = choose_shards(dataset, options.shards)
        run, results = Run(out, _settings(command, lists, setting, options.metric)), Results(options.metric)
        with contextlib.ExitStack() as stack:
            stack.enter_context(run.resumable("fits"))
            for table in run.kept("fits"):
                results.add(table)
            stack.enter_context(outside_the_upload())
            cluster = stack.enter_context(connect(options.address, shards, options.launch_timeout))
            rows = ClusterRows(cluster, dataset, shards, keep=True)
            training, checksum, busiest = rows.run(_prepare, setting)
            run.claim(checksum)
            log.info(
                f"{len(dataset.stations):,} {'simulated ' * dataset.simulated}stations, "
                f"{len(training.days)} training days ({training.rows:,} rows), {len(training.test_days)} held out."
                + f" Resuming: {len(results):,} fits are already done."
                * bool(len(results))
            )
            screening = Screening.of(len(dataset.stations), options.tolerance)
            yield Workbench(rows, training, run, results, screening, busiest, warnings)


def _settings(command: str, lists: Lists, setting: Setting, metric: str) -> dict[str, Any]:
    """All that a run's results depend on, apart from the data. Where and how it is spread is no part of it."""
    return {
        "command": command,
        "radius": lists.radius,
        "lambda": lists.lasso,
        "lambda_per_row": lists.lasso_per_row,
        "lambda_n": lists.network,
        "lambda_h": lists.hour,
        "edges": graph_checksum(setting.own_graph),
        "metric": metric,
        "holdout_days": setting.holdout_days,
        **asdict(setting.calendar),
        **asdict(setting.stopping),
    }


def _prepare(blocks: Blocks, setting: Setting) -> tuple[Training, str, float]:
    training = Training.prepare(blocks, setting)
    fold_days(training.days)
    problem = training.problem(blocks)
    training.check_terms(problem)
    return training, data_checksum(blocks, training), float(problem.events.max())


def warn_of_edges(search: Search) -> None:
    if edges := search.edges_reached():
        warn(
            f"The best point lies on the grid's edge, at {' and '.join(edges)}. A wider list may do better; "
            "leave a list out to have it searched for."
        )


def fused_name(candidate: Candidate) -> str:
    return "Fused Lasso" if candidate.radius is None else f"Fused Lasso ({candidate.radius:g} m)"


def cross_validate(dataset: Dataset, options: SearchOptions) -> Findings:
    with open_workbench(dataset, options, "cv") as bench:
        [search] = bench.search([Lists.of(options)])
        warn_of_edges(search)
        log.info(f"Refitting at {search.best}.")
        name, table = fused_name(search.best), bench.results.table(search.candidates)
        assessment = bench.rows.run(assess, bench.training, search.best, "fused")
        warn_if_adrift(assessment.daily_totals)
        portrait = bench.rows.run(portray, bench.training, assessment.model)
        findings = Findings(
            bench.training, options.metric, table, name, {name: assessment}, portrait, {}, bench.warnings
        )
    bench.keep(findings)
    return findings
