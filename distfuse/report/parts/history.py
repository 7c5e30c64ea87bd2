"""The sections of a report on the city's past: its daily totals, its unusual days and its outages."""

from typing import Any

import pandas as pd

from distfuse.report.parts import charts
from distfuse.report.parts.explorer import named
from distfuse.report.parts.page import Part, Section, folded_if_long
from distfuse.report.parts.words import counted

RED = "#d55e00"


def history_section(note: str, totals: pd.DataFrame, label: str, unusual: pd.DataFrame) -> Section:
    """Draw the city's daily totals, and list the days that were `unusual`.

    `totals` has the `day`, `observed` and `fitted`, and perhaps whether each was `held_out`.
    """
    if len(unusual):
        ring = {"color": RED, "symbol": "circle-open", "size": 8}
        marks: charts.Trace = {"mode": "markers", "marker": ring, "hoverinfo": "skip"}
        rings = [charts.line(unusual["day"], unusual["observed"], "unusual", **marks)]
        verdict = f"{counted(len(unusual), 'day')} lay far from the model, and from how the days round about went."
    else:
        rings = []
        verdict = "No day stood out as far from the model."
    chart = charts.daily_totals("history", totals, label, rings, shapes=_held_out_shade(totals))
    listed = unusual.rename(columns={"percent": "difference"})
    table = folded_if_long("unusual_days", listed, "Unusual days, the furthest first")
    return Section("The city's daily totals", [note, chart, verdict, table])


def _held_out_shade(totals: pd.DataFrame) -> list[dict[str, Any]]:
    """Make the shape that lies behind the held-out days, if there are any."""
    if "held_out" not in totals or not totals["held_out"].any():
        return []
    days = totals["day"][totals["held_out"]]
    half_day = pd.Timedelta(hours=12)
    start, end = charts.plain([days.min() - half_day, days.max() + half_day])
    shade = {"fillcolor": "#fff1cc", "line": {"width": 0}, "layer": "below"}
    return [{"type": "rect", "x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1, **shade}]


def outage_parts(outages: pd.DataFrame, stations: pd.DataFrame, treatment: str) -> list[Part]:
    """List the outages. `treatment` is a sentence on what the model does with them."""
    meaning = "An outage is a run of zeros that an open station could hardly produce."
    if outages.empty:
        return [f"{meaning} There were none."]
    listed = named(outages, stations).fillna({"station_id": "The whole network"})
    return [
        f"{meaning} There {'was' if len(outages) == 1 else 'were'} {len(outages):,}. {treatment}",
        folded_if_long("outages", listed, "Outages, the latest first"),
    ]
