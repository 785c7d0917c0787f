"""Gauss-Seidel sweeps for preconditioners: PyAMG's at first, and threaded kernels once the work has grown."""

from functools import cached_property

import numpy as np
from pyamg import amg_core

from fem import threads
from fem.arrays import Floats
from fem.errors import ConvergenceError
from fem.solvers.linear.sparse import ENTRY_SECONDS, Rows


class Sweeps:
    """Called, it is a forward sweep from zero and a backward one: a preconditioner for well-conditioned matrices."""

    def __init__(self, rows: Rows) -> None:
        if not (rows.diagonal > 0).all():
            raise ConvergenceError('multigrid needs a positive diagonal. Set solver.linear = "auto".')
        self._rows = rows

    def __call__(self, right: Floats) -> Floats:
        if not self._tuned(4):
            return self._sweep(right, self._sweep(right, np.zeros(len(right)), forward=True), forward=False)
        from fem.solvers.linear import kernels

        split, x = self._split, np.empty(len(right))
        threads.spread(kernels.forward, self._rows.ends, *split.lower, split.inverse, right, x)
        threads.spread(kernels.substitute, self._rows.ends, *split.upper, x)
        return x

    def descend(self, right: Floats) -> tuple[Floats, Floats]:
        """A forward sweep from zero, and its residual."""
        rows = self._rows
        if not self._tuned(3):
            x = self._sweep(right, np.zeros(rows.size), forward=True)
            return x, right - rows.matrix @ x
        from fem.solvers.linear import kernels

        split, x, residual = self._split, np.empty(rows.size), np.empty(rows.size)
        threads.spread(kernels.forward, rows.ends, *split.lower, split.inverse, right, x)
        threads.spread(kernels.remainder, rows.ends, *split.upper, split.inverse, split.extra, x, residual)
        if len(split.rim):
            residual[split.rim] -= split.across @ x
        return x, residual

    def ascend(self, right: Floats, x: Floats) -> Floats:
        """A backward sweep, in place."""
        if not self._tuned(2):
            return self._sweep(right, x, forward=False)
        from fem.solvers.linear import kernels

        split = self._split
        if len(split.rim):
            right = right.copy()
            right[split.rim] -= split.across @ x
        arguments = *split.lower, *split.upper, split.inverse, split.extra, right, x
        threads.spread(kernels.backward, self._rows.ends, *arguments)
        return x

    def _tuned(self, products: int) -> bool:
        return self._rows.effort.add(products * ENTRY_SECONDS * self._rows.matrix.nnz)

    def _sweep(self, right: Floats, x: Floats, *, forward: bool) -> Floats:
        matrix = self._rows.matrix
        span = (0, len(x), 1) if forward else (len(x) - 1, -1, -1)
        amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, *span)
        return x

    @cached_property
    def _split(self) -> "_Split":
        return _Split(self._rows)


class _Split:
    """A matrix taken apart for sweeps, whose speed is that of the memory.

    The `lower` and `upper` triangle within each thread's rows are in single precision, divided by a pivot whose
    `inverse` is kept. The pivot exceeds the diagonal by `extra`. `across` holds the couplings between threads, of the
    rows in `rim`.
    """

    def __init__(self, rows: Rows) -> None:
        from fem.solvers.linear import kernels

        starts = rows.arrays[0]
        counts = np.zeros((2, rows.size + 1), dtype=starts.dtype)
        self.inverse, self.extra = np.empty(rows.size), np.empty(rows.size)
        threads.spread(kernels.survey, rows.ends, *rows.arrays, counts, self.inverse, self.extra)
        self.rim = np.flatnonzero(counts[0, 1:] + counts[1, 1:] + 1 < np.diff(starts))
        self.lower, self.upper = (
            (ends, np.empty(ends[-1], dtype=np.uint32), np.empty(ends[-1], dtype=np.float32))
            for ends in counts.cumsum(axis=1, dtype=starts.dtype)
        )
        threads.spread(kernels.split, rows.ends, *rows.arrays, *self.lower, *self.upper, self.inverse, self.extra)
        self.across = across = rows.matrix[self.rim]
        own = np.repeat(np.searchsorted(rows.ends, self.rim, side="right"), np.diff(across.indptr))
        across.data[own == np.searchsorted(rows.ends, across.indices, side="right")] = 0
        across.eliminate_zeros()
