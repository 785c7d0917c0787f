"""Conforming local refinement of simplices by halving longest edges (Rivara, 1984)."""

from collections.abc import Sequence

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.errors import ConvergenceError, place
from fem.mesh.mesh import Mesh
from fem.mesh.raw import distinct
from fem.mesh.subdivision import Pieces
from fem.mesh.topology import Facets

# Edges are measured in a slightly skew metric. It breaks ties by direction and not by round-off, so that a facet and
# its periodic image are cut alike.
_SKEW = np.eye(3) + 1e-3 * np.array([[0.0, 0.414214, 0.141593], [0.0, 0.732051, 0.618034], [0.0, 0.0, -0.718282]])


class _Cuts:
    """The edges that have been halved, their midpoints, and each vertex's periodic images (-1 for none)."""

    def __init__(self, points: Floats, images: Ints) -> None:
        self.points, self.images = points, images
        self.keys: Ints = np.array([np.iinfo(np.int64).max])
        self.middles: Ints = np.array([-1])
        self.is_end: Bools = np.zeros(len(points), dtype=bool)

    def middle(self, ends: Ints) -> Ints:
        """The midpoint of each edge (..., end), or -1 if it is whole."""
        keys = _keys(ends)
        at = np.searchsorted(self.keys, keys)
        return np.where(self.keys[at] == keys, self.middles[at], -1)

    def hanging(self, cells: Ints, edges: Ints) -> Ints:
        """The cells that have a halved edge."""
        suspects = np.flatnonzero(self.is_end[cells].sum(axis=1, dtype=np.int8) > 1)
        return suspects[(self.middle(cells[suspects][:, edges]) >= 0).any(axis=1)]

    def halve(self, ends: Ints) -> None:
        """Halve these edges (edge, end) and all their periodic images."""
        if len(keys := distinct(_keys(ends[self.middle(ends) < 0]))):
            ends = np.column_stack(np.divmod(keys, 2**32))
            self._add(keys, ends)
            middles = self.middle(ends)
            images = self.images[:, ends]
            way, edge = np.nonzero((images >= 0).all(axis=2))
            ends = images[way, edge]
            self.halve(ends)
            self.images[way, middles[edge]] = self.middle(ends)

    def _add(self, keys: Ints, ends: Ints) -> None:
        at = np.searchsorted(self.keys, keys)
        self.keys = np.insert(self.keys, at, keys)
        self.middles = np.insert(self.middles, at, len(self.points) + np.arange(len(keys)))
        corners = self.points[ends]
        lost = np.abs(corners[:, 1] - corners[:, 0]).max(axis=1) < 2**-44 * np.abs(corners).max(axis=(1, 2))
        if lost.any():
            raise ConvergenceError(f"cells at {place(corners[lost][0, 0])} are too small to halve in floating point.")
        self.points = np.concatenate([self.points, corners.mean(axis=1)])
        self.images = np.pad(self.images, ((0, 0), (0, len(keys))), constant_values=-1)
        self.is_end = np.pad(self.is_end, (0, len(keys)))
        self.is_end[ends] = True


def bisect(mesh: Mesh, marked: Ints, times: int, periodic: Sequence[tuple[Facets, Facets]]) -> Pieces:
    """Halve the marked cells `times` over, and as many others as it takes to leave no hanging vertex."""
    edges, identity = np.array(mesh.reference.edges), np.eye(mesh.dimension + 1)
    cuts = _Cuts(mesh.points, _images(mesh, periodic))
    whole = np.ones(len(mesh.cells), dtype=bool)
    # Only the cells that have been reached are carried along.
    cells, parent, owed = mesh.cells[:0], marked[:0], np.empty(0, dtype=int)
    weights: Floats = np.empty((0, *identity.shape))
    reached = marked
    while True:
        whole[reached] = False
        cells, parent = np.concatenate([cells, mesh.cells[reached]]), np.concatenate([parent, reached])
        weights = np.concatenate([weights, np.broadcast_to(identity, (len(reached), *identity.shape))])
        owed = np.concatenate([owed, np.full(len(reached), times if reached is marked else 0)])
        due = distinct(np.concatenate([np.flatnonzero(owed > 0), cuts.hanging(cells, edges)]))
        if not len(due):
            break
        one, other = edges[_longest(cuts.points, cells[due][:, edges])].T
        ends = np.column_stack([cells[due, one], cells[due, other]])
        cuts.halve(ends)
        owed[due] -= 1
        twins = len(cells) + np.arange(len(due))
        rows = np.concatenate([np.arange(len(cells)), due])
        cells, parent, weights, owed = cells[rows], parent[rows], weights[rows], owed[rows]
        cells[due, one] = cells[twins, other] = cuts.middle(ends)
        weights[due, one] = weights[twins, other] = (weights[due, one] + weights[due, other]) / 2
        rest = np.flatnonzero(whole)
        reached = rest[cuts.hanging(mesh.cells[rest], edges)]

    rest = np.flatnonzero(whole)
    parent = np.concatenate([rest, parent])
    order = np.argsort(parent, kind="stable")
    pattern = np.concatenate([np.zeros(len(rest), dtype=np.int32), 1 + np.arange(len(cells), dtype=np.int32)])
    cells = np.concatenate([mesh.cells[rest], cells])[order]
    # The image of an edge that only joins two vertices of a periodic side need not be an edge.
    used = np.zeros(len(cuts.points), dtype=bool)
    used[cells] = True
    cells = (np.cumsum(used, dtype=np.int32) - 1)[cells]
    return Pieces(cells, int(used.sum()), parent[order], pattern[order], np.concatenate([identity[None], weights]))


def _keys(ends: Ints) -> Ints:
    one, other = ends[..., 0], ends[..., 1]
    return np.asarray(np.minimum(one, other).astype(np.int64) * 2**32 + np.maximum(one, other))


def _longest(points: Floats, ends: Ints) -> Ints:
    """Each cell's longest edge, from the ends (cell, edge, end), in an order on which all cells agree."""
    steps = points[ends[..., 1]] - points[ends[..., 0]]
    axes = range(points.shape[1])
    lengths = np.sum([_SKEW[i, j] * steps[..., i] * steps[..., j] for i in axes for j in axes[i:]], axis=0)
    return np.asarray(np.where(lengths == lengths.max(axis=1, keepdims=True), _keys(ends), -1).argmax(axis=1))


def _images(mesh: Mesh, periodic: Sequence[tuple[Facets, Facets]]) -> Ints:
    """For each pair of sides, and each way across, the vertex that is each vertex's translate."""
    images = np.full((2 * len(periodic), len(mesh.points)), -1, dtype=np.int32)
    for index, sides in enumerate(periodic):
        from scipy.spatial import KDTree

        one, other = (distinct(mesh.facet_corners(facets)) for facets in sides)
        here, there = (mesh.points[vertices] - mesh.points[vertices].min(axis=0) for vertices in (one, other))
        gaps, found = KDTree(there).query(here)
        same = gaps <= 1e-6 * mesh.extent
        images[2 * index, one[same]], images[2 * index + 1, other[found[same]]] = other[found[same]], one[same]
    return images
