"""What a forecaster keeps of the docks: the last weeks' status, and the correction that was fitted to them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distfuse.calendars.days import day_of
from distfuse.data.status import UNKNOWN, HourlyStatus, StatusFiles, last_whole_hour
from distfuse.docks.risk.correction import LEADS, Correction, fit_correction
from distfuse.docks.risk.history import StatusHistory
from distfuse.forecast.model import ForecastModel
from distfuse.threads import one_blas_thread

KEPT_DAYS = 42
RENEWED_AFTER = np.timedelta64(7, "D")
RENEWED_AFTER_GROWTH = 0.2  # in the hours that are known, which renews it sooner in the first weeks
READ_AGAIN = np.timedelta64(2, "D")  # by an update; older reports that came late wait for the renewal


def history_of(status: HourlyStatus, departures: ForecastModel, arrivals: ForecastModel | None) -> StatusHistory:
    profiles = [side.profiles * side.totals.slow_level()[-1] for side in (departures, arrivals or departures)]
    return StatusHistory.of(status, departures.calendar, departures.network.nearby, np.array(profiles, np.float32))


def _known_hours(status: HourlyStatus) -> int:
    return int((status.bikes != UNKNOWN).any(axis=0).sum())


@dataclass(frozen=True)
class RiskModel:
    status: HourlyStatus  # for the forecaster's stations
    latest: np.datetime64  # the second of the last report
    correction: Correction
    fitted_at: np.datetime64
    fitted_hours: int  # of status that it had then

    def manifest(self) -> dict[str, Any]:
        return {
            "latest_status": str(self.latest),
            "fitted_at": str(self.fitted_at.astype("datetime64[m]")),
            "fitted_hours": self.fitted_hours,
            "lead_hours": LEADS,
            "coefficients": {name: own.tolist() for name, own in self.correction.coefficients.items()},
        }

    @classmethod
    def stored(cls, manifest: dict[str, Any], table: pd.DataFrame, ids: pd.Index) -> "RiskModel":
        status = HourlyStatus.unknown(len(ids), *_span(latest := np.datetime64(manifest["latest_status"], "s")))
        status.fill(pa.Table.from_pandas(table), ids)
        correction = Correction({name: np.array(own) for name, own in manifest["coefficients"].items()})
        return cls(status, latest, correction, np.datetime64(manifest["fitted_at"], "h"), manifest["fitted_hours"])


def _span(latest: np.datetime64) -> tuple[np.datetime64, np.datetime64]:
    return day_of(latest - 1) - KEPT_DAYS, (latest - 1).astype("datetime64[h]") + 1


def with_new_status(
    earlier: RiskModel | None, files: StatusFiles | None, departures: ForecastModel, arrivals: ForecastModel | None
) -> RiskModel | None:
    """Fit it, or update it. The `files` may hold only the new reports. Stations are only ever added at the end."""
    ids = pd.Index(departures.stations["station_id"])
    if earlier:
        rows = np.arange(len(ids))
        earlier = replace(
            earlier, status=earlier.status.of_stations(np.where(rows < len(earlier.status.bikes), rows, -1))
        )
    if files is None:
        return earlier
    # Status that is days ahead of all the new counts and reports came from wrong stamps.
    if earlier and earlier.latest > max(files.latest, departures.origin) + READ_AGAIN:
        earlier = None
    latest = max(files.latest, earlier.latest) if earlier else files.latest
    (first, end), origin = _span(latest), last_whole_hour(latest)
    status = earlier.status.laid_on(first, end) if earlier else HourlyStatus.unknown(len(ids), first, end)
    if earlier and origin < earlier.fitted_at + RENEWED_AFTER:
        status.take_in(files.read(ids, earlier.status.end - READ_AGAIN, end))
        if _known_hours(status) <= (1 + RENEWED_AFTER_GROWTH) * earlier.fitted_hours:
            return replace(earlier, status=status, latest=latest)
    status.take_in(files.read(ids, first, end))
    history = history_of(status, departures, arrivals)
    with one_blas_thread():
        return RiskModel(
            status, latest, fit_correction(history, history.hour_ending(origin) + 1), origin, _known_hours(status)
        )
