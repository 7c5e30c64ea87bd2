"""Feeding a search's slices to Ray Tune, round after round, and running a failed slice again."""

import contextlib
import logging
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import ray
from ray import tune

from distfuse.data.blocks import Blocks
from distfuse.distributed import capacity
from distfuse.distributed.capacity import cpus
from distfuse.distributed.cluster import Cluster
from distfuse.distributed.dashboards import log_files
from distfuse.distributed.environment import with_variables
from distfuse.distributed.rows import ClusterRows
from distfuse.distributed.trial import Config, Row, Walker, trainable
from distfuse.errors import InputError, RunError
from distfuse.progress import log

# Until Ray notices that a node is gone, trials sent there fail at once. So a count alone would give up too soon.
MOST_FAILURES = 5
FAILURE_PATIENCE_SECONDS = 60
MOST_PENDING = 320  # trials that ask for CPUs at once, which is what the autoscaler grows to meet

KeepLog = Callable[[str, bytes], None]  # takes a file's name and content


class TrialSource(Protocol):
    def next_round(self) -> list[Config]:
        """The slices to run now, each with a `name`. None are left when it is empty."""

    def report(self, config: Config, row: Row) -> bool:
        """Take one fit's result, which a restarted trial may repeat. Returns whether it completed the slice."""


class _Unsaved:
    """Tune pickles its parts in order to resume. We resume from our own results instead."""

    def __getstate__(self) -> dict[str, Any]:
        return {}


class _Dispatcher(_Unsaved, tune.search.Searcher):
    """Hands Tune one round of slices after another, and a failed slice again."""

    def __init__(self, source: TrialSource, first_round: list[Config], keep_log: KeepLog | None) -> None:
        super().__init__()
        self._source = source
        self._keep_log = keep_log
        self._waiting = deque(first_round)
        self._rows: defaultdict[str, list[Row]] = defaultdict(list)
        self._running: dict[str, Config] = {}
        self._failures: defaultdict[str, list[float]] = defaultdict(list)
        self.error: Exception | None = None
        self.exhausted = False

    def suggest(self, trial_id: str) -> Any:
        if not self._waiting and not self._running and not self.exhausted:
            self._waiting.extend(self._source.next_round())
            self.exhausted = not self._waiting
        if not self._waiting:
            return self.FINISHED if self.exhausted else None
        self._running[trial_id] = self._waiting.popleft()
        return self._running[trial_id]

    def take(self, trial_id: str, result: Row) -> bool:
        """Report a result's fits, and return whether the trial may be stopped at once, which saves Tune a result.

        A round's last trial goes on for one more step, so that the next round is queued while Tune can reuse its actor.
        """
        config = self._running.get(trial_id)
        if not config:
            return False
        self._rows[trial_id] += result["rows"]
        try:
            completed = [self._source.report(config, row) for row in result["rows"]]
            if any(completed):
                self._finish(trial_id, result)
        except (InputError, RunError) as error:
            self.error = error
        is_finished = trial_id not in self._running
        is_last_of_round = not self._running and not self._waiting
        return is_finished and not is_last_of_round

    def _finish(self, trial_id: str, last_result: Row) -> None:
        """Take a trial whose slice is complete off the running ones, and keep its logs."""
        config = self._running.pop(trial_id)
        rows = self._rows.pop(trial_id)
        if self._keep_log:
            for name, content in log_files(config, rows, last_result).items():
                self._keep_log(f"{config['name']}_{trial_id}/{name}", content)

    def on_trial_complete(self, trial_id: str, result: Row | None = None, error: bool = False) -> None:
        """Queue an unfinished slice again. Unlike Tune's `max_failures`, this covers actors that die as they start."""
        if config := self._running.pop(trial_id, None):
            self._failures[config["name"]].append(time.monotonic())
            self._waiting.append(config)

    def is_hopeless(self, name: str) -> bool:
        times = self._failures[name]
        return len(times) >= MOST_FAILURES and times[-1] - times[0] >= FAILURE_PATIENCE_SECONDS

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).touch()


