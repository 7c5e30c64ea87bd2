"""Imports run one way, the two products do not know each other, and a class name means one thing."""

import ast
from collections import Counter

import pytest

from tests.support.commands import ROOT

# A package imports only from earlier rows. Two packages in one row import nothing from each other.
LAYERS = [
    ["errors", "limits"],
    ["progress", "threads", "options"],
    ["data"],
    ["stats"],
    ["ingest", "history", "solver"],
    ["distributed"],
    ["lasso", "forecast"],
    ["report"],
    ["api"],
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


@pytest.mark.parametrize(("product", "other"), [("lasso", "forecast"), ("forecast", "lasso")])
def test_a_product_is_used_only_by_its_own_report_and_by_what_users_call(product, other):
    users = importers_of(f"distfuse.{product}") | importers_of(f"distfuse.report.{product}")
    assert packages(users) == {product, "report", "api", "cli"}
    assert not packages(users, 2) & {f"report.{other}", "report.parts"}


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
