"""A plan for the vans: from a forecast of the docks and the user's options, to the tables of its stops and savings."""

import math
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from distfuse.data.status import OLD_AFTER
from distfuse.data.times import local_now
from distfuse.docks.forecast import DockForecast
from distfuse.docks.moves import MOVE_HOURS
from distfuse.docks.risk.history import MINUTES_PER_HOUR
from distfuse.docks.risk.outlook import Starts
from distfuse.docks.routes.clock import PlanClock
from distfuse.docks.routes.fleet import Place, Van, check_options, fleet_of
from distfuse.docks.routes.search import FoundRoutes, find_routes, roads_of
from distfuse.docks.routes.travel import travel_minutes
from distfuse.docks.routes.values import SLOT_MINUTES, StopValues
from distfuse.errors import Alert, AlertCode, InputError, name_some, warn
from distfuse.ingest.stations.matching import spelt_as
from distfuse.options import RouteOptions, as_list
from distfuse.solver.kernels.annealing import NOBODY, Shifts

HOURS_AFTER = 3  # for which failures count once the last shift has ended
REPLAY_AFTER = np.timedelta64(7, "D")  # whoever plans on older status is studying the past
_STOP_TYPES = {"stop": int, "position": int, "minute": float, "bring": int, "take": int, "load": int, "saved": float}


@dataclass(frozen=True, kw_only=True)
class RoutePlan:
    docks: DockForecast
    clock: PlanClock
    vans: list[Van]
    stops: pd.DataFrame  # the work orders
    by_van: pd.DataFrame
    by_fleet_size: pd.DataFrame  # what each further van saves
    counted_until: np.datetime64  # the end of the time in which failures count

    @property
    def summary(self) -> dict[str, Any]:
        """The fields of the plan's manifest, and of the command's JSON."""
        model = self.docks.departures
        return {
            "latest_status": str(self.docks.model.latest),
            "timezone": model.timezone,
            "start": str(self.clock.time_after(min(van.start for van in self.vans))),
            "end": str(self.clock.time_after(max(van.end for van in self.vans))),
            "vans": len(self.vans),
            "stops": len(self.stops),
            "bicycles": int(self.stops[["bring", "take"]].sum().max()),
            "saved": round(float(self.stops["saved"].sum()), 3),
            "saved_by_further_van": float(self.by_fleet_size["further"].iloc[-1]),
            "simulated": model.simulated,
            "estimated": model.estimated,
        }


def plan_routes(docks: DockForecast, options: RouteOptions) -> RoutePlan:
    stations = docks.departures.stations
    clock = PlanClock(docks.model.latest, docks.departures.timezone)
    vans = fleet_of(options, stations, clock)
    _warn_if_made_earlier(docks)
    check_options(options)
    starts = _without_excluded(docks.starts_for_vans, stations, options)
    starts = starts.of(~_closes_during_shifts(starts, vans, docks, clock))

    last = vans[-1]
    further_van = replace(last, place=last.depot or last.place, load=0)
    drive = _Drive.of(docks, starts, [*vans, further_van], clock, options)
    found = drive.search(options.seed)

    stops = [drive.stops(van, route) for van, route in enumerate(found.stops)]
    return RoutePlan(
        docks=docks,
        clock=clock,
        vans=vans,
        stops=_work_orders(stops, vans, stations.iloc[starts.station], clock),
        by_van=pd.DataFrame([drive.totals(van, table) for van, table in enumerate(stops)]),
        by_fleet_size=_by_fleet_size(drive, found),
        counted_until=clock.time_after(drive.slots * SLOT_MINUTES),
    )


def _warn_if_made_earlier(docks: DockForecast) -> None:
    """A stored forecast knows only how old its status was when it was made."""
    model = docks.departures
    if docks.is_old or model.simulated or not model.timezone:
        return
    age = local_now(ZoneInfo(model.timezone)) - docks.model.latest
    if OLD_AFTER < age < REPLAY_AFTER:
        message = (
            f"The forecast's status is {age / np.timedelta64(1, 'h'):.0f} hours old by now, and the routes go by the "
            "bicycles of that time. Update the forecast before you send a van."
        )
        warn(Alert.of(AlertCode.OLD_STATUS, message))


