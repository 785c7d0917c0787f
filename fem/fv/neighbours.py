"""Values on faces from the cells round them. Carried heat needs these: the faces' own values follow diffusion."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from fem.arrays import Bools, Floats, Ints, Matrix
from fem.fv.grid import Grid, dot, inverses

_FAINT = 1e-4
"""The weight in a gradient of a face with no condition. It counts only where the cells leave a direction open."""


class Neighbours:
    """`beyond` holds the unknown on the far side of each slot: a cell, or on the exterior and `walls` the face.

    `stated` marks the unknowns of faces whose values a condition sets. With `cells_only` no other face takes part.
    """

    def __init__(self, grid: Grid, walls: Bools, stated: Bools, *, cells_only: bool = False) -> None:
        self.grid, self.walls = grid, walls
        self._last: tuple[Floats, tuple[Floats, Floats]] | None = None
        self.inner: Bools = (grid.twins >= 0) & ~walls[grid.faces]
        own = np.arange(grid.count)[:, None]
        self.beyond: Ints = np.where(self.inner, grid.twins // grid.sides, grid.faces)
        self.trusted: Bools = self.inner | stated[grid.faces]
        if cells_only:
            self.beyond = np.where(self.trusted, self.beyond, own)
        self._ring = np.column_stack([own, np.where(self.trusted, self.beyond, own)]).T.copy()
        self._reaches = grid.offsets - self.inner[..., None] * grid.across(grid.offsets, grid.offsets)
        weights = np.where(self.trusted, 1, _FAINT) / dot(self._reaches, self._reaches)
        weighted = (weights[..., None] * self._reaches).swapaxes(1, 2)
        self.extension = self._extension(inverses(weighted @ self._reaches) @ weighted)
        """The matrix that appends each cell's gradient to u. Those for rises act on what it gives."""

    def _extension(self, slopes: Floats) -> Matrix:
        grid, cells = self.grid, np.arange(self.grid.count)
        entries = np.concatenate([-slopes.sum(axis=2, keepdims=True), slopes], axis=2)
        columns = np.broadcast_to(np.column_stack([cells, self.beyond])[:, None], entries.shape)
        gradients = _rows(entries, columns, grid.size)
        if grid.mesh.cell_type == "tetra":
            # Least squares on four neighbours alone makes the carried values unstable: take the mean with theirs.
            near = np.column_stack([cells, np.where(self.inner, self.beyond, cells[:, None])])
            columns = 3 * near[:, None] + np.arange(3)[:, None]
            gradients = _rows(np.full(columns.shape, 1 / 5), columns, 3 * grid.count) @ gradients
        return vstack([self.pick(np.arange(grid.size)), gradients], format="csr")

    def gradients(self, u: Floats) -> Floats:
        return np.asarray((self.extension @ u)[self.grid.size :].reshape(self.grid.centres.shape))

    def along(self, cells: Ints, vectors: Floats) -> Matrix:
        """The gradients of some cells, each times a vector."""
        dimension = self.grid.mesh.dimension
        return _rows(
            vectors, self.grid.size + dimension * cells[:, None] + np.arange(dimension), self.extension.shape[0]
        )

    def extrapolated(self, slots: Ints) -> Matrix:
        """The rise from the cells of some slots to their faces, along the cells' own gradients."""
        return self.along(slots // self.grid.sides, at(self.grid.offsets, slots))

    def interpolated(self, slots: Ints, vectors: Floats | None = None) -> Matrix:
        """The rise from the cells of some slots to their faces, or along `vectors`, by a gradient on the face.

        Along the line between the two cells that gradient is their difference; across it, the mean of theirs.
        """
        grid = self.grid
        cells, beyond, inner = slots // grid.sides, at(self.beyond, slots), at(self.inner, slots)
        vectors, reaches = at(grid.offsets, slots) if vectors is None else vectors, at(self._reaches, slots)
        shares = dot(vectors, reaches) / dot(reaches, reaches)
        aside = (vectors - shares[:, None] * reaches) / 2
        aside[np.abs(aside) < 1e-13 * np.abs(reaches).max(axis=1, keepdims=True)] = 0
        matrix = _rows(np.column_stack([shares, -shares]), np.column_stack([beyond, cells]), self.extension.shape[0])
        return (matrix + self.along(cells, aside) + self.along(np.where(inner, beyond, cells), aside)).tocsr()

    def pick(self, unknowns: Ints) -> Matrix:
        """The matrix for `u[unknowns]`."""
        return _rows(np.ones((len(unknowns), 1)), unknowns, self.grid.size)

    def bounds(self, u: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest value round each cell."""
        if self._last is None or self._last[0] is not u:
            self._last = u, (-self._highest(-u), self._highest(u))
        return self._last[1]

    def _highest(self, u: Floats) -> Floats:
        for _ in range(self._rings):
            u = np.concatenate([u[self._ring].max(axis=0), u[self.grid.count :]])
        return u[: self.grid.count]

    def highest_unknown(self, u: Floats) -> Ints:
        """The unknown with the highest value round each cell."""
        found = np.arange(len(u))
        for _ in range(self._rings):
            near = found[self._ring]
            found[: self.grid.count] = np.take_along_axis(near, u[near].argmax(axis=0)[None], axis=0)[0]
        return found[: self.grid.count]

    @cached_property
    def _rings(self) -> int:
        # The few neighbours of a simplex may not surround its faces, and would clip a linear field.
        mesh = self.grid.mesh
        return 2 if mesh.reference.simplex and mesh.dimension > 1 else 1


def _rows(entries: Floats, columns: Ints, width: int) -> Matrix:
    """A matrix whose rows are the last axis of `entries`."""
    starts = np.arange(0, entries.size + 1, entries.shape[-1], dtype=np.int32)
    return csr_array((entries.flatten(), columns.astype(np.int32).ravel(), starts), shape=(len(starts) - 1, width))


def at(values: np.ndarray, slots: Ints) -> np.ndarray:
    """The entries of some slots in an array that runs (cell, side, ...)."""
    return np.asarray(values.reshape(-1, *values.shape[2:])[slots])


def saturate(sizes: Floats, room: Floats) -> tuple[Floats, Floats, Floats]:
    """The share of its room that each rise takes, and the limited rise's derivatives by the rise and by the room.

    A rise is left whole up to 3/4 of the room and fills it from 5/4. The parabola between lets Newton's method work.
    """
    ratios = np.minimum(sizes, 1.25 * room) / np.where(room > 0, room, 1) + 1.25 * ((room <= 0) & (sizes > 0))
    over = np.maximum(ratios - 0.75, 0)
    shares, slopes = ratios - over**2, 1 - 2 * over
    return shares, slopes * (room > 0), shares - ratios * slopes
