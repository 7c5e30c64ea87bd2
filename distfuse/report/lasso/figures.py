"""The charts of a search's report: fold scores, the grid, the shared profile and convergence."""

from itertools import cycle

import numpy as np
import pandas as pd

from distfuse.data.times import HOURS_PER_DAY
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


def shared_pattern(model: LassoModel) -> Chart:
    layout = model.calendar.layout
    rates = np.exp(layout.log_rates(model.shared_effects.to_numpy()))
    traces = [
        charts.line(range(HOURS_PER_DAY), hourly / rates.mean(), kind, colour)
        for kind, hourly, colour in zip(layout.kinds, rates, COLOURS, strict=False)
    ]
    return charts.chart(
        "effects", traces, "Hour", "Times the mean hour", xaxis={"dtick": 3}, yaxis={"rangemode": "tozero"}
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
