"""When a service plans the vans' routes. A plan stands for its shift, so that no driver's sheet changes on the road."""

import hashlib
import re
from dataclasses import fields
from typing import Any

import pandas as pd

import distfuse
from distfuse.data.storage import Location
from distfuse.errors import AlertCode, InputError, alert
from distfuse.options import RouteOptions
from distfuse.service.folder import ServiceFolder, ServiceState

PLANNED_AHEAD = pd.Timedelta(hours=1)
SHORTEST_SHIFT = pd.Timedelta(minutes=15)
DAY = pd.Timedelta(days=1)


def daily_start(start: object) -> pd.Timedelta:
    """Return the time of day of --start."""
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", str(start))
    if not clock:
        raise InputError(f"--start is '{start}'. A service plans every day, so give a time of day, such as 07:00.")
    return pd.Timedelta(hours=int(clock[1]), minutes=int(clock[2]))


def renew_routes(
    folder: ServiceFolder,
    state: ServiceState,
    options: RouteOptions,
    forecaster: "distfuse.DemandForecaster",
    now: pd.Timestamp,
) -> None:
    """Plan anew unless a plan is being driven. `now` is the time of the last status."""
    shift = shift_at(now, options)
    if shift is None:
        return
    given = {option.name: getattr(options, option.name) for option in fields(RouteOptions)}
    fingerprint = _fingerprint(given)
    plan = folder.manifest("routes")
    is_being_driven = plan and plan["stops"] and pd.Timestamp(plan["start"]) <= now < pd.Timestamp(plan["end"])
    if is_being_driven and fingerprint == state.planned_with:
        return
    try:
        distfuse.route(forecaster, folder.routes.uri, **given | shift)
    except InputError as error:
        alert(AlertCode.NO_ROUTES, f"The vans' routes could not be planned. {error}")
    else:
        state.planned_with = fingerprint


def shift_at(now: pd.Timestamp, options: RouteOptions) -> dict[str, Any] | None:
    """Return the `start` and `hours` to plan for, or None between two daily shifts."""
    if options.start is None:
        return {}
    start = now.normalize() + daily_start(options.start) + DAY
    while start > now + PLANNED_AHEAD:
        start -= DAY
    end = start + pd.Timedelta(hours=options.hours)
    start = max(start, now)
    if end - start < SHORTEST_SHIFT:
        return None
    return {"start": start.isoformat(), "hours": (end - start) / pd.Timedelta(hours=1)}


def _fingerprint(given: dict[str, Any]) -> str:
    digest = hashlib.sha256(repr(given).encode())
    for name in ("vans", "travel_times"):
        file = Location.of(str(given[name]))
        if file.is_file():
            digest.update(file.read())
    return digest.hexdigest()
