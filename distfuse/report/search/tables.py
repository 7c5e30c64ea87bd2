"""The findings as tables."""

import pandas as pd

from distfuse.fitting.candidates import COLUMNS
from distfuse.model.complexity import complexity, complexity_by_layer, fused_groups
from distfuse.model.radii import neighbour_table
from distfuse.patterns.effects import jackknifed
from distfuse.patterns.unusual import unusual_days
from distfuse.search.findings import Findings


def tables_of(findings: Findings) -> dict[str, pd.DataFrame]:
    """By file name. A table with nothing to show is left out."""
    performances, models, setting = findings.performances, findings.models, findings.training.setting
    fused = findings.table[findings.table["lambda_n"] > 0]
    radii = [None] if setting.own_graph else sorted({*fused["radius"], findings.best.model.radius or 0})
    penalised = {name: found.model for name, found in models.items() if found.model.method in ("fused", "lasso-only")}
    tables = {
        "methods": _methods(findings),
        "test_scores": pd.DataFrame(
            {"method": name, "hours": subset, **scores}
            for name, found in performances.items()
            for subset, scores in found.test.items()
        ),
        "fold_scores": pd.DataFrame(
            {"method": name, "fold": fold, **scores}
            for name, found in performances.items()
            for fold, scores in found.folds.items()
        ),
        "grid": grid_of(findings),
        "neighbours": neighbour_table((radius, setting.graph(radius)) for radius in radii),
        "coefficients": _coefficients(findings),
        "effects": jackknifed(findings.best.model.coefficients, findings.best.fold_coefficients),
        "station_types": findings.portrait.types,
        "daily_totals": findings.best.daily_totals,
        "unusual_days": unusual_days(findings.best.daily_totals),
        "outages": findings.portrait.outages,
        "complexity": pd.DataFrame({"method": name, **complexity(model)} for name, model in penalised.items()),
        "complexity_by_layer": pd.concat(
            pd.DataFrame({"method": name, **complexity_by_layer(model)}) for name, model in penalised.items()
        ),
        "dispersion": pd.DataFrame({"method": name, **found.dispersion_test} for name, found in performances.items()),
        "coverage": findings.best.coverage,
        "failures": pd.DataFrame(
            {"method": name, "station_id": station, "cause": cause}
            for name, rival in findings.rivals.items()
            for station, cause in rival.failures.items()
        ),
        "fused_groups": fused_groups(findings.best.model),
    }
    return {name: table.reset_index(drop=True) for name, table in tables.items() if table is not None and len(table)}


def grid_of(findings: Findings) -> pd.DataFrame:
    points = findings.table.assign(converged=findings.table["status"] == "converged").groupby(
        list(COLUMNS), dropna=False
    )
    return points.agg({"mspr": "mean", "deviance": "mean", "converged": "all", "iterations": "max"}).reset_index()


def _methods(findings: Findings) -> pd.DataFrame:
    settings = {name: rival.setting for name, rival in findings.rivals.items()}
    for name, found in findings.models.items():
        weights = found.model.penalties.named() if found.model.method != "no-interaction" else {}
        settings[name] = ", ".join(f"{key} {value:.3g}" for key, value in weights.items() if value)
    return pd.DataFrame(
        {
            "method": name,
            f"cv_{findings.metric}": findings.cv_score(name),
            **{f"test_{score}": value for score, value in found.test.get("all", {}).items()},
            "setting": settings[name],
        }
        for name, found in findings.performances.items()
    )


def _coefficients(findings: Findings) -> pd.DataFrame:
    parts = []
    for name, found in findings.models.items():
        by_fold = found.fold_coefficients.T.add_prefix("fold_").assign(all_days=found.model.forecaster.beta)
        parts.append(pd.concat({name: by_fold}, names=["method", "term"]).reset_index())
    return pd.concat(parts)
