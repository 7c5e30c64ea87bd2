"""The scores of the risk, as a backtest and an archive report them."""

import pandas as pd

from distfuse.backtest.risk import FEW_LEFT
from distfuse.docks.running_out import SOON_HOURS
from distfuse.report.parts import charts
from distfuse.report.parts.page import DataTable, Part, Section
from distfuse.report.parts.words import against

Tables = dict[str, pd.DataFrame]


def risk_finding(tables: Tables) -> list[str]:
    sentences = []
    if "risk" in tables:
        ours, simple = tables["risk"][["brier", "persistence"]].mean()
        sentences.append(
            f"For the chance that a station is empty or full, up to {tables['risk']['lead_hour'].max()} hours ahead, "
            f"the error (Brier score) was {against(ours, simple)} than that of persistence, which assumes that each "
            "station stays as it is."
        )
    if "running_out" in tables:
        soon = tables["running_out"].query(
            f"side == 'empty' and lead_hour == {SOON_HOURS} and caught + caught_by_rule > 0"
        )
        for row in soon.itertuples():
            sentences.append(
                f"Of the stations that ran empty within {SOON_HOURS} hours, the rule '{FEW_LEFT} bicycles or fewer' "
                f"picked {row.caught_by_rule:.0%}, and a list of as many by our chances {row.caught:.0%}."
            )
    return sentences


def risk_score_sections(tables: Tables) -> list[Section]:
    sections = []
    if "risk" in tables:
        note = (
            "The chance of being so at a whole hour. The Brier score is the mean squared difference between a chance "
            "and what happened, which counts as 1 or 0. Lower is better. A station is scored when it was in service, "
            "with a report under three hours old, at both ends."
        )
        parts = [note, DataTable("risk", tables["risk"]), *_calibration("calibration", "risk_calibration", tables)]
        sections.append(Section("Empty and full stations", parts))
    if "running_out" in tables:
        note = (
            "The chance of becoming empty or full at any time before that hour, at stations that were not yet. The "
            f"rule of thumb picks those with {FEW_LEFT} or fewer bicycles, or free docks. The last columns say how "
            "many of the stations that ran out were on its list, and on a list of ours of the same length."
        )
        calibration = _calibration("calibration_by", "running_out_calibration", tables)
        sections.append(Section("Running out", [note, DataTable("running_out", tables["running_out"]), *calibration]))
    return sections


def _calibration(chart: str, name: str, tables: Tables) -> list[Part]:
    bands = tables[name]
    traces = [charts.line([0, 1], [0, 1], "perfect calibration", line={"color": charts.GREY, "dash": "dot"})]
    for (side, rows), colour in zip(bands.groupby("side", sort=False), (charts.ORANGE, charts.BLUE), strict=False):
        traces.append(charts.line(rows["chance"], rows["happened"], str(side), colour, mode="lines+markers"))
    axes = {axis: {"tickformat": ".0%", "range": [0, 1.02]} for axis in ("xaxis", "yaxis")}
    return [
        "Does a chance of 30% come true 30% of the time? It does where the lines follow the diagonal.",
        charts.chart(chart, traces, "The chance that was given", "How often it came true", **axes),
        DataTable(name, bands.drop(columns="chance_from"), "The numbers behind the chart"),
    ]
