"""The public names have signatures that an editor can read from the source, and docstrings whose examples run."""

import ast
import doctest
import inspect
import re
import textwrap
from dataclasses import fields

import pytest

import distfuse
from distfuse import options
from distfuse.api.parameters import ReadingKeywords
from distfuse.api.wording import in_python
from tests.support.feeds import FeedServer

OPTIONS = {
    "Backtest": options.BacktestOptions,
    "DemandForecaster": options.ForecastOptions,
    "FusedLasso": options.FitOptions,
    "FusedLassoCV": options.SearchOptions,
    "Study": options.StudyOptions,
    "collect": options.CollectOptions,
    "prepare": options.PrepareOptions,
    "route": options.RouteOptions,
    "score": options.ScoreOptions,
    "simulate": options.SimulateOptions,
}
CALLED = [*OPTIONS, "describe", "load"]


def written(name):
    """The function, or the class's own constructor, as a tool finds it without running anything."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(getattr(distfuse, name)))).body[0]
    if isinstance(tree, ast.ClassDef):
        return next(node for node in tree.body if getattr(node, "name", None) == "__init__")
    return tree


def entries(public, heading):
    """The description of each name in one section of a numpydoc docstring."""
    section = re.search(rf"^{heading}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(public), re.DOTALL | re.MULTILINE)
    found = re.findall(r"^(\S[^:\n]*).*\n((?:    .*\n?)+)", section[1] if section else "", re.MULTILINE)
    return {name.strip(" *"): " ".join(text.split()) for names, text in found for name in names.split(",")}


def methods():
    for name in (name for name in CALLED if name[0].isupper()):
        for member, method in inspect.getmembers(getattr(distfuse, name), inspect.isfunction):
            if not member.startswith("_"):
                yield pytest.param(method, id=f"{name}.{member}")


@pytest.mark.parametrize("name", OPTIONS)
def test_the_source_has_every_option_with_its_default_and_its_help(name):
    arguments = written(name).args
    pairs = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
    defaults = {argument.arg: ast.literal_eval(default) for argument, default in pairs}
    assert defaults == {option.name: option.default for option in fields(OPTIONS[name])} and not arguments.kwarg
    described = entries(getattr(distfuse, name), "Parameters")
    for option in fields(OPTIONS[name]):
        assert described[option.name] == in_python(option.metadata["help"])


def test_the_keywords_for_reading_files_are_those_options():
    assert list(ReadingKeywords.__annotations__) == [option.name for option in fields(options.ReadingOptions)]


@pytest.mark.parametrize("public", [*(pytest.param(getattr(distfuse, name), id=name) for name in CALLED), *methods()])
def test_what_goes_in_and_what_comes_out_is_described(public):
    signature = inspect.signature(public)
    assert set(entries(public, "Parameters")) == set(signature.parameters) - {"self"}
    assert entries(public, "Attributes" if inspect.isclass(public) else "Returns") or (
        inspect.isfunction(public) and signature.return_annotation is None
    )


@pytest.mark.parametrize("name", CALLED)
def test_the_example_runs(name, tmp_path, monkeypatch, without_ray):
    monkeypatch.chdir(tmp_path)
    docstring = inspect.getdoc(getattr(distfuse, name))
    with FeedServer() as feed:
        example = doctest.DocTestParser().get_doctest(docstring, {"url": feed.url}, name, None, None)
        outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
