"""A multigrid preconditioner: down to degree 1 first, then by smoothed aggregation on PyAMG's aggregates."""

from functools import cached_property

import numpy as np
from pyamg import amg_core
from pyamg.aggregation import standard_aggregation
from pyamg.strength import symmetric_strength_of_connection
from scipy.sparse import csr_array, diags_array

from fem import threads
from fem.arrays import Floats, Ints, Matrix
from fem.errors import ConvergenceError
from fem.solvers.linear.direct import Factors
from fem.solvers.linear.sparse import ENTRY_SECONDS, Rows, narrowed, with_values

_COARSEST = 500
_STRONG = 0.4
"""A coupling is strong from this share of a typical one. That across a jump in the material is not."""


class Multigrid:
    """One symmetric cycle, with a Gauss-Seidel sweep on the way down and one on the way up."""

    def __init__(self, rows: Rows, free: Floats, from_degree_one: Matrix | None) -> None:
        self._levels: list[_Level] = []
        up = None if from_degree_one is None else _without_held(from_degree_one, free)
        while rows.size > _COARSEST:
            diagonal = rows.matrix.diagonal()
            if not (diagonal > 0).all():
                raise ConvergenceError('multigrid needs a positive diagonal. Set solver.linear = "auto".')
            level = _Level(rows, _aggregated(rows, diagonal) if up is None else up)
            self._levels.append(level)
            rows, up = level.coarser(), None
        self._coarsest = Factors(rows.matrix, definite=False) if rows.size else np.copy

    def __call__(self, right: Floats, depth: int = 0) -> Floats:
        if depth == len(self._levels):
            return np.asarray(self._coarsest(right))
        level = self._levels[depth]
        x, residual = level.descend(right)
        coarse = level.down.times(residual)
        correction = self(coarse, depth + 1)
        if depth + 1 < len(self._levels):
            # A second visit to a level that costs little keeps the iterations from growing with the number of levels.
            below = self._levels[depth + 1].rows
            if below.matrix.nnz < 0.05 * 0.25**depth * self._levels[0].rows.matrix.nnz * (1 + 3 * bool(depth)):
                correction = correction + self(coarse - below.times(correction), depth + 1)
        return level.ascend(right, level.up.times(correction, x))


class _Level:
    def __init__(self, rows: Rows, up: Matrix) -> None:
        self.rows = rows
        self.up, self.down = Rows(narrowed(up), rows.effort), Rows(narrowed(up.T.tocsr()), rows.effort)

    def coarser(self) -> Rows:
        matrix = narrowed(self.down.compose(self.rows.compose(self.up.matrix)))
        matrix.sort_indices()
        return Rows(matrix, self.rows.effort)

    def descend(self, right: Floats) -> tuple[Floats, Floats]:
        """A forward sweep from zero, and its residual."""
        rows = self.rows
        if not rows.effort.add(3 * ENTRY_SECONDS * rows.matrix.nnz):
            x = self._sweep(right, np.zeros(rows.size), 0, rows.size, 1)
            return x, right - rows.matrix @ x
        from fem.solvers.linear import kernels

        middles, extra, inverse = self._survey
        x, residual = np.empty(rows.size), np.empty(rows.size)
        threads.spread(kernels.forward, rows.ends, *rows.arrays, middles, inverse, right, x)
        threads.spread(kernels.remainder, rows.ends, *rows.arrays, middles, extra, x, residual)
        return x, residual

    def ascend(self, right: Floats, old: Floats) -> Floats:
        """A backward sweep."""
        rows = self.rows
        if not rows.effort.add(2 * ENTRY_SECONDS * rows.matrix.nnz):
            return self._sweep(right, old, rows.size - 1, -1, -1)
        from fem.solvers.linear import kernels

        (middles, _, inverse), x = self._survey, np.empty(rows.size)
        threads.spread(kernels.backward, rows.ends, *rows.arrays, middles, inverse, right, old, x)
        return x

    def _sweep(self, right: Floats, x: Floats, *span: int) -> Floats:
        matrix = self.rows.matrix
        amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, *span)
        return x

    @cached_property
    def _survey(self) -> tuple[Ints, Floats, Floats]:
        from fem.solvers.linear import kernels

        rows = self.rows
        found = np.empty(rows.size, dtype=rows.arrays[0].dtype), np.empty(rows.size), np.empty(rows.size)
        threads.spread(kernels.survey, rows.ends, *rows.arrays, *found)
        return found


def _without_held(up: Matrix, free: Floats) -> Matrix:
    """Leave out held nodes, and the vertices among them."""
    held = np.flatnonzero(free == 0)
    at_held = up[held]
    kept = np.ones(up.shape[1], dtype=bool)
    kept[at_held.indices[at_held.data > 1 - 1e-9]] = False
    return (diags_array(free, format="csr") @ up)[:, np.flatnonzero(kept)] if len(held) else up


def _aggregated(rows: Rows, diagonal: Floats) -> Matrix:
    """Constants on aggregates, smoothed by a Jacobi step. Nodes with no strong coupling are left to the sweeps."""
    matrix = rows.matrix
    strong = symmetric_strength_of_connection(matrix, _STRONG * rows.size / matrix.nnz)
    aggregates = narrowed(standard_aggregation(strong)[0])
    del strong
    if not aggregates.nnz:
        return csr_array((rows.size, 0))
    weights = 1.5 / (with_values(matrix, np.abs(matrix.data)) @ np.ones(rows.size))
    smoothed = rows.compose(aggregates)
    smoothed.data *= np.repeat(weights, np.diff(smoothed.indptr))
    return aggregates - smoothed
