"""Time stepping of waves, against standing and travelling waves."""

import numpy as np
import pytest
from numpy import pi

import fem
from fem import Dirichlet, Initial, Problem, Time, Wave, shapes

FIXED = {"left": Dirichlet(0), "right": Dirichlet(0)}


@pytest.mark.parametrize(("scheme", "order"), [("suzuki", 4), ("newmark", 2), ("leapfrog", 2)])
def test_order(scheme, order):
    """A uniform body with u'' + u' + u = -sin(t) follows cos(t)."""
    problem = Problem(shapes.slab(length=10, size=5), Wave(damping=1, reaction=1, source="-sin(t)"), initial=1)
    errors = [fem.solve(problem, time=Time(2, step=step, scheme=scheme)).at([3])[0] - np.cos(2) for step in (0.1, 0.05)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", ["suzuki", "newmark"])
def test_energy_holds_over_ten_thousand_steps(scheme):
    """A tent of height 1 and slope 4 on half the string has the potential energy 4."""
    problem = Problem(
        shapes.slab(length=1, size=1 / 16), Wave(), boundaries=FIXED, initial="max(0, 1 - 4*abs(x - 0.5))"
    )
    solution = fem.solve(problem, time=Time(100, step=0.01, outputs=10, scheme=scheme))
    assert solution.steps == 10_000
    assert solution.energy["total"] == pytest.approx(4, rel=1e-10)
    assert solution.energy["kinetic"].max() > 0.5


def test_the_leapfrog_limit_is_the_spacing():
    problem = Problem(shapes.slab(length=1, size=0.02), Wave(), boundaries=FIXED, initial="sin(pi*x)")
    # At the limit the scheme follows the characteristics, and is exact.
    solution = fem.solve(problem, time=Time(0.8, step=0.02, scheme="leapfrog"), degree=1)
    assert solution.at([0.5])[0] == pytest.approx(np.cos(0.8 * pi), abs=1e-10)
    with pytest.raises(fem.InputError, match=r"stability limit.*0\.02 "):
        fem.solve(problem, time=Time(1, step=0.02002, scheme="leapfrog"), degree=1)


@pytest.mark.parametrize("scheme", ["suzuki", "newmark", "leapfrog"])
def test_a_driven_end_and_the_force_on_it(scheme):
    """u = sin(t - x) leaves through an absorbing end."""
    ends = {"left": Dirichlet("sin(t)"), "right": fem.Absorbing()}
    problem = Problem(
        shapes.slab(length=2, size=0.05), Wave(), boundaries=ends, initial=Initial("-sin(x)", rate="cos(x)")
    )
    solution = fem.solve(problem, time=Time(3, scheme=scheme))
    assert solution.at([0.7])[0] == pytest.approx(np.sin(2.3), abs=1e-4)
    assert solution.flow_out("left") == pytest.approx(-np.cos(3), abs=2e-3)
    assert solution.flow_out("right") == pytest.approx(np.cos(1), abs=2e-3)


def test_a_moving_medium_carries_the_wave():
    """Along a medium at 0.5, a pulse runs at 1.5, and leaves without an echo."""
    start = Initial("exp(-4*x^2)", rate="12*x*exp(-4*x^2)")
    ends = dict.fromkeys(FIXED, fem.Absorbing())
    problem = Problem(shapes.slab(length=6, start=-3), Wave(velocity=[0.5]), boundaries=ends, initial=start)
    solution = fem.solve(problem, time=Time(4, outputs=[1]))
    assert solution.at([1.5, 2], t=1) == pytest.approx([1, np.exp(-1)], abs=1e-3)
    assert solution.max("abs(u)") < 1e-3
    with pytest.raises(fem.InputError, match="times the wave speed"):
        fem.solve(Problem(problem.mesh, Wave(velocity=[1.5])), time=Time(1))


def test_a_medium_whose_velocity_varies():
    """For u = x² and w = (x + t)/4, D²u = 2w² + 2x(w_t + w w_x)."""
    source = "(x + t)^2/8 + x/2 + x*(x + t)/8 - 2"
    problem = Problem(
        shapes.slab(length=1, size=0.1),
        Wave(velocity=["(x + t)/4"], source=source),
        boundaries={"left": Dirichlet(0), "right": fem.Neumann(2)},
        initial="x^2",
    )
    assert fem.solve(problem, time=Time(0.5)).at([0.3, 1]) == pytest.approx([0.09, 1], abs=1e-7)


def test_a_nonlinear_pendulum():
    """u'' = -sin(u) from rest at 2 swings to -2 in half a period, 2 K(sin² 1), with the energy 1 - cos 2."""
    from scipy.special import ellipk

    problem = Problem(shapes.slab(length=1, size=0.5), Wave(source="-sin(u)"), initial=2)
    solution = fem.solve(problem, time=Time(2 * ellipk(np.sin(1) ** 2), step=0.1, outputs=4))
    assert solution.at([0.5])[0] == pytest.approx(-2, abs=1e-5)
    assert solution.energy["total"] == pytest.approx(1 - np.cos(2), abs=1e-5)


def test_a_density_that_depends_on_the_field():
    """(1 + u²) u'' = -(1 + cos² t) cos t has the solution cos t."""
    problem = Problem(
        shapes.slab(length=1, size=0.5), Wave(density="1 + u^2", source="-(1 + cos(t)^2)*cos(t)"), initial=1
    )
    assert fem.solve(problem, time=Time(2)).at([0.5])[0] == pytest.approx(np.cos(2), abs=1e-5)


def test_a_wave_needs_time_or_modes_and_its_own_schemes():
    problem = Problem(shapes.slab(length=1), Wave())
    with pytest.raises(fem.InputError, match="needs"):
        fem.solve(problem)
    with pytest.raises(fem.InputError, match="no scheme for wave"):
        fem.solve(problem, time=Time(1, scheme="crank-nicolson"))


def test_a_medium_may_enter_a_free_end_of_a_string_but_not_of_a_membrane():
    """A pulse comes back from the two free ends with factors that multiply to 1, so it stays bounded."""
    problem = Problem(shapes.slab(length=1, size=0.04), Wave(velocity=[0.5]), initial="exp(-50*(x - 0.5)^2)")
    assert fem.solve(problem, time=Time(4)).max("abs(u)") < 5
    with pytest.raises(fem.InputError, match="medium enters"):
        fem.solve(Problem(shapes.rectangle(width=1, height=1, size=0.5), Wave(velocity=[0.5, 0])), time=Time(1))


def test_the_energy_of_a_faint_wave_on_a_large_offset():
    """A sound of 0.01 Pa in the atmosphere: ∫ u_x²/2 = (aπ)²/4."""
    problem = Problem(shapes.rectangle(size=0.05), Wave(), initial="101325 + 0.01 * cos(pi * x)")
    assert fem.solve(problem, time=Time(0.1)).energy["total"] == pytest.approx((0.01 * pi) ** 2 / 4, rel=1e-4)
