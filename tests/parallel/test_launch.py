"""What needs no MPI: the launcher is only a few variables in the environment."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fem
from fem.api import solve_recorded
from fem.errors import InputError

CASES = Path(__file__).parent / "cases"


def command(*arguments, rank=0, first=""):
    script = f"import sys; {first}\nfrom fem.cli import main; main()"
    launcher = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": str(rank)}
    return subprocess.run(
        [sys.executable, "-c", script, *arguments],
        env=os.environ | launcher,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=60,
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "case.toml"], 'needs the "mpi" extra'),
        (["solve", "case.toml", "--resume"], "--resume is not available under MPI"),
        (["verify"], '"fem verify" is not available under MPI'),
        (["solve", "--nonsense"], "--nonsense"),
    ],
)
def test_only_rank_0_speaks(arguments, words):
    first, other = (command(*arguments, rank=rank, first="sys.modules['petsc4py'] = None") for rank in (0, 1))
    assert first.returncode == 2 and words in first.stderr and "Traceback" not in first.stderr
    assert (other.returncode, other.stdout, other.stderr) == (0, "", "")


def test_python_does_not_solve_once_on_each_rank_unless_told(monkeypatch):
    problem = fem.Problem(fem.shapes.slab(), fem.Laplace(), boundaries={"left": fem.Dirichlet(3)})
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setenv("PMI_RANK", "0")
    with pytest.raises(InputError, match="once on each of the 2 ranks"):
        fem.solve(problem)
    monkeypatch.setenv("VERIFEM_MPI", "off")
    assert fem.solve(problem).mean() == pytest.approx(3)


def test_refining_keeps_the_groups_and_quarters_the_error_of_degree_one():
    overrides = {
        "solver.degree": 1,
        "equation.source": "pi^2 * sin(pi*x)",
        "boundary.ends": {"kind": "dirichlet", "value": 0, "where": "x == 0 or x == 1"},
        "region.part.where": "x + y < 0.77",
    }
    case = fem.load_case(CASES / "plate.toml", overrides=overrides)
    coarse, fine = (solve_recorded(case, None, refine=times) for times in (0, 2))
    assert len(fine.mesh.cells) == 16 * len(coarse.mesh.cells)
    assert fine.integral(1, region="part") == pytest.approx(coarse.integral(1, region="part"), rel=1e-12)
    order = np.log2(coarse.errors("sin(pi*x)")["l2"] / fine.errors("sin(pi*x)")["l2"]) / 2
    assert order == pytest.approx(2, abs=0.1)
