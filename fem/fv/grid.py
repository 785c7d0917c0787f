"""Cells, their faces, and the geometry that fluxes are made from."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Floats, Ints, Matrix
from fem.mesh.mapping import Patch, Support, cofactors, patches, support_size
from fem.mesh.mesh import Mesh
from fem.mesh.topology import Facets, pair_sides
from fem.model.setup import Setup

_LARGEST_BULGE = 0.24
"""The share of a cell's volume by which one curved face may differ from its chord. Four of them cannot empty it."""


class Grid:
    """The unknowns are the cells, then the faces. Two periodic facets are one face.

    A slot is one side of one cell, numbered cell · sides + side. Arrays over slots run (cell, side, ...):
    `faces` holds their unknowns, `twins` the slots across them or -1, `areas` their outward area vectors over the
    whole body of revolution, and `offsets` the way from the cell's centre to theirs.

    Area vectors are those of the straight cells, which close exactly. With `bulging`, the centre of a curved face moves
    along its normal to the true surface: that keeps fluxes exact for linear fields, and for a scalar conductivity
    symmetric too.
    """

    def __init__(self, setup: Setup, *, bulging: bool) -> None:
        self.mesh = mesh = setup.mesh
        self.count, self.sides = len(mesh.cells), len(mesh.reference.sides)
        self._connect(setup)
        straight = mesh.straightened()
        self.centres, plain_volumes, _ = _moments(straight, None, revolved=False)
        middles, _, areas = _moments(straight, self.facets(np.arange(self.twins.size)), revolved=True)
        self.areas = areas.reshape(self.count, self.sides, -1)
        self.offsets = middles.reshape(self.areas.shape) - self.centres[:, None]
        self.normals = self.areas / np.linalg.norm(self.areas, axis=-1, keepdims=True)
        self.depths = np.abs(dot(self.offsets, self.normals))
        self.widths = plain_volumes ** (1 / mesh.dimension)
        if mesh.curvature is not None:
            self._bend(mesh.curvature.cells, bulging)

    def _connect(self, setup: Setup) -> None:
        _, *pair = pair_sides(self.mesh.cells, self.mesh.reference)
        twins = np.full(self.count * self.sides, -1)
        for one, other in (pair, *((c.facets, c.partner) for c in setup.conditions if c.partner is not None)):
            twins[self.slots(one)], twins[self.slots(other)] = self.slots(other), self.slots(one)
        first = (twins < 0) | (twins > np.arange(len(twins)))
        faces = (self.count + np.cumsum(first) - 1).astype(np.int32)
        faces[~first] = faces[twins[~first]]
        self.owners: Ints = np.flatnonzero(first)
        """The first slot of each face."""
        self.twins: Ints = twins.reshape(self.count, self.sides)
        self.faces: Ints = faces.reshape(self.count, self.sides)
        self.size = self.count + len(self.owners)

    def _bend(self, cells: Ints, bulging: bool) -> None:
        mesh = self.mesh
        if bulging:
            slots = (cells[:, None] * self.sides + np.arange(self.sides)).ravel()
            middles = _moments(mesh, self.facets(slots), revolved=True)[0].reshape(len(cells), self.sides, -1)
            bulges = np.zeros(self.twins.shape)
            bulges[cells] = dot(middles - self.centres[cells, None] - self.offsets[cells], self.normals[cells])
            sizes = np.linalg.norm(self.areas, axis=-1)
            room = _LARGEST_BULGE * (sizes * self.depths).sum(axis=1, keepdims=True) / mesh.dimension / sizes
            room = np.minimum(room, self.across(room, room))
            bulges = np.clip((bulges - self.across(bulges, -bulges)) / 2, -room, room)
            self.offsets += bulges[..., None] * self.normals
        if mesh.coordinates == "cartesian":  # Round an axis, only the straight centroid keeps the fluxes symmetric.
            centres = _moments(mesh, cells, revolved=False)[0]
            self.offsets[cells] -= (centres - self.centres[cells])[:, None]
            self.centres[cells] = centres

    def slots(self, facets: Facets) -> Ints:
        return facets.cell.astype(np.int64) * self.sides + facets.side

    def facets(self, slots: Ints) -> Facets:
        return Facets(*np.divmod(slots, self.sides))

    def across(self, values: Floats, outside: Floats) -> Floats:
        """For each slot the value of its twin, or `outside` on the exterior."""
        found = values.reshape(-1, *values.shape[2:])[self.twins]
        return np.where((self.twins >= 0).reshape(*self.twins.shape, *[1] * (values.ndim - 2)), found, outside)

    def middles(self, facets: Facets) -> Floats:
        """Where the values of faces lie."""
        return np.asarray(self.centres[facets.cell] + self.offsets[facets.cell, facets.side])

    @cached_property
    def moments(self) -> Floats:
        """Σ area ⊗ offset (cell, axis, axis): the volume times the identity if all the faces are flat."""
        return np.asarray(self.areas.swapaxes(1, 2) @ self.offsets)

    @cached_property
    def slopes(self) -> Floats:
        """Weights (cell, axis, side) that turn `rises` into a gradient: Gauss's theorem, exact for linear fields."""
        return np.asarray(inverses(self.moments) @ self.areas.swapaxes(1, 2))

    def rises(self, u: Floats) -> Floats:
        """Each face's value less its cell's."""
        return np.asarray(u[self.faces] - u[: self.count, None])

    def gradients(self, u: Floats) -> Floats:
        return np.asarray(np.einsum("cas,cs->ca", self.slopes, self.rises(u)))

    def rows(self, outflows: Floats) -> Floats:
        """What cells lose through their slots, and faces gain."""
        rows = np.asarray(np.bincount(self.faces.ravel(), -outflows.ravel(), self.size), dtype=float)
        rows[: self.count] = outflows.sum(axis=1)
        return rows

    def from_vertices(self) -> Matrix:
        """The matrix that carries values at the mesh's vertices to all unknowns: a coarse space for multigrid."""
        parts = self.mesh.cells, self.mesh.facet_corners(self.facets(self.owners))
        counts = np.concatenate([np.full(len(part), part.shape[1]) for part in parts])
        entries = np.repeat(1 / counts, counts), np.concatenate([part.ravel() for part in parts])
        return csr_array((*entries, np.append(0, np.cumsum(counts))), shape=(self.size, len(self.mesh.points)))


