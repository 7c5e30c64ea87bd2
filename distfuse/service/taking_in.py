"""The first half of an update: bringing the dataset up to date with the feed, the trip files and the weather."""

import os
import time
from typing import Any

import pandas as pd

import distfuse
from distfuse.data.checks import has_coordinates
from distfuse.data.dataset import Dataset
from distfuse.data.storage import Location
from distfuse.errors import AlertCode, InputError, RunError, alert
from distfuse.ingest.collecting.open_meteo import MOST_PAST_DAYS, fetch_weather
from distfuse.ingest.datasets.upkeep import add_covariates, thin_status
from distfuse.ingest.reading.files import tables_among
from distfuse.ingest.times.grammar import DAY, HOUR
from distfuse.options import UpdateOptions
from distfuse.service.folder import ServiceFolder, ServiceState

SETTLED_SECONDS = 10  # a file that changed since may still be being written
WEATHER_DAYS_AGAIN = 2  # the last days' values are still being corrected


def take_in(folder: ServiceFolder, state: ServiceState, options: UpdateOptions) -> None:
    """Append the new status and trip files, or make the dataset if there is none. With --trips, that needs a file."""
    has_dataset = folder.manifest("dataset") is not None
    status: dict[str, Any] = {"status": folder.feed.uri, "timezone": options.timezone}
    if has_dataset or options.trips is None:
        distfuse.prepare(None, folder.dataset.uri, append=has_dataset, **status)
    if options.trips is None:
        return

    trips = Location.of(options.trips)
    present = trips.files()
    new = [name for name in tables_among(present, trips) if state.trip_files.get(name) != present[name]]
    batches = [[name for name in new if _is_settled(trips / name)]]
    while batches and (batch := batches.pop()):
        how = {"append": True} if folder.manifest("dataset") else status
        try:
            distfuse.prepare([(trips / name).uri for name in batch], folder.dataset.uri, **how)
        except InputError as error:
            if len(batch) > 1:  # one bad file must not hold up the others
                batches = [[name] for name in reversed(batch)]
                continue
            state.refused_files[batch[0]] = str(error)
        else:
            state.refused_files = {name: why for name, why in state.refused_files.items() if name not in batch}
        state.trip_files |= {name: present[name] for name in batch}

    state.trip_files = {name: size for name, size in state.trip_files.items() if name in present}
    state.refused_files = {name: why for name, why in state.refused_files.items() if name in present}
    for name, why in state.refused_files.items():
        alert(AlertCode.DAMAGED_FILE, f"The trip file {name} is left out until a change or a restart. {why}")


def _is_settled(file: Location) -> bool:
    """An object in S3 appears whole."""
    return file.is_remote or abs(time.time() - os.path.getmtime(file.uri)) > SETTLED_SECONDS


def renew_weather(folder: ServiceFolder, state: ServiceState, options: UpdateOptions, now: int) -> None:
    """Fetch it once an hour. The forecast goes on with what it has if that fails."""
    since = state.weather_second
    if options.weather is None or (since is not None and 0 <= now - since < HOUR):
        return
    dataset = Dataset.open(folder.dataset)
    past_days = MOST_PAST_DAYS if since is None else max(now - since, 0) // DAY + WEATHER_DAYS_AGAIN
    try:
        if not has_coordinates(dataset.stations):
            raise InputError("The stations have no coordinates.")
        lat, lon = dataset.stations[["lat", "lon"]].median()
        weather = fetch_weather(options.weather_url, lat, lon, past_days, dataset.timezone or "UTC")
    except (InputError, RunError) as error:
        alert(AlertCode.NO_WEATHER, f"The weather could not be fetched, so the forecast goes on without it. {error}")
        return
    add_covariates(folder.dataset, weather, "Open-Meteo")
    state.weather_second = now


def thin(folder: ServiceFolder, state: ServiceState, options: UpdateOptions, today: pd.Timestamp) -> None:
    if options.thin_after is None:
        return
    end = f"{today - pd.Timedelta(days=options.thin_after):%Y-%m-%d}"
    if end > state.thinned_until:
        thin_status(folder.feed, folder.dataset, state.thinned_until, end)
        state.thinned_until = end
