"""The vans' routes: what they save in the reference data's simulated shortage, and how long they take to plan."""

import runpy
import statistics
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import distfuse
from benchmarks.context import Context, measure
from benchmarks.rivals import fixed_amounts

REPEATS = 3
Route = list[tuple[int, int]]  # the station's position, and the bicycles left there


def run(context: Context) -> Iterator[dict[str, Any]]:
    """The judge drives our routes, and those of OR-Tools given the list of moves and as long as we took."""
    judge = runpy.run_path(str(context.data / "vans/judge.py"))
    for name in ("jersey-city", "chicago"):
        city = judge["shared_city"](name)
        totals: Counter[str] = Counter()
        for number, shift in enumerate(city.shifts):
            forecaster = distfuse.load(_forecaster_at(city, shift, context.work / "vans" / f"{name}-{number}"))
            moves = forecaster.predict_moves()
            began = time.perf_counter()
            plan = distfuse.route(forecaster, vans=city.vans, hours=3, depot=tuple(city.depot), returns=False)
            seconds = time.perf_counter() - began
            without = city.failures(shift, [])
            totals["failures"] += without
            totals["predicted"] += plan["saved"]
            totals["found"] += without - city.failures(shift, _ours(city, plan["routes"]))
            totals["OR-Tools"] += without - city.failures(shift, _rivals(city, moves, seconds))
        yield {
            "city": name,
            "failures": totals["failures"],
            "share saved": totals["found"] / totals["failures"],
            "by OR-Tools": totals["OR-Tools"] / totals["failures"],
            "found over predicted": totals["found"] / totals["predicted"],
        }


def _forecaster_at(city: Any, shift: pd.Timestamp, folder: Path) -> Path:
    """It is kept for the next run, so remove the folder after a change to the risk."""
    if not folder.exists():
        files = folder.with_name("history")
        files.mkdir(parents=True, exist_ok=True)
        city.write_history(shift, files)
        sources = {"stations": files / "stations.csv", "status": files / "status.parquet"}
        distfuse.prepare(files / "trips.parquet", files / "city", **sources, timezone=city.zone, until=shift)
        distfuse.DemandForecaster(holidays="US", days=1).fit(files / "city").save(folder)
    return folder


def _ours(city: Any, stops: pd.DataFrame) -> list[Route]:
    positions = city.stations.index.get_indexer(stops["station_id"])
    changes = (stops["bring"] - stops["take"]).to_numpy()
    return [list(zip(positions[rows], changes[rows], strict=True)) for rows in stops.groupby("van").indices.values()]


def _rivals(city: Any, moves: pd.DataFrame, seconds: float) -> list[Route]:
    positions = city.stations.index.get_indexer(moves["station_id"])
    changes = (moves["bring"] - moves["take"]).to_numpy()
    places = np.r_[positions, -1]
    found = fixed_amounts.routes(
        drive=city.drive[np.ix_(places, places)].tolist(),
        at_stop=(2 + 0.5 * np.abs(changes)).tolist(),
        changes=changes.tolist(),
        saved=moves["saved"].tolist(),
        vans=city.vans,
        capacity=20,
        minutes=180,
        seconds=seconds,
    )
    return [[(positions[stop], changes[stop]) for stop in route] for route in found]


def run_speed(context: Context) -> Iterator[dict[str, Any]]:
    """Whole commands on simulated cities, as medians."""

    def forecast_of(stations: int) -> tuple[Path, Path]:
        city = context.simulated(stations=stations, days=21, status=True)
        forecast = context.work / f"forecast-{stations}"
        distfuse.DemandForecaster(holidays="KR").fit(city).write(forecast)
        return city, forecast

    def route(forecast: Path, vans: int) -> list[object]:
        depot = pd.read_parquet(forecast / "model/stations.parquet")[["lat", "lon"]].median()
        where = f"--depot={depot['lat']},{depot['lon']}"
        return ["route", forecast, f"--vans={vans}", "--start=07:00", where, "--out", context.work / "routes"]

    small_city, small = forecast_of(400)
    commands = {
        "forecast --update, 400 stations": [
            "forecast",
            small_city,
            "--update",
            small,
            "--out",
            context.work / "updated",
        ],
        "3 vans, 400 stations": route(small, 3),
        "20 vans, 2,000 stations": route(forecast_of(2000)[1], 20),
    }
    runs = [{name: measure("distfuse", *words, "--json") for name, words in commands.items()} for _ in range(REPEATS)]
    seconds = {name: statistics.median(run[name].seconds for run in runs) for name in commands}
    for name in commands:
        ratio = seconds[name] / next(iter(seconds.values()))
        yield {"command": name, "seconds": seconds[name], "ratio": ratio, "peak_gb": runs[-1][name].peak_gb}
