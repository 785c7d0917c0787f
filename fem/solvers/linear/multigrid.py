"""Multigrid: down to degree 1 first, then by smoothed aggregation on PyAMG's aggregates."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from fem.arrays import Bools, Floats, Matrix
from fem.errors import ConvergenceError
from fem.solvers.linear.direct import Factors
from fem.solvers.linear.sparse import Rows, Solve, narrowed, scale_rows, with_values
from fem.solvers.linear.triangles import Triangles, split
from fem.startup import load_pyamg

_COARSEST = 500
_STORED = 0.15
_STRONG = 0.4
"""A coupling is strong from this share of a typical one. That across a jump in the material is not."""


class Multigrid:
    """A cycle with one Gauss-Seidel sweep on the way down and one on the way up.

    With P from the coarser level, whose solver is C, the cycle is (D + U)⁻¹ (D + L P C Pᵀ U) (D + L)⁻¹. The products
    L P and Pᵀ U are stored, so a cycle reads the matrix once and forms no residual.
    """

    def __init__(self, fine: Triangles, up: Matrix, *, definite: bool, finest: int = 0) -> None:
        """`up` is P, in the rows of the whole matrix. `finest` is the number of entries on the first level."""
        _require_positive(fine)
        self._fine, effort, finest = fine, fine.effort, finest or fine.entries
        self._unit = float(fine.diagonal.max())
        rising, falling, matrix = _galerkin(fine, narrowed(up[fine.order]), self._unit)
        size = matrix.shape[0]
        self._again: Triangles | None = None
        self._coarser: Solve
        if size <= _COARSEST:
            self._coarser = Factors(matrix, definite=definite) if size else np.copy
        else:
            coarse = split(matrix, free := np.ones(size, dtype=bool), effort, symmetric=fine.symmetric)
            _require_positive(coarse)
            if definite and _mostly_storage(matrix):
                self._coarser = lambda right: coarse.backward(coarse.diagonal * coarse.forward(right)[0])
            else:
                further = aggregated(Rows(matrix, effort), free)
                self._coarser = Multigrid(coarse, further, definite=definite, finest=finest)
                # A second visit to a level that costs little keeps the iterations from growing with the levels.
                if size > 2e-4 * finest and matrix.nnz < 0.3 * fine.entries:
                    self._again = coarse
            rising.indices = np.argsort(coarse.order).astype(rising.indices.dtype).take(rising.indices)
            falling = falling[coarse.order]
        self._up, self._down = Rows(rising, effort), Rows(falling, effort)

    def __call__(self, right: Floats) -> Floats:
        swept = self._fine.forward(right)[0]
        return self._fine.backward(self.correction(swept, self._fine.diagonal * swept)[0])

    def correction(self, swept: Floats, plus: Floats | None = None) -> tuple[Floats, float]:
        """L P C Pᵀ U times a vector and, if the matrix is symmetric, the product of that with the vector."""
        right = self._unit * self._down.times(swept)
        x = self._coarser(right)
        if self._again is not None:
            x += self._coarser(right - self._again.times(x))
        return self._up.times(self._unit * x, plus), float(x @ right)


def _galerkin(fine: Triangles, up: Matrix, unit: float) -> tuple[Matrix, Matrix, Matrix]:
    """L P and Pᵀ U over `unit`, and Pᵀ A P. That is upwinded, since a flow gains on diffusion from level to level."""

    def rounded(part: Matrix) -> Matrix:
        """Kernels read a third less in single precision. The cycle stays symmetric and definite."""
        values = np.empty(part.nnz, np.float32 if fine.effort.tuned else float)
        return with_values(narrowed(part), np.divide(part.data, unit, out=values))

    down = Rows(narrowed(up.T.tocsr()), fine.effort)
    rising = fine.lower.compose(up)
    half, rising = down.compose(rising), rounded(rising)
    if fine.upper is None:
        falling, other = rising.T.tocsr(), half.T.tocsr()
    else:
        falling = down.compose(fine.upper.matrix)
        other, falling = Rows(falling, fine.effort).compose(up), rounded(falling)
    matrix = half + other + down.compose(scale_rows(up, fine.diagonal))
    matrix = narrowed(matrix) if fine.symmetric else upwinded(matrix)
    matrix.sort_indices()
    return rising, falling, matrix


def upwinded(matrix: Matrix) -> Matrix:
    """With as much more diffusion as keeps a flow from outweighing it between any two rows, which upsets sweeps."""
    excess = (abs(matrix - matrix.T) + (matrix + matrix.T).minimum(0)).maximum(0) / 2
    return narrowed(matrix - excess + diags_array(excess.sum(axis=1)))


def _require_positive(matrix: Triangles) -> None:
    if not (matrix.diagonal > 0).all():
        raise ConvergenceError('multigrid needs a positive diagonal. Set solver.linear = "auto".')


def _mostly_storage(matrix: Matrix) -> bool:
    """Whether a short time step has left this level no smooth errors that sweeps would be slow to remove."""
    return bool((matrix @ np.ones(matrix.shape[0]) > _STORED * matrix.diagonal()).mean() > 0.999)


def without_held(up: Matrix, free: Bools) -> Matrix:
    """The prolongation from degree 1, less the vertices that are held or reach no free row."""
    up = narrowed(up)
    at_held = up[np.flatnonzero(~free)]
    kept = np.bincount(up.indices, minlength=up.shape[1]) > np.bincount(at_held.indices, minlength=up.shape[1])
    kept[at_held.indices[at_held.data > 1 - 1e-9]] = False
    return up if kept.all() else up[:, np.flatnonzero(kept)]


def aggregated(rows: Rows, free: Bools) -> Matrix:
    """Constants on aggregates, smoothed by a Jacobi step. Nodes with no strong coupling are left to the sweeps."""
    matrix, pyamg = rows.matrix, load_pyamg()
    # PyAMG's own wrapper also scales the couplings, which takes longer than finding them and is not needed.
    arrays = matrix.indptr, matrix.indices, matrix.data
    starts, columns, values = map(np.empty_like, arrays)
    pyamg.amg_core.symmetric_strength_of_connection(
        rows.size, _STRONG * rows.size / matrix.nnz, *arrays, starts, columns, values
    )
    strong = csr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape=matrix.shape)
    aggregates = scale_rows(narrowed(pyamg.aggregation.standard_aggregation(strong)[0]), 1.0 * free)
    del strong, columns
    aggregates.eliminate_zeros()
    aggregates = aggregates[:, np.flatnonzero(np.bincount(aggregates.indices))]
    sums = with_values(matrix, np.abs(matrix.data, out=values)) @ free.astype(float)
    del values
    return aggregates - scale_rows(rows.compose(aggregates), np.divide(1.5, sums, out=np.zeros(rows.size), where=free))
