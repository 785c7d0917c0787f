"""Refine a mesh everywhere or in places, keeping its groups, its curvature and its true boundary."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fem import memory
from fem.arrays import Floats, Ints
from fem.errors import InputError
from fem.mesh.bending import bend, surface_facets, with_nodes
from fem.mesh.bisection import bisect
from fem.mesh.mesh import Geometry, Mesh
from fem.mesh.raw import distinct
from fem.mesh.reference import lagrange
from fem.mesh.subdivision import Pieces, subdivide
from fem.mesh.topology import Facets, children_of

_BYTES_PER_CELL = 250
_CHUNK = 2**13


@dataclass(frozen=True, eq=False)
class Refinement:
    """The finer mesh, whose first vertices are the coarse one's, and the coarse cell that each of its cells lies in."""

    mesh: Mesh
    parent: Ints
    facets: Callable[[Facets], Facets] = lambda facets: facets
    """Gives the fine facets within coarse ones."""


@dataclass(frozen=True, eq=False)
class ScaledGeometry:
    """A geometry whose mesh now has cells of `factor` times the size."""

    base: Geometry
    factor: float

    @property
    def size(self) -> float:
        return self.base.size * self.factor

    def remesh(self, factor: float) -> Mesh:
        return self.base.remesh(self.factor * factor)

    def snap(self, points: Floats, reach: Floats) -> Floats:
        return self.base.snap(points, reach)


def refine(
    mesh: Mesh,
    marked: ArrayLike | None = None,
    *,
    bisections: int = 1,
    periodic: Sequence[tuple[Facets, Facets]] = (),
) -> Refinement:
    """Halve every edge or, given `marked` cells (numbers or a mask), bisect those `bisections` times over.

    Pairs of `periodic` sides that match stay matching. A mesh with straight cells keeps straight cells.
    """
    count = len(mesh.cells)
    if marked is None:
        _require(count * 2**mesh.dimension)
        pieces = subdivide(mesh)
    else:
        cells = _marked_cells(mesh, np.asarray(marked))
        if not len(cells):
            return Refinement(mesh, np.arange(count))
        _require(count + len(cells) * 2 ** (bisections + 1))
        pieces = bisect(mesh, cells, bisections, periodic)

    sides = _Sides(mesh, pieces)
    fine = replace(
        mesh,
        points=_vertices(mesh, pieces),
        cells=pieces.cells,
        regions={name: children_of(cells, pieces.parent) for name, cells in mesh.regions.items()},
        boundaries={name: sides.within(facets) for name, facets in mesh.boundaries.items()},
        curvature=None,
    )
    node_sets = {name: _node_set(fine, mesh, pieces, name) for name in mesh.node_sets}
    fine = with_nodes(replace(fine, node_sets=node_sets), _curved_nodes(mesh, pieces))
    if (geometry := mesh.geometry) is not None:
        fine = bend(fine, geometry.snap, sides.within(surface_facets(mesh)))
        base, factor = (geometry.base, geometry.factor) if isinstance(geometry, ScaledGeometry) else (geometry, 1.0)
        factor *= 0.5 if marked is None else (count / len(fine.cells)) ** (1 / mesh.dimension)
        fine = replace(fine, geometry=ScaledGeometry(base, factor))
    return Refinement(fine.straightened() if mesh.curvature is None else fine, pieces.parent, sides.within)


def _require(cells: int) -> None:
    memory.require(cells * _BYTES_PER_CELL, f"refining to {cells:,} cells")


def _marked_cells(mesh: Mesh, marked: Ints) -> Ints:
    if not mesh.reference.simplex:
        raise InputError(f"local refinement needs triangles or tetrahedra, but this mesh has {mesh.cell_type} cells.")
    if marked.dtype == bool and marked.shape == (len(mesh.cells),):
        return np.flatnonzero(marked)
    if marked.size and (marked.dtype.kind not in "iu" or marked.min() < 0 or marked.max() >= len(mesh.cells)):
        raise InputError(f"mark cells by their numbers below {len(mesh.cells)}, or by a mask of that length.")
    return distinct(marked.astype(np.intp))


