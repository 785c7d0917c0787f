"""True surfaces, and how the nodes of facets are moved onto them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fem.arrays import Floats, Ints


class Surface(Protocol):
    """A smooth piece of a boundary or interface."""

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of a box round the piece."""

    @property
    def flat(self) -> bool: ...

    def project(self, points: Floats) -> Floats:
        """The closest points (point, axis) on the surface, which may run on past the piece."""


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane, a straight line in 2D, or a point in 1D."""

    point: Floats
    normal: Floats
    bounds: Floats
    flat = True

    def project(self, points: Floats) -> Floats:
        return np.asarray(points - ((points - self.point) @ self.normal)[:, None] * self.normal)


@dataclass(frozen=True, eq=False)
class Round:
    """The points at `radius` from `centre` in the first `axes` coordinates: a circle, a cylinder or a sphere."""

    centre: Floats
    radius: float
    axes: int
    bounds: Floats
    flat = False

    def project(self, points: Floats) -> Floats:
        offsets = points - self.centre
        offsets[:, self.axes :] = 0
        lengths = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-12 * self.radius)
        return np.asarray(points + offsets * (self.radius / lengths - 1))


def distances(surface: Surface, points: Floats) -> Floats:
    """How far points (..., axis) are from the surface, plus how far they are outside its box."""
    rows = points.reshape(-1, points.shape[-1])
    off = np.linalg.norm(surface.project(rows) - rows, axis=1)
    outside = np.linalg.norm(np.clip(rows, *surface.bounds) - rows, axis=1)
    return np.asarray((off + outside).reshape(points.shape[:-1]))


def onto_crease(one: Surface, other: Surface, points: Floats, tolerance: Floats) -> Floats:
    """Move points to where two surfaces meet, by Newton's method with normals taken from projections."""
    points = one.project(points)
    rows, before = np.arange(len(points)), np.full(len(points), np.inf)
    for _ in range(12):
        across = other.project(points[rows]) - points[rows]
        gap = np.linalg.norm(across, axis=1)
        going = (gap > tolerance[rows]) & (gap < 0.9 * before[rows])
        before[rows] = gap
        rows, across, gap = rows[going], across[going], gap[going]
        if not len(rows):
            break
        along = one.project(points[rows] + across) - points[rows]
        stretch = gap**2 / np.maximum((along * across).sum(axis=1), 1e-3 * gap**2)
        points[rows] = one.project(points[rows] + stretch[:, None] * along)
    return points


def snap(
    surfaces: Sequence[Surface],
    points: Floats,
    reach: Floats,
    crease: Callable[[Surface, Surface, Floats, Floats], Floats] = onto_crease,
) -> Floats:
    """Move the nodes (facet, node, axis) of each facet onto its surface, by no more than `reach`.

    A node that facets of two surfaces share goes onto the crease between them, so pass all the facets together.
    """
    if all(surface.flat for surface in surfaces) or not len(points):
        return points
    surfaces = sorted(surfaces, key=lambda surface: surface.flat)
    count, dimension = points.shape[1:]
    reach = np.broadcast_to(np.ravel(reach), len(points))
    nodes, number = _distinct(points.reshape(-1, dimension))
    owner = np.repeat(_nearest_surfaces(surfaces, nodes, number.reshape(-1, count), reach), count)
    first, last, limit = np.full(len(nodes), len(surfaces)), np.full(len(nodes), -1), np.full(len(nodes), np.inf)
    np.minimum.at(first, number[owner >= 0], owner[owner >= 0])
    np.maximum.at(last, number, owner)
    np.minimum.at(limit, number, np.repeat(reach, count))
    moved = nodes.copy()
    for one, other in np.unique(np.column_stack([first, last])[last >= 0], axis=0):
        if not surfaces[one].flat:
            rows = np.flatnonzero((first == one) & (last == other))
            if other == one:
                moved[rows] = surfaces[one].project(nodes[rows])
            else:
                moved[rows] = crease(surfaces[one], surfaces[other], nodes[rows], 1e-11 * limit[rows])
    within = np.linalg.norm(moved - nodes, axis=1) <= limit
    return np.asarray(np.where(within[:, None], moved, nodes)[number].reshape(points.shape))


def _distinct(points: Floats) -> tuple[Floats, Ints]:
    order = np.lexsort(points.T)
    new = np.append(True, (np.diff(points[order], axis=0) != 0).any(axis=1))
    number = np.empty(len(points), dtype=np.intp)
    number[order] = np.cumsum(new) - 1
    return points[order[new]], number


def _nearest_surfaces(surfaces: Sequence[Surface], nodes: Floats, facets: Ints, reach: Floats) -> Ints:
    """The surface of each facet, or -1 if none is within reach."""
    points, dimension = nodes[facets], nodes.shape[1]
    corners = 4 if points.shape[1] in (4, 9) and dimension == 3 else dimension
    low, high = points.min(axis=1) + reach[:, None], points.max(axis=1) - reach[:, None]
    best, owner = np.full(len(points), np.inf), np.full(len(points), -1)
    # Planes come first: they are cheap, and settle the facets that lie in them.
    for index, surface in reversed(list(enumerate(surfaces))):
        near = (low >= surface.bounds[0]).all(axis=1) & (high <= surface.bounds[1]).all(axis=1)
        rows = np.flatnonzero(near & (best > 1e-9 * reach))
        if not len(rows):
            continue
        asked, where = np.unique(facets[rows], return_inverse=True)
        gaps = distances(surface, nodes[asked])[where].reshape(len(rows), -1)
        # Corners decide: across a thin wall, the middle of a chord can be nearer to the other side.
        at_corners = gaps[:, :corners].max(axis=1)
        score = at_corners + 1e-3 * gaps.max(axis=1)
        better = (score < best[rows]) & (at_corners <= reach[rows])
        best[rows[better]], owner[rows[better]] = score[better], index
    return owner
