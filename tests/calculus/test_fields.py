"""The divergence, Green and Stokes theorems, both sides, against integrals worked by hand."""

import numpy as np
import pytest
from numpy import pi

import fem
from fem import shapes


@pytest.fixture(scope="module")
def cube():
    return shapes.box(width=1, depth=1, height=1, size=0.4)


@pytest.fixture(scope="module")
def disk():
    return shapes.disk(radius=2, size=0.2)


def test_divergence_theorem_on_a_cylinder():
    field = fem.VectorField(shapes.cylinder(radius=2, height=3, size=0.6), ["4*x", "-2*y^2", "z^2"])
    assert field.flux("exterior") == pytest.approx(84 * pi, rel=1e-4)
    assert field.divergence().integral() == pytest.approx(field.flux("exterior"), rel=1e-8)


def test_divergence_theorem_on_a_hemisphere():
    below = {"shape": "box", "width": 4, "depth": 4, "height": 2, "origin": [-2, -2, -2], "subtract": True}
    mesh = shapes.parts([{"shape": "sphere", "radius": 1, "region": "dome"}, below], size=0.25)
    field = fem.VectorField(mesh, ["y^2", "x^2", "5*z"])
    assert field.flux("dome.outer") == pytest.approx(10 * pi / 3, rel=1e-4)
    assert field.divergence().integral() == pytest.approx(10 * pi / 3, rel=1e-4)
    # Stokes: (-y, x, 0) has curl 2 along z, and the rim is the unit circle.
    swirl = fem.VectorField(mesh, ["-y", "x", 0])
    assert swirl.circulation("dome.outer") == pytest.approx(2 * pi, rel=1e-4)
    assert swirl.curl().flux("dome.outer") == pytest.approx(2 * pi, rel=1e-4)


def test_divergence_theorem_in_revolved_coordinates():
    ball = fem.VectorField(shapes.slab(length=2, coordinates="spherical"), ["r"])
    assert ball.divergence().at([0, 1]) == pytest.approx(3)
    assert ball.flux("right") == pytest.approx(32 * pi)
    can = fem.VectorField(shapes.rectangle(width=2, height=3, size=1, coordinates="axisymmetric"), ["r", "z^2"])
    assert can.flux("exterior") == pytest.approx(60 * pi)
    assert can.divergence().integral() == pytest.approx(60 * pi)
    assert can.flux([[1, 0], [1, 3]]) == pytest.approx(6 * pi)


def test_greens_theorem(disk):
    field = fem.VectorField(disk, ["3*x + 4*y", "2*x - 3*y"])
    assert field.circulation("outer") == pytest.approx(-8 * pi, rel=1e-6)
    assert field.circulation(["2*cos(2*pi*s)", "2*sin(2*pi*s)"]) == pytest.approx(-8 * pi, rel=1e-9)
    assert field.curl().integral() == pytest.approx(-8 * pi, rel=1e-6)


def test_stokes_theorem_on_a_triangle(cube):
    field = fem.VectorField(cube, ["2*y*z", "2 - x - 3*y", "x^2 + z"])
    assert field.circulation(np.eye(3)) == pytest.approx(-5 / 6, rel=1e-10)
    assert field.curl().flux(np.eye(3)) == pytest.approx(-5 / 6, rel=1e-8)


def test_line_integrals_depend_on_the_path(cube):
    field = fem.VectorField(cube, ["3*x^2 + 6*y", "-14*y*z", "20*x*z^2"])
    assert field.line_integral(["s", "s^2", "s^3"]) == pytest.approx(5, rel=1e-10)
    assert field.line_integral(lambda s: (s, s**2, s**3)) == pytest.approx(5, rel=1e-10)
    assert field.line_integral([[0, 0, 0], [1, 1, 1]]) == pytest.approx(13 / 3, rel=1e-10)
    with pytest.raises(fem.InputError, match="not closed"):
        field.circulation(["s", "s", "s"])
    with pytest.raises(fem.InputError, match="outside the mesh"):
        field.line_integral([[0, 0, 0], [2, 1, 1]])


