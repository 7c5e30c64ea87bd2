"""The charts of the paper's model: its scores, the grid, the profiles, a path and convergence."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from distfuse.calendars.layouts import Layout
from distfuse.data.labels import labels_of
from distfuse.data.steps import MINUTES_PER_HOUR
from distfuse.lasso.model import LassoModel
from distfuse.lasso.search.result import SearchResult
from distfuse.report.parts import charts
from distfuse.report.parts.charts import BLUE, COLOURS, GREY
from distfuse.report.parts.page import Chart

SCORE_NAMES = {"mspr": "MSPR", "deviance": "deviance"}


def fold_scores(result: SearchResult) -> Chart:
    traces = []
    for (name, performance), colour in zip(result.performances.items(), cycle(COLOURS[1:])):
        line = {"color": BLUE, "width": 4} if name == result.best_name else {"color": colour, "width": 1.5}
        line["dash"] = "dot" if name in result.rivals else "solid"
        scores = [fold[result.metric] for fold in performance.folds.values()]
        traces.append(charts.line(list(performance.folds), scores, name, line=line))
    y = f"Fold {SCORE_NAMES[result.metric]}"
    return charts.chart("folds", traces, "Fold", y, xaxis={"dtick": 1}, height=300 + 14 * len(traces))


def test_scores(result: SearchResult, methods: pd.DataFrame) -> Chart:
    colours = [BLUE if name == result.best_name else GREY for name in methods["method"]]
    style = {"orientation": "h", "texttemplate": "%{x:.3f}", "hoverinfo": "skip"}
    bars = charts.bars(methods[f"test_{result.metric}"], methods["method"], "", colours, **style)
    layout: charts.Trace = {"height": 110 + 26 * len(methods), "yaxis": {"autorange": "reversed", "showgrid": False}}
    return charts.chart("test", [bars], f"Held-out {SCORE_NAMES[result.metric]}", **layout)


def grid(result: SearchResult, points: pd.DataFrame) -> Chart:
    """Draw the best score at each pair of fusion penalties, at the chosen radius, with a star on the winner."""
    best = result.best_point
    if best.radius is not None:
        points = points[points["radius"] == best.radius]
    scores = points.pivot_table(result.metric, index="lambda_h", columns="lambda_n", aggfunc="min", dropna=False)
    cells = {
        "type": "heatmap",
        "z": [charts.plain(row) for row in scores.to_numpy()],
        "colorscale": "Viridis",
        "reversescale": True,
        "colorbar": {"title": {"text": SCORE_NAMES[result.metric], "side": "right"}, "thickness": 12},
        "hovertemplate": "%{z:.4f}<extra></extra>",
        "hoverongaps": False,
    }
    star = {"symbol": "star", "size": 16, "color": "white", "line": {"width": 1, "color": "black"}}
    column = scores.columns.get_loc(best.network)
    row = scores.index.get_loc(best.hour)
    traces = [cells, charts.line([column], [row], "best", mode="markers", marker=star)]
    xaxis = _grid_axis(scores.columns)
    yaxis = _grid_axis(scores.index)
    return charts.chart("grid", traces, "lambda_n", "lambda_h", xaxis=xaxis, yaxis=yaxis)


def _grid_axis(penalties: pd.Index) -> dict[str, object]:
    """Make an axis on which the penalties that were tried are evenly spaced."""
    return {
        "tickvals": list(range(len(penalties))),
        "ticktext": [f"{penalty:.3g}" for penalty in penalties],
        "showgrid": False,
        "range": [-0.5, len(penalties) - 0.5],
    }


def _clock(layout: Layout) -> np.ndarray:
    """Give the start of each step, in hours."""
    return layout.step.starts / MINUTES_PER_HOUR


def _by_kind(layout: Layout, rates: np.ndarray, **style: Any) -> list[charts.Trace]:
    """Draw rates of kinds x steps as a line for each kind of day, or as bars if a day has only one."""
    if layout.steps == 1:
        return [charts.bars(layout.kinds, rates[:, 0], "", BLUE, showlegend=False)]
    return [
        charts.line(_clock(layout), hourly, kind, line={"color": colour, **style})
        for kind, hourly, colour in zip(layout.kinds, rates, COLOURS, strict=False)
    ]


def _axes_of_a_day(layout: Layout) -> dict[str, Any]:
    hours = {"x": "Hour", "xaxis": {"dtick": 3}} if layout.steps > 1 else {}
    return hours | {"yaxis": {"rangemode": "tozero"}}


def shared_pattern(model: LassoModel) -> Chart:
    layout = model.calendar.layout
    rates = np.exp(layout.log_rates(model.shared_effects.to_numpy()))
    traces = _by_kind(layout, rates / rates.mean())
    return charts.chart("effects", traces, y=f"Times the mean {layout.step.noun}", **_axes_of_a_day(layout))


def profile_chart(model: LassoModel, station: int) -> Chart:
    """Draw a station's expected counts, beside the shared pattern of the first kind of day at the same total."""
    layout = model.calendar.layout
    rates = np.exp(layout.log_rates(model.estimates.profiles[station])) * model.estimates.scale[station]
    shared = np.exp(layout.log_rates(model.shared_effects.to_numpy()))
    shared *= rates.sum() / shared.sum()
    traces = _by_kind(layout, rates, shape="hv")
    dotted = {"color": GREY, "dash": "dot"}
    if layout.steps == 1:
        traces.append(charts.line(layout.kinds, shared[:, 0], "all stations", line=dotted))
    else:
        traces.append(charts.line(_clock(layout), shared[0], f"all stations, {layout.kinds[0]}", line=dotted))
    unit = f" and unit of {model.exposure}" if model.exposure else ""
    title = f"{labels_of(model.stations)[station]}, with the trend and the covariates at 0"
    y = f"Count per {layout.step.noun}{unit}"
    return charts.chart("profile", traces, y=y, meta=charts.inert(title), **_axes_of_a_day(layout))


