"""What a forecaster keeps of the docks: the last weeks' status, and the correction that was fitted to them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.calendars.days import day_of
from distfuse.data.status import UNKNOWN, HourlyStatus, StatusFiles, last_whole_hour
from distfuse.data.times import HOURS_PER_DAY
from distfuse.docks.risk.correction import LEADS, Correction, fit_correction
from distfuse.docks.risk.factors import known_factors
from distfuse.docks.risk.history import StatusHistory
from distfuse.forecast.model import ForecastModel
from distfuse.threads import one_blas_thread

KEPT_DAYS = 42
IN_USE_SINCE = np.timedelta64(2, "D")
IN_USE_HOURS = 3  # one or two falls may be a mechanic's
RENEWED_AFTER = np.timedelta64(7, "D")
RENEWED_AFTER_GROWTH = 0.2  # in the hours that are known, which renews it sooner in the first weeks
READ_AGAIN = np.timedelta64(2, "D")  # by an update; older reports that came late wait for the renewal


def history_of(status: HourlyStatus, departures: ForecastModel, arrivals: ForecastModel | None) -> StatusHistory:
    """The status with the forecaster's calendar, neighbours and profiles. Departures stand in for missing arrivals."""
    sides = (departures, arrivals or departures)
    profiles = [side.profiles * side.totals.slow_level()[-1] for side in sides]
    history = StatusHistory.of(status, departures.calendar, departures.network.nearby, np.array(profiles, np.float32))
    return replace(history, factors=known_factors(departures, history.days))


def _known_hours(status: HourlyStatus) -> int:
    return int((status.bikes != UNKNOWN).any(axis=0).sum())


@dataclass(frozen=True)
class RiskModel:
    status: HourlyStatus  # for the forecaster's stations
    latest: np.datetime64  # the second of the last report
    correction: Correction
    fitted_at: np.datetime64
    fitted_hours: int  # of status that it had then
    clock: np.datetime64 | None = None  # the latest time that was known to have come

    def stations_in_use(self, origin: np.datetime64) -> np.ndarray:
        """Whether each station is renting, and bicycles have left it in several hours since shortly before `origin`."""
        status = self.status
        hours_with_departures = (status.departures[:, status.hours >= origin - IN_USE_SINCE] > 0).sum(axis=1)
        is_renting = (status.renting[:, -HOURS_PER_DAY:] > 0).any(axis=1)
        return is_renting & (hours_with_departures >= IN_USE_HOURS)

    def manifest(self) -> dict[str, Any]:
        """What is stored beside the table of the status."""
        return {
            "latest_status": str(self.latest),
            "fitted_at": str(self.fitted_at.astype("datetime64[m]")),
            "fitted_hours": self.fitted_hours,
            "clock": None if self.clock is None else str(self.clock),
            "lead_hours": LEADS,
            **{
                kind: {name: values.tolist() for name, values in coefficients.items()}
                for kind, coefficients in vars(self.correction).items()
            },
        }

    @classmethod
    def stored(cls, manifest: dict[str, Any], table: pd.DataFrame, ids: pd.Index) -> "RiskModel":
        """Rebuild it from its `manifest` and the table of its status."""
        latest = np.datetime64(manifest["latest_status"], "s")
        status = HourlyStatus.unknown(len(ids), *_kept_span(latest))
        status.fill(pa.Table.from_pandas(table), ids)

        def coefficients(kind: str) -> dict[str, np.ndarray]:
            return {name: np.array(values) for name, values in manifest.get(kind, {}).items()}

        return cls(
            status=status,
            latest=latest,
            correction=Correction(coefficients("coefficients"), coefficients("coefficients_ever")),
            fitted_at=np.datetime64(manifest["fitted_at"], "h"),
            fitted_hours=manifest["fitted_hours"],
            clock=np.datetime64(manifest["clock"], "s") if manifest.get("clock") else None,
        )


def _kept_span(latest: np.datetime64) -> tuple[np.datetime64, np.datetime64]:
    """The first day of the status that is kept, and the end of the hour of the last report."""
    first = day_of(latest - 1) - KEPT_DAYS
    end = (latest - 1).astype("datetime64[h]") + 1
    return first, end


def with_new_status(
    earlier: RiskModel | None,
    files: StatusFiles | None,
    departures: ForecastModel,
    arrivals: ForecastModel | None,
    supersedes: bool = False,
) -> RiskModel | None:
    """Fit the risk model, or bring an `earlier` one up to date. The `files` may hold only the new reports.

    An update keeps the correction, until that is a week old or the status has grown by much. Files that
    supersede what the model saw also take back the reports that they no longer believe.
    """
    ids = pd.Index(departures.stations["station_id"])
    if earlier:
        earlier = _with_stations(earlier, len(ids))
    if files is None:
        return earlier
    # Status that is days ahead of all the new counts and reports came from wrong stamps.
    if earlier and earlier.latest > max(files.latest, departures.origin) + READ_AGAIN:
        earlier = None

    latest = max(files.latest, earlier.latest) if earlier and not supersedes else files.latest
    first, end = _kept_span(latest)
    status = earlier.status.laid_on(first, end) if earlier else HourlyStatus.unknown(len(ids), first, end)
    if earlier and supersedes:
        for values in status.arrays:
            values[:, status.hours >= earlier.status.end - READ_AGAIN] = UNKNOWN
    if earlier and earlier.correction.is_whole and last_whole_hour(latest) < earlier.fitted_at + RENEWED_AFTER:
        status.take_in(files.read(ids, earlier.status.end - READ_AGAIN, end))
        if _known_hours(status) <= (1 + RENEWED_AFTER_GROWTH) * earlier.fitted_hours:
            return replace(earlier, status=status, latest=latest, clock=files.clock)
    status.take_in(files.read(ids, first, end))
    return replace(_fitted(status, latest, departures, arrivals), clock=files.clock)


def _with_stations(model: RiskModel, count: int) -> RiskModel:
    """The model with unknown status for any new stations, which are only ever added at the end."""
    rows = np.arange(count)
    is_old = rows < len(model.status.bikes)
    return replace(model, status=model.status.of_stations(np.where(is_old, rows, -1)))


def _fitted(
    status: HourlyStatus, latest: np.datetime64, departures: ForecastModel, arrivals: ForecastModel | None
) -> RiskModel:
    origin = last_whole_hour(latest)
    history = history_of(status, departures, arrivals)
    with one_blas_thread():
        correction = fit_correction(history, end=history.hour_ending(origin) + 1)
    return RiskModel(
        status=status, latest=latest, correction=correction, fitted_at=origin, fitted_hours=_known_hours(status)
    )
