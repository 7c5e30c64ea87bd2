"""Imports run one way, the two products do not know each other, and a class name means one thing."""

import ast
import graphlib
import re
from collections import Counter

import pytest

from tests.support.commands import ROOT

# A package imports only from earlier rows. Two packages in one row import nothing from each other.
LAYERS = [
    ["errors", "limits"],
    ["progress", "threads", "options"],
    ["data"],
    ["calendars"],
    ["stats"],
    ["ingest", "history", "solver"],
    ["distributed"],
    ["lasso", "forecast"],
    ["docks"],
    ["forecaster"],
    ["backtest"],
    ["report"],
    ["api"],
    ["service"],
    ["cli"],
]
RANK = {package: rank for rank, row in enumerate(LAYERS) for package in row}
TREES = {
    ".".join(file.relative_to(ROOT / "distfuse").with_suffix("").parts): ast.parse(file.read_text(encoding="utf-8"))
    for file in (ROOT / "distfuse").rglob("*.py")
}


def imports():
    """Each module, with the dotted name of each thing that it imports."""
    for module, tree in TREES.items():
        for node in ast.walk(tree) if not module.startswith("__") else ():
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def importers_of(name):
    return {module for module, imported in imports() if f"{imported}.".startswith(f"{name}.")}


def packages(modules, depth=1):
    return {".".join(module.split(".")[:depth]) for module in modules}


def test_a_layer_imports_only_those_before_it():
    own = [
        (module, module.split(".")[0], [*imported.split("."), "api"][1])  # the top of the package is the API
        for module, imported in imports()
        if imported.split(".")[0] == "distfuse"
    ]
    wrong = [(module, other) for module, layer, other in own if other != layer and RANK[other] >= RANK[layer]]
    assert own and not wrong


def test_no_circle_joins_two_folders():
    """A package's own files count as one folder, so a package may import from its subpackage, or the other way."""
    graph = {}
    for module, imported in imports():
        name = imported.removeprefix("distfuse.")
        if other := next((known for known in (name, name.rpartition(".")[0]) if known in TREES), None):
            ours, theirs = (path.rpartition(".")[0] or path for path in (module, other))
            graph.setdefault(ours, set()).update({theirs} - {ours})
    assert "forecast.city" in graph["forecast"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("product", "other"), [(["lasso"], "forecast"), (["forecast", "docks", "forecaster", "backtest"], "lasso")]
)
def test_a_product_is_used_only_by_its_own_report_and_by_what_users_call(product, other):
    users = set().union(*(importers_of(f"distfuse.{name}") for name in [*product, f"report.{product[0]}"]))
    assert packages(users) - {"service"} == {*product, "report", "api", "cli"}
    assert not packages(users, 2) & {f"report.{other}", "report.parts"}


def test_the_api_takes_only_words_figures_and_writers_from_the_reports():
    taken = {name.rpartition(".")[2] for module, name in imports() if module.startswith("api.") and ".report." in name}
    assert {name for name in taken if not name.startswith("write_") and not name.endswith("_chart")} == {
        "ROUTES",
        "SCORES",
        "as_figure",
        "choice",
        "finding",
        "model_facts",
    }


def test_the_commands_use_no_private_member_of_another_object():
    reached = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if module.startswith("cli.") and isinstance(node, ast.Attribute) and re.match(r"_[^_]", node.attr)
        if ast.unparse(node.value) != "self"
    ]
    assert not reached


def test_who_may_import_ray_numba_and_pickle():
    users = {name: packages(importers_of(name)) for name in ("ray", "numba", "pickle")}
    assert users == {"ray": {"distributed"}, "numba": {"solver"}, "pickle": set()}
    assert importers_of("ray._private") == {"distributed.internals"}
    assert packages(importers_of("numba") | importers_of("llvmlite"), 2) == {"solver.kernels"}


def test_kernels_are_defined_only_beside_their_compiler():
    assert packages(importers_of("distfuse.solver.kernels.compiler.kernel"), 2) == {"solver.kernels"}


def test_no_two_classes_share_a_name():
    names = Counter(n.name.lstrip("_") for tree in TREES.values() for n in tree.body if isinstance(n, ast.ClassDef))
    assert names and not [name for name, times in names.items() if times > 1]
