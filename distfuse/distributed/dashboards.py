"""The files of a run's folder `tune/`, which TensorBoard and Tune's `ExperimentAnalysis` read.

A real trial fits many points on one fold, and its score means little. So both tools are shown each point as if it had
been a trial, with its mean over the folds. Tune's own loggers would also take most of the driver's time.
"""

import json
import math
import struct
import time
from dataclasses import dataclass

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.proto.summary_pb2 import Summary
from tensorboardX.record_writer import masked_crc32c
from tensorboardX.summary import hparams

from distfuse.distributed import internals
from distfuse.distributed.trial import Config, Row

EVENTS = "events.out.tfevents.0"


@dataclass(frozen=True)
class ScoredPoint:
    parameters: dict[str, float]
    scores: dict[str, float]

    @property
    def folder(self) -> str:
        return "points/" + "_".join(f"{name}={value:.12g}" for name, value in self.parameters.items())


def log_files(config: Config, rows: list[Row], last_result: Row) -> dict[str, bytes]:
    """Return a trial's logs by name. `last_result` adds what Tune reports of every trial, such as its host."""
    about = {name: value for name, value in last_result.items() if name not in ("rows", "config", "done")}
    lines = (json.dumps(about | row | {"training_iteration": step}) + "\n" for step, row in enumerate(rows, 1))
    return {"params.json": json.dumps(config).encode(), "result.json": "".join(lines).encode()}


def point_files(point: ScoredPoint) -> dict[str, bytes]:
    """Return a point's entry in TensorBoard's HParams view, and its result for `ExperimentAnalysis`."""
    session = hparams(point.parameters, point.scores)
    scores = [_scalar(name, score) for name, score in point.scores.items()]
    events = _events([(0, summary) for summary in (*session, *scores)])
    return {f"{point.folder}/{EVENTS}": events, f"{point.folder}/result.json": json.dumps(_result(point)).encode()}


def curve_files(curves: dict[str, dict[int, float]]) -> dict[str, bytes]:
    """Return TensorBoard's curves, each of which is given as its scores by step.

    Each has a folder, since TensorBoard takes a step that goes back for a restart.
    """
    files = {}
    for label, curve in curves.items():
        scores = [(step, _scalar(label, score)) for step, score in sorted(curve.items()) if math.isfinite(score)]
        folder = label.partition(",")[0].replace("/", "_")
        files[f"curves/{folder}/{EVENTS}"] = _events(scores)
    return files


def experiment_files(points: list[ScoredPoint]) -> dict[str, bytes]:
    """Return the list of the points that `ExperimentAnalysis` opens, unless this version of Ray cannot make one."""
    content = internals.experiment_state([(point.folder, point.parameters, _result(point)) for point in points])
    return {"experiment_state-points.json": content} if content else {}


def _result(point: ScoredPoint) -> Row:
    return point.scores | {"training_iteration": 1, "done": True}


def _scalar(tag: str, value: float) -> Summary:
    return Summary(value=[Summary.Value(tag=tag, simple_value=value)])


def _events(summaries: list[tuple[int, Summary]]) -> bytes:
    """Return a file of TensorBoard events, from each one's step and content.

    tensorboardX's writers need a file and a thread each, so only its messages and its checksum are used.
    """
    now = time.time()
    events = [Event(wall_time=now, file_version="brain.Event:2")]
    events += [Event(wall_time=now, step=step, summary=summary) for step, summary in summaries]
    return b"".join(_record(event.SerializeToString()) for event in events)


def _record(content: bytes) -> bytes:
    """Return the content in the TFRecord format: its length and then itself, each with a checksum."""
    length = struct.pack("<Q", len(content))
    return _with_checksum(length) + _with_checksum(content)


def _with_checksum(part: bytes) -> bytes:
    return part + struct.pack("<I", masked_crc32c(part))
