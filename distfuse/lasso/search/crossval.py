"""Running a cross-validation on Ray, from a dataset to the refitted best model."""

import contextlib
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from distfuse.data import formats
from distfuse.data.blocks import Blocks
from distfuse.data.dataset import Dataset
from distfuse.data.runs import Run
from distfuse.data.storage import Location
from distfuse.distributed.cluster import connect
from distfuse.distributed.placement import choose_shards, outside_the_upload
from distfuse.distributed.rows import ClusterRows
from distfuse.distributed.tuning import run_trials
from distfuse.errors import collecting_warnings, warn
from distfuse.lasso.candidates import Candidate
from distfuse.lasso.drift import warn_if_adrift
from distfuse.lasso.inputs import LassoInputs
from distfuse.lasso.saving import save_model
from distfuse.lasso.search.assessment import assess
from distfuse.lasso.search.checksum import data_checksum
from distfuse.lasso.search.diagnostics import diagnose
from distfuse.lasso.search.fold_fitter import FoldFitter
from distfuse.lasso.search.fold_scores import FoldScores
from distfuse.lasso.search.grid import GridValues
from distfuse.lasso.search.pattern_search import PatternSearch
from distfuse.lasso.search.result import SearchResult
from distfuse.lasso.search.screening import Screening
from distfuse.lasso.search.slices import SliceQueue
from distfuse.lasso.search.standings import Standings
from distfuse.lasso.training import Training
from distfuse.options import SearchOptions
from distfuse.progress import Progress, log, phase
from distfuse.stats.graph import check_radius, graph_checksum


@dataclass(frozen=True)
class SearchRunner:
    """A dataset on a cluster, with the run that keeps what is finished."""

    rows: ClusterRows
    training: Training
    run: Run
    results: FoldScores
    screening: Screening
    busiest_station_events: float
    warnings: list[str]

    def search(self, every_lists: Sequence[GridValues]) -> list[PatternSearch]:
        """Run the searches side by side."""
        searches = [PatternSearch(lists, self.training, self.results) for lists in every_lists]
        standings = Standings(self.results, self.run)
        with phase("Searching", on_workers=True), self.run.writing_in_background(), Progress("Fits") as progress:
            rounds = [search.rounds() for search in searches]
            queue = SliceQueue(
                searches=rounds,
                results=self.results,
                run=self.run,
                progress=progress,
                wide=not self.rows.cluster.private,
                screening=self.screening,
                on_scored=standings.take,
            )
            keep_log = self._keep_log if self.run.folder else None
            run_trials(self.rows, partial(FoldFitter, self.training), queue, keep_log)
            standings.finish()
        candidates = {candidate for search in searches for candidate in search.candidates}
        if failed := [candidate for candidate in candidates if not self.results.converged(candidate)]:
            outcome = "so the best of them is unreliable" if len(failed) == len(candidates) else "and cannot win"
            warn(
                f"{len(failed)} of {len(candidates)} points did not converge on every fold, {outcome}. "
                "See the status column of cv.parquet, and raise --max-iterations."
            )
        return searches

    def _keep_log(self, name: str, content: bytes) -> None:
        self.run.write(f"tune/{name}", content)

    def keep(self, result: SearchResult) -> None:
        if self.run.folder:
            save_model(result.best.model, self.run.folder / "model")
            (self.run.folder / "cv.parquet").write(formats.parquet_bytes(result.table))