class _Watch(_Unsaved, tune.Callback, tune.Stopper):
    """Passes results on, tells of failures and long waits, and ends the search when a trial fails for good."""

    def __init__(self, dispatcher: _Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._last_news = time.monotonic()
        self._began: float | None = self._last_news  # None once the first result has come

    def on_trial_result(self, iteration: int, trials: list[Any], trial: Any, result: Row, **info: Any) -> None:
        self._last_news = time.monotonic()
        if self._began is not None:
            log.info(f"The first fits came back after {self._last_news - self._began:.1f} s.")
            self._began = None

    def on_step_end(self, iteration: int, trials: list[Any], **info: Any) -> None:
        try:
            capacity.look()
        except RunError as error:
            self._dispatcher.error = error
        if time.monotonic() - self._last_news > 30:
            self._last_news = time.monotonic()
            log.info(f"No fit has finished for 30 seconds. The cluster has {cpus():g} CPUs.")

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        cause = "no message"
        if trial.error_file:
            traceback = Path(trial.error_file).read_text()
            cause = traceback.strip().splitlines()[-1]
        if self._dispatcher.is_hopeless(trial.config["name"]):
            self._dispatcher.error = RunError(f"The trial {trial} keeps failing, last with: {cause}")
        else:
            log.info(f"The trial {trial} failed and will run again: {cause}")

    def __call__(self, trial_id: str, result: Row) -> bool:
        return self._dispatcher.take(trial_id, result)

    def stop_all(self) -> bool:
        return self._dispatcher.error is not None


def run_trials(
    rows: ClusterRows, make_walker: Callable[[Blocks], Walker], source: TrialSource, keep_log: KeepLog | None
) -> None:
    """Run every slice that the source gives, as a trial of Ray Tune.

    Only the driver writes to the run, so workers need not see it, and it never holds Tune's pickles.
    """
    first_round = source.next_round()
    if not first_round:
        return
    _log_division(first_round, rows.shards)
    dispatcher = _Dispatcher(source, first_round, keep_log)
    watch = _Watch(dispatcher)
    with (
        tempfile.TemporaryDirectory(prefix="distfuse-tune-") as scratch,
        with_variables(_tune_variables(rows.cluster)),
        _without_tune_messages(),
    ):
        fits = trainable(rows.sources, rows.shards, make_walker)
        _tuner(fits, dispatcher, watch, scratch).fit()
    if dispatcher.error:
        raise dispatcher.error
    if not dispatcher.exhausted:  # Tune caught the interrupt and returned
        raise KeyboardInterrupt


def _log_division(trials: list[Config], shards: int) -> None:
    fits = sum(len(config["weights"]) for config in trials)
    nodes = sum(node["Alive"] for node in ray.nodes())
    place = f"shares the rows among {shards} actors" if shards else "runs on one actor, which holds all the rows"
    log.info(
        f"The first round has {fits:,} fits in {len(trials):,} trials. Each trial {place}. "
        f"The cluster now has {nodes} node(s) with {cpus():g} CPUs."
    )


def _tune_variables(cluster: Cluster) -> dict[str, str]:
    """Return the settings that Tune takes only from the environment."""
    return {
        "TUNE_MAX_PENDING_TRIALS_PG": str(2 if cluster.private else MOST_PENDING),
        "TUNE_GLOBAL_CHECKPOINT_S": "86400",
        "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
        "TUNE_DISABLE_SIGINT_HANDLER": "1" if cluster.connected_by_us else "0",  # disconnecting is quicker
        "TUNE_PRINT_ALL_TRIAL_ERRORS": "0",
        "RAY_AIR_NEW_OUTPUT": "0",
        "RAY_CHDIR_TO_TRIAL_DIR": "0",
    }


@contextlib.contextmanager
def _without_tune_messages() -> Iterator[None]:
    logger = logging.getLogger("ray.tune")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _tuner(fits: type, dispatcher: _Dispatcher, watch: _Watch, scratch: str) -> tune.Tuner:
    tune_config = tune.TuneConfig(
        search_alg=dispatcher,
        num_samples=-1,
        reuse_actors=True,
        trial_name_creator=lambda trial: trial.config["name"],
        trial_dirname_creator=lambda trial: f"{trial.config['name']}_{trial.trial_id}",
    )
    run_config = tune.RunConfig(
        name="distfuse",
        storage_path=scratch,
        verbose=0,
        stop=watch,
        callbacks=[watch],
        checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
    )
    return tune.Tuner(fits, tune_config=tune_config, run_config=run_config)
