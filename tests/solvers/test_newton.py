"""Nonlinear problems, against Kirchhoff's transform, Neumann's melting front and NAFEMS T2."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf

import fem
from fem import Dirichlet, Heat, Neumann, Problem, Robin, Time, shapes
from fem.solution.job import Job

ENDS = {"left": Dirichlet(0), "right": Dirichlet(1)}


def test_nafems_t2():
    ends = {"left": Dirichlet(1000), "right": Robin(emissivity=0.98, ambient=300)}
    solution = fem.solve(Problem(shapes.slab(length=0.1), Heat(conductivity=55.6), boundaries=ends))
    assert solution.at([0.1])[0] == pytest.approx(927.008, abs=0.01)


def test_a_body_in_empty_space_radiates_what_it_makes():
    problem = Problem(
        shapes.slab(length=1), Heat(conductivity=10, source=500), boundaries={"right": Robin(emissivity=0.5)}
    )
    assert fem.solve(problem).at([1])[0] == pytest.approx((1000 / 5.670374419e-8) ** 0.25, rel=1e-9)


@pytest.mark.parametrize(
    "ends",
    [
        {"left": Dirichlet(100), "right": Robin(emissivity=1, ambient=-10)},
        {"left": Dirichlet(-40), "right": Robin(emissivity=1, ambient=20)},
    ],
)
def test_radiation_below_zero_kelvin_is_refused(ends):
    with pytest.raises(fem.InputError, match="Celsius"):
        fem.solve(Problem(shapes.slab(length=1), Heat(), boundaries=ends))


def test_newton_converges_quadratically():
    """With k = 1 + 5u², u + 5u³/3 is linear in x."""
    solution = fem.solve(Problem(shapes.slab(length=1), Heat(conductivity="1 + 5*u^2"), boundaries=ENDS))
    middle = solution.at([0.5])[0]
    assert middle + 5 * middle**3 / 3 == pytest.approx(4 / 3, abs=1e-8)
    logs = np.log([norm for norm in solution.newton_residuals if norm > 1e-11])
    assert (logs[-1] - logs[-2]) / (logs[-2] - logs[-3]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("conductivity", ["exp(12*u)", lambda u: np.exp(12 * u)])
def test_a_steep_conductivity_needs_the_line_search(conductivity):
    mesh = shapes.slab(length=1, size="1e-7 + 0.1*x")
    solution = fem.solve(Problem(mesh, Heat(conductivity=conductivity), boundaries=ENDS))
    assert solution.flow_out("left") == pytest.approx(np.expm1(12) / 12, rel=1e-4)


def test_the_jacobian_is_the_derivative_of_the_residual():
    equation = Heat(
        conductivity=[["0.01 + 0.01*u^2", 0], [0, 0.02]],
        capacity="1 + u",
        velocity=["1 + u*y", "x"],
        reaction="u",
        source="sin(u*x)",
    )
    boundaries = {"left": Neumann("u^2"), "right": Robin(transfer="1 + u", ambient="u/2", emissivity="0.5 + u/9")}
    mesh = shapes.rectangle(width=1, height=1, size=0.3, origin=[0.5, 0], coordinates="axisymmetric")
    problem = Problem(mesh, equation, boundaries=boundaries, point_sources=[fem.PointSource([0.8, 0.3], "u^3")])
    system = Job(problem).discretise().system
    random = np.random.default_rng(1)
    u, direction = random.uniform(1, 1.2, system.size), 1e-6 * random.standard_normal(system.size)
    difference = (system.residual(u + direction, 0.0) - system.residual(u - direction, 0.0)) / 2
    assert system.residual.jacobian(u, 0.0) @ direction == pytest.approx(
        difference, abs=1e-6 * np.abs(difference).max()
    )


def test_no_solution_is_an_error_with_the_history():
    """Bratu's problem has none above a strength of 3.51."""
    problem = Problem(shapes.slab(length=1), Heat(source="4*exp(u)"), boundaries=dict.fromkeys(ENDS, Dirichlet(0)))
    with pytest.raises(fem.ConvergenceError, match=r"Residual history: \d.*initial"):
        fem.solve(problem)


def test_a_held_value_may_mention_u():
    problem = Problem(shapes.slab(length=1), Heat(), boundaries={"left": Dirichlet("cos(u)")})
    assert fem.solve(problem).at([0.5])[0] == pytest.approx(0.7390851332)


@pytest.mark.parametrize(
    "capacity",
    [
        "1 + 10*exp(-((u - 1)/0.02)^2) / (0.02*sqrt(pi))",
        fem.Table([[-1, 1], [0.95, 1], [1, 201], [1.05, 1], [9, 1]], of="u"),
    ],
)
def test_latent_heat_is_not_lost_in_long_steps(capacity):
    """12 units of heat melt the body, which takes 10, and warm it to 2."""
    problem = Problem(
        shapes.slab(length=1, size=0.1), Heat(capacity=capacity), boundaries={"left": Neumann("12*(t < 1)")}
    )
    solution = fem.solve(problem, time=Time(40, step=0.5, scheme="backward-euler"))
    assert solution.at([0, 1]) == pytest.approx(2, abs=1e-6)
    assert solution.energy["stored"][-1] == pytest.approx(12, rel=1e-8)
    assert not solution.warnings


def test_a_melting_front():
    """Neumann's solution for a Stefan number of 1, with the latent heat spread over a narrow range."""
    root = brentq(lambda b: b * np.exp(b * b) * erf(b) * np.sqrt(np.pi) - 1, 0.1, 2)
    equation = Heat(capacity="1 + where(abs(u) < 0.01, 50, 0)")
    problem = Problem(shapes.slab(length=1, size=0.025), equation, boundaries={"left": Dirichlet(1)}, initial=-0.01)
    solution = fem.solve(problem, time=Time(0.25, tolerance=1e-2), degree=1)
    assert solution.at([0.3])[0] == pytest.approx(1 - erf(0.3) / erf(root), abs=0.01)
    assert solution.balance < 1e-8


@pytest.mark.parametrize("method", ["fe", "fv"])
@pytest.mark.parametrize(("source", "transfer"), [(100, "abs(u - 293)^0.25"), (-100, "(293 - u)^0.25")])
def test_free_convection_starts_from_the_ambient_level_where_it_is_flat(method, source, transfer):
    # All of the source leaves through the face, so |u - 293|^1.25 = 100 there.
    air = {"right": fem.Robin(transfer=transfer, ambient=293)}
    problem = fem.Problem(fem.shapes.slab(length=1, size=0.1), fem.Heat(source=source), boundaries=air)
    surface = fem.solve(problem, method=method).mean(boundary="right")
    assert surface == pytest.approx(293 + np.sign(source) * 100**0.8, rel=1e-9)


def test_a_failure_names_a_conductivity_that_jumps():
    ends = {"left": Dirichlet(-10), "right": Dirichlet(7)}
    problem = Problem(shapes.slab(length=1, size=0.05), Heat("where(u < 0, 2.2, 0.6)"), boundaries=ends)
    with pytest.raises(fem.ConvergenceError, match="conductivity jumps at u = 0, "):
        fem.solve(problem, method="fv")


def test_an_overshoot_out_of_a_law_is_explained_and_the_remedy_works():
    heat, hot = Heat("0.05 * sqrt(u)", capacity=1e6), {"right": Dirichlet(1500)}
    problem = Problem(shapes.slab(length=0.2), heat, boundaries=hot, initial=20)
    with pytest.raises(fem.InputError, match="overshot"):
        fem.solve(problem, time=Time(1000))
    assert fem.solve(problem, time=Time(1000), method="fv").min() > 19.99
