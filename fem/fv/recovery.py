"""A smooth field from the values of cells and faces: a quadratic fitted round each vertex, blended over the cells."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Bools, Floats, Ints
from fem.fv.grid import Grid, dot
from fem.mesh.mapping import Patch
from fem.mesh.topology import pieces

_RIDGE = 1e-3
"""What curvature costs in a fit. It decides only where the data do not."""
_PIN = 1e6
_BATCH = 2**10


class Stars:
    """The cells round each vertex. Where `kinks` (slots) part them, each side is a star of its own."""

    def __init__(self, grid: Grid, kinks: Bools) -> None:
        self.grid, mesh = grid, grid.mesh
        self.of_corner: Ints = mesh.cells
        if kinks.any():
            slots = np.flatnonzero((grid.twins >= 0) & ~kinks)
            (vertices, corners), (others, across) = (self._corners(s) for s in (slots, grid.twins.ravel()[slots]))
            same = vertices == others  # Not so across a periodic face.
            joined = pieces(np.column_stack([corners[same], across[same]]), mesh.cells.size)
            self.of_corner = joined.reshape(mesh.cells.shape)
        self.count = int(self.of_corner.max()) + 1
        self.origins = np.empty((self.count, mesh.dimension))
        self.origins[self.of_corner] = mesh.points[mesh.cells]
        cells = np.repeat(np.arange(grid.count), mesh.cells.shape[1])
        self.cells = csr_array((np.ones(len(cells), dtype=bool), (self.of_corner.ravel(), cells)))

    def _corners(self, slots: Ints) -> tuple[Ints, Ints]:
        """The vertices of some slots in rising order, and their places in the mesh's cells."""
        mesh, facets = self.grid.mesh, self.grid.facets(slots)
        corners = facets.cell[:, None] * mesh.cells.shape[1] + mesh.reference.side_corners[facets.side]
        corners = np.take_along_axis(corners, mesh.cells.ravel()[corners].argsort(axis=1), axis=1)
        return mesh.cells.ravel()[corners], corners

    @cached_property
    def spreads(self) -> Floats:
        """Weights (1 + side, corner, corner) for the covariance of position over a cell, and over each of its sides."""
        reference = self.grid.mesh.reference
        count = len(reference.corners)
        weights = np.zeros((1 + len(reference.sides), count, count))
        for row, corners in enumerate([tuple(range(count)), *reference.sides]):
            size = len(corners)
            share = 1 / (size * (size + 1 if reference.simplex else 3))
            weights[row][np.ix_(corners, corners)] = share * (np.eye(size) - 1 / size)
        return weights


class Recovery:
    """Exact for fields that are linear between kinks. Each fit is made when it is first needed.

    `pins` holds each star's value at its vertex, or NaN where that is not known.
    """

    def __init__(self, stars: Stars, u: Floats, pins: Floats) -> None:
        self._stars, self._u, self._pins = stars, u, pins
        dimension = stars.grid.mesh.dimension
        self._known = np.zeros(stars.count, dtype=bool)
        self._levels, self._slopes = np.empty(stars.count), np.empty((stars.count, dimension))
        self._bends = np.empty((stars.count, dimension, dimension))

    def on(self, patch: Patch) -> Floats:
        return dot(patch.shapes(1)[0], self._fits(patch)[0])

    def gradient_on(self, patch: Patch) -> Floats:
        (shapes, slopes), (values, gradients) = patch.shapes(1), self._fits(patch)
        blending = (values - values[..., :1])[..., None, :] @ slopes @ patch.inverse
        return np.asarray((shapes[..., None, :] @ gradients + blending)[..., 0, :])

    def _fits(self, patch: Patch) -> tuple[Floats, Floats]:
        """The values (cell, point, corner) and gradients of the quadratics of each cell's corners."""
        stars = self._stars.of_corner[patch.cells]
        missing = np.unique(stars[~self._known[stars]])
        for start in range(0, len(missing), _BATCH):
            self._fit(missing[start : start + _BATCH])
        ways = patch.points[:, None] - self._stars.origins[stars][:, :, None]
        slopes, bent = self._slopes[stars][:, :, None], ways @ self._bends[stars]
        values = self._levels[stars][..., None] + dot(slopes + bent, ways)
        return values.swapaxes(1, 2), (slopes + 2 * bent).swapaxes(1, 2)

    def _fit(self, chosen: Ints) -> None:
        """Least squares on the means over a star's cells and their faces."""
        stars, grid = self._stars, self._stars.grid
        members, dimension = stars.cells[chosen], grid.mesh.dimension
        cells, starts = members.indices, members.indptr[:-1]
        owner = np.repeat(np.arange(len(chosen)), np.diff(members.indptr))
        centres = (grid.centres[cells] - stars.origins[chosen][owner])[:, None]
        ways = np.concatenate([centres, centres + grid.offsets[cells]], axis=1)
        # In axes that make the star round, thin cells are fitted as well as any.
        sums = np.add.reduceat(ways.swapaxes(1, 2) @ ways, starts)
        axes = np.linalg.inv(np.linalg.cholesky(sums / (np.diff(members.indptr) * ways.shape[1])[:, None, None]))
        turn = axes[owner].swapaxes(1, 2)
        corners = grid.mesh.points[grid.mesh.cells[cells]]
        ways, corners = ways @ turn, (corners - corners[:, :1]) @ turn
        first, second = np.triu_indices(dimension)
        products = corners[:, :, None, first] * corners[:, None, :, second]
        spreads = stars.spreads.reshape(ways.shape[1], -1) @ products.reshape(len(cells), -1, len(first))
        basis = np.concatenate([np.ones_like(ways[..., :1]), ways, ways[..., first] * ways[..., second] + spreads], 2)
        base = self._u[cells[starts]]
        data = self._u[np.column_stack([cells, grid.faces[cells]])] - base[owner, None]
        normal = np.add.reduceat(basis.swapaxes(1, 2) @ np.concatenate([basis, data[..., None]], axis=2), starts)
        curved = np.arange(1 + dimension, basis.shape[2])
        normal[:, curved, curved] += _RIDGE * normal[:, :1, 0]
        pinned = np.isfinite(self._pins[chosen])
        normal[pinned, 0, 0] += _PIN
        normal[pinned, 0, -1] += _PIN * (self._pins[chosen] - base)[pinned]
        found = np.linalg.solve(normal[..., :-1], normal[..., -1:])[..., 0]
        bends = np.zeros(axes.shape)
        bends[:, first, second] = found[:, curved] / 2
        self._levels[chosen] = base + found[:, 0]
        self._slopes[chosen] = (found[:, None, 1 : 1 + dimension] @ axes)[:, 0]
        self._bends[chosen] = axes.swapaxes(1, 2) @ (bends + bends.swapaxes(1, 2)) @ axes
        self._known[chosen] = True
