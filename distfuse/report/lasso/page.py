"""The sections of a search's report, and the writing of its files."""

import numpy as np
import pandas as pd

from distfuse.data.storage import Location
from distfuse.lasso.complexity import station_groups
from distfuse.lasso.search.assessment import NOMINAL_COVERAGE
from distfuse.lasso.search.result import SearchResult
from distfuse.report.lasso import figures
from distfuse.report.lasso.stations import explorer_of, geojson, usual_demand
from distfuse.report.lasso.summary import choice, finding
from distfuse.report.parts.effects import effects_section
from distfuse.report.parts.explorer import named, shown_note
from distfuse.report.parts.history import history_section, outage_parts
from distfuse.report.parts.page import DataTable, Page, Part, Section, StationView, report_files, title_of
from distfuse.report.parts.source import source_sections
from distfuse.report.parts.types import types_section
from distfuse.report.parts.words import counted
from distfuse.stats.unusual_days import unusual_days

Tables = dict[str, pd.DataFrame]


def write_report(result: SearchResult, tables: Tables, folder: Location) -> None:
    files = {"stations.geojson": geojson(result.best)} | report_files(
        _page(result, tables), tables, result.best.model.stations
    )
    for name, content in files.items():
        (folder / name).write(content)


def _page(result: SearchResult, tables: Tables) -> Page:
    training, best, diagnostics, explorer = result.training, result.best, result.diagnostics, explorer_of(result.best)
    model, held_out = best.model, len(training.test_days)
    history = "Each day's total, beside the model's." + " The held-out days are shaded." * bool(held_out)
    demand = (
        "Trips per hour, under the last week's average trend and covariates. Click a station to see its week below."
    )
    week = (
        f"Dots are observed trips, the line is the model, and the shade its {NOMINAL_COVERAGE:.0%} interval. "
        f"Of these last days, {min(held_out, len(best.week.days))} were held out."
    )
    effects = "The trend is per week, a number's effect is per unit, and a category is against its commonest level."
    by_fold = DataTable("coefficients", tables["coefficients"], "The coefficients on the log scale, without each fold")
    outages = "This model learns from their zeros, which the forecast command does not."
    trips = usual_demand(model, best)[:, model.calendar.layout.kind_of_weekday].sum(axis=(1, 2))
    sections = [
        history_section(history, best.daily_totals, "model", unusual_days(best.daily_totals)),
        types_section(diagnostics.typology, diagnostics.types, model.stations, trips),
        Section(
            "Usual demand", [demand + shown_note(len(explorer["labels"]), len(model.stations)), StationView("map")]
        ),
        Section("A station's week, beside its neighbours'", [week, StationView("week")]),
        Section("What all stations share", ["The median station's pattern.", figures.shared_pattern(model)]),
        effects_section("The trend and the covariates", effects, tables["effects"], by_fold),
        Section("Outages", outage_parts(diagnostics.outages, model.stations, outages)),
        *source_sections(training.inputs.dataset),
        _scores(result, tables),
        _fusion(result, tables),
        _intervals(tables),
        _tuning(result, tables),
    ]
    about = (
        f"{counted(len(model.stations), 'station')}; {counted(len(training.days), 'training day')}, "
        f"{training.days[0]} to {training.days[-1]}; {counted(held_out, 'day')} held out."
    )
    title = title_of("Hourly demand", training.inputs.dataset.name, model.simulated)
    return Page(title, about, finding(result), result.warnings, sections, model.simulated, explorer, model.estimated)


def _scores(result: SearchResult, tables: Tables) -> Section:
    methods, has_test = tables["methods"].drop(columns="setting"), "test_scores" in tables
    simple = {f"test_{name}": score for name, score in result.diagnostics.simple_mean.items()}
    if has_test:
        methods = pd.concat([methods, pd.DataFrame([{"method": "Four-week mean", **simple}])])
    parts: list[Part] = [
        "MSPR is the mean squared error divided by the forecast, MSPE the mean squared error, MAPE the mean absolute "
        "error, and deviance the mean Poisson deviance. Lower is better. Settings were chosen on the folds alone.",
        " ".join(choice(result)),
        DataTable("methods", methods, marked=result.best_name),
        *([figures.test_scores(result, methods)] if has_test and len(result.performances) > 1 else []),
        DataTable(
            "test_scores",
            tables.get("test_scores"),
            "Held-out scores for all hours, those without trips and those with",
        ),
        DataTable(
            "failures",
            named(tables["failures"], result.best.model.stations) if "failures" in tables else None,
            "Stations where a competitor failed",
        ),
    ]
    return Section("The method: scores", parts)


def _fusion(result: SearchResult, tables: Tables) -> Section:
    model = result.best.model
    sizes = np.bincount(station_groups(model))
    parts: list[Part] = ["No two stations are exactly fused: each has a profile of its own."]
    if shared := sizes[sizes > 1].tolist():
        parts = [
            f"{sum(shared):,} stations are fused, in {counted(len(shared), 'group')}. Those of one colour have exactly "
            "the same demand per dock at every hour, and grey ones stand alone.",
            StationView("groups"),
        ]
    if model.structure.fused_hours.any():
        note = "A low bar is an hour that most stations have fused with the hour before."
        parts += [note, figures.layers(result, tables["complexity_by_layer"])]
    complexity = DataTable("complexity", tables["complexity"], "The share of coefficients that remain distinct")
    return Section("The method: exact fusion", [*parts, complexity])


def _intervals(tables: Tables) -> Section:
    held = f"How often the {NOMINAL_COVERAGE:.0%} intervals held the count on the held-out days, by the trips expected."
    parts: list[Part] = [
        "On the training days the variance is (1 + alpha) times the mean. Poisson counts would have alpha 0.",
        DataTable("dispersion", tables["dispersion"]),
    ]
    return Section(
        "The method: dispersion",
        parts + ([held, DataTable("coverage", tables["coverage"])] if "coverage" in tables else []),
    )


def _tuning(result: SearchResult, tables: Tables) -> Section:
    model, fits = result.best.model, result.table
    where = "" if model.radius is None else f" at radius {model.radius:g} m"
    parts: list[Part] = [
        DataTable("settings", tables["methods"][["method", "setting"]], marked=result.best_name),
        f"The mean fold score{where}, for the best lambda tried at each point. Blank cells were not tried.",
        figures.grid(result, tables["grid"]),
        figures.fold_scores(result),
        DataTable("neighbours", tables["neighbours"], "The neighbours at each radius"),
        f"The final fit ended as {model.convergence.status} after {model.convergence.iterations} iterations. "
        f"Of the search's {len(fits):,} fits, {(fits['status'] == 'converged').sum():,} converged, "
        f"in {fits['iterations'].mean():,.0f} iterations on average.",
        figures.convergence(model),
    ]
    return Section("The method: how it was tuned", parts)
