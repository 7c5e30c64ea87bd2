"""The `cv` and `study` commands, which search for the penalties of the paper's model on Ray."""

import contextlib
import tempfile
from collections.abc import Iterator
from typing import Any

import click

import distfuse
from distfuse.cli.output import Command, Result, caveats, command_line, listed
from distfuse.cli.parameters import options_of
from distfuse.options import SearchOptions, StudyOptions
from distfuse.progress import log


def run_search(estimator: "distfuse.FusedLassoCV", dataset: str) -> Result:
    """Fit the estimator, and give what the command prints of it."""
    from distfuse.data.storage import Location
    from distfuse.distributed.placement import warn_if_in_upload

    out = Location.of(estimator.out)
    warn_if_in_upload(out)
    fields = estimator.fit(dataset).summary()
    fields["report"] = str(out / "report.html")
    lines = caveats(fields) + fields.pop("finding")
    lines.append(f"Effects: {listed(estimator.coefficients_.to_dict())}")
    if "methods" in fields:
        methods = estimator.tables_["methods"].drop(columns="setting")
        lines += ["", methods.round(3).to_string(index=False), ""]
    lines += [f"Model: {out / 'model'}", f"Report: {fields['report']}"]
    command = command_line("predict", out / "model", "DATASET", "--out", "expected.csv")
    return Result(fields, "\n".join(lines), f"open the report, or use the model with {command}")


@contextlib.contextmanager
def simulated_city(status: bool = False, **city: Any) -> Iterator[str]:
    """Simulate a city in a temporary folder. It is the same every time, so that a run can resume."""
    log.info(f"Simulating a city of {city['stations']:,} stations over {city['days']} days. These are not real counts.")
    with tempfile.TemporaryDirectory(prefix="distfuse-city-") as folder:
        distfuse.simulate(f"{folder}/city", status=status, **city)
        yield f"{folder}/city"


@click.command(
    cls=Command,
    usual=("out", "layers", "holidays", "metric"),
    example="distfuse cv city --layers day-type --holidays US --out run",
)
@click.argument("dataset")
@options_of(SearchOptions)
def cv(dataset: str, **options: Any) -> Result:
    """Choose the radius and penalties by cross-validation."""
    return run_search(distfuse.FusedLassoCV(**options), dataset)


@click.command(
    cls=Command,
    usual=("out", "layers", "holidays", "competitors"),
    example="distfuse study city --holidays US --out study",
)
@click.argument("dataset")
@options_of(StudyOptions)
def study(dataset: str, **options: Any) -> Result:
    """Run the paper's whole comparison, and write a report.

    Each radius is tuned apart; by default they are the paper's four.
    """
    return run_search(distfuse.Study(**options), dataset)
