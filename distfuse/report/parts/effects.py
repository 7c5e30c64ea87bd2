"""The section of a report on the effects of the trend and the covariates."""

import pandas as pd

from distfuse.report.parts.page import DataTable, Part, Section
from distfuse.stats.effects import CONFIDENCE


def effects_section(title: str, note: str, effects: pd.DataFrame, *more: Part) -> Section:
    shown = effects.assign(percent_error=effects["std_error"] * (100 + effects["percent"]))
    shown = shown.filter(["term", "against", "percent", "percent_lower", "percent_upper", "percent_error"])
    certainty = (
        f" The {CONFIDENCE:.0%} intervals treat days, and not rows, as independent. "
        "An effect whose interval holds 0 may be chance."
    )
    return Section(title, [note + certainty, DataTable("effects", shown), *more])
