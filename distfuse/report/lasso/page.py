"""The sections of a search's report, and the writing of its files."""

import numpy as np
import pandas as pd

from distfuse.data.steps import HOURLY
from distfuse.data.storage import Location
from distfuse.lasso.model import LassoModel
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
    files = {"stations.geojson": geojson(result.best)}
    files |= report_files(_page(result, tables), tables, result.best.model.stations)
    for name, content in files.items():
        (folder / name).write(content)


def _page(result: SearchResult, tables: Tables) -> Page:
    training = result.training
    model = result.best.model
    step = model.calendar.step
    explorer = explorer_of(result.best)
    sections = [
        _history(result),
        *_types(result),
        *_station_views(result, len(explorer["labels"])),
        _shared(model, tables),
        _effects(tables),
        *_outages(result),
        *source_sections(training.inputs.dataset),
        _scores(result, tables),
        _fusion(result, tables),
        _intervals(tables),
        _tuning(result, tables),
    ]
    about = (
        f"{counted(len(model.stations), 'station')}; {counted(len(training.days), 'training day')}, "
        f"{training.days[0]} to {training.days[-1]}; {counted(len(training.test_days), 'day')} held out."
    )
    return Page(
        title=title_of(
            "Hourly demand" if step == HOURLY else f"Demand by {step.noun}",
            training.inputs.dataset.name,
            model.simulated,
        ),
        about=about,
        finding=finding(result),
        warnings=result.warnings,
        sections=sections,
        simulated=model.simulated,
        explorer=explorer,
        estimated=model.estimated,
    )


def _history(result: SearchResult) -> Section:
    note = "Each day's total, beside the model's."
    if len(result.training.test_days):
        note += " The held-out days are shaded."
    totals = result.best.daily_totals
    return history_section(note, totals, "model", unusual_days(totals))


def _shared(model: LassoModel, tables: Tables) -> Section:
    by_fold = "The same on the log scale. Each grey line is from a fit without one fold, so they show how sure it is."
    parts: list[Part] = ["The median station's pattern.", figures.shared_pattern(model), by_fold]
    return Section("What all stations share", [*parts, *figures.shared_by_fold(model, tables["shared_effects"])])


def _outages(result: SearchResult) -> list[Section]:
    if result.diagnostics.outages is None:
        return []
    treatment = "This model learns from their zeros, which the forecast command does not."
    return [Section("Outages", outage_parts(result.diagnostics.outages, result.best.model.stations, treatment))]


def _types(result: SearchResult) -> list[Section]:
    if result.diagnostics.typology is None:
        return []
    model = result.best.model
    demand = usual_demand(model, result.best)
    weekly_trips = demand[:, model.calendar.layout.kind_of_weekday].sum(axis=(1, 2))
    return [types_section(result.diagnostics.typology, result.diagnostics.types, model.stations, weekly_trips)]


def _station_views(result: SearchResult, stations_shown: int) -> list[Section]:
    model = result.best.model
    demand = (
        f"Trips per {model.calendar.step.noun}, under the average trend and covariates of the last days. "
        "Click a station to see those days below."
    )
    demand += shown_note(stations_shown, len(result.best.model.stations))
    held_out = min(len(result.training.test_days), len(result.best.week.days))
    week = (
        f"Dots are observed trips, the line is the model, and the shade its {NOMINAL_COVERAGE:.0%} interval. "
        f"Of these last days, {held_out} were held out."
    )
    if model.structure.fused_hours.any():
        week += " A green bar joins hours that are fused, and so have exactly the same rate before any covariate."
    return [
        Section("Usual demand", [demand, StationView("map")]),
        Section("A station's week, beside its neighbours'", [week, StationView("week")]),
    ]


def _effects(tables: Tables) -> Section:
    note = "The trend is per week, a number's effect is per unit, and a category is against its commonest level."
    by_fold = DataTable("coefficients", tables["coefficients"], "The coefficients on the log scale, without each fold")
    return effects_section("The trend and the covariates", note, tables["effects"], by_fold)


