"""A multigrid preconditioner: down to degree 1 first, then by smoothed aggregation on PyAMG's aggregates."""

import numpy as np
from pyamg import amg_core
from pyamg.aggregation import standard_aggregation
from scipy.sparse import csr_array

from fem.arrays import Floats, Matrix
from fem.solvers.linear.direct import Factors
from fem.solvers.linear.sparse import Rows, Solve, narrowed, with_values
from fem.solvers.linear.sweeps import Sweeps

_COARSEST = 500
_STORED = 0.15
_STRONG = 0.4
"""A coupling is strong from this share of a typical one. That across a jump in the material is not."""


class Multigrid:
    """One symmetric cycle, with a Gauss-Seidel sweep on the way down and one on the way up."""

    def __init__(self, rows: Rows, free: Floats, from_degree_one: Matrix | None, *, definite: bool) -> None:
        self._levels: list[_Level] = []
        up = None if from_degree_one is None else _without_held(from_degree_one, free)
        entries = rows.matrix.nnz
        while rows.size > _COARSEST:
            if self._levels and definite and _mostly_storage(rows):
                self._coarsest: Solve = Sweeps(rows).both
                self._levels[-1].twice = False
                return
            level = _Level(rows, up)
            self._levels.append(level)
            rows, up = level.coarser, None
            # A second visit to a level that costs little keeps the iterations from growing with the number of levels.
            level.twice = max(_COARSEST, 2e-4 * entries) < rows.size and rows.matrix.nnz < 0.3 * level.entries
            level.twice &= len(self._levels) > 1 or from_degree_one is None
        self._coarsest = Factors(rows.matrix, definite=definite) if rows.size else np.copy

    def __call__(self, right: Floats, depth: int = 0) -> Floats:
        if depth == len(self._levels):
            return np.asarray(self._coarsest(right))
        level = self._levels[depth]
        x, residual = level.sweeps.descend(right)
        coarse = level.down.times(residual)
        correction = self(coarse, depth + 1)
        if level.twice:
            correction += self(coarse - level.coarser.times(correction), depth + 1)
        return level.sweeps.ascend(right, level.up.times(correction, onto=x))


class _Level:
    def __init__(self, rows: Rows, up: Matrix | None) -> None:
        self.sweeps, self.entries, self.twice = Sweeps(rows), rows.matrix.nnz, False
        up = narrowed(_aggregated(rows) if up is None else up)
        self.up, self.down = Rows(up, rows.effort), Rows(narrowed(up.T.tocsr()), rows.effort)
        matrix = narrowed(self.down.compose(rows.compose(up)))
        matrix.sort_indices()
        self.coarser = Rows(matrix, rows.effort)


def _mostly_storage(rows: Rows) -> bool:
    """Whether a short time step has left this level no smooth errors that sweeps would be slow to remove."""
    return bool((rows.matrix @ np.ones(rows.size) > _STORED * rows.diagonal).mean() > 0.999)


def _without_held(up: Matrix, free: Floats) -> Matrix:
    """Leave out held nodes, and the vertices among them."""
    up = narrowed(up)
    at_held = up[np.flatnonzero(free == 0)]
    kept = np.ones(up.shape[1], dtype=bool)
    kept[at_held.indices[at_held.data > 1 - 1e-9]] = False
    up = with_values(up, up.data * np.repeat(free, np.diff(up.indptr)))[:, np.flatnonzero(kept)]
    up.eliminate_zeros()
    return up


def _aggregated(rows: Rows) -> Matrix:
    """Constants on aggregates, smoothed by a Jacobi step. Nodes with no strong coupling are left to the sweeps."""
    matrix = rows.matrix
    # PyAMG's own wrapper also scales the couplings, which takes longer than finding them and is not needed.
    arrays = matrix.indptr, matrix.indices, matrix.data
    starts, columns, values = map(np.empty_like, arrays)
    amg_core.symmetric_strength_of_connection(
        rows.size, _STRONG * rows.size / matrix.nnz, *arrays, starts, columns, values
    )
    strong = csr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape=matrix.shape)
    aggregates = narrowed(standard_aggregation(strong)[0])
    del strong, columns, values
    if not aggregates.nnz:
        return csr_array((rows.size, 0))
    weights = 1.5 / (with_values(matrix, np.abs(matrix.data)) @ np.ones(rows.size))
    smoothed = rows.compose(aggregates)
    smoothed.data *= np.repeat(weights, np.diff(smoothed.indptr))
    return aggregates - smoothed
