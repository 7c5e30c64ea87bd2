"""`distfuse prepare` on 10 million simulated trips in Citi Bike's layout, against pyarrow only reading them."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.context import Context, measure

TRIPS, MONTHS, STATIONS = 10_000_000, 4, 1500


def _write_month(file: Path, month: int) -> None:
    rng, size = np.random.default_rng(month), TRIPS // MONTHS
    ids = pa.array([f"{5000 + number}.{number % 89 + 10}" for number in range(STATIONS)])
    names = pa.array([f"Street {number} & Avenue {number % 12}" for number in range(STATIONS)])
    start, end = rng.integers(0, STATIONS, (2, size))
    started = np.datetime64(f"2023-{month:02d}-01", "s") + rng.integers(0, 28 * 86400, size)

    def coordinate(origin: float, station: np.ndarray) -> np.ndarray:
        return (origin + station / 10_000 + rng.normal(0, 1e-4, size) * (rng.random(size) < 0.3)).round(9)

    columns = {
        "ride_id": rng.integers(10**15, 10**16, size).astype(str),
        "rideable_type": pa.array(["classic_bike", "electric_bike"]).take(start % 2),
        "started_at": started,
        "ended_at": started + 600,
        "start_station_name": names.take(start),
        "start_station_id": ids.take(start),
        "end_station_name": names.take(end),
        "end_station_id": ids.take(end),
        "start_lat": coordinate(40.6, start),
        "start_lng": coordinate(-74.0, start),
        "end_lat": coordinate(40.6, end),
        "end_lng": coordinate(-74.0, end),
        "member_casual": pa.array(["member", "casual"]).take(end % 2),
    }
    pyarrow.csv.write_csv(pa.table(columns), file)


def run(context: Context) -> Iterator[dict[str, Any]]:
    folder = context.work / "trips"
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"2023{month:02d}.csv" for month in range(1, MONTHS + 1)]
    for month, file in enumerate(files, 1):
        if not file.exists():
            _write_month(file, month)
    for _ in range(3):
        began = time.perf_counter()
        rows = sum(pyarrow.csv.read_csv(file).num_rows for file in files)
        reading = time.perf_counter() - began
        ours = measure("distfuse", "prepare", folder, "--out", context.work / "prepared", "--json")
        if ours.result["trips_counted"] != rows:
            raise SystemExit("Not every trip was counted, so the time does not count.")
        yield {
            "csv_gb": sum(file.stat().st_size for file in files) / 1e9,
            "pyarrow_seconds": reading,
            "command_seconds": ours.seconds,
            "ratio": ours.seconds / reading,
            "peak_gb": ours.peak_gb,
        }
