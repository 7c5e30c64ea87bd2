"""The section of a backtest's report on how good the chances of empty and full stations were."""

import pandas as pd

from distfuse.report.parts import charts
from distfuse.report.parts.page import DataTable, Part, Section
from distfuse.report.parts.words import against


def risk_finding(scores: pd.DataFrame) -> str:
    ours, simple = scores[["brier", "persistence"]].mean()
    return (
        "For the chance that a station is empty or full, one to six hours ahead, the error (Brier score) was "
        f"{against(ours, simple)} than that of persistence, which assumes that each station stays as it is."
    )


def risk_score_section(tables: dict[str, pd.DataFrame]) -> Section:
    bands = tables["risk_calibration"]
    traces = [charts.line([0, 1], [0, 1], "perfect calibration", line={"color": charts.GREY, "dash": "dot"})]
    for (side, own), colour in zip(bands.groupby("side", sort=False), (charts.ORANGE, charts.BLUE), strict=False):
        traces.append(charts.line(own["chance"], own["happened"], str(side), colour, mode="lines+markers"))
    axes = {axis: {"tickformat": ".0%", "range": [0, 1.02]} for axis in ("xaxis", "yaxis")}
    parts: list[Part] = [
        "The Brier score is the mean squared difference between a chance and what happened, which counts as 1 or 0. "
        "Lower is better. Every whole hour was an origin, and a station is scored when it was in service, with a "
        "report under three hours old, at both ends.",
        DataTable("risk", tables["risk"]),
        "Does a chance of 30% come true 30% of the time? It does where the lines follow the diagonal.",
        charts.chart("calibration", traces, "The chance that was given", "How often it came true", **axes),
        DataTable("risk_calibration", bands.drop(columns="chance_from"), "The numbers behind the chart"),
    ]
    return Section("Empty and full stations", parts)
