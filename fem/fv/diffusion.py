"""Diffusive fluxes of the hybrid finite-volume scheme (Eymard, Gallouët and Herbin, IMA J. Numer. Anal. 30, 2010).

A cell's outflows are −T (face values − cell value), and each face's row asks the flows on its two sides to agree. T is
the flux of the cell's gradient, plus a penalty on what that gradient leaves unexplained. It is exact for a linear field
in each cell, whatever the neighbours are made of, and is the two-point flux on a rectangle.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Floats, Matrix
from fem.discrete.pointwise import Pointwise
from fem.fv.grid import Centres, Grid, dot
from fem.mesh.topology import Facets
from fem.solvers.terms import Operator, Term

_PENALTY = 1.5
"""On triangles and tetrahedra, where about this weight cancels the leading error of eigenvalues and wave speeds."""


class Diffusion(Term):
    """−∇·(conductivity ∇u), with the conductivity taken at each cell's centre and value.

    On hexahedra with warped faces T cannot be both exact and symmetric. `symmetrise` gives up the exactness there.
    """

    def __init__(self, grid: Grid, conductivity: Pointwise, *, tensor: bool, symmetrise: bool) -> None:
        self._grid, self._conductivity, self._tensor = grid, conductivity, tensor
        self._centres = Centres.of(grid)
        self._last: tuple[Floats, Floats] | None = None
        self.nonlinear, self.varies = "u" in conductivity.variables, "t" in conductivity.variables
        moments, dimension = grid.moments, grid.mesh.dimension
        volumes = np.trace(moments, axis1=1, axis2=2)[:, None, None] / dimension
        ideal = volumes * np.eye(dimension) if tensor else moments.swapaxes(1, 2)
        warped = (np.abs(moments - ideal) > 1e-8 * volumes).any(axis=(1, 2))
        self._areas = grid.areas
        if symmetrise and warped.any():
            self._areas = np.where(warped[:, None, None], volumes * grid.slopes.swapaxes(1, 2), grid.areas)
        self._even = symmetrise or not warped.any()
        self.symmetric = self._even and not self.nonlinear

    def term(self) -> Term:
        """Itself, or a matrix to be kept if it is linear."""
        if self.nonlinear:
            return self
        zero = np.zeros(self._grid.size)
        return Operator(lambda t: self.jacobian(zero, t), varies=self.varies, symmetric=self.symmetric, account=None)

    def conductivity(self, u: Floats, t: float) -> Floats:
        return self._conductivity.value(self._centres, t, u[: self._grid.count, None])[:, 0]

    def slope(self, u: Floats, t: float) -> Floats:
        return self._conductivity.slope(self._centres, t, u[: self._grid.count, None])[:, 0]

    def outflows(self, u: Floats, t: float) -> Floats:
        """The flow out of each slot."""
        return self._outflows(self.conductivity(u, t), u)

    def residual(self, u: Floats, t: float) -> Floats:
        return self._grid.rows(self.outflows(u, t))

    def derivative(self, u: Floats, t: float, facets: Facets) -> Matrix:
        """The derivative by u of the flows out of some slots."""
        entries = -self._blocks(u, t)[facets.cell, 1 + facets.side]
        columns = np.column_stack([facets.cell, self._grid.faces[facets.cell]])
        starts = np.arange(len(facets) + 1) * entries.shape[1]
        return csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(facets), self._grid.size))

    def jacobian(self, u: Floats, t: float) -> Matrix:
        grid, blocks = self._grid, self._blocks(u, t)
        unknowns = np.column_stack([np.arange(grid.count, dtype=np.int32), grid.faces])
        places = np.repeat(unknowns, grid.sides + 1, axis=1).ravel(), np.tile(unknowns, grid.sides + 1).ravel()
        matrix = csr_array((blocks.ravel(), places), shape=(grid.size, grid.size))
        matrix.eliminate_zeros()
        return matrix

    def _blocks(self, u: Floats, t: float) -> Floats:
        """Each cell's part of the Jacobian, on its own unknown and then those of its faces."""
        grid = self._grid
        blocks = np.empty((grid.count, grid.sides + 1, grid.sides + 1))
        blocks[:, 1:, 1:] = self._transmissions(self.conductivity(u, t))
        blocks[:, 1:, 0] = -blocks[:, 1:, 1:].sum(axis=2)
        if self.nonlinear:
            blocks[:, 1:, 0] -= self._outflows(self.slope(u, t), u)
        blocks[:, 0] = -blocks[:, 1:].sum(axis=1)
        return blocks

    def _outflows(self, conductivity: Floats, u: Floats) -> Floats:
        rises = self._grid.rises(u)
        if self._tensor:
            return np.asarray(-np.einsum("cij,cj->ci", self._transmissions(conductivity), rises))
        return np.asarray(-conductivity[:, None] * np.einsum("cij,cj->ci", self._unit, rises))

    def _transmissions(self, conductivity: Floats) -> Floats:
        if not self._tensor:
            return np.asarray(conductivity[:, None, None] * self._unit)
        if self._last is None or not np.array_equal(self._last[0], conductivity):
            self._last = conductivity, self._built(conductivity)
        return self._last[1]

    @cached_property
    def _unit(self) -> Floats:
        return self._built(np.eye(self._grid.mesh.dimension)[None])

    def _built(self, tensors: Floats) -> Floats:
        grid = self._grid
        penalties = (
            (_PENALTY if grid.mesh.cell_type in ("triangle", "tetra") else 1)
            * dot(grid.areas @ tensors, grid.normals)
            / grid.depths
        )
        unexplained = np.eye(grid.sides) - grid.offsets @ grid.slopes
        matrices = self._areas @ tensors @ grid.slopes
        matrices += (unexplained.swapaxes(1, 2) * penalties[:, None]) @ unexplained
        if self._even:
            matrices = (matrices + matrices.swapaxes(1, 2)) / 2
        # Round-off would fill in the two-point stencil of a rectangle.
        roots = np.sqrt(np.abs(np.einsum("cii->ci", matrices)))
        matrices[np.abs(matrices) < 1e-13 * roots[:, None] * roots[..., None]] = 0
        return np.asarray(matrices)
