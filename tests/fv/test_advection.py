"""Expected values are bounds and shifts that the equation itself obeys."""

import numpy as np
import pytest

import fem
from fem import Dirichlet, Heat, Periodic, Problem, Solver, Time, shapes

ROUND = {"left": Periodic(partner="right")}
HAT = "abs(x - 0.5) < 0.25"


def carried(advection, time, initial=HAT, size=0.025, velocity=1):
    equation = Heat(conductivity=0, velocity=[velocity])
    problem = Problem(shapes.slab(length=1, size=size), equation, boundaries=ROUND, initial=initial)
    return fem.solve(problem, time=time, solver=Solver("fv", advection=advection))


@pytest.mark.parametrize("step", [None, 0.1])
def test_a_top_hat_comes_round_within_its_bounds(step):
    solution = carried(None, Time(1, step=step))
    assert -1e-12 < solution.min() < solution.max() < 1 + 1e-12
    assert solution.integral() == pytest.approx(0.5, abs=1e-12)
    assert solution.at([0.05, 0.5]) == pytest.approx([0, 1], abs=1e-3)


@pytest.mark.parametrize("conductivity", [0, 0.003])
def test_a_top_hat_comes_round_on_triangles(conductivity):
    mesh, equation = shapes.rectangle(width=1, height=0.5, size=0.08), Heat(conductivity=conductivity, velocity=[1, 0])
    problem = Problem(mesh, equation, boundaries=ROUND, initial=f"{HAT} and y < 0.3")
    solution = fem.solve(problem, time=Time(1, outputs=[0, 0.01, 0.1]), method="fv")
    for t in solution.times:
        assert -1e-12 < solution.min(t=t) < solution.max(t=t) < 1 + 1e-12
        assert solution.integral(t=t) == pytest.approx(solution.integral(t=0), abs=1e-12)
    assert solution.max() > 0.8


@pytest.mark.parametrize("cell_type", ["triangle", "quad", "tetra", "hexahedron"])
@pytest.mark.parametrize("conductivity", [0, 0.01])
def test_a_steady_front_makes_no_new_extrema(unit_mesh, cell_type, conductivity):
    mesh = unit_mesh(cell_type, 12 if cell_type in ("triangle", "quad") else 4)
    equation = Heat(conductivity=conductivity, velocity=[1, 0.6, 0.2][: mesh.dimension])
    inlets = {"exterior": Dirichlet(0), "hot": Dirichlet(1, where="x < 1e-9")}
    solution = fem.solve(Problem(mesh, equation, boundaries=inlets), method="fv")
    assert -1e-9 < solution.values().min() < 0.01
    assert 0.9 < solution.values().max() < 1 + 1e-9
    assert solution.balance < 1e-9


@pytest.mark.parametrize(("advection", "least"), [("limited", 1.8), ("central", 1.8), ("upwind", 0.7)])
def test_order_of_a_steady_flow_on_triangles(advection, least):
    exact, errors = "sin(y - x/2)", []
    for size in (0.1, 0.025):
        equation = Heat(conductivity=1e-3, velocity=[1, 0.5], source=f"1.25e-3 * {exact}")
        problem = Problem(
            shapes.rectangle(width=1, height=1, size=size), equation, boundaries={"exterior": Dirichlet(exact)}
        )
        solution = fem.solve(problem, solver=Solver("fv", advection=advection))
        errors.append(np.sqrt(solution.integral(f"(u - {exact})^2")))
    assert np.log(errors[0] / errors[1]) / np.log(4) > least


@pytest.mark.parametrize("advection", ["upwind", "lax-wendroff"])
def test_a_courant_number_of_one_shifts_exactly(advection):
    solution = carried(advection, Time(0.25, step=0.025, scheme="explicit"))
    assert solution.values() == pytest.approx(1.0 * (solution.points[:, 0] > 0.5), abs=1e-10)
    with pytest.raises(fem.InputError, match=r"stability limit .* 0\.025"):
        carried(advection, Time(0.3, step=0.03, scheme="explicit"))


def test_lax_wendroff_has_von_neumanns_amplification():
    angle, courant = 2 * np.pi * 0.025, 0.5
    factor = (1 - 1j * courant * np.sin(angle) - courant**2 * (1 - np.cos(angle))) ** 40
    solution = carried("lax-wendroff", Time(0.5, step=0.0125), "sin(2*pi*x)")
    wave = np.sinc(0.025) * factor * np.exp(2j * np.pi * solution.points[:, 0])
    assert solution.values() == pytest.approx(wave.imag, abs=1e-6)


def test_burgers_shock_and_fan():
    solution = carried(None, Time(0.1), f"where({HAT}, 1, -1)", size=0.0125, velocity="u/2")
    assert solution.at([0.2, 0.25, 0.3, 0.72, 0.78]) == pytest.approx([-0.5, 0, 0.5, 1, -1], abs=0.06)


def test_schemes_that_do_not_fit_are_refused():
    with pytest.raises(fem.InputError, match=r"needs \[time\]"):
        carried("lax-wendroff", None)
    with pytest.raises(fem.InputError, match="cannot go with"):
        carried("lax-wendroff", Time(1, scheme="esdirk"))
    with pytest.raises(fem.InputError, match="unstable"):
        carried("central", Time(1, scheme="explicit"))
