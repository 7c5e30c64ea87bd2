"""Run the benchmarks named, or all of them, and print their tables. Nothing else should be running."""

import argparse
import platform
import warnings
from pathlib import Path

import pandas as pd

from benchmarks import (
    alerts,
    backtests,
    dock_speed,
    docks,
    forecast_speed,
    grids,
    ingestion,
    kernels,
    left_out,
    other_networks,
    overheads,
    patterns,
    predictions,
    pretrained,
    published,
    scaling,
    searches,
    serial,
    service,
    single_fits,
    sweep,
    vans,
)
from benchmarks.context import Context
from distfuse import DistfuseWarning
from distfuse.limits import local_cores

BENCHMARKS = {
    "fits": single_fits.run,
    "steps": other_networks.run_steps,
    "path": other_networks.run_path,
    "grid": grids.run,
    "serial": serial.run,
    "cpus": grids.run_cpus,
    "sweep": sweep.run,
    "overheads": overheads.run,
    "threads": scaling.run_threads,
    "scaling": scaling.run,
    "actors": scaling.run_actors,
    "largest": scaling.run_largest,
    "kernels": kernels.run,
    "prepare": ingestion.run,
    "forecast-speed": forecast_speed.run,
    "backtests": backtests.run,
    "pretrained": pretrained.run,
    "other-cities": backtests.run_others,
    "left-out": left_out.run,
    "published": published.run,
    "rain": backtests.run_rain,
    "alerts": alerts.run,
    "types": patterns.run_types,
    "stock": patterns.run_stock,
    "risk": docks.run_risk,
    "estimates": docks.run_estimates,
    "demand": docks.run_demand,
    "moves": docks.run_moves,
    "vans": vans.run,
    "vans-speed": vans.run_speed,
    "service-load": service.run_load,
    "service-weeks": service.run_weeks,
    "risk-speed": dock_speed.run_update,
    "status-memory": dock_speed.run_year,
    "search": searches.run,
    "day-types": predictions.run,
    "new-stations": predictions.run_new_stations,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="where sf-2014 and the rest are")
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"), help="for generated data, kept for reuse")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {min(unknown)}")
    if not (arguments.data / "optima.csv").is_file():
        parser.error(f"{arguments.data} does not hold the reference data; see docs/performance.md")
    warnings.simplefilter("ignore", DistfuseWarning)
    context = Context(arguments.data.resolve(), arguments.work.resolve())
    print(f"{platform.machine()}, {local_cores()} cores, Python {platform.python_version()}")
    for name in arguments.names or BENCHMARKS:
        table = pd.DataFrame(BENCHMARKS[name](context))
        print(f"\n{name}\n{table.to_string(index=False, na_rep='', float_format='{:.4g}'.format)}", flush=True)


if __name__ == "__main__":
    main()
