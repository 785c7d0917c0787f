"""Result folders read back, finished or not, and runs taken up again."""

import errno
import gc
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import pyvista
from skfem import LinearForm

import fem
from fem.api import solve_recorded
from fem.output import recorder as recorders
from fem.output.archive import pack, read_archive
from fem.output.drawing import Drawing
from fem.output.folder import WriteError
from fem.output.results import Results, results
from fem.solvers.state import State
from tests.output.problems import rising, solved, unit_mesh

pytestmark = pytest.mark.usefixtures("no_pictures")
STORED = Path(__file__).with_name("stored")


def record(folder, problem, *, resume=False, **options):
    with results(folder, resume=resume) as recorder:
        solution = solve_recorded(problem, recorder, **options)
        recorder.complete(solution)
    return solution, recorder


def stop_after(monkeypatch, steps, *, rescued=True):
    add, left = Results.add, iter(range(steps))

    def counted(self, state):
        add(self, state)
        if next(left, None) is None:
            raise KeyboardInterrupt

    monkeypatch.setattr(Results, "add", counted)
    if not rescued:
        monkeypatch.setattr(Results, "rescue", lambda _: None)


def check_rising(solution):
    """u = 3x + t"""
    for t in solution.times:
        assert solution.at([[0.3, 0.6]], t) == pytest.approx(0.9 + t)
        assert solution.values(t) == pytest.approx(3 * solution.points[:, 0] + t, abs=1e-7)
    assert solution.flow_out("left") == pytest.approx(3)
    assert solution.quantities["mean"].value == pytest.approx(1.5 + solution.times)


@pytest.mark.parametrize("options", [{"degree": 1}, {"degree": 3}, {"method": "fv"}])
def test_a_folder_gives_the_solution_back(tmp_path, options):
    solution = solved(**options)
    solution.save(tmp_path / "a")
    (tmp_path / "a").rename(tmp_path / "b")
    loaded = fem.load_result(tmp_path / "b")
    assert loaded.to_dict() == json.loads((tmp_path / "b" / "result.json").read_text())
    shutil.rmtree(tmp_path / "b")
    check_rising(loaded)


@pytest.mark.parametrize("name", ["elements", "volumes"])
def test_format_1_stays_readable(name):
    """These folders were written by release 0.1.0. They must never be written again."""
    solution = fem.load_result(STORED / name)
    assert list(solution.times) == [0, 0.5, 2]
    check_rising(solution)


def test_the_writers_numbering_does_not_matter(tmp_path):
    solved().save(tmp_path)
    header, arrays = read_archive(tmp_path / "data/run.npz")
    random = np.random.default_rng(1)
    order, nodes = random.permutation(header["size"]), random.permutation(6)
    arrays["unknowns"] = np.argsort(order)[arrays["unknowns"]][:, nodes]
    arrays["reference_nodes"] = arrays["reference_nodes"][nodes]
    (tmp_path / "data/run.npz").write_bytes(pack(header, arrays))
    for path in tmp_path.glob("data/state_*"):
        header, arrays = read_archive(path)
        path.write_bytes(pack(header, {"u": arrays["u"][order]}))
    check_rising(fem.load_result(tmp_path))


def test_modes_of_a_ring_come_back(tmp_path):
    """On a ring of length 1, the eigenvalues are 0 and then (2π)² twice."""
    ring = fem.Problem(fem.shapes.slab(length=1), fem.Wave(), boundaries={"left": fem.Periodic("right")})
    solution = fem.solve(ring, modes=fem.Modes(3))
    solution.save(tmp_path)
    loaded = fem.load_result(tmp_path)
    assert loaded.eigenvalues.value == pytest.approx([0, 4 * np.pi**2, 4 * np.pi**2], rel=1e-4, abs=1e-6)
    assert np.array_equal(loaded.at([0.1, 1.0], mode=2), solution.at([0.1, 1.0], mode=2))


def test_tables_are_stored_with_the_result(tmp_path):
    """With k = 1 + u between u = 0 and 1, the flow is ∫ k du = 1.5."""
    (tmp_path / "k.csv").write_text("u,k\n0,1\n1,2\n")
    equation = fem.Laplace(fem.Table(tmp_path / "k.csv", "u"))
    held = {"left": fem.Dirichlet(0), "right": fem.Dirichlet(1)}
    fem.solve(fem.Problem(fem.shapes.slab(length=1), equation, boundaries=held)).save(tmp_path / "out")
    (tmp_path / "k.csv").unlink()
    assert fem.load_result(tmp_path / "out").flow_out("left") == pytest.approx(1.5)


@pytest.mark.parametrize("method", ["fe", "fv"])
def test_python_functions_keep_the_field_and_refuse_the_rest(tmp_path, method):
    held = {"rim": fem.Dirichlet(lambda x: x, where=lambda x: x > -1)}
    terms = [LinearForm(lambda v, w: 0 * v)] * (method == "fe")
    problem = fem.Problem(unit_mesh("triangle"), fem.Laplace(lambda y: 1 + y), boundaries=held, terms=terms)
    solution = fem.solve(problem, method=method)
    solution.save(tmp_path)
    loaded = fem.load_result(tmp_path)
    assert np.array_equal(loaded.to_pyvista()["u"], solution.values())
    assert Drawing(loaded).frame(0)["values"] == pytest.approx(Drawing(solution).frame(0)["values"])
    assert "equation.conductivity" in loaded.warnings[-1]
    with pytest.raises(fem.InputError, match="which a result folder cannot hold"):
        loaded.flow_out("rim")


