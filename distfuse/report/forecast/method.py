"""The last section of a forecast's report, on the settings that were chosen for the city."""

from dataclasses import asdict

import pandas as pd

from distfuse.forecaster.results import ForecastResults
from distfuse.report.parts.formatting import moment
from distfuse.report.parts.page import DataTable, Part, Section
from distfuse.report.parts.words import DEVIANCE, against_simple_mean, counted
from distfuse.solver.problem.penalties import Penalties

# By the fields of `NoiseScales` that are on the log scale, in the order in which they are shown.
NOISE_SCALE_WORDS = {
    "level": "The long-run level, from one day to the next",
    "trend": "The level's growth in a day",
    "spell": "Runs of busy or quiet days",
    "mix": "How much working days resemble days off",
    "shape": "The curve over the day, from one day to the next",
    "day": "A shock to one whole day",
    "hours": "Runs of busy or quiet hours",
    "week": "An hour of the week, against its kind of day",
    "bends": "The changes of slope in a covariate's effect",
}
# By the keys of `RATIOS`.
RATIO_WORDS = {
    "last hour": "The last hour",
    "last hours": "The last few hours",
    "last days": "The last few days",
    "last weeks": "The last few weeks",
    "this hour, last days": "The same hour, in the last few days",
    "this hour, last like days": "The same hour, on the last few similar days",
    "this hour, like days": "The same hour, on similar days of the last weeks",
    "near hours, like days": "The hours around it, on similar days",
    "this hour of the week": "The same hour of the same weekday",
    "this weekday": "All hours of the same weekday",
    "neighbours, last hours": "The last few hours at the neighbouring stations",
    "leisure, last hours": "The last few hours at stations that are busy on days off, against the rest",
}


def method_section(results: ForecastResults) -> Section:
    model = results.forecast.model
    hyperparameters = model.hyperparameters
    chosen_at = moment(pd.Timestamp(hyperparameters.chosen_at), with_hour=True)
    parts: list[Part] = [
        "A forecast is the station's profile, times the city's level, times ratios of what the station has lately "
        f"counted to what was expected. The settings were chosen on the counts before {chosen_at}."
    ]
    if skill := hyperparameters.skill:
        compared = against_simple_mean(skill.scores["deviance"], skill.simple_mean["deviance"])
        weeks = counted(skill.weeks, "week")
        parts.append(f"{compared} That is from replaying the last {weeks} before then. {DEVIANCE}")
    parts += [
        f"The city's hourly count has {hyperparameters.noise_scales.noise:.2g} times the noise of a Poisson count.",
        _penalties(hyperparameters.penalties, model.network.radius),
        _noise_scales(asdict(hyperparameters.noise_scales), model.filter_constants.unused_scales),
        _recent_ratios(results.tables["recent_ratios"]),
    ]
    return Section("The method", parts)


def _penalties(penalties: Penalties, radius: float | None) -> DataTable:
    columns = {
        "radius": radius,
        "towards_the_shared_profile": penalties.lasso,
        "between_neighbours": penalties.network,
        "between_hours": penalties.hour,
    }
    return DataTable("penalties", pd.DataFrame([columns]), "How strongly the profiles are smoothed")


def _noise_scales(scales: dict[str, float], unused: set[str]) -> DataTable:
    rows = [(words, scales[name]) for name, words in NOISE_SCALE_WORDS.items() if name not in unused]
    table = pd.DataFrame(rows, columns=["what_varies", "standard_deviation"])
    return DataTable("noise_scales", table, "How much each part varies, where 0.1 is about 10%")


def _recent_ratios(powers: pd.DataFrame) -> DataTable:
    table = powers.assign(ratio=powers["ratio"].map(RATIO_WORDS))
    table = table.rename(columns={"ratio": "recent_period"})
    caption = "The power to which each recent ratio is raised. Days are similar if both are working days, or days off."
    return DataTable("recent_ratios", table, caption)
