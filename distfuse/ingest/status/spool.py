"""Sorting reports into days through a temporary file, so that a long history need not fit in memory."""

import os
import tempfile
from collections import defaultdict

import numpy as np
import pyarrow as pa

from distfuse.ingest.status.reports import Reports

ROWS_IN_MEMORY = 4_000_000


class DaySpool:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._waiting: list[Reports] = []
        self._waiting_rows = 0
        self._pieces: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by day, offsets and sizes in the file
        self._stations: dict[int, np.ndarray] = {}

    def close(self) -> None:
        self._file.close()

    def add(self, reports: Reports) -> None:
        self._waiting.append(reports)
        self._waiting_rows += len(reports)
        if self._waiting_rows >= ROWS_IN_MEMORY:
            self._flush()

    def stations_by_day(self) -> dict[int, np.ndarray]:
        """Return the stations that reported, for each day in order."""
        self._flush()
        return dict(sorted(self._stations.items()))

    def day(self, day: int) -> Reports:
        self._flush()
        parts = []
        for offset, size in self._pieces.get(day, ()):
            self._file.seek(offset)
            batch = pa.ipc.open_stream(self._file.read(size)).read_next_batch()
            parts.append(Reports(**{name: batch[name].to_numpy(zero_copy_only=False) for name in batch.schema.names}))
        return Reports.join(parts)

    def _flush(self) -> None:
        """Move the waiting reports to the file, as one piece for each day."""
        reports = Reports.join(self._waiting)
        self._waiting = []
        self._waiting_rows = 0
        if not len(reports):
            return
        days = reports.days
        order = np.argsort(days, kind="stable")
        day_starts = np.flatnonzero(np.diff(days[order])) + 1
        for rows in np.split(order, day_starts):
            self._write_piece(int(days[rows[0]]), reports.at(rows))

    def _write_piece(self, day: int, reports: Reports) -> None:
        batch = pa.record_batch(vars(reports))
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
            writer.write(batch)
        offset = self._file.seek(0, os.SEEK_END)
        size = self._file.write(sink.getvalue())
        self._pieces[day].append((offset, size))
        stations = np.flatnonzero(np.bincount(reports.station)).astype(np.int32)
        self._stations[day] = np.union1d(self._stations.get(day, stations), stations)
