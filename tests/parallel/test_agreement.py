"""Distributed answers against serial ones, which the rest of the suite holds against mathematics."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fem
from fem.api import solve_recorded

HERE = Path(__file__).parent


def held(value, name="left"):
    return {f"boundary.{name}": {"kind": "dirichlet", "value": value}}


FLUX = {"boundary.right": {"kind": "neumann", "flux_in": 1}}
COOLING = {"time": {"end": 0.2, "outputs": [0, 0.1]}, "initial.value": "x*y"}
EVERYWHERE = {
    "steady": ("block", {}, 0),
    "transient": ("block", {**COOLING, "mesh.size": 0.34, "time.tolerance": 1e-4}, 0),
    "wave": ("drum", {}, 0),
    "refined": ("block", {"mesh.size": 0.34, "solver.degree": 1}, 2),
}
FURTHER = {
    "cubic": ("block", {"solver.degree": 3, "mesh.size": 0.34}, 0),
    "curved": ("ball", {}, 0),
    "curved-refined": ("ball", {"mesh.size": 0.8}, 1),
    "curved-straightened": ("ball", {"solver.degree": 1}, 1),
    "driven-wave": (
        "drum",
        {**held("sin(5*t)*y^4"), "boundary.right.kind": "absorbing", "equation.damping": 0.3, "solver.degree": 1},
        0,
    ),
    "switched": ("plate", {**held("(t > 0.05) * (y > 0.45)"), **COOLING, "time.tolerance": 1e-3}, 0),
    "lumped": (
        "plate",
        {**held(1), "solver": {"degree": 1, "lumped": True}, "time": {"end": 1e-3, "step": 5e-4}},
        0,
    ),
    "pure-flux": ("plate", {**FLUX, "equation.source": -1, "exact.expression": "x^2/2"}, 0),
    "point-source": ("plate", {**held(0), "point_source": [{"at": [0.5, 0.5], "strength": 2}]}, 0),
    "moving-source": (
        "plate",
        {"point_source": [{"at": ["0.1 + 4*t", 0.43], "strength": 2}], "time": {"end": 0.2, "step": 0.04}},
        0,
    ),
    "nonlinear": (
        "plate",
        {**held(900), "equation.conductivity": "u/100", "boundary.top": {"kind": "robin", "emissivity": 0.8}},
        0,
    ),
    # The first full step of Newton's method makes the conductivity negative on the right alone.
    "backing-off": ("plate", {**held(0), **FLUX, "equation.conductivity": "0.1 + 4*u*(1 - u/3)"}, 0),
    "nonlinear-transient": (
        "plate",
        {**FLUX, "equation.capacity": "1 + u^2", "mesh.size": 0.2, "time": {"end": 0.1, "step": 0.05}},
        0,
    ),
    "flow": ("plate", {**held("y^2"), "equation.velocity": ["200*x^3", 0], "equation.source": 1}, 0),
    "axisymmetric": ("plate", {**held("y", "right"), "mesh.coordinates": "axisymmetric", "equation.source": 1}, 1),
    "interface": ("pair", {}, 1),
}
CASES = EVERYWHERE | FURTHER
RUNS = [(name, ranks) for name in EVERYWHERE for ranks in (1, 2)] + [(name, 4) for name in CASES]

BAD = {
    "one-rank": ({**held(0), "equation.conductivity": "1.8 - x - y"}, "BadValue", "conductivity: must be positive"),
    "later": (
        {**held("sqrt(1.1 - t - y)"), "time": {"end": 0.3, "step": 0.05, "outputs": 6}},
        "BadValue",
        "which is not finite",
    ),
    "outside": ({**held(0), "quantity.point.at": [2, 2]}, "InputError", "spans (0, 0) to (1, 1)"),
    "unbalanced": (FLUX, "InputError", "net inflow of 1,"),
    "unconverged": ({**held(0), **FLUX, "solver.max_iterations": 2}, "ConvergenceError", "in 2 iterations"),
    "volumes": ({"solver.method": "fv"}, "InputError", "finite-volume method is not available under MPI"),
    "modes": ({"modes.count": 2}, "InputError", "modes is not available under MPI"),
    "direct": ({"solver.linear": "direct"}, "InputError", '"direct" is not available under MPI'),
    "explicit": ({"time": {"end": 1, "scheme": "ssp"}}, "InputError", '"ssp" is not available under MPI'),
    "tolerance": ({"quantity.top.tolerance": 1}, "InputError", "tolerance is not available under MPI"),
    "periodic": (
        {"boundary.left": {"kind": "periodic", "partner": "right"}},
        "InputError",
        "periodic boundary is not available under MPI",
    ),
}


@pytest.fixture(scope="module")
def distributed(launch, tmp_path_factory):
    @cache
    def solved(ranks):
        cases = {name: CASES[name] for name, count in RUNS if count == ranks}
        cases |= {name: ("plate", bad[0], 0) for name, bad in BAD.items() if ranks == 4}
        listed = {name: (str(HERE / "cases" / f"{case}.toml"), *rest) for name, (case, *rest) in cases.items()}
        folder = tmp_path_factory.mktemp("many")
        done = launch(ranks, HERE / "many.py", json.dumps(listed), cwd=folder, timeout=150)
        if done.returncode:
            return done.stderr
        return folder, [json.loads((folder / f"rank{rank}.json").read_text()) for rank in range(ranks)]

    def checked(ranks):
        assert not isinstance(solved(ranks), str), solved(ranks)
        return solved(ranks)

    return checked


@cache
def serial(name):
    case, overrides, refine = CASES[name]
    return solve_recorded(fem.load_case(HERE / "cases" / f"{case}.toml", overrides=overrides), None, refine=refine)


def assert_close(found, expected, scale=None):
    assert np.abs(np.subtract(found, expected)).max() <= 1e-8 * (scale or max(np.abs(expected).max(), 1e-3))


@pytest.mark.parametrize(("name", "ranks"), RUNS)
def test_the_numbers_are_the_serial_ones(distributed, name, ranks):
    found, expected = distributed(ranks)[1][0][name], serial(name).to_dict()
    assert "error" not in found, found["error"]
    for key in ("cells", "unknowns", "steps", "times"):
        assert found[key] == expected[key]
    assert [text[:40] for text in found["warnings"]] == [text[:40] for text in expected["warnings"]]
    for key, quantity in expected["quantities"].items():
        assert_close(found["quantities"][key]["value"], quantity["value"])
    for key, row in (expected["energy"] or {}).items():
        assert_close(found["energy"][key], row, np.abs(list(expected["energy"].values())).max())
    for key in ("l2", "h1", "max") if expected["errors"] else ():
        assert_close(found["errors"][key], expected["errors"][key], 1)
    assert found["balance"] < 1e-8


@pytest.mark.parametrize(("name", "ranks"), RUNS)
def test_the_stored_field_is_the_serial_one_at_every_node(distributed, name, ranks):
    from scipy.spatial import KDTree

    found, expected = fem.load_result(distributed(ranks)[0] / name), serial(name)
    gaps, rows = KDTree(found.points).query(expected.points)
    assert gaps.max() < 1e-12 and found.unknowns == expected.unknowns
    for t in [None] if expected.times is None else expected.times:
        assert_close(found.values(t)[rows], expected.values(t))
    for region in expected.mesh.regions:
        assert_close(found.integral(region=region), expected.integral(region=region))
    for boundary in expected.mesh.boundaries:
        assert_close(found.integral(boundary=boundary), expected.integral(boundary=boundary))


def test_the_ball_has_its_exact_solution(distributed):
    quantities = distributed(4)[1][0]["curved"]["quantities"]
    assert quantities["inside"]["value"] == pytest.approx(1 + 0.86 / 6, rel=1e-3)
    assert quantities["out"]["value"] == pytest.approx(4 * np.pi / 3, rel=2e-3)


def test_a_wave_keeps_its_energy(distributed):
    total = distributed(4)[1][0]["wave"]["energy"]["total"]
    assert total[2] == pytest.approx(total[1], rel=1e-10)


def test_the_cells_are_shared_out_evenly(distributed):
    document = distributed(4)[1][0]["curved"]
    assert sum(document["parallel"]["cells"]) == len(serial("curved").mesh.cells)
    assert max(document["parallel"]["cells"]) < 0.28 * document["cells"]


@pytest.mark.parametrize(("name", "file"), [("steady", "fields.pvtu"), ("transient", "fields.pvd")])
def test_vtk_reads_the_parallel_files(distributed, name, file):
    folder, expected = distributed(4)[0] / name, serial(name)
    import pyvista

    reader = pyvista.get_reader(folder / file)
    if expected.times is not None:
        assert reader.time_values == list(expected.times)
        reader.set_active_time_value(expected.times[-1])
    grid = reader.read() if expected.times is None else reader.read()[0]
    assert grid.n_cells == len(expected.mesh.cells)
    assert_close(grid["u"], expected.at(grid.points))
    assert (grid["region"] >= 0).sum() >= len(expected.mesh.regions["core"])


@pytest.mark.parametrize("name", BAD)
def test_every_rank_raises_the_same_error_and_leaves_no_files(distributed, name):
    folder, ranks = distributed(4)
    (message,) = {results[name].get("error") for results in ranks}
    assert message.startswith(BAD[name][1]) and "plate.toml" in message and BAD[name][2] in message
    assert not (folder / name).exists()
