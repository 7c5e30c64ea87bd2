"""A message's advice must be of use on the command that gives it."""

import ast

import pytest

from distfuse.api.wording import in_python
from tests.support.commands import ROOT, options_in, options_of

READERS = ["prepare", "predict", "forecast", "backtest"]
# The first path that fits says which commands can show a file's messages.
REACHED_BY = {
    "ingest/reading/formats": [],  # it takes an option out of a message
    **dict.fromkeys(["ingest/trips", "ingest/prepare", "ingest/datasets", "ingest/times/period"], ("prepare",)),
    **dict.fromkeys(["ingest/status", "data/times", "api/datasets", "api/preparing"], ("prepare",)),
    "data/steps": ["prepare"],
    "ingest/collecting": ["collect"],
    "ingest/edges": ["fit", "cv", "study"],  # the forecaster gets messages without options
    **dict.fromkeys(["ingest/stations", "ingest/forecast_files"], ("prepare", "predict", "forecast")),
    "ingest": READERS,
    "docks/routes": ["route", "serve"],
    "service": ["serve"],
    "lasso/prediction": ["predict"],
    "backtest/track_record": ["score"],
    "backtest": ["backtest"],
    **dict.fromkeys(
        ["forecast", "docks", "report/forecast", "api/forecasters", "api/conventions"], ("forecast", "backtest")
    ),
    **dict.fromkeys(["data/runs", "data/locks"], ("cv", "study", "backtest")),
    **dict.fromkeys(["lasso/search", "lasso/study", "lasso/folds"], ("cv", "study")),
    "lasso": ["fit", "cv", "study"],
    "distributed": ["cv", "study", "backtest", "forecast"],
    "": [*READERS, "fit", "cv", "study", "describe"],
}


def messages():
    for file in sorted((ROOT / "distfuse").rglob("*.py")):
        path = file.relative_to(ROOT / "distfuse").as_posix()
        tree = ast.parse(file.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree) if not path.startswith(("cli/", "options", "api/wording")) else ():
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                if "tensorboard" in node.value:  # another program's command
                    continue
                yield from ((path, flag) for flag in options_in(node.value) if not flag.endswith("-"))


def test_every_option_named_exists_on_the_commands_that_can_name_it():
    named = set(messages())
    assert len(named) > 40
    for path, flag in named:
        for command in next(commands for start, commands in REACHED_BY.items() if path.startswith(start)):
            assert flag in options_of(command), f"{path} names {flag}, which {command} lacks"
        if not path.startswith("service"):  # which is only a command
            assert "--" not in in_python(flag), f"{path} names {flag}, which Python lacks"


@pytest.mark.parametrize(
    ("said", "meant"),
    [
        ("Narrow --from and --to.", "Narrow `start` and `end`."),
        (
            "Say so, as in --fill rain=zero, or --date-order day-first.",
            'Say so, as in `fill="rain=zero"`, or `date_order="day-first"`.',
        ),
        ("'--out' in a--to, `distfuse forecast --csv`", "'--out' in a--to, `distfuse forecast --csv`"),
    ],
)
def test_python_is_told_its_parameters(said, meant):
    assert in_python(said) == meant
