"""Reference cells and their Lagrange shape functions. Nodes follow VTK's order up to degree 2."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, product

import numpy as np

from fem.arrays import Floats, Ints

Entities = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class ReferenceCell:
    """The unit simplex or the unit cube. A quadrilateral face lists its corners in a cycle."""

    name: str
    corners: Entities
    edges: Entities
    sides: Entities
    side_name: str

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @cached_property
    def vertices(self) -> Floats:
        return np.array(self.corners, dtype=float).reshape(len(self.corners), self.dimension)

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(self.vertices.mean(axis=0))

    @cached_property
    def side_corners(self) -> Ints:
        return np.array(self.sides)

    @cached_property
    def side_normals(self) -> Floats:
        """Outward normals, scaled by the side's measure over that of the side's own reference cell."""
        normals = []
        for side in self.sides:
            tangents = self._side_tangents(side)
            normal = np.array(
                [(-1) ** axis * np.linalg.det(np.delete(tangents, axis, axis=1)) for axis in range(self.dimension)]
            )
            normals.append(normal * np.sign(normal @ (self.vertices[side[0]] - self.centre)))
        return np.array(normals)

    def on_side(self, side: int, points: Floats) -> Floats:
        """Carry points of the side's own reference cell into this cell."""
        return np.asarray(self.vertices[self.sides[side][0]] + points @ self._side_tangents(self.sides[side]))

    def outside(self, points: Floats) -> Floats:
        """How far reference points lie outside the cell; negative inside."""
        beyond = points.sum(axis=-1) if self.simplex else points.max(axis=-1)
        return np.asarray(np.maximum(-points.min(axis=-1), beyond - 1))

    def _side_tangents(self, side: tuple[int, ...]) -> Floats:
        ends = [side[1], side[-1]][: self.dimension - 1] if len(side) > 1 else []
        return np.asarray(self.vertices[ends] - self.vertices[side[0]])


_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_TRIANGLE_EDGES = ((0, 1), (1, 2), (2, 0))
_SQUARE_EDGES = ((0, 1), (1, 2), (2, 3), (3, 0))
CELLS = {
    cell.name: cell
    for cell in (
        ReferenceCell("vertex", ((),), (), (), ""),
        ReferenceCell("line", ((0,), (1,)), ((0, 1),), ((0,), (1,)), "vertex"),
        ReferenceCell("triangle", ((0, 0), (1, 0), (0, 1)), _TRIANGLE_EDGES, _TRIANGLE_EDGES, "line"),
        ReferenceCell("quad", _SQUARE, _SQUARE_EDGES, _SQUARE_EDGES, "line"),
        ReferenceCell(
            "tetra",
            ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
            (*_TRIANGLE_EDGES, (0, 3), (1, 3), (2, 3)),
            ((0, 1, 3), (1, 2, 3), (2, 0, 3), (0, 2, 1)),
            "triangle",
        ),
        ReferenceCell(
            "hexahedron",
            tuple((*corner, z) for z in (0, 1) for corner in _SQUARE),
            (*_SQUARE_EDGES, (4, 5), (5, 6), (6, 7), (7, 4), (0, 4), (1, 5), (2, 6), (3, 7)),
            ((0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)),
            "quad",
        ),
    )
}

_SKFEM_ELEMENTS = {
    "line": ("ElementLineP1", "ElementLineP2"),
    "triangle": ("ElementTriP1", "ElementTriP2", "ElementTriP3", "ElementTriP4"),
    "quad": ("ElementQuad1", "ElementQuad2"),
    "tetra": ("ElementTetP1", "ElementTetP2"),
    "hexahedron": ("ElementHex1", "ElementHex2"),
}