def test_damage_and_other_formats_are_named(tmp_path):
    with pytest.raises(fem.InputError, match="holds no solution"):
        fem.load_result(tmp_path)
    solved("line").save(tmp_path)
    state = tmp_path / "data/state_000001.npz"
    header, arrays = read_archive(state)
    for content, cause in [
        (state.read_bytes()[:-40], "damaged"),
        (pack({**header, "format": 2}, arrays), "format 2"),
        (pack({**header, "run": "other"}, arrays), "another run"),
        (pack(header, {"u": np.array([object()])}), "damaged"),
    ]:
        state.write_bytes(content)
        with pytest.raises(fem.InputError, match=cause):
            fem.load_result(tmp_path)


def plucked(equation):
    held = {"exterior": fem.Dirichlet("sin(3*t)")}
    probe = {"probe": fem.Quantity("point", at=[0.3]), "flow": fem.Quantity("flow_out", boundary="exterior")}
    return fem.Problem(unit_mesh("line", 12), equation, boundaries=held, initial="x*(1-x)", quantities=probe)


@pytest.mark.parametrize("rescued", [True, False])
@pytest.mark.parametrize(
    ("equation", "method"), [(fem.Heat(), "fe"), (fem.Heat("1+u^2"), "fe"), (fem.Wave(), "fe"), (fem.Heat(), "fv")]
)
def test_a_resumed_run_gives_the_same_answer(tmp_path, monkeypatch, equation, method, rescued):
    """Without the rescue, as after a kill, it goes on from the last output."""
    problem, options = plucked(equation), {"time": fem.Time(1, outputs=[0, 0.1, 0.9], tolerance=1e-4), "method": method}
    whole = fem.solve(problem, **options)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_after(patch, whole.steps * 3 // 4, rescued=rescued)
        record(tmp_path, problem, **options)
    assert not (tmp_path / "result.json").exists()
    part = fem.load_result(tmp_path)
    assert list(part.times) == pyvista.get_reader(tmp_path / "fields.pvd").time_values == [0, 0.1]
    assert part.quantities["probe"].value == pytest.approx(whole.quantities["probe"].value[:2], rel=1e-12)
    assert not part.converged

    solution, recorder = record(tmp_path, problem, resume=True, **options)
    assert (recorder.resumed.t > 0.1) == rescued
    assert solution.steps == whole.steps
    for name, estimate in whole.quantities.items():
        assert fem.load_result(tmp_path).quantities[name].value == pytest.approx(estimate.value, rel=1e-8)
    assert pyvista.get_reader(tmp_path / "fields.pvd").time_values == [0, 0.1, 0.9, 1]
    again, _ = record(tmp_path, problem, resume=True, **options)
    assert np.array_equal(again.values(), solution.values())


def test_checkpoints_are_written_between_outputs(tmp_path, monkeypatch):
    monkeypatch.setattr(recorders.Chore, "due", True)
    stop_after(monkeypatch, 2, rescued=False)
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path, rising(), time=fem.Time(1, step=0.1))
    solution = fem.load_result(tmp_path)
    assert solution.times == pytest.approx([0.3])
    check_rising(solution)


def test_a_changed_case_is_not_resumed(tmp_path):
    time = fem.Time(1, step=0.5)
    record(tmp_path, rising(), time=time)
    before = (tmp_path / "result.json").read_text()
    for problem, options, cause in [
        (rising(initial="2*x"), {"time": time}, "initial.value"),
        (rising(count=3), {"time": time}, "the mesh"),
        (rising(), {"time": replace(time, end=2)}, "time.end"),
        (rising(), {"time": time, "degree": 1}, "solver.degree"),
    ]:
        with pytest.raises(fem.InputError, match=cause):
            record(tmp_path, problem, resume=True, **options)
    assert (tmp_path / "result.json").read_text() == before


@pytest.mark.parametrize("most_repeated", [1e9, 0])
def test_a_full_disk_keeps_what_was_written(tmp_path, monkeypatch, most_repeated):
    monkeypatch.setattr(recorders, "_MOST_REPEATED", most_repeated)
    move, room, time = Path.replace, iter(range(9)), fem.Time(1, outputs=5)

    def limited(self, target):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return move(self, target)

    with monkeypatch.context() as patch, pytest.raises(WriteError, match="No space"):
        patch.setattr(Path, "replace", limited)
        record(tmp_path, rising(), time=time)
    assert not list(tmp_path.rglob("*draft"))
    part = fem.load_result(tmp_path)
    assert list(part.times) == [0.2, 0.4]
    check_rising(part)
    _, recorder = record(tmp_path, rising(), time=time, resume=True)
    assert recorder.fields == ("fields.pvd" if most_repeated else "fields.xdmf")
    assert list(pyvista.get_reader(tmp_path / recorder.fields).time_values) == [0.2, 0.4, 0.6, 0.8, 1]
    check_rising(fem.load_result(tmp_path))


def test_bad_input_half_way_puts_the_earlier_result_back(tmp_path):
    record(tmp_path, rising(), time=fem.Time(1))
    broken = replace(rising(), equation=fem.Heat(source="sqrt(0.7 - t)"))
    with pytest.raises(fem.InputError):
        record(tmp_path, broken, time=fem.Time(1, outputs=10, step=0.1))
    check_rising(fem.load_result(tmp_path))


def test_outputs_do_not_pile_up_in_memory(tmp_path):
    def states():
        gc.collect()
        return sum(type(item) is State for item in gc.get_objects())

    before = states()
    solution, _ = record(tmp_path, rising("line"), time=fem.Time(1, outputs=40))
    assert states() - before < 6
    assert solution.at([0.5], 0.25) == pytest.approx(1.75)