def test_components(cube):
    point = [[0.3, 0.4, 0.5]]
    field = fem.VectorField(cube, ["x - y", "x + y", "z"])
    assert field.at(point, components="cylindrical")[0] == pytest.approx([0.5, 0.5, 0.5])
    assert field.at(point, components="spherical")[0] == pytest.approx([0.5**0.5, 0, 0.5])
    radial = fem.VectorField(cube, ["r_sph", 0, 0], components="spherical")
    assert radial.at(point) == pytest.approx(np.array(point))
    with pytest.raises(fem.InputError, match='Did you mean "spherical"'):
        field.at(point, components="sperical")


def test_potential_of_a_gradient_and_of_none(disk):
    potential = fem.VectorField(disk, ["2*x*y", "x^2"]).potential()
    assert potential.at([[1, 0.5], [-1, 1]]) == pytest.approx([0.5, 1], abs=1e-4)
    with pytest.raises(fem.InputError, match="no potential"):
        fem.VectorField(disk, ["-y", "x"]).potential()
    vortex = fem.VectorField(
        shapes.annulus(inner_radius=1, outer_radius=2, size=0.3), [0, "1/r"], components="cylindrical"
    )
    with pytest.raises(fem.InputError, match="no potential"):
        vortex.potential()


def test_streamlines_close_and_end_at_the_boundary(disk):
    circle = fem.VectorField(disk, ["-y", "x"]).streamlines([[1, 0]])[0]
    assert np.linalg.norm(circle, axis=1) == pytest.approx(1, abs=1e-6)
    assert np.linalg.norm(np.diff(circle, axis=0), axis=1).sum() == pytest.approx(2 * pi, rel=1e-3)
    source = fem.VectorField(disk, ["x", "y"])
    assert source.streamlines([[0.3, 0.4]])[0][-1] == pytest.approx([1.2, 1.6], abs=1e-3)
    assert source.streamlines([[0.3, 0.4]], length=-5)[0][-1] == pytest.approx([0, 0], abs=1e-3)


def test_flux_is_recovered_on_each_side_of_an_interface():
    """Two slabs in series carry 1 / (0.5/1 + 0.5/100)."""
    left = {"shape": "rectangle", "width": 0.5, "height": 1, "region": "a"}
    mesh = shapes.parts([left, {**left, "origin": [0.5, 0], "region": "b"}], size=0.2)
    ends = {"a.left": fem.Dirichlet(1), "b.right": fem.Dirichlet(0)}
    solution = fem.solve(fem.Problem(mesh, fem.Laplace(), boundaries=ends, regions={"b": {"conductivity": 100}}))
    beside = [[0.499, 0.5], [0.501, 0.5]]
    assert solution.flux(beside)[:, 0] == pytest.approx(1 / 0.505)
    assert solution.gradient(beside)[:, 0] == pytest.approx([-1 / 0.505, -0.01 / 0.505])
    assert solution.flux_field().flux("a.right", region="a") == pytest.approx(1 / 0.505)


def test_gradient_of_a_solution_on_an_annulus():
    """u = ln(2/r) / ln 2."""
    mesh = shapes.annulus(inner_radius=1, outer_radius=2, size=0.1)
    solution = fem.solve(
        fem.Problem(mesh, fem.Laplace(), boundaries={"inner": fem.Dirichlet(1), "outer": fem.Dirichlet(0)})
    )
    assert solution.gradient([[0.9, 1.2]], components="cylindrical")[0] == pytest.approx(
        [-1 / 1.5 / np.log(2), 0], abs=3e-4
    )
    assert solution.gradient_field().line_integral([[1, 0], [1.2, 1], [0, 2]]) == pytest.approx(-1, abs=1e-4)
