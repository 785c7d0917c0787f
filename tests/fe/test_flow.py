"""Heat carried by a flow, against closed forms and the Smith-Hutton benchmark."""

import numpy as np
import pytest

import fem
from fem import Dirichlet, Heat, Problem, shapes


def test_smith_hutton():
    mesh = shapes.rectangle(width=2, height=1, origin=[-1, 0], size=0.05)
    boundaries = {
        "inlet": Dirichlet("1 + tanh(10*(2*x + 1))", where="x < 0 and y == 0"),
        **dict.fromkeys(["left", "right", "top"], Dirichlet("1 - tanh(10)")),
    }
    equation = Heat(conductivity=0.01, velocity=["2*y*(1 - x^2)", "-2*x*(1 - y^2)"])
    solution = fem.solve(Problem(mesh, equation, boundaries=boundaries))
    assert solution.at([[0.3, 0], [0.5, 0], [0.7, 0]]) == pytest.approx([1.627, 0.869, 0.209], abs=0.003)
    assert solution.balance < 1e-9


@pytest.mark.parametrize("degree", [1, 2])
def test_a_thin_outflow_layer_does_not_pollute_the_inside(degree):
    ends = {"left": Dirichlet(0), "right": Dirichlet(1)}
    problem = Problem(shapes.slab(length=1, size=0.05), Heat(conductivity=1e-6, velocity=[1]), boundaries=ends)
    assert np.abs(fem.solve(problem, degree=degree).at(np.linspace(0, 0.6, 50))).max() < 1e-3


@pytest.mark.parametrize("degree", [1, 2])
def test_stabilisation_keeps_the_order_with_a_diverging_flow(degree):
    """u = sin(x + 2y) with the velocity (1 + x, y), at a cell Péclet number in the thousands."""
    source = "2*sin(x + 2*y) + (1 + x + 2*y)*cos(x + 2*y) + 5e-6*sin(x + 2*y)"
    equation = Heat(conductivity=1e-6, velocity=["1 + x", "y"], source=source)
    errors = []
    for size in (0.1, 0.025):
        mesh = shapes.rectangle(width=1, height=1, size=size)
        solution = fem.solve(Problem(mesh, equation, boundaries={"exterior": Dirichlet("sin(x + 2*y)")}), degree=degree)
        errors.append(np.sqrt(solution.integral("(u - sin(x + 2*y))^2")))
    assert np.log(errors[0] / errors[1]) / np.log(4) > degree + 0.8


def test_flow_out_counts_the_heat_that_is_carried():
    """u = (exp(Pe x) - 1)/(exp(Pe) - 1) has the total flux -c v/(exp(Pe) - 1) everywhere."""
    equation = Heat(conductivity=3, capacity=2, velocity=[3])
    solution = fem.solve(
        Problem(shapes.slab(length=1), equation, boundaries={"left": Dirichlet(0), "right": Dirichlet(1)})
    )
    assert solution.flow_out("right") == pytest.approx(-6 / np.expm1(2), rel=1e-7)
    assert solution.flow_out("left") == pytest.approx(6 / np.expm1(2), rel=1e-7)


def test_a_pulse_goes_round_a_ring_and_keeps_its_heat():
    equation = Heat(conductivity=1e-4, velocity=[1])
    problem = Problem(
        shapes.slab(length=1), equation, boundaries={"left": fem.Periodic("right")}, initial="2 + sin(2*pi*x)"
    )
    solution = fem.solve(problem, time=fem.Time(1))
    assert solution.at([0.25])[0] == pytest.approx(2 + np.exp(-4e-4 * np.pi**2), abs=1e-4)
    assert solution.integral() == pytest.approx(2, abs=1e-10)


def test_a_stirred_insulated_disk_has_no_level():
    """u = r² - 1/2 is constant along the circles of the flow."""
    equation = Heat(velocity=["-5*y", "5*x"], source=-4)
    solution = fem.solve(Problem(shapes.disk(radius=1, size=0.15), equation, boundaries={"outer": fem.Neumann(2)}))
    assert solution.at([[0.3, 0.4]])[0] == pytest.approx(-0.25, abs=1e-4)
    with pytest.raises(fem.InputError, match="no steady state"):
        fem.solve(Problem(solution.mesh, equation))
