"""The section of a report on the types of station."""

import numpy as np
import pandas as pd

from distfuse.data.checks import has_coordinates
from distfuse.data.geojson import records
from distfuse.data.labels import labels_of
from distfuse.report.parts import charts
from distfuse.report.parts.page import Chart, DataTable, Map, Part, Section
from distfuse.stats.station_types import Typology

MOST_STATIONS_SHOWN = 5000
SURE = 0.8
FAINT = "59"  # an opacity, to follow a colour in hexadecimal


def types_sentence(typology: Typology, types: pd.DataFrame) -> str:
    if len(typology.names) == 1:
        return (
            f"There is one kind of station here ({typology.names[0]}): apart from their size, "
            "no division of the stations into types repeats on other days."
        )
    sizes = types["type"].value_counts()
    listed = "; ".join(f"{name} ({sizes.get(name, 0):,})" for name in typology.names)
    return f"Apart from their size, the stations are of {len(typology.names)} types: {listed}."


def types_section(typology: Typology, types: pd.DataFrame, stations: pd.DataFrame, trips: np.ndarray) -> Section:
    """Show each type's daily curve, its stations on a map, and its size. `trips` ranks the stations."""
    colours = dict(zip(typology.names, charts.COLOURS, strict=False))
    parts: list[Part] = [types_sentence(typology, types), _curves(typology, colours)]
    if len(colours) > 1:
        table = types.assign(label=labels_of(stations), lat=stations["lat"], lon=stations["lon"], trips=trips)
        table = table.sort_values("trips", ascending=False, kind="stable")
        if has_coordinates(stations):
            parts.append(_map(table.head(MOST_STATIONS_SHOWN), colours))
        parts += [
            f"A station is clearly of its type if other days would give it the same one {SURE:.0%} of the time. The "
            "others are pale on the map. The types were also found separately on the odd and the even days, and those "
            f"agree with a score of {typology.agreement:.2f}, where 0 is chance and 1 is perfect.",
            DataTable("types", pd.DataFrame(_summary_of(name, table) for name in colours)),
        ]
    return Section("Types of station", parts)


def _summary_of(name: str, table: pd.DataFrame) -> dict[str, object]:
    """Sum up one type. The `table` has all the stations, the busiest first."""
    members = table[table["type"] == name]
    is_sure = members["confidence"] >= SURE
    return {
        "type": name,
        "stations": len(members),
        "share_of_trips": members["trips"].sum() / table["trips"].sum(),
        "sure": is_sure.mean(),
        "busiest": next(iter(members["label"][is_sure]), ""),
    }


def _curves(typology: Typology, colours: dict[str, str]) -> Chart:
    traces = []
    for (name, days), curve in typology.curves().groupby(["type", "days"], sort=False):
        axis = {"xaxis": "x" if days == "weekday" else "x2", "showlegend": days == "weekday", "legendgroup": name}
        traces.append(charts.line(curve["hour"], curve["share"], name, colours[name], **axis))
    hours = {"dtick": 6, "range": [0, 23]}
    return charts.chart(
        "type-curves",
        traces,
        "Hour of a weekday",
        "Share of a week's trips",
        height=400,
        xaxis=hours | {"domain": [0, 0.48]},
        xaxis2=hours | {"domain": [0.52, 1], "anchor": "y", "title": {"text": "Hour of a weekend day"}},
        yaxis={"tickformat": ".1%", "rangemode": "tozero"},
    )


def _map(table: pd.DataFrame, colours: dict[str, str]) -> Map:
    colour = table["type"].map(colours) + np.where(table["confidence"] >= SURE, "", FAINT)
    places = table[["label", "lat", "lon"]].assign(colour=colour, tip=table["type"])
    return Map("type-map", records(places))
