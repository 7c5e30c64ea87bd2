"""Combining daily or hourly readings into one value for each covariate and hour, and filling the gaps."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distfuse.errors import InputError, name_some, warn
from distfuse.ingest.covariates.readings import Readings, read_readings
from distfuse.ingest.covariates.rules import Rule, Treatment, scoped_entries
from distfuse.ingest.covariates.values import values_of
from distfuse.ingest.reading.columns import named_column
from distfuse.ingest.reading.files import find_files
from distfuse.ingest.times.clocks import check_clocks_name_files
from distfuse.options import WeatherOptions, as_list


@dataclass(frozen=True)
class HourlyValues:
    source: str
    rule: Rule
    fill: str | None
    values: pd.Series  # by hour since 1970, without the gaps, before the rule is applied

    def as_given(self) -> pd.Series:
        """For the days that the files cover. Gaps stay, unless the user said how to fill them."""
        if self.fill in (None, "drop") or self.values.empty:
            return self.rule.apply(self.values)
        return self.at(np.arange(self.values.index.min() // 24 * 24, (self.values.index.max() // 24 + 1) * 24))

    def at(self, hours: np.ndarray) -> pd.Series:
        """The covariate for these hours, less any that the user asked to drop."""
        values, name = self.values.reindex(hours), self.rule.name
        if not (gaps := values.isna().to_numpy()).any():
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
        else:  # before the first reading, that reading
            values[gaps] = self.values.to_numpy()[np.maximum(self.values.index.searchsorted(hours[gaps]) - 1, 0)]
        return self.rule.apply(values)


def read_covariates(
    given: object,
    options: WeatherOptions,
    wanted: Sequence[str] = (),
    categories: Collection[str] = (),
    every: bool = True,
) -> list[HourlyValues]:
    """A column may be spread over files, such as one for each year. `categories` stay text whatever they hold.

    If some are `wanted`, each is from its rule or else from the column of its name. Unless `every` one is needed, it
    is enough that the files have one.
    """
    places = find_files(as_list(given), "covariates")
    check_clocks_name_files("--covariate-timezone", scoped_entries(options.covariate_timezone), places)
    files = [readings for place in places for readings in read_readings(place, options)]
    rules = [Rule.parse(text) for text in as_list(options.covariate)]
    if wanted:
        if strangers := [rule.name for rule in rules if rule.name not in wanted]:
            raise InputError(f"--covariate makes '{strangers[0]}', but the model has only {name_some(wanted, 30)}.")
        plain_ones = [Rule(name, name) for name in wanted if name not in {rule.name for rule in rules}]
        present = [r for r in plain_ones if any(named_column(file.header, r.column) is not None for file in files)]
        rules += plain_ones if every or not (rules or present) else present
    if not rules:
        rules = [Rule(name, name) for name in dict.fromkeys(f.header[at] for f in files for at in f.value_columns)]
    names = [rule.name for rule in rules]
    if len(set(names) | {"time"}) <= len(names):
        raise InputError(f"The covariates {name_some(names)} need names of their own, other than 'time'. Rename one.")
    for column, _, _ in (entry.partition("=") for entry in as_list(options.sites)):
        if all(named_column(file.header, column) is None for file in files):
            raise InputError(f"--sites names the column '{column}', which no covariates file has. Write COLUMN=LIST.")
    return [
        _hourly(rule, Treatment.of(rule.name, [*names, *wanted], options), files, rule.name in categories)
        for rule in rules
    ]


def _hourly(rule: Rule, treatment: Treatment, files: list[Readings], as_text: bool) -> HourlyValues:
    holding = [(file, at) for file in files if (at := named_column(file.header, rule.column)) is not None]
    if not holding:
        columns = name_some((name for file in files for name in file.header), 60) or "none: give --covariates FILE"
        raise InputError(
            f"No covariates file has the column '{rule.column}'. The columns are {columns}. "
            f"Choose one, as in --covariate {rule.name}=COLUMN."
        )
    parts, source = list[pd.Series](), name_some(file.source for file, _ in holding)
    for file, at in holding:
        if file.has_hour_24 and not treatment.hour_ending:
            warn(f"{file.source} has the hour 24, so it probably stamps the end of each hour. See --hour-ending.")
        hours = (file.seconds - (treatment.hour_ending and not file.daily)) // 3600
        # The same reading twice is one reading, while two sites that agree are two.
        rows = pd.DataFrame({n: column.to_pylist() for n, column in enumerate(file.columns) if file.header[n]}, hours)
        part = pd.Series(values_of(file, at, rule, treatment, as_text), hours)[~rows.duplicated().to_numpy()].dropna()
        # Files for successive periods often overlap.
        for earlier in parts:
            part = part[~pd.MultiIndex.from_arrays([part.index, part]).isin(list(earlier.items()))]
        parts.append(part)
    parts = [
        _over_days(p) if f.daily and not treatment.per_day else p for p, (f, _) in zip(parts, holding, strict=True)
    ]
    values = pd.concat(parts)
    groups = values.groupby(values.index // 24 * 24 if treatment.per_day else values.index)
    differing = int((groups.nunique() > 1).sum())
    if pd.api.types.is_float_dtype(values):
        how = treatment.combine or rule.usual_combination
        values = groups.agg(how)
        if differing and not treatment.combine:
            warn(f"{source}: '{rule.column}' has several values for one time, so their {how} is used. See --combine.")
    elif differing:
        raise InputError(
            f"{source}: '{rule.column}' has different texts for one time. Choose a site with --sites, "
            "or the columns to use with --covariate."
        )
    else:
        values = groups.first()
    return HourlyValues(source, rule, treatment.fill, _over_days(values) if treatment.per_day else values)


def _over_days(values: pd.Series) -> pd.Series:
    """Repeat values stamped at midnight for every hour of their day."""
    return pd.Series(np.repeat(values.to_numpy(), 24), (values.index.to_numpy()[:, None] + np.arange(24)).ravel())
