"""Heat, waves and modes. Expected values are closed forms, stated in each test."""

import numpy as np
import pytest
from scipy.special import jn_zeros

import fem
from fem import Dirichlet, Heat, Neumann, Problem, Time, Wave, shapes

ENDS = {"left": Dirichlet(0), "right": Dirichlet(0)}


def solve(problem, time=None, **options):
    return fem.solve(problem, time=time, method="fv", **options)


@pytest.mark.parametrize("scheme", ["esdirk", "backward-euler", "crank-nicolson", "explicit", "ssp"])
def test_a_sine_decays_by_each_scheme(unit_mesh, scheme):
    problem = Problem(unit_mesh("triangle", 10), Heat(), initial="cos(pi*x)")
    solution = solve(problem, Time(0.01, scheme=scheme, tolerance=1e-4))
    assert solution.at([[0, 0.4], [0.2, 0.7]]) == pytest.approx(np.cos([0, 0.2 * np.pi]) * np.exp(-0.0987), abs=5e-3)
    assert solution.balance < 1e-9


def test_the_explicit_limits_are_the_classical_ones():
    mesh = shapes.slab(length=1, size=0.1)
    with pytest.raises(fem.InputError, match=r"is 0\.005 on"):
        solve(Problem(mesh, Heat(), boundaries=ENDS), Time(0.1, step=0.01, scheme="explicit"))
    with pytest.raises(fem.InputError, match=r"is 0\.1 on"):
        solve(Problem(mesh, Wave(), boundaries=ENDS), Time(1, step=0.2, scheme="leapfrog"))


def test_latent_heat_and_a_boundary_capacity_share_what_is_put_in():
    """At rest, ∫ (1 + 2u) du + 3u = 5 for a uniform u = 1."""
    boundaries = {"left": Neumann("5*(t < 1)"), "right": Neumann(0, capacity=3)}
    solution = solve(
        Problem(shapes.slab(length=1, size=0.1), Heat(capacity="1 + 2*abs(u)"), boundaries=boundaries), Time(60)
    )
    assert solution.values() == pytest.approx(1, abs=1e-4)
    assert solution.balance < 1e-9


@pytest.mark.parametrize("cell_type", ["triangle", "quad", "tetra", "hexahedron"])
def test_a_rough_wave_keeps_its_energy(unit_mesh, cell_type):
    problem = Problem(unit_mesh(cell_type), Wave(), boundaries={"exterior": Dirichlet(0)}, initial="x > 0.4")
    total = solve(
        problem, Time(20, outputs=[0.2, 10], step=0.2, scheme="newmark"), solver=fem.Solver(linear="direct")
    ).energy["total"]
    assert total == pytest.approx(total[0], rel=1e-10)


@pytest.mark.parametrize("scheme", ["suzuki", "newmark", "leapfrog"])
def test_a_pulse_leaves_through_absorbing_ends(scheme):
    problem = Problem(
        shapes.slab(length=1), Wave(), boundaries={"exterior": fem.Absorbing()}, initial="exp(-80*(x - 0.5)^2)"
    )
    solution = solve(problem, Time(1.2, outputs=[0.5], scheme=scheme))
    assert solution.at([1], 0.5) == pytest.approx(0.5, abs=5e-3)
    assert np.abs(solution.values()).max() < 3e-3
    assert solution.balance < 1e-9


def test_a_wave_rides_a_moving_medium():
    mesh = shapes.rectangle(width=1, height=0.2, size=0.03)
    initial = fem.Initial("sin(2*pi*x)", rate="-3*pi*cos(2*pi*x)")
    problem = Problem(
        mesh, Wave(velocity=[0.5, 0]), boundaries={"left": fem.Periodic(partner="right")}, initial=initial
    )
    solution = solve(problem, Time(0.5))
    assert solution.values() == pytest.approx(np.sin(2 * np.pi * (solution.points[:, 0] - 0.75)), abs=1e-2)


@pytest.mark.parametrize("scheme", ["suzuki", "leapfrog"])
@pytest.mark.parametrize("condition", [Dirichlet(0), Neumann(0), fem.Absorbing()])
def test_no_wave_grows_where_the_medium_crosses_the_ends(condition, scheme):
    mesh, pulse = shapes.slab(length=1, size=0.025), "sin(4*pi*x)*sin(pi*x)^2"
    problem = Problem(mesh, Wave(velocity=[0.5]), boundaries={"exterior": condition}, initial=pulse)
    assert np.abs(solve(problem, Time(10, scheme=scheme)).values()).max() < 3


def test_a_mass_on_a_string_has_the_roots_of_k_tan_k():
    problem = Problem(shapes.slab(length=1), Wave(), boundaries={"left": Dirichlet(0), "right": Neumann(0, mass=1)})
    roots = np.sqrt(solve(problem, modes=fem.Modes(2)).eigenvalues.value)
    assert roots * np.tan(roots) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("size", [0.2, 0.07])
def test_the_modes_of_a_drum_are_bessel_zeros(size):
    problem = Problem(shapes.disk(radius=1, size=size), Wave(), boundaries={"outer": Dirichlet(0)})
    zeros = np.array([jn_zeros(order, 1)[0] for order in (0, 1, 1, 2, 2)])
    assert solve(problem, modes=fem.Modes(5)).eigenvalues.value == pytest.approx(zeros**2, rel=0.2 * size**2)


def test_modes_with_a_flow_are_shifted_by_a_quarter_of_its_square():
    solution = solve(Problem(shapes.slab(length=1), Heat(velocity=[2]), boundaries=ENDS), modes=fem.Modes(2))
    assert solution.eigenvalues.value == pytest.approx(1 + np.pi**2 * np.array([1, 4]), rel=1e-3)
