"""The options that a dataset remembers, so that an append reads its files as the first ones were read."""

from dataclasses import fields, replace
from typing import Any

from distfuse.errors import InputError
from distfuse.ingest.trips.merging import MergedTrips
from distfuse.options import PrepareOptions, as_list

_OF_ONE_COMMAND = (
    "append",
    "dry_run",
    "undo",
    "force",
    "until",
    "end",
    "stations",
    "covariates",
    "status",
    "address",
    "launch_timeout",
)
# An append's other options replace the old ones.
_ADDED_TO = {"exclude_days", "shutdown", "trip_timezone", "status_timezone", "not_renting"}


def given_options(options: PrepareOptions) -> dict[str, Any]:
    """Return the options that differ from their defaults, as JSON can hold them."""
    given: dict[str, Any] = {}
    for option in fields(options):
        value = getattr(options, option.name)
        if option.default == ():  # it may be repeated
            if as_list(value):
                given[option.name] = list(map(str, as_list(value)))
        elif value is not None and value is not False:
            is_flag = option.default is False
            given[option.name] = True if is_flag else str(value)
    return {name: value for name, value in given.items() if name not in _OF_ONE_COMMAND}


def selection_of(options: PrepareOptions) -> dict[str, Any]:
    """Return what a manifest says of the options that chose among the trips and the bicycles."""
    given = given_options(options)
    return {name: given[name] for name in ("vehicles", "where") if name in given}


def options_to_remember(options: PrepareOptions, merged: MergedTrips) -> dict[str, Any]:
    """Return the given options, and what the files showed that one hour's few rows may not.

    That is the order of their dates, and their columns of counts.
    """
    shown: dict[str, Any] = {}
    if len(merged.date_orders) == 1:
        shown["date_order"] = min(merged.date_orders)
    counts = {_count_columns(columns) for columns in merged.columns}
    are_totals_of_arrivals = options.arrivals and counts != {("none",)}
    if len(counts) == 1 and merged.trips.read and not are_totals_of_arrivals:
        shown["count_column"] = list(min(counts))
    return shown | given_options(options)


def _count_columns(name_by_role: dict[str, str]) -> tuple[str, ...]:
    """Return a table's columns of counts, as --count-column would name them."""
    names = tuple(name for role, name in name_by_role.items() if role.startswith("count"))
    return names or ("none",)


def with_remembered(options: PrepareOptions, remembered: dict[str, Any]) -> PrepareOptions:
    """Return an append's options, completed by the remembered ones. Refuse any that would count other things."""
    given = given_options(options)
    if given.get("arrivals") and not remembered.get("arrivals"):
        raise InputError("The dataset counts departures. Leave out --arrivals, or append to the dataset of arrivals.")
    zone = remembered.get("timezone")
    if zone and given.get("timezone", zone) != zone:
        raise InputError(f"The dataset's time zone is {zone}, not {given['timezone']}. Leave out --timezone.")
    for name in ("vehicles", "where"):
        if name in given and set(as_list(given[name])) != set(as_list(remembered.get(name))):
            earlier = " ".join(f"--{name} {value}" for value in as_list(remembered.get(name)))
            made = f"with {earlier}" if earlier else f"without --{name}"
            raise InputError(
                f"The dataset was made {made}, and an append must count the same things. "
                f"Leave out --{name}, or make a new dataset."
            )
    for name in given.keys() & _ADDED_TO:
        given[name] = [entry for entry in remembered.get(name, []) if entry not in given[name]] + given[name]
    return replace(options, **(remembered | given))
