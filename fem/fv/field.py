"""A field within the cells, rebuilt from the values of cells and faces."""

from dataclasses import dataclass

import numpy as np

from fem.arrays import Floats
from fem.discrete.base import Field
from fem.fv.grid import Grid, dot
from fem.mesh.mapping import Patch


@dataclass(eq=False)
class Reconstruction(Field):
    """In each cell: its value, its gradient, and a quadratic for each face that makes up the `excess` of the face's
    value over the linear part. With `bounds`, values stay between each cell's lowest and highest."""

    grid: Grid
    values: Floats
    gradients: Floats
    excess: Floats
    bounds: tuple[Floats, Floats] | None = None

    @staticmethod
    def of(grid: Grid, u: Floats) -> "Reconstruction":
        gradients = grid.gradients(u)
        return Reconstruction(grid, u[: grid.count], gradients, grid.rises(u) - dot(grid.offsets, gradients[:, None]))

    def on(self, patch: Patch) -> Floats:
        cells = patch.cells
        linear = dot(patch.points - self.grid.centres[cells, None], self.gradients[cells, None])
        values = self.values[cells, None] + linear + dot(self._shapes(patch)[0], self.excess[cells, None])
        return values if self.bounds is None else np.clip(values, *(bound[cells, None] for bound in self.bounds))

    def gradient_on(self, patch: Patch) -> Floats:
        _, slopes, inwards = self._shapes(patch)
        reference = (slopes * self.excess[patch.cells, None]) @ inwards
        return np.asarray(self.gradients[patch.cells, None] + (reference[..., None] * patch.inverse).sum(axis=-2))

    def _shapes(self, patch: Patch) -> tuple[Floats, Floats, Floats]:
        """Quadratics in the distance from each side, with a mean of 1 over it and of 0 over the others and the cell.

        Returns their values, their slopes, and the reference gradients of the distances.
        """
        reference = self.grid.mesh.reference
        inwards = -reference.side_normals
        distances = patch.reference @ inwards.T - dot(reference.vertices[reference.side_corners[:, 0]], inwards)
        corners = reference.dimension + 1 if reference.simplex else 2
        bend = corners * (corners + 1)
        return 1 - 2 * corners * distances + bend / 2 * distances**2, bend * distances - 2 * corners, inwards
