"""The page's fixed figures."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from distfuse.data.panel import HOURS
from distfuse.search.findings import Findings

BLUE, GREY = "#1f5fa8", "#a9b1bb"
SCORE_NAMES = {"mspr": "MSPR", "mspe": "MSPE", "mape": "MAPE", "deviance": "Deviance"}


def figures_of(findings: Findings, tables: dict[str, pd.DataFrame]) -> dict[str, go.Figure]:
    figures = {
        "folds": _folds(findings),
        "grid": _grid(findings, tables["grid"]),
        "effects": _effects(findings),
        "layers": _layers(findings, tables["complexity_by_layer"]),
        "convergence": _convergence(findings),
    }
    if "test_scores" in tables and len(findings.performances) > 1:
        figures["test"] = _test(findings, tables["methods"])
    for figure in figures.values():
        figure.update_layout(template="simple_white", margin={"l": 60, "r": 20, "t": 30, "b": 50})
        figure.update_layout(height=figure.layout.height or 340)
    return figures


def _folds(findings: Findings) -> go.Figure:
    figure = go.Figure(layout={"colorway": ["#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#d55e00", "#777", "#b8a800"]})
    for name, found in findings.performances.items():
        line = {"color": BLUE, "width": 4} if name == findings.best_name else {"width": 1.5}
        scores = [scores[findings.metric] for scores in found.folds.values()]
        dash = "dot" if name in findings.rivals else "solid"
        figure.add_scatter(x=list(found.folds), y=scores, name=name, line=line | {"dash": dash})
    figure.update_xaxes(title="Fold", dtick=1)
    return figure.update_layout(yaxis_title=SCORE_NAMES[findings.metric], showlegend=True)


def _test(findings: Findings, methods: pd.DataFrame) -> go.Figure:
    figure = make_subplots(1, len(SCORE_NAMES), shared_yaxes=True, subplot_titles=list(SCORE_NAMES.values()))
    colours = [BLUE if name == findings.best_name else GREY for name in methods["method"]]
    for column, score in enumerate(SCORE_NAMES, 1):
        bars = {"x": methods[f"test_{score}"], "y": methods["method"], "marker_color": colours}
        figure.add_bar(**bars, orientation="h", texttemplate="%{x:.3f}", hoverinfo="skip", row=1, col=column)
    return figure.update_yaxes(autorange="reversed").update_layout(showlegend=False, height=110 + 26 * len(methods))


def _grid(findings: Findings, grid: pd.DataFrame) -> go.Figure:
    best = findings.best_point
    points = grid if best.radius is None else grid[grid["radius"] == best.radius]
    scores = points.pivot_table(findings.metric, "lambda_h", "lambda_n", "min")
    colours = {"colorscale": "Viridis_r", "colorbar_title": SCORE_NAMES[findings.metric]}
    figure = go.Figure(
        go.Heatmap(z=scores.to_numpy(), **colours, hovertemplate="%{z:.4f}<extra></extra>", hoverongaps=False)
    )
    star = {"symbol": "star", "size": 16, "color": "white", "line": {"width": 1, "color": "black"}}
    figure.add_scatter(
        x=[scores.columns.get_loc(best.network)], y=[scores.index.get_loc(best.hour)], marker=star, name="best"
    )
    for update, values in ((figure.update_xaxes, scores.columns), (figure.update_yaxes, scores.index)):
        ticks = {"tickvals": list(range(len(values))), "ticktext": [f"{value:.3g}" for value in values]}
        update(title=values.name, range=[-0.5, len(values) - 0.5], **ticks)
    return figure


def _effects(findings: Findings) -> go.Figure:
    model = findings.best.model
    layout, effects = model.calendar.layout, model.shared_effects.to_numpy()
    has_days = layout.size > layout.hourly_size
    figure = make_subplots(1, 2, column_widths=[0.62, 0.38]) if has_days else make_subplots()
    for name, values, colour in zip(
        layout.profiles, effects[: layout.hourly_size].reshape(-1, HOURS), (BLUE, "#e69f00"), strict=False
    ):
        figure.add_scatter(y=values, name=name, line_color=colour, showlegend=len(layout.profiles) > 1, row=1, col=1)
    if has_days:
        days = layout.log_rates(effects)[:, 0]
        figure.add_bar(x=[kind[:3] for kind in layout.kinds], y=days, marker_color=BLUE, showlegend=False, row=1, col=2)
    return figure.update_xaxes(title="Hour", dtick=3, col=1).update_yaxes(title="Effect on log demand", col=1)


def _layers(findings: Findings, by_layer: pd.DataFrame) -> go.Figure:
    layers = by_layer[by_layer["method"] == findings.best_name].dropna()
    figure = go.Figure(go.Bar(x=layers["layer"], y=layers["share_begun"], marker_color=BLUE))
    return figure.update_layout(yaxis={"title": "New values per station", "range": [0, 1]}, height=300)


def _convergence(findings: Findings) -> go.Figure:
    history = pd.DataFrame(findings.best.model.convergence.history)
    figure = make_subplots(1, 2, horizontal_spacing=0.12)
    for name, colour in (("primal", BLUE), ("dual", "#e69f00")):
        residuals = np.maximum(history[f"{name}_residual"], 1e-16)
        figure.add_scatter(x=history["iteration"], y=residuals, name=name, line_color=colour, row=1, col=1)
    figure.add_histogram(x=findings.table["iterations"], marker_color=GREY, showlegend=False, row=1, col=2)
    figure.update_yaxes(type="log", exponentformat="power", title="Residual, as a share of the objective", col=1)
    figure.update_xaxes(title="Iteration of the final fit", col=1).update_xaxes(title="Iterations per fit", col=2)
    return figure.update_yaxes(title="Fits", col=2)
