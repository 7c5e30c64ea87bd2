"""Imports run one way."""

import ast

from tests.support.commands import ROOT

LAYERS = [
    "errors",
    "progress",
    "options",
    "data",
    "ingest",
    "model",
    "solver",
    "distributed",
    "description",
    "fitting",
    "patterns",
    "forecasting",
    "flows",
    "search",
    "study",
    "backtesting",
    "report",
    "api",
    "cli",
]


def imports():
    for file in (ROOT / "distfuse").rglob("*.py"):
        layer = file.relative_to(ROOT / "distfuse").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))) if not layer.startswith("__") else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                for module in [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]:
                    yield file, layer, module.split(".")


def test_a_layer_imports_only_those_before_it():
    own = [
        (file, layer, module[1] if module[1:] else "api")
        for file, layer, module in imports()
        if module[0] == "distfuse"
    ]
    assert own and not [(file, other) for file, layer, other in own if LAYERS.index(other) > LAYERS.index(layer)]


def test_who_may_import_ray_numba_and_pickle():
    users = {
        name: {layer for _, layer, module in imports() if module[0] == name} for name in ("ray", "numba", "pickle")
    }
    assert users == {"ray": {"distributed"}, "numba": {"solver"}, "pickle": set()}
    assert {file.name for file, _, module in imports() if module[:2] == ["ray", "_private"]} == {"internals.py"}
