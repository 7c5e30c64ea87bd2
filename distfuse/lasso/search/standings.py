"""Showing a search's points as they are scored: the best in the log, and all of them in the run's folder `tune/`."""

import math
import time

from distfuse.data.runs import Run
from distfuse.distributed.dashboards import ScoredPoint, curve_files, experiment_files, point_files
from distfuse.lasso.candidates import COLUMNS, Candidate
from distfuse.lasso.search.fold_scores import FoldScores
from distfuse.options import METRICS
from distfuse.progress import SECONDS_BETWEEN_LINES, log

LEADERS = 3
STEPS_PER_DECADE = 100  # TensorBoard's steps are whole numbers


class Standings:
    def __init__(self, results: FoldScores, run: Run) -> None:
        self._results = results
        self._run = run
        self._written: set[Candidate] = set()
        self._leaders: list[Candidate] = []
        self._last_told = -math.inf

    def take(self, points: list[Candidate]) -> None:
        """Show these points, each of which has a score on every fold."""
        self._write_points(points)
        if points and time.monotonic() - self._last_told > SECONDS_BETWEEN_LINES:
            self._tell_leaders()

    def finish(self) -> None:
        """Write what needs every point. A run that had ended already stays as it is."""
        points = self._results.complete_points()
        if self._written:
            self._tell_leaders()
        if not self._run.folder or not self._written:
            return
        self._write_points([point for point in points if point not in self._written])
        curves = [self._curve(points, axis) for axis in range(len(COLUMNS))]
        self._write(curve_files({label: curve for label, curve in curves if len(curve) > 1}))
        self._write(experiment_files([self._scored(point) for point in points]))

    def _tell_leaders(self) -> None:
        results = self._results
        points = results.complete_points()
        leaders = results.ranked(points)[:LEADERS]
        if leaders == self._leaders:
            return
        self._leaders = leaders
        self._last_told = time.monotonic()
        title = f"The best of {len(points):,} points so far, by mean {results.metric} over {len(results.folds)} folds:"
        log.info("\n".join([title, *(f"  {results.score(point):.5f} at {point}" for point in leaders)]))

    def _write_points(self, points: list[Candidate]) -> None:
        self._written.update(points)
        for point in points if self._run.folder else ():
            self._write(point_files(self._scored(point)))

    def _write(self, files: dict[str, bytes]) -> None:
        for name, content in files.items():
            self._run.write(f"tune/{name}", content)

    def _scored(self, point: Candidate) -> ScoredPoint:
        rows = self._results.rows_of(point)
        parameters = {name: value for name, value in point.named().items() if value is not None}
        means = {metric: sum(row[metric] for row in rows) / len(rows) for metric in METRICS}
        return ScoredPoint(parameters, means)

    def _curve(self, points: list[Candidate], axis: int) -> tuple[str, dict[int, float]]:
        """Return a label, and the best score at each value of one axis, by the step that stands for that value."""
        name = COLUMNS[axis]
        best: dict[float, float] = {}
        for point in points:
            value = point[axis] or 0
            best[value] = min(self._results.score(point), best.get(value, math.inf))
        label = f"along/{name}"
        if name == "radius":
            return f"{label}, in metres: best mean {self._results.metric}", {
                round(value): score for value, score in best.items()
            }
        zero = min((value for value in best if value), default=1) / 10
        steps = {round(STEPS_PER_DECADE * math.log10(value or zero)): score for value, score in best.items()}
        return f"{label}, as {STEPS_PER_DECADE} x its log10: best mean {self._results.metric}", steps
