"""Writing a run's report: one page that opens offline, and its tables as files."""

import json
from importlib.resources import files

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from distfuse.data.export import write_table
from distfuse.data.storage import Location
from distfuse.model.calendar import WEEKDAYS
from distfuse.report.figures import figures_of
from distfuse.report.stations import explorer_data, geojson
from distfuse.report.summary import finding
from distfuse.search.findings import Findings


def write_report(findings: Findings, tables: dict[str, pd.DataFrame], folder: Location) -> None:
    page = render(findings, tables)
    for name, table in tables.items():
        write_table(folder / "tables" / f"{name}.csv", [table])
    (folder / "stations.geojson").write(geojson(findings.best))
    (folder / "report.html").write(page.encode())


def render(findings: Findings, tables: dict[str, pd.DataFrame]) -> str:
    assets, dataset = files(__package__), findings.training.setting.dataset
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["cell"] = _cell
    return environment.from_string((assets / "page.html").read_text("utf-8")).render(
        title=dataset.location.name if dataset.location and not dataset.simulated else None,
        findings=findings,
        training=findings.training,
        model=findings.best.model,
        sentences=finding(findings),
        tables=tables,
        weekdays=WEEKDAYS,
        figures={name: json.loads(figure.to_json()) for name, figure in figures_of(findings, tables).items()},
        explorer=explorer_data(findings.best),
        plotly=get_plotlyjs(),
        script=(assets / "page.js").read_text("utf-8"),
    )


def _cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3f}"
    return str(value)