def shared_by_fold(model: LassoModel, table: pd.DataFrame) -> list[Chart]:
    """Draw the shared effects of the hours, and those of the days, as each fold left them."""
    layout = model.calendar.layout
    table = table.set_index("coefficient")
    hours = table.iloc[: layout.hourly_size]
    days = table.iloc[layout.hourly_size :]
    if len(days):
        days = days.reindex(layout.kinds, fill_value=0)
    drawn = []
    for name, effects in (("shared-hours", hours), ("shared-days", days)):
        traces = [
            charts.line(effects.index, effects[fold], f"without {fold.replace('_', ' ')}", GREY, showlegend=False)
            for fold in effects.columns.drop("all_days")
        ]
        traces.append(charts.line(effects.index, effects["all_days"], "all days", showlegend=False))
        if len(effects) > 1:
            drawn.append(charts.chart(name, traces, y="Effect on the log scale", xaxis={"nticks": 12}, height=300))
    return drawn


def scores_by_subset(result: SearchResult, scores: pd.DataFrame) -> Chart:
    """Draw each method's held-out score on all rows, on those with a count of 0, and on the others."""
    subsets = scores.groupby("hours", sort=False)
    traces = [
        charts.bars(rows["method"], rows[result.metric], str(subset), colour)
        for (subset, rows), colour in zip(subsets, COLOURS, strict=False)
    ]
    return charts.chart("subsets", traces, y=f"Held-out {SCORE_NAMES[result.metric]}", barmode="group")


def path_chart(path: pd.DataFrame) -> Chart:
    """Draw the criteria above, and the fit's size below, against the penalty in the first column."""
    along = str(path.columns[0])
    weights = path[along]
    marked: charts.Trace = {"mode": "lines+markers"}
    traces = [
        charts.line(weights, path["aic"], "AIC", COLOURS[0], **marked),
        charts.line(weights, path["bic"], "BIC", COLOURS[1], **marked),
        charts.line(weights, path["degrees_of_freedom"], "degrees of freedom", COLOURS[2], yaxis="y2", **marked),
        charts.line(weights, path["groups"], "groups", COLOURS[3], yaxis="y2", **marked),
    ]
    return charts.chart(
        "path",
        traces,
        along,
        "Lower is better",
        xaxis={"type": "log" if weights.all() else "linear", "anchor": "y2"},
        yaxis={"domain": [0.45, 1]},
        yaxis2={"domain": [0, 0.38], "type": "log"},
        meta=f"AIC is lowest at {weights[path['aic'].idxmin()]:.3g}, and BIC at {weights[path['bic'].idxmin()]:.3g}",
    )


def layers(result: SearchResult, by_layer: pd.DataFrame) -> Chart:
    best = by_layer[by_layer["method"] == result.best_name].dropna()
    bars = charts.bars(best["layer"], best["share_begun"], "", BLUE)
    return charts.chart("layers", [bars], y="New values per station", yaxis={"range": [0, 1]}, height=300)


def convergence(model: LassoModel) -> Chart:
    history = pd.DataFrame(model.convergence.history)
    traces = [
        charts.line(history["iteration"], np.maximum(history[f"{name}_residual"], 1e-16), name, colour)
        for name, colour in zip(("primal", "dual"), COLOURS, strict=False)
    ]
    logarithmic = {"type": "log", "exponentformat": "power"}
    return charts.chart("convergence", traces, "Iteration", "Residual, as a share of the objective", yaxis=logarithmic)