class Lagrange:
    """Nodal shape functions on evenly spaced nodes: corners, then those inside edges, faces and the cell."""

    def __init__(self, cell: ReferenceCell, degree: int) -> None:
        self.cell = cell
        self.degree = degree
        powers = np.array(list(product(range(degree + 1), repeat=cell.dimension)))
        self._powers = powers[powers.sum(axis=1) <= degree] if cell.simplex else powers
        lattice = self._powers / degree
        weights = _corner_weights(cell, lattice)
        corners = tuple(range(len(cell.corners)))
        entities = [(corner,) for corner in corners] + [*cell.edges, *cell.sides, corners]
        keys = [frozenset(entity) for entity in entities]
        owner = [keys.index(frozenset(np.flatnonzero(row > 1e-12).tolist())) for row in weights]
        order = np.argsort(owner, kind="stable")
        self.nodes: Floats = lattice[order]
        self.corner_weights: Floats = weights[order]
        """The degree-1 shape functions at each node."""
        self.owners: list[tuple[int, ...]] = [entities[owner[node]] for node in order]
        """The corners of the vertex, edge, face or cell that each node lies inside."""

    @cached_property
    def side_nodes(self) -> Ints:
        """The nodes on each side."""
        return np.array(
            [[node for node, owner in enumerate(self.owners) if set(owner) <= set(side)] for side in self.cell.sides]
        )

    def tabulate(self, points: Floats) -> tuple[Floats, Floats]:
        """Values (..., node) and reference gradients (..., node, axis) at reference points (..., axis)."""
        flat, lead = points.reshape(-1, self.cell.dimension), points.shape[:-1]
        values, gradients = self._span(flat)
        if gradients is None:
            slopes = values.T @ self._to_slopes
        else:
            slopes = (self._to_nodal.T @ gradients.reshape(len(values), -1)).reshape(gradients.shape).transpose(2, 0, 1)
        return (values.T @ self._to_nodal).reshape(*lead, len(self.nodes)), slopes.reshape(*lead, *self.nodes.shape)

    def values(self, points: Floats) -> Floats:
        values = self._span(points.reshape(-1, self.cell.dimension))[0]
        return (values.T @ self._to_nodal).reshape(*points.shape[:-1], len(self.nodes))

    @cached_property
    def _to_nodal(self) -> Floats:
        return np.linalg.inv(self._span(self.nodes)[0].T)

    @cached_property
    def _to_slopes(self) -> Floats:
        """From monomials to gradients (node × axis): the derivative of a monomial is a multiple of another."""
        powers, steps = self._powers, np.eye(self.cell.dimension, dtype=int)
        lowered = (powers[:, None, None] + steps[:, None] == powers).all(axis=-1) * powers.T
        return np.asarray((lowered @ self._to_nodal).transpose(0, 2, 1).reshape(len(powers), -1))

    def _span(self, points: Floats) -> tuple[Floats, Floats | None]:
        """A basis of the space: scikit-fem's element with its gradients, or monomials where it has no nodal one."""
        names = _SKFEM_ELEMENTS[self.cell.name]
        if self.degree <= len(names):
            import skfem

            element, axes = getattr(skfem, names[self.degree - 1])(), np.ascontiguousarray(points.T)
            pairs = [element.lbasis(axes, index) for index in range(len(self.nodes))]
            return np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs])
        monomials = np.ones((len(self.nodes), len(points)))
        for offsets, powers in zip((points - self.cell.centre).T, self._powers.T, strict=True):
            monomials *= np.array([offsets**0, *accumulate([offsets] * self.degree, np.multiply)])[powers]
        return monomials, None


def _corner_weights(cell: ReferenceCell, points: Floats) -> Floats:
    if cell.simplex:
        return np.column_stack([1 - points.sum(axis=1), points])
    return np.asarray(np.where(cell.vertices == 1, points[:, None], 1 - points[:, None]).prod(axis=2))


@cache
def lagrange(cell_type: str, degree: int) -> Lagrange:
    """The shape functions of one degree on one type of cell."""
    return Lagrange(CELLS[cell_type], degree)
