"""Imports run one way. Those inside functions are the lazy conveniences that the architecture page allows."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "fem"
BASE = {
    "arrays",
    "compiled",
    "effort",
    "errors",
    "memory",
    "progress",
    "shipped",
    "startup",
    "text",
    "threads",
    "version",
}
METHOD = {"expressions", "mesh", "model", "solvers", "discrete"}
MAY_IMPORT = {
    "exact": set(),
    "expressions": set(),
    "mesh": {"expressions"},
    "model": {"expressions", "mesh"},
    "solvers": {"expressions"},
    "discrete": METHOD,
    "fe": METHOD,
    "fv": METHOD,
    "solution": METHOD,
    "calculus": {*METHOD, "solution"},
    "output": {*METHOD, "solution", "calculus"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "fem":
                used = set(node.module.split(".")[1:2]) or {alias.name for alias in node.names}
                assert used <= {layer, *BASE, *MAY_IMPORT[layer]}, f"{path} imports {used}"
