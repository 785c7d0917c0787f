"""Finding the cell that a point lies in, and its reference coordinates there."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem.arrays import Bools, Floats, Ints
from fem.errors import InputError, place
from fem.mesh.mapping import Patch
from fem.mesh.mesh import Mesh
from fem.mesh.surface import faceting

_FEW = 16
_INSIDE = 1e-9
_ROUNDING = 1e-3
"""A point typed to a few digits may miss the boundary by this share of a cell."""


class Locator:
    """Locates points in a mesh, on its boundary, and on the true surface just outside its facets.

    Where the true surface lies is judged from the facets' angles, unless the same mesh is at hand `curved`.
    """

    def __init__(self, mesh: Mesh, curved: Mesh | None = None) -> None:
        self._mesh = mesh
        self._curved = Locator(curved) if curved is not None and curved.curvature is not mesh.curvature else None

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """The cells and reference coordinates of points (point, axis). A point outside the mesh is an error."""
        cells, reference = self.find(points)
        if (cells < 0).any():
            low, high = self._mesh.bounds
            raise InputError(
                f"the point {place(points[np.argmin(cells)])} is outside the mesh, which spans {place(low)} to"
                f" {place(high)}."
            )
        return cells, reference

    def sample(self, function: Callable[[Patch], Floats], points: ArrayLike) -> Floats:
        """The values of a function on patches, at points as a user gives them."""
        cells, reference = self.locate(as_points(points, self._mesh.dimension))
        parts = (slice(start, start + 2**15) for start in range(0, len(cells), 2**15))
        return np.concatenate([function(Patch(self._mesh, cells[part], reference[part, None]))[:, 0] for part in parts])

    def find(self, points: Floats) -> tuple[Ints, Floats]:
        """As `locate`, but the cell is -1 for a point outside."""
        cells = np.full(len(points), -1)
        reference = np.zeros(points.shape)
        outside = np.full(len(points), np.inf)
        for rows, candidates in self._candidates(points, outside):
            found, distance = self.invert(candidates, points[rows])
            distance[(distance > _INSIDE) & ~self._near_enough(candidates, distance, outside, rows)] = np.inf
            order = np.lexsort((distance, rows))
            best = order[np.diff(rows[order], prepend=-1) > 0]
            best = best[distance[best] < outside[rows[best]]]
            cells[rows[best]], reference[rows[best]], outside[rows[best]] = (
                candidates[best],
                found[best],
                distance[best],
            )
        if self._curved is not None and len(lost := np.flatnonzero(cells < 0)):
            cells[lost] = self._curved.find(points[lost])[0]
            if len(lost := lost[cells[lost] >= 0]):
                reference[lost] = self.invert(cells[lost], points[lost])[0]
        return cells, reference

    def _near_enough(self, cells: Ints, distance: Floats, outside: Floats, rows: Ints) -> Bools:
        settled = outside <= _INSIDE
        settled[rows[distance <= _INSIDE]] = True
        near = distance <= _ROUNDING
        settled[rows[near]] = True
        if settled[rows].all() or self._curved is not None:
            return near  # The exterior is costly to find, and no point needs it.
        return np.asarray(near | (distance <= self._slack[cells]))

    @cached_property
    def _slack(self) -> Floats:
        slack = np.zeros(len(self._mesh.cells))
        np.maximum.at(slack, self._mesh.exterior.cell, faceting(self._mesh, self._mesh.exterior)[0])
        return slack

    @cached_property
    def _spheres(self) -> tuple[Floats, Floats]:
        return self._spheres_of(slice(None))

    def _spheres_of(self, cells: Ints | slice) -> tuple[Floats, Floats]:
        """A centre for each cell, and a radius that takes in the cell, its bulge and its slack."""
        mesh = self._mesh
        corners = mesh.cells[cells].T
        centres = np.asarray(sum(mesh.points[corner] for corner in corners)) / len(corners)
        squares = np.zeros(len(centres))
        for corner in corners:
            offsets = mesh.points[corner] - centres
            np.maximum(squares, np.einsum("ij,ij->i", offsets, offsets), out=squares)
        if mesh.curvature is not None:
            rows = mesh.curved_index[cells]
            curved = np.flatnonzero(rows >= 0)
            squares[curved] = (
                ((mesh.curvature.nodes[rows[curved]] - centres[curved, None]) ** 2).sum(axis=2).max(axis=1)
            )
        return centres, 1.25 * np.sqrt(squares)

    @cached_property
    def _trees(self) -> list[tuple[Any, Ints]]:
        """A search tree for all cells, then one for each class of cell size."""
        from scipy.spatial import KDTree

        centres, radii = self._spheres
        classes = np.floor(np.log2(radii / radii.min()))
        groups = [np.arange(len(radii)), *(np.flatnonzero(classes == size) for size in np.unique(classes))]
        return [(KDTree(centres[group], balanced_tree=False), group) for group in groups]

    def _boxing(self, point: Floats) -> Ints:
        """The cells whose corners lie on both sides of a point along every axis. This needs no search structure."""
        mesh = self._mesh
        sides = np.zeros(len(mesh.points), dtype=np.uint8)
        for axis, along in enumerate(mesh.points.T):
            sides |= (along < point[axis]) * np.uint8(1 << axis) | (along > point[axis]) * np.uint8(8 << axis)
        common = sides[mesh.cells[:, 0]]
        for corner in mesh.cells.T[1:]:
            common &= sides[corner]
        return np.flatnonzero(common == 0)

    def _candidates(self, points: Floats, outside: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Pairs of point and cell, the likeliest first. `outside` tells which points are settled by now."""
        if len(points) <= _FEW:
            for row, point in enumerate(points):
                if len(near := self._boxing(point)):
                    yield np.full(len(near), row), near
                if outside[row] <= _INSIDE:
                    continue
                centres, radii = self._spheres
                near = np.flatnonzero(np.abs(centres[:, 0] - point[0]) <= radii)
                near = near[np.linalg.norm(centres[near] - point, axis=1) <= radii[near]]
                if len(near):
                    yield np.full(len(near), row), near
            return
        centres, radii = self._spheres
        for start in range(0, len(points), 2**14):
            rows = np.arange(start, min(start + 2**14, len(points)))
            nearest = self._trees[0][0].query(points[rows], k=list(range(1, min(4, len(radii)) + 1)))[1]
            for column in nearest.T:
                left = outside[rows] > _INSIDE
                if left.any():
                    yield rows[left], column[left]
            for tree, group in self._trees[1:]:
                left_rows = rows[outside[rows] > _INSIDE]
                lists = tree.query_ball_point(points[left_rows], radii[group].max()) if len(left_rows) else []
                cells = group[np.fromiter(chain.from_iterable(lists), dtype=int)]
                pairs = np.repeat(left_rows, list(map(len, lists)))
                close = np.linalg.norm(centres[cells] - points[pairs], axis=1) <= radii[cells]
                if close.any():
                    yield pairs[close], cells[close]

    def invert(self, cells: Ints, points: Floats) -> tuple[Floats, Floats]:
        """Reference coordinates by Newton's method, and how far outside each point is, over its cell's size."""
        mesh, radii = self._mesh, (self._spheres_of(cells)[1] if len(cells) < 256 else self._spheres[1][cells])
        reference = np.tile(mesh.reference.centre, (len(cells), 1))
        noise = 1e-12 * radii + 8e-16 * np.abs(mesh.bounds).max()
        missed = np.zeros(len(cells), dtype=bool)
        active = np.arange(len(cells))
        with np.errstate(all="ignore"):
            for _ in range(20):
                patch = Patch(mesh, cells[active], reference[active, None])
                gap = points[active] - patch.points[:, 0]
                moved = np.nan_to_num(reference[active] + np.einsum("cji,ci->cj", patch.inverse[:, 0], gap), nan=9.0)
                reference[active] = moved.clip(-3, 4)
                missed[active] = np.abs(moved - 0.5).max(axis=1) > 3
                going = (np.linalg.norm(gap, axis=1) > noise[active]) & ~missed[active]
                active = active[going & (not patch.affine)]
                if not len(active):
                    break
        missed[active] = True
        distance = mesh.reference.outside(reference)
        beyond = np.flatnonzero((distance > _INSIDE) & ~missed)
        if len(beyond):
            clipped = reference[beyond].clip(0, 1)
            if mesh.reference.simplex:
                clipped /= np.maximum(clipped.sum(axis=1, keepdims=True), 1)
            gap = Patch(mesh, cells[beyond], clipped[:, None]).points[:, 0] - points[beyond]
            distance[beyond] = np.maximum(np.linalg.norm(gap, axis=1) / (1.3 * radii[beyond]), 2 * _INSIDE)
        distance[missed] = np.inf
        return reference, distance


def as_points(points: ArrayLike, dimension: int) -> Floats:
    """Points (point, axis) from a list of them, from a single one, or in 1D from plain numbers."""
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError("points must be numbers, as in [[0.3, 0.4], [0.5, 0.0]].") from None
    array = array.reshape(-1, 1) if dimension == 1 and array.ndim < 2 else np.atleast_2d(array)
    if array.ndim != 2 or array.shape[1] != dimension or not len(array):
        raise InputError(
            f"the mesh is {dimension}D, so points have the shape (count, {dimension}), not {np.shape(points)}."
        )
    if not np.isfinite(array).all():
        raise InputError("a point has a coordinate that is not finite.")
    return array
