"""One update of a service's folder: take in what is new, forecast, and plan.

The service runs this module as a process of its own each time. So a fit never holds up a request, its memory goes back
to the system, and no fault in it can end the service. The job comes as JSON on standard input.
"""

import json
import math
import os
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import distfuse
from distfuse.data.dataset import Dataset
from distfuse.data.folders import writable
from distfuse.data.status import last_whole_hour
from distfuse.data.storage import Location
from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import AlertCode, InputError, RunError, alert, alerts_among, collecting_warnings, warn, wording
from distfuse.forecast.model import LONGEST_HORIZON_DAYS
from distfuse.ingest.times.grammar import DAY
from distfuse.options import UpdateOptions
from distfuse.report.forecast.folder import FORECAST
from distfuse.service.folder import ServiceFolder, ServiceState, days_lacking
from distfuse.service.shifts import renew_routes
from distfuse.service.taking_in import renew_weather, take_in, thin

HOURS_AHEAD = 48
LOW_PRIORITY = 10
# These tell of one append, and are not raised again. They stay on show for a day.
_PASSING = (
    AlertCode.NEW_IDS,
    AlertCode.UNKNOWN_STATIONS,
    AlertCode.FAR_STATIONS,
    AlertCode.STRAY_TIME,
    AlertCode.IMPLAUSIBLE_COUNTS,
    AlertCode.DATASET_CORRECTED,
)
# Most updates bring no new hour, and the service itself watches the age of the status.
_UNSAID = (AlertCode.NO_NEW_COUNTS, AlertCode.OLD_STATUS)


def update(folder: ServiceFolder, options: UpdateOptions, now: int) -> None:
    """`now` is in seconds since 1970. What was done before a failure is remembered too."""
    state = folder.state()
    with collecting_warnings() as said:
        try:
            _steps(folder, state, options, now)
        finally:
            said = [message for message in said if getattr(message, "code", None) not in _UNSAID]
            state.warnings = list(map(str, said))
            state.alerts = _alerts_on_show(state.alerts, alerts_among(said), now)
            folder.store(state)


def _steps(folder: ServiceFolder, state: ServiceState, options: UpdateOptions, now: int) -> None:
    take_in(folder, state, options)
    manifest = folder.manifest("dataset")
    if manifest is None:
        return
    renew_weather(folder, state, options, now)
    latest = pd.Timestamp(manifest["latest_status"])
    thin(folder, state, options, latest.normalize())

    if days_lacking(manifest):
        return
    forecaster = _renewed_forecast(folder, state, options, latest)
    if options.vans is not None:
        renew_routes(folder, state, options, forecaster, latest)


def _renewed_forecast(
    folder: ServiceFolder, state: ServiceState, options: UpdateOptions, latest: pd.Timestamp
) -> "distfuse.DemandForecaster":
    fitted_with = {"holidays": options.holidays, "covariates": list(Dataset.open(folder.dataset).covariates)}
    with writable(folder.forecast, FORECAST):
        forecaster = _updated_model(folder) if fitted_with == state.fitted_with else None
        if forecaster is None:
            forecaster = distfuse.DemandForecaster(holidays=options.holidays).fit(folder.dataset.uri)
        forecaster.set_params(days=None, hours=hours_to_forecast(forecaster.origin_, latest))
        origins = [str(forecaster.origin_), str(last_whole_hour(np.datetime64(latest, "s")))]
        forecaster.write(folder.forecast.uri, archive=folder.archive.uri if origins != state.archived else None)
    state.fitted_with = fitted_with
    state.archived = origins
    return forecaster


def hours_to_forecast(origin: pd.Timestamp, latest: pd.Timestamp) -> int:
    """Trip files may lag weeks behind the status, and the forecast must still reach beyond the present."""
    lag = max(math.ceil((latest - origin) / pd.Timedelta(hours=1)) - 1, 0)
    longest = LONGEST_HORIZON_DAYS * HOURS_PER_DAY
    if lag + HOURS_AHEAD > longest:
        alert(
            AlertCode.OLD_COUNTS,
            f"The counts of trips end on {origin:%Y-%m-%d}, and a forecast of trips reaches only "
            f"{LONGEST_HORIZON_DAYS} days beyond them. The risk goes on. Give newer trip files with --trips.",
        )
    return min(lag + HOURS_AHEAD, longest)


def _updated_model(folder: ServiceFolder) -> "distfuse.DemandForecaster | None":
    """Return None if a new fit is needed. A model that cannot be used would otherwise fail every later update."""
    if folder.manifest("forecast") is None:
        return None
    try:
        earlier: Any = distfuse.load(folder.forecast.uri)
        return earlier.update(folder.dataset.uri)
    except InputError as error:
        warn(f"The last model cannot be updated, so a new one is fitted. {error}")
        return None


def _alerts_on_show(earlier: list[dict[str, Any]], raised: list[dict[str, str]], now: int) -> list[dict[str, Any]]:
    since = {entry["code"]: entry["since"] for entry in earlier}
    current = [entry | {"since": since.get(entry["code"], now), "until": now} for entry in raised]
    codes = {entry["code"] for entry in raised}
    passed = [entry for entry in earlier if entry["code"] in _PASSING and entry["code"] not in codes]
    return current + [entry for entry in passed if now - entry["until"] < DAY]


def main() -> int:
    """Print the cause of a failure, for the service to show."""
    job = json.load(sys.stdin)
    if hasattr(os, "nice"):
        os.nice(LOW_PRIORITY)
    warnings.simplefilter("ignore")  # the service logs those that are new
    wording.set(str)
    try:
        update(ServiceFolder(Location.of(job["folder"])), UpdateOptions(**job["options"]), job["now"])
    except (InputError, RunError) as error:
        print(error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
