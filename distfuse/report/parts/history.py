"""The sections of a report on the city's past: its daily totals, its unusual days and its outages."""

import pandas as pd

from distfuse.report.parts import charts
from distfuse.report.parts.explorer import named
from distfuse.report.parts.page import Part, Section, folded_if_long
from distfuse.report.parts.words import counted

RED = "#d55e00"


def history_section(note: str, totals: pd.DataFrame, label: str, unusual: pd.DataFrame) -> Section:
    """`totals` has the `day`, `observed` and `fitted`, and perhaps whether each was `held_out`."""
    marks: charts.Trace = {
        "mode": "markers",
        "marker": {"color": RED, "symbol": "circle-open", "size": 8},
        "hoverinfo": "skip",
    }
    rings = [charts.line(unusual["day"], unusual["observed"], "unusual", **marks)] * bool(len(unusual))
    shapes = []
    if len(held_out := totals["day"][totals.get("held_out", totals["day"].isna())]):
        half = pd.Timedelta(hours=12)
        start, end = charts.plain([held_out.min() - half, held_out.max() + half])
        shade = {"fillcolor": "#fff1cc", "line": {"width": 0}, "layer": "below"}
        shapes.append({"type": "rect", "x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1, **shade})
    parts: list[Part] = [
        note,
        charts.daily_totals("history", totals, label, rings, shapes=shapes),
        f"{counted(len(unusual), 'day')} lay far from the model, and from how the days round about went."
        if len(unusual)
        else "No day stood out as far from the model.",
        folded_if_long(
            "unusual_days", unusual.rename(columns={"percent": "difference"}), "Unusual days, the furthest first"
        ),
    ]
    return Section("The city's daily totals", parts)


def outage_parts(outages: pd.DataFrame, stations: pd.DataFrame, treatment: str) -> list[Part]:
    meaning = "An outage is a run of zeros that an open station could hardly produce."
    if outages.empty:
        return [f"{meaning} There were none."]
    listed = named(outages, stations).fillna({"station_id": "The whole network"})
    return [
        f"{meaning} There {'was' if len(outages) == 1 else 'were'} {len(outages):,}. {treatment}",
        folded_if_long("outages", listed, "Outages, the latest first"),
    ]
