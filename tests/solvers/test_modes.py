"""Eigenvalues against the zeros of Bessel functions and the sines of a box."""

import numpy as np
import pytest
from numpy import pi
from scipy.special import jn_zeros, jnp_zeros

import fem
from fem import Dirichlet, Heat, Modes, Problem, Wave, shapes


def test_a_drum_has_its_repeated_frequencies():
    solution = fem.solve(
        Problem(shapes.disk(radius=1, size=0.1), Wave(speed=3), boundaries={"outer": Dirichlet(0)}), modes=Modes(6)
    )
    zeros = np.sort([*jn_zeros(0, 2), *2 * [*jn_zeros(1, 1), *jn_zeros(2, 1)]])
    assert solution.frequencies == pytest.approx(3 * zeros / (2 * pi), rel=1e-4)
    assert solution.integral("u^2", mode=3) == pytest.approx(1, rel=1e-6)
    assert solution.at([[0, 0]], mode=0)[0] == pytest.approx(solution.max(), rel=1e-3)


def test_a_free_body_has_a_zero_mode():
    solution = fem.solve(Problem(shapes.disk(radius=1, size=0.1), Heat(capacity=2)), modes=Modes(3))
    assert solution.eigenvalues.value[0] == 0
    assert solution.decay_times == pytest.approx([np.inf, *2 * [2 / jnp_zeros(1, 1)[0] ** 2]], rel=1e-4)
    assert solution.to_dict()["decay_times"][0] is None


def test_exactly_repeated_eigenvalues_are_all_found():
    """Five separate, equal strings have each eigenvalue five times."""
    mesh = shapes.parts(
        [{"shape": "slab", "length": 1, "start": 2 * at, "region": f"s{at}"} for at in range(5)], size=1 / 64
    )
    solution = fem.solve(Problem(mesh, Wave()), modes=Modes(12))
    assert solution.eigenvalues.value == pytest.approx(pi**2 * np.repeat([0, 1, 4], 5)[:12], rel=1e-6)


@pytest.mark.parametrize(("equation", "shift"), [(Heat(reaction=-50), -50), (Heat(velocity=[4]), 4)])
def test_growing_and_drifting_modes(equation, shift):
    """A reaction shifts every eigenvalue by itself, and a drift v by v²/4."""
    problem = Problem(shapes.slab(length=1, size=0.004), equation, boundaries={"exterior": Dirichlet(0)})
    assert fem.solve(problem, modes=Modes(3)).eigenvalues.value == pytest.approx(
        pi**2 * np.array([1, 4, 9]) + shift, rel=1e-6
    )


def test_what_has_no_modes_is_refused():
    mesh = shapes.slab(length=1, size=0.5)
    with pytest.raises(fem.InputError, match="linear"):
        fem.solve(Problem(mesh, Heat(conductivity="1 + u")), modes=Modes(1))
    with pytest.raises(fem.InputError, match="only 5 modes"):
        fem.solve(Problem(mesh, Heat()), modes=Modes(6))
