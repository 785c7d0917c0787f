"""A slab with a unit source and cold ends has u = x (1 − x) / 2 and the modes (nπ)²."""

import json
import subprocess
import sys

import numpy as np
import pytest

CASE = """
mesh = { shape = "slab", length = 1 }
equation = { kind = "heat", source = 1 }
boundary.exterior = { kind = "dirichlet", value = 0 }
quantity.middle = { kind = "point", at = [0.5] }
"""


def run(tmp_path, extra, *flags):
    (tmp_path / "case.toml").write_text(CASE + extra)
    command = [sys.executable, "-m", "fem", "solve", "case.toml", "--cross-check", "--no-output", *flags]
    return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout


def test_json_is_the_solve_document_and_the_other_method(tmp_path):
    document = json.loads(run(tmp_path, "time = { end = 5, outputs = [4] }", "--json"))
    check, first = document["cross_check"], document["quantities"]["middle"]["value"]
    assert (document["method"], check["method"]) == ("fe", "fv")
    assert check["quantities"]["middle"]["value"] == pytest.approx([0.125] * 2, abs=1e-4)
    assert np.add(first, check["quantities"]["middle"]["difference"]) == pytest.approx(
        check["quantities"]["middle"]["value"]
    )
    assert 0 < check["field_difference"] < 1e-3


def test_the_table_has_both_methods(tmp_path):
    lines = run(tmp_path, 'modes.count = 2\nsolver.method = "fv"').splitlines()
    assert any(line.split()[2:] == ["finite", "volumes", "finite", "elements", "difference"] for line in lines)
    rows = np.array([line.split()[2:4] for line in lines if line.startswith("eigenvalue")], dtype=float)
    assert rows == pytest.approx(np.pi**2 * np.array([[1, 1], [4, 4]]), rel=1e-3)
