"""The report of a plan: the routes on a map, what each van saves, and a sheet for each driver."""

from itertools import cycle
from typing import Any

import pandas as pd

from distfuse.data.checks import has_coordinates
from distfuse.data.geojson import records
from distfuse.data.labels import labels_of
from distfuse.docks.routes.fleet import Place, Van
from distfuse.docks.routes.plan import RoutePlan
from distfuse.report.parts import charts
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.page import DataTable, Map, Page, Part, Section, title_of
from distfuse.report.parts.words import counted, savings

TRUST = (
    "Take the savings as a rough guide. They are what the model expects if no other van comes, and they count every "
    "rider who meets an empty or full station as lost. In a simulated shortage with two cities' real trips, the routes "
    "saved between half and three quarters of what was expected."
)


def finding(plan: RoutePlan) -> list[str]:
    """Say what the plan does, in the sentences that open the report and that the command prints."""
    docks = plan.docks
    if docks.is_old:
        return [f"There are no routes, because the docks' status is {docks.age_in_words} old."]
    summary = plan.summary
    until = f"{pd.Timestamp(plan.counted_until):%H:%M on %A}"
    if plan.stops.empty:
        return [f"Nothing is worth a drive: no route would save enough trips or returns before {until}."]
    working = int((plan.by_van["stops"] > 0).sum())
    sentences = [
        f"With {counted(working, 'van')}, {counted(summary['stops'], 'stop')} and "
        f"{counted(summary['bicycles'], 'bicycle')} moved, the routes should save about {savings(summary['saved'])} "
        f"before {until}."
    ]
    if idle := len(plan.vans) - working:
        sentences.append(f"Nothing else is worth a drive, which leaves {counted(idle, 'van')} free.")
    else:
        sentences.append(f"One more van would save about {summary['saved_by_further_van']:,.0f} more.")
    return sentences


def page_of(plan: RoutePlan, warnings: list[str]) -> Page:
    model = plan.docks.departures
    latest = moment(pd.Timestamp(plan.docks.model.latest), with_hour=True)
    return Page(
        title=title_of("Van routes", None, model.simulated),
        about=f"Planned from the docks' status at {latest}.",
        finding=finding(plan),
        warnings=warnings,
        sections=[*_overview(plan), *(_sheet(plan, van) for van in plan.vans)] if len(plan.stops) else [],
        simulated=model.simulated,
        estimated=model.estimated,
    )


def _overview(plan: RoutePlan) -> list[Section]:
    routes: list[Part] = [DataTable("vans", plan.by_van)]
    if has_coordinates(plan.stops):
        colours = ", ".join(f"van {van.name} is {name}" for van, name in zip(plan.vans, cycle(charts.COLOUR_NAMES)))
        note = f"On the map, {colours}. The lines are straight and not the roads. A square marks a van's start."
        routes = [note, _map(plan), *routes]
    further = plan.by_fleet_size.rename(columns={"further": "saved_by_the_last_van"})
    note = "The last row is for one van more than you have. Its route is planned round the others'."
    return [
        Section("The routes", [*routes, TRUST]),
        Section("What each further van saves", [note, DataTable("further_vans", further)]),
    ]


def path_of(plan: RoutePlan, van: Van) -> pd.DataFrame:
    """Return the `lat`, `lon` and `label` of each place that the van passes, with its start and any return."""
    stops = plan.stops[plan.stops["van"] == van.name]
    start = _place_in_words(plan, van.place)
    rows = [(van.place.lat, van.place.lon, start[0].upper() + start[1:])]
    for stop, label in zip(stops.itertuples(), labels_of(stops), strict=True):
        rows.append((stop.lat, stop.lon, f"{stop.stop}. {label}"))
    if van.depot and len(stops):
        rows.append((van.depot.lat, van.depot.lon, "The depot"))
    return pd.DataFrame(rows, columns=["lat", "lon", "label"])


def _map(plan: RoutePlan) -> Map:
    places = []
    lines = []
    for van, colour in zip(plan.vans, cycle(charts.COLOURS)):
        path = path_of(plan, van)
        stops = plan.stops[plan.stops["van"] == van.name]
        orders = ["start", *(f"{stop.arrival:%H:%M}, {_order(stop)}" for stop in stops.itertuples()), "end"]
        for place, order in zip(records(path), orders, strict=False):
            is_end = order in ("start", "end")
            places.append(place | {"colour": colour, "tip": f"Van {van.name}: {order}", "isSquare": is_end})
        lines.append({"colour": colour, "places": records(path[["lat", "lon"]])})
    return Map("routes", places, lines)


def _order(stop: Any) -> str:
    return f"leave {stop.bring}" if stop.bring else f"pick up {stop.take}"


def _place_in_words(plan: RoutePlan, place: Place) -> str:
    stations = plan.docks.departures.stations
    labels = labels_of(stations[stations["station_id"] == place.name])
    if labels:
        return f"station {labels[0]}"
    return "the depot" if place.name == "depot" else f"{place.lat:.5f}, {place.lon:.5f}"


def _sheet(plan: RoutePlan, van: Van) -> Section:
    stops = plan.stops[plan.stops["van"] == van.name]
    if stops.empty:
        return Section(f"Van {van.name}", ["Nothing is worth a drive."])
    start, end = plan.by_van[["start", "end"]].iloc[plan.vans.index(van)]
    ending = "Be back at the depot" if van.depot else "The last stop ends"
    sheet = pd.DataFrame(
        {
            "stop": [f"{stop}. {label}" for stop, label in zip(stops["stop"], labels_of(stops), strict=True)],
            "arrive": stops["arrival"].dt.strftime("%H:%M").to_numpy(),
            "do": [_order(stop) for stop in stops.itertuples()],
            "then_on_board": stops["load"].to_numpy(),
        }
    )
    parts: list[Part] = [
        f"Start on {moment(start, with_hour=True)} at {_place_in_words(plan, van.place)}, "
        f"with {counted(van.load, 'bicycle')}. {ending} at about {end:%H:%M}. "
        "If a station has too few bicycles or free docks, move what you can and go on.",
        DataTable(f"sheet-{plan.vans.index(van) + 1}", sheet),
    ]
    return Section(f"Van {van.name}", parts, is_sheet=True)
