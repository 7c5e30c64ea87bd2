"""A search's results as the tables that are written to CSV."""

import pandas as pd

from distfuse.data.export import read_exported
from distfuse.data.storage import Location
from distfuse.lasso.candidates import COLUMNS
from distfuse.lasso.complexity import complexity, complexity_by_layer, fused_groups
from distfuse.lasso.search.result import SearchResult
from distfuse.stats.effects import jackknifed
from distfuse.stats.radii import neighbour_table
from distfuse.stats.unusual_days import unusual_days

_TEXT_COLUMNS = ("station_id", "name", "term", "type")
_TIME_COLUMNS = ("day", "start", "end")


def tables_of(result: SearchResult) -> dict[str, pd.DataFrame]:
    """Return the tables by file name. One with nothing to show is left out."""
    performances = result.performances
    models = result.models
    inputs = result.training.inputs
    fused = result.table[result.table["lambda_n"] > 0]
    radii = [None] if inputs.own_graph else sorted({*fused["radius"], result.best.model.radius or 0})
    penalised = {name: entry.model for name, entry in models.items() if entry.model.method in ("fused", "lasso-only")}
    tables = {
        "methods": _methods(result),
        "test_scores": pd.DataFrame(
            {"method": name, "hours": subset, **scores}
            for name, entry in performances.items()
            for subset, scores in entry.test.items()
        ),
        "fold_scores": pd.DataFrame(
            {"method": name, "fold": fold, **scores}
            for name, entry in performances.items()
            for fold, scores in entry.folds.items()
        ),
        "grid": grid_of(result),
        "neighbours": neighbour_table((radius, inputs.graph(radius)) for radius in radii),
        "coefficients": _coefficients(result),
        "shared_effects": _shared_effects(result),
        "folds": _folds(result),
        "effects": jackknifed(result.best.model.coefficients, result.best.fold_coefficients),
        "station_types": result.diagnostics.types,
        "daily_totals": result.best.daily_totals,
        "unusual_days": unusual_days(result.best.daily_totals),
        "outages": result.diagnostics.outages,
        "complexity": pd.DataFrame({"method": name, **complexity(model)} for name, model in penalised.items()),
        "complexity_by_layer": pd.concat(
            pd.DataFrame({"method": name, **complexity_by_layer(model)}) for name, model in penalised.items()
        ),
        "dispersion": pd.DataFrame({"method": name, **entry.dispersion_test} for name, entry in performances.items()),
        "coverage": result.best.coverage,
        "failures": pd.DataFrame(
            {"method": name, "station_id": station, "cause": cause}
            for name, rival in result.rivals.items()
            for station, cause in rival.failures.items()
        ),
        "fused_groups": fused_groups(result.best.model),
    }
    return {name: table.reset_index(drop=True) for name, table in tables.items() if table is not None and len(table)}


def grid_of(result: SearchResult) -> pd.DataFrame:
    """Summarise each point's fits over the folds."""
    fits = result.table.assign(converged=result.table["status"] == "converged")
    points = fits.groupby(list(COLUMNS), dropna=False)
    return points.agg({"mspr": "mean", "deviance": "mean", "converged": "all", "iterations": "max"}).reset_index()


def _methods(result: SearchResult) -> pd.DataFrame:
    settings = {name: rival.setting for name, rival in result.rivals.items()}
    for name, entry in result.models.items():
        weights = entry.model.penalties.named() if entry.model.method != "no-interaction" else {}
        settings[name] = ", ".join(f"{key} {value:.3g}" for key, value in weights.items() if value)
    return pd.DataFrame(
        {
            "method": name,
            f"cv_{result.metric}": result.cv_score(name),
            **{f"test_{score}": value for score, value in entry.test.get("all", {}).items()},
            "setting": settings[name],
        }
        for name, entry in result.performances.items()
    )


def _folds(result: SearchResult) -> pd.DataFrame:
    parts = (pd.DataFrame({"day": days, "fold": fold}) for fold, days in result.training.fold_days.items())
    return pd.concat(parts).sort_values("day")


def _shared_effects(result: SearchResult) -> pd.DataFrame:
    by_fold = result.best.fold_shared_effects.T.add_prefix("fold_")
    return by_fold.assign(all_days=result.best.model.shared_effects).rename_axis("coefficient").reset_index()


def _coefficients(result: SearchResult) -> pd.DataFrame:
    parts = []
    for name, entry in result.models.items():
        by_fold = entry.fold_coefficients.T.add_prefix("fold_").assign(all_days=entry.model.estimates.beta)
        parts.append(pd.concat({name: by_fold}, names=["method", "term"]).reset_index())
    return pd.concat(parts)


def stored_tables(run: Location) -> dict[str, pd.DataFrame]:
    """Read a run's tables back from its CSV files."""
    folder = run / "tables"
    names = sorted(name for name in folder.files() if name.endswith(".csv"))
    return {name.removesuffix(".csv"): read_exported(folder / name, _TEXT_COLUMNS, _TIME_COLUMNS) for name in names}
