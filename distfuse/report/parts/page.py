"""Rendering a list of sections as one HTML page that opens without a network."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from distfuse.data.export import table_bytes
from distfuse.report.parts.formatting import TIME_AXIS, aligned, cell, heading
from distfuse.report.parts.words import ESTIMATED

MOST_ROWS = 300
MOST_ROWS_UNFOLDED = 10


@dataclass(frozen=True)
class Chart:
    id: str
    figure: dict[str, Any]  # Plotly's `data` and `layout`


@dataclass(frozen=True)
class Map:
    id: str
    # As `StationMap.show` in maps.js takes them.
    places: list[dict[str, Any]]
    lines: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Headline:
    """The answer to one of a reader's first questions."""

    question: str
    answer: str  # a figure, or very few words
    detail: str


@dataclass(frozen=True)
class DataTable:
    """A table on the page, which is left out if it has no rows."""

    id: str
    rows: pd.DataFrame | None
    folded: str | None = None  # the line to click on, if it is hidden at first
    marked: str | None = None  # the first cell of a row that stands out


@dataclass(frozen=True)
class StationView:
    """One of the explorer's interactive views: `map`, `week`, `groups`, `risk` or `bikes`."""

    id: str


Part = str | Chart | Map | DataTable | StationView  # text is a note


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    is_sheet: bool = False  # whether it is printed on a page of its own


@dataclass(frozen=True, kw_only=True)
class Page:
    title: str
    about: str
    finding: Sequence[str]
    warnings: Sequence[str]
    sections: Sequence[Section]
    simulated: bool
    explorer: dict[str, Any] = field(default_factory=dict)
    estimated: bool = False
    headlines: Sequence[Headline] = ()


def folded_if_long(name: str, rows: pd.DataFrame, summary: str) -> DataTable:
    return DataTable(name, rows, summary if len(rows) > MOST_ROWS_UNFOLDED else None)


def title_of(what: str, dataset: str | None, simulated: bool) -> str:
    if simulated:
        return f"{what} in a simulated city"
    return f"{what}: {dataset}" if dataset else what


def csv_with_names(table: pd.DataFrame, stations: pd.DataFrame) -> bytes:
    """Give the table as CSV with the stations' names. They come last, so that the other columns keep their places."""
    if "station_id" in table and "name" in stations and "name" not in table:
        names = dict(zip(stations["station_id"], stations["name"], strict=True))
        table = table.assign(name=table["station_id"].map(names))
    return table_bytes(".csv", [table])[0]


def _with_code(text: str) -> Markup:
    """Escape a message, and set as code the names of options that it has between backticks."""
    return Markup(re.sub(r"`([^`]*)`", r"<code>\1</code>", str(escape(text))))


def report_files(page: Page, tables: dict[str, pd.DataFrame], stations: pd.DataFrame) -> dict[str, bytes]:
    """Render the page and export the tables. The keys are paths in the output's folder."""
    exported = {f"tables/{name}.csv": csv_with_names(table, stations) for name, table in tables.items()}
    return exported | {"report.html": render(page).encode()}


def assets(*names: str, package: str = __package__) -> str:
    """Return the text of these files of the package, one after another."""
    return "\n".join((files(package) / name).read_text("utf-8") for name in names)


def render(page: Page) -> str:
    from plotly.offline import get_plotlyjs

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.globals |= {
        "cell": cell,
        "heading": heading,
        "aligned": aligned,
        "with_code": _with_code,
        "kind": lambda part: type(part).__name__,
    }
    parts = [part for section in page.sections for part in section.parts]
    template = environment.from_string(assets("page.html"))
    return template.render(
        page=page,
        most_rows=MOST_ROWS,
        time_axis=TIME_AXIS,
        figures={part.id: part.figure for part in parts if isinstance(part, Chart)},
        maps={part.id: vars(part) for part in parts if isinstance(part, Map)},
        style=assets("maps.css", "page.css"),
        plotly=get_plotlyjs(),
        script=assets("page.js", "maps.js", "choice.js", "stations.js", "risk.js"),
        estimated=ESTIMATED,
    )
