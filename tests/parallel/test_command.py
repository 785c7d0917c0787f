"""`mpiexec -n N fem solve`, as a user meets it."""

import json
from pathlib import Path

import pytest

import fem

CASES = Path(__file__).parent / "cases"
SOLVE = ("-m", "fem", "solve", CASES / "block.toml")


def test_one_rank_prints_and_the_result_can_be_viewed(launch, tmp_path):
    for ranks in (4, 2):
        done = launch(ranks, *SOLVE, cwd=tmp_path)
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout.count("unknowns") == done.stdout.count(f"Ranks: {ranks}.") == 1
    folder = tmp_path / "results" / "block"
    assert len(list((folder / "fields").iterdir())) == 2
    assert (folder / "quantities.csv").read_text().startswith("quantity,value,error\npoint,")
    shown = launch(None, "-m", "fem", "view", folder, "--screenshot", tmp_path / "view.png")
    assert shown.returncode == 0, shown.stderr
    assert (tmp_path / "view.png").stat().st_size > 10_000


def test_petsc_options_pass_through_and_leave_the_json_clean(launch, tmp_path):
    options = "-ksp_type bcgs -pc_type bjacobi -ksp_view -log_view -ksp_typo 1"
    done = launch(2, *SOLVE, "--json", "--no-output", "--petsc", options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["warnings"] == ["PETSc made no use of -ksp_typo."]
    assert "type: bcgs" in done.stderr and "type: bjacobi" in done.stderr and "KSPSolve" in done.stderr
    assert not list(tmp_path.iterdir())


def test_petsc_needs_no_launcher_and_uses_cg_with_gamg(launch):
    done = launch(None, *SOLVE, "--no-output", "--petsc", "-ksp_view")
    assert "Ranks: 1." in done.stdout and "type: cg" in done.stderr and "type: gamg" in done.stderr


@pytest.mark.parametrize(
    ("ranks", "arguments", "status", "words"),
    [
        (4, ["--set", "equation.conductivity=x+y+z-0.3"], 2, "[equation] conductivity: must be positive"),
        (2, ["--petsc", "-pc_type nonsense"], 2, "nonsense"),
        (2, ["--petsc", "-ksp_type preonly -pc_type jacobi"], 1, "did not converge"),
        (2, ["--refine", "12"], 2, "GB of memory"),
        (2, ["--sweep", "mesh.size=1,2"], 2, "--sweep is not available under MPI"),
    ],
)
def test_a_failure_ends_all_ranks_with_one_message(launch, tmp_path, ranks, arguments, status, words):
    done = launch(ranks, *SOLVE, *arguments, cwd=tmp_path)
    assert done.returncode == status
    assert done.stderr.count("Error:") == 1 and words in done.stderr and "Traceback" not in done.stderr
    assert not done.stdout and not list(tmp_path.iterdir())


def test_a_rank_that_fails_out_of_step_ends_the_others(launch):
    script = """
import fem.parallel.team as module
module._PATIENCE = 0.2
team = module.Team()
with team.together():
    if team.rank:
        raise module.InputError("lost")
    module.MPI.COMM_WORLD.Barrier()
"""
    done = launch(2, "-c", script)
    assert done.returncode == 2 and done.stderr.count("Error: lost") == 1


def test_a_transient_that_falls_short_keeps_its_outputs(launch, tmp_path):
    # Nothing moves before the source comes on, so the first solve that has work to do is the one to fail.
    sets = ["equation.source=x*(t > 0.25)", "time={end=1, outputs=10}", "solver.max_iterations=2"]
    options = [word for item in sets for word in ("--set", item)]
    done = launch(2, "-m", "fem", "solve", CASES / "plate.toml", *options, "--out", tmp_path)
    assert done.returncode == 1 and done.stderr.count("The outputs up to t = 0.2 are in") == 1
    kept = fem.load_result(tmp_path)
    assert list(kept.times) == [0.1, 0.2] and not kept.converged
