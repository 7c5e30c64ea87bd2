"""Combining daily or hourly readings into one value for each covariate and hour, and filling the gaps."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.data.times import HOURS_PER_DAY
from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.readings import Readings, read_readings
from distfuse.ingest.covariates.rules import Rule, Treatment, scoped_entries
from distfuse.ingest.covariates.values import values_of
from distfuse.ingest.reading.columns import named_column
from distfuse.ingest.reading.files import find_files
from distfuse.ingest.times.clocks import check_clocks_name_files
from distfuse.ingest.times.grammar import HOUR
from distfuse.options import WeatherOptions, as_list


@dataclass(frozen=True)
class HourlyValues:
    source: str
    rule: Rule
    fill: str | None
    values: pd.Series  # by hour since 1970, without the gaps, before the rule is applied
    span: range  # the hours from the files' first row to their last, even if those rows are blank

    def within_span(self) -> pd.Series:
        """Return the covariate like `as_given`, but fill no hour before the files' first row or after their last."""
        if self.fill in (None, "drop") or (self.values.empty and self.fill != "zero"):
            return self.rule.apply(self.values)
        return self.at(np.array(self.span, np.int64))

    def as_given(self) -> pd.Series:
        """Return the covariate for the days that the files cover. Gaps stay, unless the user said how to fill them."""
        if self.fill in (None, "drop") or self.values.empty:
            return self.rule.apply(self.values)
        first_day = self.values.index.min() // HOURS_PER_DAY
        last_day = self.values.index.max() // HOURS_PER_DAY
        return self.at(np.arange(first_day * HOURS_PER_DAY, (last_day + 1) * HOURS_PER_DAY))

    def at(self, hours: np.ndarray) -> pd.Series:
        """Return the covariate for these hours, less any that the user asked to drop."""
        name = self.rule.name
        values = self.values.reindex(hours)
        gaps = values.isna().to_numpy()
        if not gaps.any():
            return self.rule.apply(values)
        first = pd.Timestamp(np.datetime64(int(hours[gaps][0]), "h"))
        said = f"{self.source}: '{name}' is missing for {gaps.sum():,} of {len(hours):,} hours, from {first}."
        numeric = pd.api.types.is_float_dtype(self.values)
        if self.fill is None or (self.fill in ("zero", "interpolate") and not numeric):
            choices = "zero, previous, interpolate or drop" if numeric else "previous or drop"
            raise InputError(f"{said} Choose {choices}, as in --fill {name}=previous, or leave those days out.")
        if self.fill != "zero" and (self.values.empty or gaps.all()):
            raise InputError(f"{said} Give a file that covers the days of the trips.")
        if self.fill == "drop":
            warn(f"{said} Those hours are left out.")
            return self.rule.apply(values[~gaps])
        warn(f"{said} They are filled by the rule '{self.fill}'.")
        if self.fill == "zero":
            values[gaps] = 0.0
        elif self.fill == "interpolate":
            values[gaps] = np.interp(hours[gaps], self.values.index, self.values)
        else:
            previous = self.values.index.searchsorted(hours[gaps]) - 1
            values[gaps] = self.values.to_numpy()[np.maximum(previous, 0)]  # before the first reading, that reading
        return self.rule.apply(values)


def read_covariates(
    given: object,
    options: WeatherOptions,
    wanted: Sequence[str] = (),
    categories: Collection[str] = (),
    every: bool = True,
) -> list[HourlyValues]:
    """Read each covariate's values by the hour from the `given` files.

    A column may be spread over files, such as one for each year. `categories` stay text whatever they hold.
    If some are `wanted`, each is from its rule or else from the column of its name. Unless `every` one is needed, it
    is enough that the files have one.
    """
    places = find_files(as_list(given), "covariates")
    check_clocks_name_files("--covariate-timezone", scoped_entries(options.covariate_timezone), places)
    files = [readings for place in places for readings in read_readings(place, options)]
    rules = _rules(files, options, wanted, every)
    names = [rule.name for rule in rules]
    if "time" in names or len(set(names)) < len(names):
        raise InputError(f"The covariates {name_some(names)} need names of their own, other than 'time'. Rename one.")
    for entry in as_list(options.sites):
        column = entry.partition("=")[0]
        if not _any_has(files, column):
            raise InputError(f"--sites names the column '{column}', which no covariates file has. Write COLUMN=LIST.")
    covariates = []
    for rule in rules:
        treatment = Treatment.of(rule.name, [*names, *wanted], options)
        covariates.append(_hourly(rule, treatment, files, as_text=rule.name in categories))
    return covariates


def _any_has(files: list[Readings], column: str) -> bool:
    return any(named_column(file.header, column) is not None for file in files)