def _scores(result: SearchResult, tables: Tables) -> Section:
    methods = tables["methods"].drop(columns="setting")
    has_test = "test_scores" in tables
    if has_test:
        simple = {f"test_{name}": score for name, score in result.diagnostics.simple_mean.items()}
        methods = pd.concat([methods, pd.DataFrame([{"method": "Four-week mean", **simple}])])
    parts: list[Part] = [
        "MSPR is the mean squared error divided by the forecast, MSPE the mean squared error, MAPE the mean absolute "
        "error, and deviance the mean Poisson deviance. Lower is better. Settings were chosen on the folds alone.",
        " ".join(choice(result)),
        DataTable("methods", methods, marked=result.best_name),
    ]
    if has_test and len(result.performances) > 1:
        parts.append(figures.test_scores(result, methods))
    if has_test:
        note = "The held-out score again, apart for the rows whose count was 0 and for the others."
        parts += [note, figures.scores_by_subset(result, tables["test_scores"])]
    test_caption = "Held-out scores for all rows, those without trips and those with"
    failures = named(tables["failures"], result.best.model.stations) if "failures" in tables else None
    parts += [
        DataTable("test_scores", tables.get("test_scores"), test_caption),
        DataTable("failures", failures, "Stations where a competitor failed"),
    ]
    return Section("The method: scores", parts)


def _fusion(result: SearchResult, tables: Tables) -> Section:
    model = result.best.model
    sizes = np.bincount(model.structure.groups)
    parts: list[Part] = ["No two stations are exactly fused: each has a profile of its own."]
    shared = sizes[sizes > 1].tolist()
    if shared:
        rate = f"rate per unit of {model.exposure}" if model.exposure else "demand per dock at every hour"
        parts = [
            f"{sum(shared):,} stations are fused, in {counted(len(shared), 'group')}. Those of one colour have exactly "
            f"the same {rate}, and grey ones stand alone.",
            StationView("groups"),
        ]
    if model.structure.fused_hours.any():
        note = "A low bar is an hour that most stations have fused with the hour before."
        parts += [note, figures.layers(result, tables["complexity_by_layer"])]
    complexity = DataTable("complexity", tables["complexity"], "The share of coefficients that remain distinct")
    return Section("The method: exact fusion", [*parts, complexity])


def _intervals(tables: Tables) -> Section:
    parts: list[Part] = [
        "On the training days the variance is (1 + alpha) times the mean. Poisson counts would have alpha 0.",
        DataTable("dispersion", tables["dispersion"]),
    ]
    if "coverage" in tables:
        parts += [
            f"How often the {NOMINAL_COVERAGE:.0%} intervals held the count on the held-out days, "
            "by the trips expected.",
            DataTable("coverage", tables["coverage"]),
        ]
    return Section("The method: dispersion", parts)


def _tuning(result: SearchResult, tables: Tables) -> Section:
    model = result.best.model
    fits = result.table
    where = "" if model.radius is None else f" at radius {model.radius:g} m"
    parts: list[Part] = [
        DataTable("settings", tables["methods"][["method", "setting"]], marked=result.best_name),
        f"The mean fold score{where}, for the best lambda tried at each point. Blank cells were not tried.",
        figures.grid(result, tables["grid"]),
        figures.fold_scores(result),
        DataTable("folds", tables["folds"], "Which day is in which fold"),
        DataTable("neighbours", tables["neighbours"], "The neighbours at each radius"),
        f"The final fit ended as {model.convergence.termination} after {model.convergence.iterations} iterations. "
        f"Of the search's {len(fits):,} fits, {(fits['status'] == 'converged').sum():,} converged, "
        f"in {fits['iterations'].mean():,.0f} iterations on average.",
        figures.convergence(model),
    ]
    return Section("The method: how it was tuned", parts)
