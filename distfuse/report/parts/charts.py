"""Helpers that build Plotly figures as plain dictionaries, which is far quicker than Plotly's own classes."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.report.parts.page import Chart

BLUE = "#1f5fa8"
ORANGE = "#e69f00"
GREY = "#a9b1bb"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#b8a800", "#555555")
COLOUR_NAMES = ("blue", "orange", "green", "pink", "light blue", "red", "olive", "grey")

Trace = dict[str, Any]


def inert(text: object) -> str:
    """Escape the text, since Plotly reads some HTML in its labels."""
    return "".join(f"&#{ord(letter)};" if letter in "&<>%" else letter for letter in str(text))


def plain(values: Any) -> list[Any]:
    """Convert the values to a list that JSON can hold."""
    column = pd.Series(values)
    if column.dtype.kind == "M":
        return column.dt.strftime("%Y-%m-%d %H:%M").tolist()
    if column.dtype.kind == "f":
        return [float(f"{value:.6g}") if np.isfinite(value) else None for value in column]
    return [inert(value) if isinstance(value, str) else value for value in column.tolist()]


def line(x: Any, y: Any, name: str, colour: str = BLUE, **style: Any) -> Trace:
    return {"x": plain(x), "y": plain(y), "name": inert(name), "mode": "lines", "line": {"color": colour}} | style


def bars(x: Any, y: Any, name: str, colour: Any = GREY, **style: Any) -> Trace:
    return {"type": "bar", "x": plain(x), "y": plain(y), "name": inert(name), "marker": {"color": colour}} | style


def whiskers(table: pd.DataFrame, **style: Any) -> dict[str, Any]:
    """Make error bars from the table's `lower` to its `upper`, round `expected`."""
    above = table["upper"] - table["expected"]
    below = table["expected"] - table["lower"]
    return {"array": plain(above), "arrayminus": plain(below), "thickness": 1} | style


def chart(name: str, traces: list[Trace], x: str = "", y: str = "", **layout: Any) -> Chart:
    """Make a chart whose axes have the titles `x` and `y`. The layout's `xaxis` and `yaxis` may say more."""
    xaxis = {"title": {"text": inert(x)}} | layout.pop("xaxis", {})
    yaxis = {"title": {"text": inert(y)}} | layout.pop("yaxis", {})
    return Chart(name, {"data": traces, "layout": {"height": 340, "xaxis": xaxis, "yaxis": yaxis, **layout}})


def daily_totals(name: str, table: pd.DataFrame, label: str, more: list[Trace] | None = None, **layout: Any) -> Chart:
    """Draw the table's `observed` and `fitted` by `day`. Days that it lacks are gaps."""
    days = pd.date_range(table["day"].min(), table["day"].max())
    table = table.set_index("day").reindex(days)
    traces = [
        bars(days, table["observed"], "observed", marker={"color": GREY, "line": {"width": 0}}),
        line(days, table["fitted"], label, line={"color": BLUE, "width": 1.5}),
    ]
    gap = 0.1 if len(days) < 120 else 0.0
    return chart(name, traces + (more or []), y="Trips a day", hovermode="x unified", bargap=gap, **layout)


def as_figure(chart: Chart) -> Any:
    """Make a Plotly figure that stands alone. Its title was kept in `meta`, since a report has headings instead."""
    from plotly.graph_objects import Figure

    layout = chart.figure["layout"]
    return Figure(chart.figure["data"], layout | {"title": layout["meta"], "template": "simple_white", "height": 420})
