"""Quadrature rules with positive weights and every point strictly inside the cell.

Points on a cell's sides would sample the wrong material, or 1/r on the axis; negative weights can make a mass matrix
indefinite. scikit-fem's rules are taken where they have neither.
"""

from functools import cache
from itertools import permutations

import numpy as np

from fem.arrays import Floats
from fem.mesh.reference import CELLS

# Exact degree -> the order to ask scikit-fem for. Its tetrahedral orders from 5 up are one short.
_SKFEM_ORDERS = {
    "triangle": {2: 2, 3: 4, 4: 4, 5: 5, 6: 6, 7: 8, 8: 8, 9: 9, 10: 10, 11: 12, 12: 12},
    "tetra": {2: 2, 6: 7},
}
# The symmetric 14-point rule of degree 5: barycentric coordinates and weight of each orbit.
_TETRA_ORBITS = (
    ((0.0927352503108912,) * 3 + (1 - 3 * 0.0927352503108912,), 0.01224884051939366),
    ((0.3108859192633006,) * 3 + (1 - 3 * 0.3108859192633006,), 0.01878132095300264),
    ((0.0455037041256496,) * 2 + (0.5 - 0.0455037041256496,) * 2, 0.007091003462846911),
)


@cache
def rule(cell_type: str, order: int) -> tuple[Floats, Floats]:
    """Points (point, axis) and weights exact to `order`: the total degree on simplices, else the degree per axis."""
    cell = CELLS[cell_type]
    if cell.dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    if order <= 1:
        return cell.centre[None], np.array([1 / np.prod(range(1, cell.dimension + 1)) if cell.simplex else 1.0])
    if order in _SKFEM_ORDERS.get(cell_type, ()):
        from skfem.quadrature import get_quadrature_tet, get_quadrature_tri

        source = get_quadrature_tri if cell_type == "triangle" else get_quadrature_tet
        points, weights = source(_SKFEM_ORDERS[cell_type][order])
        return np.ascontiguousarray(points.T), weights
    if cell_type == "tetra" and order <= 5:
        rows = [(*point[1:], weight) for orbit, weight in _TETRA_ORBITS for point in sorted(set(permutations(orbit)))]
        return np.array(rows)[:, :3].copy(), np.array(rows)[:, 3].copy()
    return _product_rule(cell.dimension, order, collapse=cell.simplex)


def _product_rule(dimension: int, order: int, *, collapse: bool) -> tuple[Floats, Floats]:
    """Gauss points on the cube, or collapsed from there onto the simplex."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    for axis in range(dimension):
        nodes, factors = np.polynomial.legendre.leggauss((order + axis * collapse) // 2 + 1)
        nodes, factors = (nodes + 1) / 2, factors / 2
        shrink = 1 - nodes if collapse else np.ones_like(nodes)
        points = np.column_stack(
            [(shrink[:, None, None] * points).reshape(len(nodes) * len(points), axis), np.repeat(nodes, len(points))]
        )
        weights = np.outer(factors * shrink**axis, weights).ravel()
    return points, weights
