"""Rendering a list of sections as one HTML page that opens without a network."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from distfuse.data.export import table_bytes
from distfuse.report.parts.formatting import aligned, cell, heading
from distfuse.report.parts.words import ESTIMATED

MOST_ROWS = 300
MOST_ROWS_UNFOLDED = 10


@dataclass(frozen=True)
class Chart:
    id: str
    figure: dict[str, Any]  # Plotly's `data` and `layout`


@dataclass(frozen=True)
class DataTable:
    """Left out if it has no rows."""

    id: str
    rows: pd.DataFrame | None
    folded: str | None = None  # the line to click on, if it is hidden at first
    marked: str | None = None  # the first cell of a row that stands out


@dataclass(frozen=True)
class StationView:
    """One of the explorer's: `map`, `week`, `groups`, `risk` or `bikes`."""

    id: str


Part = str | Chart | DataTable | StationView  # text is a note


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Page:
    title: str
    about: str
    finding: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section]
    simulated: bool
    explorer: dict[str, Any] = field(default_factory=dict)
    estimated: bool = False


def folded_if_long(name: str, rows: pd.DataFrame, summary: str) -> DataTable:
    return DataTable(name, rows, summary if len(rows) > MOST_ROWS_UNFOLDED else None)


def title_of(what: str, dataset: str | None, simulated: bool) -> str:
    return f"{what} in a simulated city" if simulated else f"{what}: {dataset}" if dataset else what


def report_files(page: Page, tables: dict[str, pd.DataFrame]) -> dict[str, bytes]:
    """By path in the output's folder."""
    exported = {f"tables/{name}.csv": table_bytes(".csv", [table])[0] for name, table in tables.items()}
    return exported | {"report.html": render(page).encode()}


def render(page: Page) -> str:
    from plotly.offline import get_plotlyjs

    assets = files(__package__)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.globals |= {
        "cell": cell,
        "heading": heading,
        "aligned": aligned,
        "kind": lambda part: type(part).__name__,
    }
    parts = [part for section in page.sections for part in section.parts]
    return environment.from_string((assets / "page.html").read_text("utf-8")).render(
        page=page,
        most_rows=MOST_ROWS,
        figures={part.id: part.figure for part in parts if isinstance(part, Chart)},
        plotly=get_plotlyjs(),
        script="\n".join((assets / name).read_text("utf-8") for name in ("page.js", "risk.js")),
        estimated=ESTIMATED,
    )
