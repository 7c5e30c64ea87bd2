"""The paper's objective, recomputed from the rows for any solver's answer, with none of distfuse's code."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod
from scipy.special import xlogy


@dataclass(frozen=True)
class Counts:
    """The training days of a dataset without absent rows or per-station covariates."""

    stations: pd.DataFrame
    y: np.ndarray  # stations x hours
    hour: np.ndarray
    weekday: np.ndarray
    terms: pd.DataFrame  # hours x terms, with a column for every level of a category

    @classmethod
    def read(cls, folder: Path, holdout_days: int) -> "Counts":
        stations = pd.read_parquet(folder / "stations.parquet")
        y = pd.read_parquet(folder / "counts").pivot(index="station_id", columns="time", values="count")
        y = y.loc[stations["station_id"]].iloc[:, : -24 * holdout_days]
        times = pd.DatetimeIndex(y.columns)
        terms = pd.get_dummies(
            pd.read_parquet(folder / "covariates.parquet").set_index("time").loc[times], prefix_sep="="
        )
        terms.insert(0, "trend", (times.normalize() - times[0]).days / 7)
        return cls(
            stations, y.to_numpy(float), times.hour.to_numpy(), times.day_of_week.to_numpy(), terms.astype(float)
        )

    @property
    def capacity(self) -> np.ndarray:
        return self.stations["capacity"].to_numpy(float)

    @property
    def independent_terms(self) -> pd.DataFrame:
        """Without each category's first level."""
        names = pd.Series(self.terms.columns)
        return self.terms[names[~names.str.contains("=") | names.str.split("=").str[0].duplicated()]]

    def neighbours(self, radius: float) -> list[np.ndarray]:
        lat, lon, geod = self.stations["lat"].to_numpy(), self.stations["lon"].to_numpy(), Geod(ellps="WGS84")
        close = [
            geod.inv(np.full_like(lon, x), np.full_like(lat, y), lon, lat)[2] < radius
            for x, y in zip(lon, lat, strict=True)
        ]
        return [np.setdiff1d(np.flatnonzero(row), s) for s, row in enumerate(close)]


@dataclass(frozen=True)
class Answer:
    phi_hod: np.ndarray  # stations x 24
    phi_dow: np.ndarray  # stations x 7
    beta: pd.Series
    seconds: float


def objective(
    counts: Counts, answer: Answer, radius: float, lambda_l: float, lambda_n: float, lambda_h: float
) -> float:
    hod, dow, theta = answer.phi_hod, answer.phi_dow, answer.phi_hod[:, :1]
    log_rate = (
        hod[:, counts.hour]
        + dow[:, counts.weekday]
        - theta
        + (counts.terms[answer.beta.index] @ answer.beta).to_numpy()
    )
    mu = counts.capacity[:, None] * np.exp(log_rate)
    phi = np.hstack([hod, dow])
    interactions = phi - theta - np.median(phi - theta, axis=0)
    network = sum(np.sqrt(len(n) * ((phi[s] - phi[n]) ** 2).sum()) for s, n in enumerate(counts.neighbours(radius)))
    return float(
        (xlogy(counts.y, counts.y) - xlogy(counts.y, mu) - counts.y + mu).sum()
        + lambda_l * np.abs(interactions).sum()
        + lambda_n * network
        + lambda_h * np.abs(np.roll(hod, -1, axis=1) - hod).sum()
    )
