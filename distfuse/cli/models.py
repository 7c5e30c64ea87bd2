"""The `fit` and `predict` commands, which make and use one fit of the paper's model."""

from typing import Any

import click

import distfuse
from distfuse.cli.output import Command, Result, caveats, command_line, listed
from distfuse.cli.parameters import covariates_option, options_of
from distfuse.errors import InputError
from distfuse.options import FitOptions, ReadingOptions


@click.command(
    cls=Command,
    usual=("out", "radius", "lambda_l", "lambda_n", "lambda_h"),
    example="distfuse fit city --radius 750 --lambda 1 --lambda-n 0.5 --lambda-h 2 --out model",
)
@click.argument("dataset")
@click.option("--out", required=True, metavar="MODEL", help="The folder to write.")
@options_of(FitOptions)
def fit(dataset: str, out: str, **options: Any) -> Result:
    """Fit one model, at a given radius and penalties."""
    from distfuse.data.storage import Location
    from distfuse.lasso.saving import check_model_folder

    check_model_folder(Location.of(out))
    estimator = distfuse.FusedLasso(**options).fit(dataset)
    estimator.save(out)
    fields = estimator.summary()
    lines = [
        *caveats(fields),
        f"Status: {fields['status']} after {fields['iterations']} iterations in {fields['seconds']:.2f} s",
        f"Objective: {fields['objective']:.4f}",
        f"Groups: {fields['groups']:,}; degrees of freedom: {fields['degrees_of_freedom']:,}; "
        f"deviance {fields['deviance']:.1f}; dispersion {fields['dispersion']:.2f}",
        f"Effects: {listed(fields['coefficients'])}",
    ]
    if "test" in fields:
        lines.append(f"Held-out days: {listed(fields['test'])}")
    lines.append(f"Model: {out}")
    command = command_line("predict", out, dataset, "--out", "expected.csv")
    return Result(fields, "\n".join(lines), f"write its expected counts, with {command}")


@click.command(
    cls=Command,
    usual=("out", "start", "end", "interval", "covariates"),
    example="distfuse predict model city --interval 0.9 --out expected.csv",
)
@click.argument("model")
@click.argument("dataset")
@click.option("--out", required=True, metavar="FILE", help="A .parquet or .csv file to write.")
@click.option("--from", "start", metavar="DAY", help="Predict every hour from this day on.")
@click.option("--to", "end", metavar="DAY", help="Predict every hour up to the end of this day.")
@click.option("--interval", type=float, metavar="P", help="Add bounds that hold the count with this probability.")
@covariates_option
@click.option("--stations", metavar="FILE", help="Predict these stations instead, which may be new to the model.")
@options_of(ReadingOptions)
def predict(model: str, dataset: str, out: str, **options: Any) -> Result:
    """Write expected counts, for a dataset's rows or for future days."""
    estimator = distfuse.load(model)
    if not isinstance(estimator, distfuse.FusedLasso):
        raise InputError(f"{model} is a forecast's model. Use it with `distfuse forecast --update`.")
    rows = estimator.write_predictions(out, dataset, **options)
    fields: dict[str, Any] = {"rows": rows, "out": out}
    if estimator.summary().get("estimated"):
        fields["estimated"] = True
    lines = [*caveats(fields), f"Wrote {rows:,} rows to {out}"]
    return Result(fields, "\n".join(lines), _step_after_predict(dataset))


def _step_after_predict(dataset: str) -> str:
    from distfuse.data.dataset import Dataset

    if not Dataset.open(dataset).step.divides_an_hour:  # the forecaster would refuse it
        return "to predict other days, name them with --from and --to"
    command = command_line("forecast", dataset, "--out", "forecast")
    return f"for days further ahead, use the forecaster: {command}"
