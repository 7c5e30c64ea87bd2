"""A trial's logs, in the files that Tune's own loggers write, with a line and a TensorBoard step for each fit.

Those loggers need a result for every fit, and would take most of the driver's time.
"""

import json
import math
import struct
import time

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import masked_crc32c

from distfuse.distributed.trial import Config, Row


def log_files(config: Config, rows: list[Row], last_result: Row) -> dict[str, bytes]:
    """Return the files' contents by name. `last_result` adds what Tune reports of every trial, such as its host."""
    about = {name: value for name, value in last_result.items() if name not in ("rows", "config", "done")}
    lines = (json.dumps(about | row | {"training_iteration": step}) + "\n" for step, row in enumerate(rows, 1))
    return {"params.json": json.dumps(config).encode(), "result.json": "".join(lines).encode(), **_events(rows)}


def _events(rows: list[Row]) -> dict[str, bytes]:
    """Return the file of TensorBoard events, by its name.

    tensorboardX's writers need a file and a thread each, so only its messages and its checksum are used.
    """
    now = time.time()
    events = [Event(wall_time=now, file_version="brain.Event:2")]
    for step, row in enumerate(rows, 1):
        event = Event(wall_time=now, step=step)
        for name, value in row.items():
            if isinstance(value, int | float) and not math.isnan(value):
                event.summary.value.add(tag=f"ray/tune/{name}", simple_value=value)
        events.append(event)
    content = b"".join(_record(event.SerializeToString()) for event in events)
    return {f"events.out.tfevents.{now:.0f}": content}


def _record(content: bytes) -> bytes:
    """Return the content in the TFRecord format: its length and then itself, each with a checksum."""
    length = struct.pack("<Q", len(content))
    return _with_checksum(length) + _with_checksum(content)


def _with_checksum(part: bytes) -> bytes:
    return part + struct.pack("<I", masked_crc32c(part))