def _hours_at(minutes: np.ndarray, docks: DockForecast, clock: PlanClock) -> np.ndarray:
    """Return the positions in the history of the hours in which these minutes lie."""
    return (clock.times_after(minutes) - docks.history.status.first) // np.timedelta64(1, "h")


def _closes_during_shifts(starts: Starts, vans: list[Van], docks: DockForecast, clock: PlanClock) -> np.ndarray:
    """A closed station loses no trips, so the search would take it for a free store of bicycles."""
    first = min(van.start for van in vans)
    last = max(van.end for van in vans)
    hours = np.unique(_hours_at(np.arange(first, last), docks, clock))
    return np.any(docks.history.is_closed(starts.station, hours[:, None]), axis=0)


def _without_excluded(starts: Starts, stations: pd.DataFrame, options: RouteOptions) -> Starts:
    ids = pd.Index(stations["station_id"])
    excluded = spelt_as(ids, as_list(options.exclude))
    if unknown := [key for key in excluded if key not in ids]:
        raise InputError(f"--exclude names stations that the forecast lacks: {name_some(unknown)}.")
    return starts.of(~ids[starts.station].isin(excluded))


@dataclass(frozen=True, kw_only=True)
class _Drive:
    """The problem in the search's terms. Its first places are the stations that a van may visit."""

    vans: list[Van]
    shifts: Shifts
    travel: np.ndarray
    values: StopValues
    slots: int
    clock: PlanClock
    options: RouteOptions

    @classmethod
    def of(
        cls, docks: DockForecast, starts: Starts, vans: list[Van], clock: PlanClock, options: RouteOptions
    ) -> "_Drive":
        stations = docks.departures.stations.iloc[starts.station]
        places = [Place(*row) for row in stations[["station_id", "lat", "lon"]].itertuples(index=False)]
        depots = list(dict.fromkeys(place for van in vans for place in (van.place, van.depot) if place))
        position = {place: at for at, place in enumerate(depots, len(places))}
        shifts = Shifts(
            first_place=np.array([position[van.place] for van in vans]),
            last_place=np.array([position[van.depot] if van.depot else NOBODY for van in vans]),
            start=np.array([van.start for van in vans]),
            end=np.array([van.end for van in vans]),
            load=np.array([van.load for van in vans]),
            capacity=np.array([van.capacity for van in vans]),
        )
        travel = travel_minutes(places + depots, docks.departures.stations["station_id"], options)
        if places:
            _check_reach(vans[:-1], shifts, travel, len(places))

        counted_minutes = max(
            shifts.start.min() + MOVE_HOURS * MINUTES_PER_HOUR, shifts.end.max() + HOURS_AFTER * MINUTES_PER_HOUR
        )
        slots = math.ceil(counted_minutes / SLOT_MINUTES)
        hours = _hours_at((np.arange(slots) + 0.5) * SLOT_MINUTES, docks, clock)
        lengths = np.full(slots, SLOT_MINUTES / MINUTES_PER_HOUR)
        rates = docks.rates.ahead(starts.station, starts.now, hours[:, None], lengths)
        times = int(shifts.end.max() // SLOT_MINUTES) + 2
        left = starts.left(docks.history)
        values = StopValues.of(left, rates, docks.counts_returns(starts), times, int(shifts.capacity.max()))
        return cls(vans=vans, shifts=shifts, travel=travel, values=values, slots=slots, clock=clock, options=options)

    def search(self, seed: int) -> FoundRoutes:
        if not len(self.values.saved):
            fleet = [np.zeros((0, 2), int)] * (len(self.vans) - 1)
            return FoundRoutes(fleet, [fleet[:size] for size in range(1, len(fleet))], fleet[0])
        roads = roads_of(self.values, self.travel, self.options.stop_minutes, self.options.bike_minutes)
        return find_routes(roads, self.shifts, seed)

    def stops(self, van: int, route: np.ndarray) -> pd.DataFrame:
        """Follow a van along its route."""
        place = self.shifts.first_place[van]
        minute = self.shifts.start[van]
        load = self.shifts.load[van]
        rows = []
        for number, (station, amount) in enumerate(route.tolist(), start=1):
            minute += self.travel[place, station]
            load -= amount
            saved = self.values.saved_at(station, minute, amount)
            rows.append((number, station, minute, max(amount, 0), max(-amount, 0), load, saved))
            minute += self._minutes_at_stop(abs(amount))
            place = station
        return pd.DataFrame(rows, columns=list(_STOP_TYPES)).astype(_STOP_TYPES)

    def _minutes_at_stop(self, bicycles: int) -> float:
        return self.options.stop_minutes + self.options.bike_minutes * bicycles

    def totals(self, van: int, stops: pd.DataFrame) -> dict[str, Any]:
        """Sum up a van's route. It has ended when it leaves its last stop, or is back at the depot."""
        about = self.vans[van]
        place = self.shifts.first_place[van]
        end = about.start
        if len(stops):
            last = stops.iloc[-1]
            place = int(last["position"])
            end = last["minute"] + self._minutes_at_stop(last["bring"] + last["take"])
        if about.depot:
            end += float(self.travel[place, self.shifts.last_place[van]])
        return {
            "van": about.name,
            "start": self.clock.time_after(about.start),
            "end": self.clock.time_after(end),
            "stops": len(stops),
            "bring": stops["bring"].sum(),
            "take": stops["take"].sum(),
            "saved": round(stops["saved"].sum(), 3),
        }


def _check_reach(vans: list[Van], shifts: Shifts, travel: np.ndarray, stations: int) -> None:
    """Refuse a van that cannot get back in time, and a fleet that cannot get to any station."""
    out_of_reach = []
    for at, van in enumerate(vans):
        minutes = shifts.end[at] - shifts.start[at]
        way_back = travel[:, shifts.last_place[at]] if van.depot else np.zeros(len(travel))
        if way_back[shifts.first_place[at]] > minutes:
            raise InputError(
                f"Van {van.name} cannot get back to the depot within its shift. Give it longer, or --no-return."
            )
        if (travel[shifts.first_place[at], :stations] + way_back[:stations]).min() > minutes:
            out_of_reach.append(van.name)
    if len(out_of_reach) == len(vans):
        raise InputError(
            "No van can reach a station within its shift. Check --depot, whose latitude comes first, and --hours."
        )
    if out_of_reach:
        warn(f"These vans cannot reach a station within their shift: {name_some(out_of_reach)}. Check their places.")


def _work_orders(stops: list[pd.DataFrame], vans: list[Van], stations: pd.DataFrame, clock: PlanClock) -> pd.DataFrame:
    table = pd.concat(stops, ignore_index=True)
    table.insert(0, "van", np.repeat([van.name for van in vans], list(map(len, stops))))
    visited = stations.iloc[table.pop("position")].reset_index(drop=True)
    arrival = clock.times_after(table.pop("minute").to_numpy())
    table.insert(2, "station_id", visited["station_id"])
    table.insert(3, "arrival", arrival.astype("datetime64[ms]"))
    names = visited.get("name", "")
    return table.round({"saved": 3}).assign(name=names, lat=visited["lat"], lon=visited["lon"])


def _by_fleet_size(drive: _Drive, found: FoundRoutes) -> pd.DataFrame:
    """The smaller fleets are the search's first steps, and the larger one leaves the others' routes as they are."""
    fleets = [*found.with_fewer_vans, found.stops, [*found.stops, found.of_further_van]]
    by_route: dict[tuple[int, bytes], float] = {}

    def saved(van: int, route: np.ndarray) -> float:
        key = (van, route.tobytes())
        if key not in by_route:
            by_route[key] = drive.stops(van, route)["saved"].sum()
        return by_route[key]

    totals = np.array([sum(saved(van, route) for van, route in enumerate(fleet)) for fleet in fleets])
    table = pd.DataFrame(
        {"vans": np.arange(1, len(fleets) + 1), "saved": totals, "further": np.diff(totals, prepend=0)}
    )
    return table.round(3)
