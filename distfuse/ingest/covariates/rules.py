"""The user's rules for turning a column of readings into a covariate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from distfuse.errors import InputError, name_some
from distfuse.options import WeatherOptions, as_list

FILLS = ("zero", "previous", "interpolate", "drop")
COMBINATIONS = ("mean", "max", "min", "sum")
_NUMBER = r"[-+]?\d*\.?\d+"
_RULE = re.compile(
    rf"(?:(?P<name>[^=<>]+)=)?(?P<column>.+?)"
    rf"(?:(?P<sign>[<>]=?)\s*(?P<limit>{_NUMBER})|:(?P<cuts>{_NUMBER}(?:,{_NUMBER})*)(?::(?P<labels>.+))?)?"
)
_COMPARISONS = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}


@dataclass(frozen=True)
class Rule:
    name: str
    column: str
    comparison: tuple[str, float] | None = None
    cuts: tuple[float, ...] = ()
    labels: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Rule":
        """Read a rule such as NAME=COLUMN, NAME=COLUMN>0 or NAME=COLUMN:15,35."""
        found = _RULE.fullmatch(text.strip())
        if not found:
            raise InputError(f"--covariate '{text}' is no rule. Write NAME=COLUMN, NAME=COLUMN>0 or NAME=COLUMN:15,35.")
        cuts = tuple(float(cut) for cut in found["cuts"].split(",")) if found["cuts"] else ()
        labels = tuple(label.strip() for label in found["labels"].split(",")) if found["labels"] else _labels_of(cuts)
        if cuts and (len(set(labels)) != len(cuts) + 1 or list(cuts) != sorted(set(cuts))):
            raise InputError(f"--covariate '{text}': give rising cuts, and one more label than there are cuts.")
        return cls(
            name=(found["name"] or found["column"]).strip(),
            column=found["column"].strip(),
            comparison=(found["sign"], float(found["limit"])) if found["sign"] else None,
            cuts=cuts,
            labels=labels,
        )

    @property
    def needs_numbers(self) -> bool:
        return bool(self.comparison or self.cuts)

    @property
    def usual_combination(self) -> str:
        """How several values for one time are combined by default. For a comparison, a yes at any site is a yes."""
        if not self.comparison:
            return "mean"
        sign, _ = self.comparison
        return "max" if ">" in sign else "min"

    def apply(self, values: pd.Series) -> pd.Series:
        if self.comparison:
            sign, limit = self.comparison
            return _COMPARISONS[sign](values, limit).astype(np.int8)
        if self.cuts:
            classes = np.searchsorted(self.cuts, values)  # a class includes its upper cut
            return pd.Series(np.array(self.labels)[classes], values.index)
        return values


def _labels_of(cuts: tuple[float, ...]) -> tuple[str, ...]:
    if not cuts:
        return ()
    between = [f"{low:g} to {high:g}" for low, high in pairwise(cuts)]
    return f"up to {cuts[0]:g}", *between, f"over {cuts[-1]:g}"


@dataclass(frozen=True)
class Treatment:
    """The options that apply to one covariate."""

    missing: tuple[str, ...]
    fill: str | None
    combine: str | None
    hour_ending: bool
    per_day: bool

    @classmethod
    def of(cls, name: str, names: list[str], options: WeatherOptions) -> "Treatment":
        def setting(flag: str, given: Sequence[str], choices: tuple[str, ...] = ()) -> str | None:
            scoped = dict(scoped_entries(given))
            _check_names(flag, [scope for scope in scoped if scope], names)
            wrong = set(scoped.values()) - set(choices)
            if choices and wrong:
                raise InputError(f"{flag} {min(wrong)} is unknown. Choose from {', '.join(choices)}.")
            return scoped.get(name, scoped.get(""))

        def listed(flag: str, given: Sequence[str]) -> bool:
            _check_names(flag, as_list(given), [*names, "all", "counts"])
            return bool({name, "all"} & set(as_list(given)))

        scopes = [scope for scope, _ in scoped_entries(options.missing_values)]
        _check_names("--missing-values", [scope for scope in scopes if scope not in ("", "counts")], names)
        return cls(
            missing=missing_codes(name, options),
            fill=setting("--fill", options.fill, FILLS),
            combine=setting("--combine", options.combine, COMBINATIONS),
            hour_ending=listed("--hour-ending", options.hour_ending),
            per_day=listed("--per-day", options.per_day),
        )


def scoped_entries(given: object) -> list[tuple[str, str]]:
    """Split an option's entries of the form [SCOPE=]VALUE. The scope is empty where there is none."""
    parts = [str(entry).rpartition("=") for entry in as_list(given)]
    return [(scope, value) for scope, _, value in parts]


def missing_codes(name: str, options: WeatherOptions) -> tuple[str, ...]:
    """Return the codes that --missing-values gives for this name, or for all."""
    lists = [codes for scope, codes in scoped_entries(options.missing_values) if scope in ("", name)]
    return tuple(code.strip() for codes in lists for code in codes.split(",") if code)


def _check_names(flag: str, given: list[str], names: list[str]) -> None:
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"{flag} names '{unknown[0]}', which is no covariate. Choose from {name_some(names, 30)}.")