class _Sides:
    """Knows which side of its parent each side of a child lies in."""

    def __init__(self, mesh: Mesh, pieces: Pieces) -> None:
        self._pieces = pieces
        corners = mesh.reference.side_corners
        bits = (pieces.weights > 0) @ (1 << np.arange(mesh.cells.shape[1]))
        self._needs = np.bitwise_or.reduce(bits[:, corners], axis=2)
        self._holds = (1 << corners).sum(axis=1)

    def within(self, facets: Facets) -> Facets:
        pieces = self._pieces
        counts = np.searchsorted(pieces.parent, facets.cell, side="right") - np.searchsorted(pieces.parent, facets.cell)
        cells = children_of(facets.cell, pieces.parent)
        holds = np.repeat(self._holds[facets.side], counts)
        row, side = np.nonzero(self._needs[pieces.pattern[cells]] & ~holds[:, None] == 0)
        return Facets(cells[row], side)


def _origins(mesh: Mesh, pieces: Pieces) -> tuple[Ints, Floats]:
    """For each new vertex, a coarse cell that holds it, and its weights on that cell's corners."""
    cell, corner = np.nonzero(pieces.cells >= len(mesh.points))
    chosen = np.empty(pieces.count - len(mesh.points), dtype=np.intp)
    chosen[pieces.cells[cell, corner] - len(mesh.points)] = np.arange(len(cell))
    cell, corner = cell[chosen], corner[chosen]
    return pieces.parent[cell], pieces.weights[pieces.pattern[cell], corner]


def _vertices(mesh: Mesh, pieces: Pieces) -> Floats:
    cells, weights = _origins(mesh, pieces)
    corners = mesh.points[mesh.cells[cells]]
    # Measured from a corner of the same edge or face, so that a coordinate which is constant there stays exact.
    start = corners[np.arange(len(cells)), weights.argmax(axis=1)]
    points = start + np.einsum("vc,vca->va", weights, corners - start[:, None])
    curved = np.flatnonzero(mesh.curved_index[cells] >= 0)
    for rows in np.split(curved, range(_CHUNK, len(curved), _CHUNK)) if len(curved) else ():
        points[rows] = _mapped(mesh, cells[rows], weights[rows, None])[:, 0]
    return np.concatenate([mesh.points, points])


def _mapped(mesh: Mesh, cells: Ints, weights: Floats) -> Floats:
    """Where points with these weights (cell, point, corner) lie under their cells' quadratic maps."""
    nodes = mesh.quadratic_nodes(cells)
    values = lagrange(mesh.cell_type, 2).values(weights @ mesh.reference.vertices)
    return np.asarray(nodes[:, :1] + values @ (nodes - nodes[:, :1]))


def _curved_nodes(mesh: Mesh, pieces: Pieces) -> Iterator[tuple[Ints, Floats]]:
    """The children of curved cells, with the degree-2 nodes that their parents' maps give them."""
    children = np.flatnonzero(mesh.curved_index[pieces.parent] >= 0)
    for start in range(0, len(children), _CHUNK):
        cells = children[start : start + _CHUNK]
        weights = lagrange(mesh.cell_type, 2).corner_weights @ pieces.weights[pieces.pattern[cells]]
        yield cells, _mapped(mesh, pieces.parent[cells], weights)


def _node_set(fine: Mesh, mesh: Mesh, pieces: Pieces, name: str) -> Ints:
    """The set with the new vertices that lie between its members, but not those on a short cut across the body."""
    members = np.zeros(pieces.count, dtype=bool)
    members[mesh.node_sets[name]] = True
    if name in mesh.boundaries and np.array_equal(
        distinct(mesh.facet_corners(mesh.boundaries[name])), distinct(mesh.node_sets[name])
    ):
        members[fine.facet_corners(fine.boundaries[name])] = True
    else:
        cells, weights = _origins(mesh, pieces)
        members[len(mesh.points) :] = (members[mesh.cells[cells]] | (weights == 0)).all(axis=1)
    return np.flatnonzero(members)
