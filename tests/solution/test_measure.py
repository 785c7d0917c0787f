"""Quantities of fields that the elements hold exactly."""

import numpy as np
import pytest
from numpy import pi

import fem
from fem import Dirichlet, Laplace, Poisson, Problem, Quantity, shapes


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", [shapes.disk, shapes.sphere])
def test_points_inside_on_and_just_outside_a_curved_boundary(shape, degree):
    mesh = shape(radius=1, size=0.4)
    solution = fem.solve(Problem(mesh, Laplace(), boundaries={"outer": Dirichlet("x + 2*y")}), degree=degree)
    random = np.random.default_rng(0)
    rim = random.standard_normal((300, mesh.dimension))
    rim /= np.linalg.norm(rim, axis=1, keepdims=True)
    for points in (rim, rim[:3], rim * random.uniform(0, 1, (300, 1))):
        assert solution.at(points) == pytest.approx(points[:, 0] + 2 * points[:, 1], abs=1e-8)
    for point in 1.1 * rim[:10]:
        with pytest.raises(fem.InputError, match="outside the mesh"):
            solution.at(point)


def test_a_point_beyond_a_flat_side_is_refused_before_solving():
    quantities = {"probe": Quantity("point", at=[1.005, 0.5])}
    with pytest.raises(fem.InputError, match=r"quantity\.probe.*\(1\.005, 0\.5\) is outside"):
        fem.solve(Problem(shapes.rectangle(width=1, height=1, size=0.25), Laplace(), quantities=quantities))


def test_integrals_means_and_peaks_between_nodes():
    """u = 1 - (x - 0.31)² - (y - 0.57)²."""
    mesh = shapes.rectangle(width=1, height=1, size=0.15)
    held = {"exterior": Dirichlet("1 - (x - 0.31)^2 - (y - 0.57)^2")}
    solution = fem.solve(Problem(mesh, Poisson(source=4), boundaries=held))
    assert solution.max() == pytest.approx(1, abs=1e-9)
    assert solution.max(boundary="left") == pytest.approx(1 - 0.31**2, abs=1e-9)
    assert solution.min() == pytest.approx(1 - 0.69**2 - 0.57**2)
    assert solution.mean(boundary="left") == pytest.approx(1 - 0.31**2 - (0.57**3 + 0.43**3) / 3)
    assert solution.integral("hypot(x - 0.5, y - 0.5) < 0.3") == pytest.approx(0.09 * pi, rel=1e-4)


@pytest.mark.parametrize("points", [[[0.1, 0.2, 0.3]], [[np.nan, 0]], "centre", []])
def test_malformed_points(points):
    solution = fem.solve(Problem(shapes.rectangle(width=1, height=1, size=0.5), Laplace()))
    with pytest.raises(fem.InputError, match="point"):
        solution.at(points)