def _rules(files: list[Readings], options: WeatherOptions, wanted: Sequence[str], every: bool) -> list[Rule]:
    """Return the user's rules, and a plain one for each other `wanted` name. Without either, one for every column."""
    rules = [Rule.parse(text) for text in as_list(options.covariate)]
    if wanted:
        if strangers := [rule.name for rule in rules if rule.name not in wanted]:
            raise InputError(f"--covariate makes '{strangers[0]}', but the model has only {name_some(wanted, 30)}.")
        ruled = {rule.name for rule in rules}
        plain_rules = [Rule(name, name) for name in wanted if name not in ruled]
        present = [rule for rule in plain_rules if _any_has(files, rule.column)]
        rules += plain_rules if every or not (rules or present) else present
    if rules:
        return rules
    columns = dict.fromkeys(file.header[at] for file in files for at in file.value_columns)
    return [Rule(name, name) for name in columns]


def _hourly(rule: Rule, treatment: Treatment, files: list[Readings], as_text: bool) -> HourlyValues:
    """Gather one covariate from all the files that have its column."""
    positions = [named_column(file.header, rule.column) for file in files]
    holding = [(file, at) for file, at in zip(files, positions, strict=True) if at is not None]
    if not holding:
        columns = name_some((name for file in files for name in file.header), 60) or "none: give --covariates FILE"
        raise InputError(
            f"No covariates file has the column '{rule.column}'. The columns are {columns}. "
            f"Choose one, as in --covariate {rule.name}=COLUMN."
        )
    source = name_some(file.source for file, _ in holding)
    parts: list[pd.Series] = []
    for file, at in holding:
        part = _distinct_readings(file, at, rule, treatment, as_text)
        for earlier in parts:  # files for successive periods often overlap
            is_known = pd.MultiIndex.from_arrays([part.index, part]).isin(list(earlier.items()))
            part = part[~is_known]
        parts.append(part)
    if not treatment.per_day:
        parts = [_over_days(part) if file.daily else part for part, (file, _) in zip(parts, holding, strict=True)]
    values = _combined(pd.concat(parts), rule, treatment, source)
    if treatment.per_day:
        values = _over_days(values)
    span = _span([file for file, _ in holding], treatment)
    return HourlyValues(source=source, rule=rule, fill=treatment.fill, values=values, span=span)


def _hours_of_rows(file: Readings, treatment: Treatment) -> np.ndarray:
    seconds = file.seconds - 1 if treatment.hour_ending and not file.daily else file.seconds
    return seconds // HOUR


def _span(files: list[Readings], treatment: Treatment) -> range:
    hours = np.concatenate([_hours_of_rows(file, treatment) for file in files])
    if not len(hours):
        return range(0)
    step = HOURS_PER_DAY if treatment.per_day or any(file.daily for file in files) else 1
    return range(hours.min() // step * step, (hours.max() // step + 1) * step)


def _distinct_readings(file: Readings, at: int, rule: Rule, treatment: Treatment, as_text: bool) -> pd.Series:
    """Return the values of one column by their hours, without blanks and repeated rows."""
    if file.has_hour_24 and not treatment.hour_ending:
        warn(f"{file.source} has the hour 24, so it probably stamps the end of each hour. See --hour-ending.")
    hours = _hours_of_rows(file, treatment)
    # The same reading twice is one reading, while two sites that agree are two.
    cells = {number: column.to_pylist() for number, column in enumerate(file.columns) if file.header[number]}
    is_repeated = pd.DataFrame(cells, hours).duplicated().to_numpy()
    values = pd.Series(values_of(file, at, rule, treatment, as_text), hours)
    return values[~is_repeated].dropna()


def _combined(values: pd.Series, rule: Rule, treatment: Treatment, source: str) -> pd.Series:
    """Combine the values of each hour into one, or those of each day into one at its midnight."""
    times = values.index // HOURS_PER_DAY * HOURS_PER_DAY if treatment.per_day else values.index
    groups = values.groupby(times)
    any_differ = (groups.nunique() > 1).any()
    if pd.api.types.is_float_dtype(values):
        how = treatment.combine or rule.usual_combination
        if any_differ and not treatment.combine:
            warn(f"{source}: '{rule.column}' has several values for one time, so their {how} is used. See --combine.")
        return groups.agg(how)
    if any_differ:
        raise InputError(
            f"{source}: '{rule.column}' has different texts for one time. Choose a site with --sites, "
            "or the columns to use with --covariate."
        )
    return groups.first()


def _over_days(values: pd.Series) -> pd.Series:
    """Repeat values stamped at midnight for every hour of their day."""
    hours = values.index.to_numpy()[:, None] + np.arange(HOURS_PER_DAY)
    return pd.Series(np.repeat(values.to_numpy(), HOURS_PER_DAY), hours.ravel())
