"""`fem verify`, `fem converge`, and the errors that `fem solve` gives for a case with [exact]."""

import json
import sys

import pytest

from fem.cli import main

# Linear elements interpolate this parabola, with an L2 error of size² / √30.
CASE = """
title = "<b>A bar</b> at $\\\\frac$"
mesh = { shape = "slab", size = 0.25 }
equation = { kind = "poisson", source = 2 }
boundary.exterior = { kind = "dirichlet", value = 0 }
solver = { degree = 1 }
quantity.mean = { kind = "mean" }
exact = { expression = "x*(1 - x)" }
"""


@pytest.fixture
def fem(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bar.toml").write_text(CASE)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fem", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_converge_prints_and_writes(fem, tmp_path):
    status, out, _ = fem("converge", "bar.toml")
    assert status == 0 and "Observed order: 2.00 in L2" in out
    folder = tmp_path / "results" / "bar-converge"
    document, page = json.loads((folder / "result.json").read_text()), (folder / "report.html").read_text()
    assert "The problem" in page and "The mesh" in page
    assert document["levels"][1]["errors"]["l2"] == pytest.approx(0.125**2 / 30**0.5)
    assert document["quantities"]["mean"]["value"] == pytest.approx(1 / 6)
    assert "&lt;b&gt;A bar" in page and (folder / "convergence.png").read_bytes().startswith(b"\x89PNG")


def test_converge_options(fem, tmp_path):
    options = "--levels", "3", "--manufactured", "exp(x)", "--set", "solver.degree=2", "--json", "--no-output"
    document = json.loads(fem("converge", "bar.toml", *options)[1])
    assert len(document["levels"]) == 3 and document["orders"]["l2"] == pytest.approx(3, abs=0.05)
    assert not (tmp_path / "results").exists()


def test_verify_exits_with_1_on_a_miss_and_says_which(fem, tmp_path):
    status, out, _ = fem("verify", "nafems-t2", "bar.toml", "--out", "report")
    assert status == 1 and "bar (fe): the h1 error is 0.25" in out and "1 passed, 1 failed" in out
    assert json.loads((tmp_path / "report" / "result.json").read_text())["failed"] == 1
    assert "&lt;b&gt;A bar" in (tmp_path / "report" / "report.html").read_text()


def test_verify_a_folder_by_one_method(fem):
    status, out, _ = fem("verify", ".", "--method", "fe", "--set", "solver.degree=2", "--json", "--no-output")
    document = json.loads(out)
    assert (status, document["passed"], document["failed"]) == (0, 1, 0)
    assert [trial["method"] for trial in document["cases"][0]["trials"]] == ["fe"]


def test_verify_lists(fem):
    status, out, _ = fem("verify", "--list", "nafems-*")
    assert status == 0 and [line.split()[0] for line in out.splitlines()] == ["nafems-t2", "nafems-t3", "nafems-t4"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["verify", "slab-qench"], 'Did you mean "slab-quench"'),
        (["verify", "absent.toml"], "absent.toml"),
        (["verify", "--method", "fd"], "--method"),
        (["verify", "bowed-string", "--method", "fv"], "none of these cases"),
        (["converge", "bar.toml", "--manufactured", "sin(x"], "manufactured"),
        (["solve", "bar.toml", "--set", "exact={solution='disk_stedy'}"], 'Did you mean "disk_steady"'),
    ],
)
def test_bad_input_exits_with_2(fem, arguments, message):
    status, out, err = fem(*arguments)
    assert (status, out) == (2, "") and message in err


def test_solve_gives_the_errors(fem):
    assert "Errors against the exact solution: L2 1.14e-02" in fem("solve", "bar.toml", "--no-output")[1]
    errors = json.loads(fem("solve", "bar.toml", "--json", "--no-output")[1])["errors"]
    assert errors["l2"] == pytest.approx(0.25**2 / 30**0.5)


def test_an_exact_solution_that_fails_does_not_lose_the_solve(fem):
    status, out, _ = fem("solve", "bar.toml", "--set", "exact.expression=sqrt(0.5 - x)", "--json", "--no-output")
    errors = json.loads(out)["errors"]
    assert status == 0 and errors["l2"] is None and "not finite" in errors["note"]