class Centres(Patch):
    """The middle of every cell, where coefficients of fluxes are taken."""

    @staticmethod
    def of(grid: Grid) -> "Centres":
        patch = Centres(grid.mesh, np.arange(grid.count), grid.mesh.reference.centre[None])
        patch.__dict__["points"] = grid.centres[:, None]
        return patch


def dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("...a,...a->...", one, other))


def inverses(matrices: Floats) -> Floats:
    minors = cofactors(matrices)
    return np.asarray(minors.swapaxes(-1, -2) / dot(matrices[..., 0], minors[..., 0])[..., None, None])


def point_weights(patch: Patch) -> Floats:
    """`patch.dx`, but never zero: a face on the axis keeps a trace of area, which gives it a centre and a value."""
    if patch.mesh.coordinates == "cartesian":
        return patch.dx
    trace = (1e-6 * np.abs(patch.jacobian).max(axis=(1, 2, 3))[:, None]) ** (
        1 + (patch.mesh.coordinates == "spherical")
    )
    return np.where(patch.dx.sum(axis=1, keepdims=True) > trace * patch.plain_dx, patch.dx, trace * patch.plain_dx)


def _moments(mesh: Mesh, support: Support, *, revolved: bool) -> tuple[Floats, Floats, Floats]:
    """Centroids, measures and, for facets, area vectors."""
    count = support_size(mesh, support)
    centroids, sizes, vectors = np.empty((count, mesh.dimension)), np.empty(count), np.zeros((count, mesh.dimension))
    for patch in patches(mesh, support, 1):
        dx = point_weights(patch) if revolved else patch.plain_dx
        sizes[patch.rows] = total = dx.sum(axis=1)
        centroids[patch.rows] = np.einsum("cq,cqa->ca", dx / total[:, None], patch.points)
        if patch.side is not None:
            vectors[patch.rows] = (dx[..., None] * patch.normals).sum(axis=1)
    return centroids, sizes, vectors
