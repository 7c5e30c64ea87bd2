"""Helpers that build Plotly figures as plain dictionaries, which is far quicker than Plotly's own classes."""

from typing import Any

import numpy as np
import pandas as pd

from distfuse.report.parts.page import Chart

BLUE, ORANGE, GREY = "#1f5fa8", "#e69f00", "#a9b1bb"
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#b8a800", "#555555")

Trace = dict[str, Any]


def inert(text: object) -> str:
    """Plotly reads some HTML in its labels."""
    return "".join(f"&#{ord(letter)};" if letter in "&<>%" else letter for letter in str(text))


def plain(values: Any) -> list[Any]:
    """As JSON has them."""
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
    """From `lower` to `upper`, round `expected`."""
    above, below = table["upper"] - table["expected"], table["expected"] - table["lower"]
    return {"array": plain(above), "arrayminus": plain(below), "thickness": 1} | style


def chart(name: str, traces: list[Trace], x: str = "", y: str = "", **layout: Any) -> Chart:
    """`x` and `y` are the axes' titles. `xaxis` and `yaxis` may say more."""
    axes = {
        axis: {"title": {"text": inert(text)}} | layout.pop(axis, {}) for axis, text in (("xaxis", x), ("yaxis", y))
    }
    return Chart(name, {"data": traces, "layout": {"height": 340, **axes, **layout}})


def daily_totals(name: str, table: pd.DataFrame, label: str, more: list[Trace] | None = None, **layout: Any) -> Chart:
    """`table` has the `day`, `observed` and `fitted`. Days that it lacks are gaps."""
    days = pd.date_range(table["day"].min(), table["day"].max())
    table = table.set_index("day").reindex(days)
    traces = [
        bars(days, table["observed"], "observed", marker={"color": GREY, "line": {"width": 0}}),
        line(days, table["fitted"], label, line={"color": BLUE, "width": 1.5}),
    ]
    return chart(
        name, traces + (more or []), y="Trips a day", hovermode="x unified", bargap=0.1 * (len(days) < 120), **layout
    )
