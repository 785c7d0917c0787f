"""Norms against integrals done by hand."""

import numpy as np
import pytest

import fem
from fem import shapes
from fem.solution.known import exact_field

HELD = {"exterior": fem.Dirichlet(0)}


def test_linear_elements_on_a_parabola():
    # The solution interpolates x(1 - x), so the error in each cell is s(h - s).
    h = 0.125
    solution = fem.solve(fem.Problem(shapes.slab(size=h), fem.Poisson(source=2), boundaries=HELD), degree=1)
    expected = pytest.approx({"l2": h**2 / 30**0.5, "h1": h / 3**0.5, "max": h**2 / 4}, rel=1e-8)
    family = fem.exact.SlabSteady(source=2, left=fem.Dirichlet(0), right=fem.Dirichlet(0))
    for exact in ("x*(1 - x)", lambda x: x * (1 - x), family):
        assert solution.errors(exact) == expected


def test_norms_cover_the_body_of_revolution():
    solution = fem.solve(fem.Problem(shapes.slab(coordinates="spherical"), fem.Laplace(), boundaries=HELD))
    errors = solution.errors("r^2")
    assert errors == pytest.approx({"l2": (4 * np.pi / 7) ** 0.5, "h1": (16 * np.pi / 5) ** 0.5, "max": 1}, rel=1e-4)


def test_each_output_time_has_its_own_error():
    solution = fem.solve(fem.Problem(shapes.slab(), fem.Heat(source=1)), time=fem.Time(2, outputs=[1]))
    assert [solution.errors("2*t", t)["l2"] for t in (1, None)] == pytest.approx([1, 2])


def test_a_level_that_nothing_fixes_is_no_error():
    problem = fem.Problem(shapes.slab(), fem.Laplace(), boundaries={"left": fem.Neumann(-1), "right": fem.Neumann(1)})
    assert fem.solve(problem).errors("x + 40")["max"] < 1e-9


@pytest.mark.parametrize("exact", ["exp(x)*sin(3*y)", lambda x, y: np.exp(x) * np.sin(3 * y)])
def test_gradients(exact):
    x, y = (points := np.random.default_rng(0).random((50, 2))).T
    known = exact_field(exact, fem.Problem(shapes.rectangle(size=0.5), fem.Laplace()))
    expected = np.exp(x)[:, None] * np.column_stack([np.sin(3 * y), 3 * np.cos(3 * y)])
    assert known.gradient(points, None) == pytest.approx(expected, abs=1e-9)


def test_a_family_in_other_coordinates_is_refused():
    solution = fem.solve(fem.Problem(shapes.slab(coordinates="spherical"), fem.Laplace(), boundaries=HELD))
    with pytest.raises(fem.InputError, match="cartesian coordinates, and the mesh in spherical"):
        solution.errors(fem.exact.SlabSteady(left=fem.Dirichlet(0)))
