"""Reference cells and quadrature against closed-form integrals of monomials."""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest

from fem.mesh.quadrature import rule
from fem.mesh.reference import CELLS, lagrange

TYPES = ["line", "triangle", "quad", "tetra", "hexahedron"]


@pytest.mark.parametrize("name", TYPES)
@pytest.mark.parametrize("order", range(14))
def test_rules_are_exact_positive_and_inside(name, order):
    cell = CELLS[name]
    points, weights = rule(name, order)
    assert weights.min() > 0
    assert cell.outside(points).max() < -1e-9
    for powers in product(range(order + 1), repeat=cell.dimension):
        if sum(powers) <= order:
            simplex = prod(map(factorial, powers)) / factorial(sum(powers) + cell.dimension)
            exact = simplex if cell.simplex else 1 / prod(power + 1 for power in powers)
            assert weights @ (points**powers).prod(axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("name", TYPES)
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_shape_functions_reproduce_polynomials(name, degree):
    element = lagrange(name, degree)
    direction = np.array([0.7, -1.3, 0.4])[: element.cell.dimension]
    points = rule(name, 4)[0]
    values, gradients = element.tabulate(points)
    nodal = (element.nodes @ direction) ** degree
    assert np.allclose(values @ nodal, (points @ direction) ** degree, atol=1e-11)
    slope = degree * (points @ direction)[:, None] ** (degree - 1) * direction
    assert np.allclose(np.einsum("qna,n->qa", gradients, nodal), slope, atol=1e-10)


@pytest.mark.parametrize("name", TYPES)
def test_side_normals_satisfy_the_divergence_theorem(name):
    cell = CELLS[name]
    points, weights = rule(cell.side_name, 2)
    flux = sum(weights @ cell.on_side(side, points) @ normal for side, normal in enumerate(cell.side_normals))
    assert flux == pytest.approx(cell.dimension * rule(name, 2)[1].sum())
