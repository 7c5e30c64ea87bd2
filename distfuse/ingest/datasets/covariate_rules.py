"""Reading a forecast's files of covariates by the rules with which its dataset was prepared."""

import json
from dataclasses import fields, replace
from typing import Any, TypeVar

from distfuse.data.folders import Snapshot
from distfuse.data.storage import Location
from distfuse.errors import InputError
from distfuse.ingest.covariates.readings import read_readings
from distfuse.ingest.covariates.rules import Rule, scoped_entries
from distfuse.ingest.datasets.ledger import STATE
from distfuse.ingest.datasets.status_ledger import STATUS_STATE
from distfuse.ingest.reading.columns import named_column
from distfuse.ingest.reading.files import find_files
from distfuse.options import WeatherOptions, as_list

Options = TypeVar("Options", bound=WeatherOptions)


def with_rules_of_dataset(options: Options, files: object, dataset: Location) -> Options:
    """Complete the options with the dataset's, if the files have columns that its rules turn into covariates.

    Files that have the covariates themselves are of another source, and are read as they are.
    """
    remembered = _remembered(dataset)
    if as_list(options.covariate) or not remembered.get("covariate"):
        return options
    not_given = [option.name for option in fields(WeatherOptions) if not getattr(options, option.name)]
    completed = replace(options, **{name: remembered[name] for name in not_given if name in remembered})
    if "covariate_timezone" in not_given:  # the clock of one named file says nothing of the others
        zones = [zone for file, zone in scoped_entries(completed.covariate_timezone) if not file]
        completed = replace(completed, covariate_timezone=zones)
    try:
        tables = [
            table for file in find_files(as_list(files), "covariates") for table in read_readings(file, completed)
        ]
    except InputError:
        return options

    def has_source(rule: Rule) -> bool:
        for table in tables:
            at = named_column(table.header, rule.column)
            if at is not None and not set(rule.labels) & set(table.columns[at].to_pylist()):
                return True
        return False

    rules = {text: rule for text in completed.covariate if has_source(rule := Rule.parse(text))}
    if all(rule == Rule(rule.name, rule.name) for rule in rules.values()):
        return options
    return replace(completed, covariate=list(rules))


def _remembered(dataset: Location) -> dict[str, Any]:
    snapshot = Snapshot.of(dataset)
    remembered: dict[str, Any] = {}
    for name in (STATUS_STATE, STATE):
        if snapshot.has(name):
            remembered |= json.loads((snapshot / name).read()).get("options", {})
    return remembered