@contextlib.contextmanager
def open_runner(dataset: Dataset, options: SearchOptions, command: str) -> Iterator[SearchRunner]:
    """Connect to Ray, read the data and claim the run. What can be refused without the rows is refused first."""
    with collecting_warnings() as warnings:
        out = None if options.out is None else Location.of(options.out)
        lists = GridValues.of(options)
        inputs = LassoInputs.of(dataset, options)
        check_radius(dataset.stations, max(lists.radius or [0]))
        shards = choose_shards(dataset, options.shards)
        run = Run(out, _settings(command, lists, inputs, options.metric))
        results = FoldScores(options.metric, inputs.folds.numbers)
        with contextlib.ExitStack() as stack:
            stack.enter_context(run.resumable("fits"))
            for table in run.kept("fits"):
                results.add(table)
            stack.enter_context(outside_the_upload())
            with phase("Connecting to Ray"):
                cluster = stack.enter_context(connect(options.address, shards, options.launch_timeout))
            with phase("Reading the data"):
                rows = ClusterRows(cluster, dataset, shards, keep=True, small_here=True)
                training, checksum, busiest = rows.run(_prepare, inputs)
                run.claim(checksum)
            _log_start(training, fits_done=len(results))
            if out:
                log.info(f"To watch the scores, run `tensorboard --logdir {shlex.quote(str(out / 'tune'))}`.")
            yield SearchRunner(
                rows=rows,
                training=training,
                run=run,
                results=results,
                screening=Screening.of(len(dataset.stations), options.tolerance),
                busiest_station_events=busiest,
                warnings=warnings,
            )


def _log_start(training: Training, fits_done: int) -> None:
    dataset = training.inputs.dataset
    stations = "simulated stations" if dataset.simulated else "stations"
    message = (
        f"{len(dataset.stations):,} {stations}, {len(training.days)} training days ({training.rows:,} rows), "
        f"{len(training.test_days)} held out."
    )
    if fits_done:
        message += f" Resuming: {fits_done:,} fits are already done."
    log.info(message)


def _settings(command: str, lists: GridValues, inputs: LassoInputs, metric: str) -> dict[str, Any]:
    """Return all that a run's results depend on, apart from the data. Where and how it is spread is no part of it."""
    return {
        "command": command,
        "radius": lists.radius,
        "lambda": lists.lasso,
        "lambda_per_row": lists.lasso_per_row,
        "lambda_n": lists.network,
        "lambda_h": lists.hour,
        "edges": graph_checksum(inputs.own_graph),
        "metric": metric,
        "holdout_days": inputs.holdout_days,
        "folds": inputs.folds.setting,
        "exposure": inputs.dataset.exposure,
        "layers": inputs.calendar.layers,
        "holidays": asdict(inputs.calendar.holidays),
        **asdict(inputs.stopping),
    }


def _prepare(blocks: Blocks, inputs: LassoInputs) -> tuple[Training, str, float]:
    """Check the rows, and return the training, the data's checksum and the events of the busiest station."""
    training = Training.prepare(blocks, inputs)
    inputs.folds.days_of(training.days)  # refuses too few days
    problem = training.problem(blocks)
    training.check_terms(problem)
    return training, data_checksum(blocks, training), float(problem.events.max())


def warn_of_edges(search: PatternSearch) -> None:
    if edges := search.edges_reached():
        warn(
            f"The best point lies on the grid's edge, at {' and '.join(edges)}. A wider list may do better; "
            "leave a list out to have it searched for."
        )


def fused_name(candidate: Candidate) -> str:
    return "Fused Lasso" if candidate.radius is None else f"Fused Lasso ({candidate.radius:g} m)"


def cross_validate(dataset: Dataset, options: SearchOptions) -> SearchResult:
    """Search for the best point, refit the model there, and keep both in the run."""
    with open_runner(dataset, options, "cv") as runner:
        [search] = runner.search([GridValues.of(options)])
        warn_of_edges(search)
        log.info(f"Refitting at {search.best}.")
        name = fused_name(search.best)
        table = runner.results.table(search.candidates)
        with phase("Refitting"):
            assessment = runner.rows.run(assess, runner.training, search.best, "fused")
            warn_if_adrift(assessment.daily_totals, assessment.model.calendar.step)
            diagnostics = runner.rows.run(diagnose, runner.training, assessment.model)
        result = SearchResult(
            training=runner.training,
            metric=options.metric,
            table=table,
            best_name=name,
            models={name: assessment},
            diagnostics=diagnostics,
            rivals={},
            warnings=runner.warnings,
        )
    runner.keep(result)
    return result
