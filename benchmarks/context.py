"""What the benchmarks share: data, the glmnet baseline, and measuring a command."""

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import distfuse
from benchmarks.objective import Counts
from benchmarks.rivals import glmnet_step

HOLDOUT_DAYS = 7
SEOUL_POINT = {"radius": 1500, "lambda_l": 20, "lambda_n": 0.5, "lambda_h": 9}


@dataclass(frozen=True)
class Measured:
    result: dict[str, Any]
    seconds: float
    peak_gb: float  # of the command's own process, without Ray's workers


def measure(*arguments: object, env: dict[str, str] | None = None) -> Measured:
    """Run Python with these arguments, which must make it print JSON."""
    began = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-m", "benchmarks.peak", *map(str, arguments)]
        subprocess.run(command, stdout=output, check=True, env=os.environ | (env or {}))
        output.seek(0)
        result, peak = output.read().splitlines()
    return Measured(json.loads(result), time.perf_counter() - began, float(peak))


def flags(options: dict[str, Any]) -> list[str]:
    return [f"--{name.removesuffix('_l').replace('_', '-')}={value}" for name, value in options.items()]


@dataclass(frozen=True)
class Context:
    data: Path
    work: Path

    @functools.cached_property
    def glmnet_seconds(self) -> float:
        return glmnet_step.seconds(Counts.read(self.data / "seoul-sim", HOLDOUT_DAYS))

    def simulated(self, **city: Any) -> Path:
        folder = self.work / "-".join(["city", *map(str, city.values())])
        if not folder.exists():
            distfuse.simulate(folder, **{"status": False} | city)
        return folder

    def scored_cities(self) -> list[str]:
        """The folders in cities/ that have reference scores."""
        return sorted(set(pd.read_csv(self.data / "cities/scores.csv")["city"]))

    def real_cities(self) -> dict[str, Path]:
        cities = {"San Francisco": self.data / "sf-2014"}
        for name, files in {"Chicago": "chicago-2021", "Jersey City": "jersey-city-2021"}.items():
            cities[name] = self.work / files
            if not cities[name].exists():
                distfuse.prepare(self.data / "raw" / files, cities[name])
        return cities

    def seoul_sample(self) -> Path:
        """April to October 2018, with the hourly rain."""
        raw, folder = self.data / "raw/seoul-2018", self.work / "seoul-2018"
        if not folder.exists():
            rain = {"covariate": "rain=RN", "missing_values": "-9", "fill": "zero", "hour_ending": "all"}
            files = {"stations": raw / "stations_201905.csv", "covariates": raw / "weather_hourly.csv"}
            distfuse.prepare(raw / "trips", folder, **files, **rain, start="2018-04-01", end="2018-10-31")
        return folder

    def fit_command(self, dataset: Path, env: dict[str, str] | None = None, **options: Any) -> Measured:
        options = SEOUL_POINT | {"holdout_days": HOLDOUT_DAYS, "out": self.work / "model"} | options
        measured = measure("distfuse", "fit", dataset, "--json", *flags(options), env=env)
        if measured.result["status"] != "converged":
            raise SystemExit(f"The fit of {dataset} did not converge, so its time does not count.")
        return measured
