"""Gauss-Seidel sweeps for multigrid: PyAMG's at first, and threaded kernels once the work has grown."""

from functools import cached_property

import numpy as np
from pyamg import amg_core

from fem import threads
from fem.arrays import Floats
from fem.errors import ConvergenceError
from fem.solvers.linear.sparse import ENTRY_SECONDS, Rows
from fem.solvers.linear.triangles import Triangles


class Sweeps:
    """The smoother of one level."""

    def __init__(self, rows: Rows) -> None:
        if not (rows.diagonal > 0).all():
            raise ConvergenceError('multigrid needs a positive diagonal. Set solver.linear = "auto".')
        self._rows = rows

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

    def both(self, right: Floats) -> Floats:
        """A symmetric pair of sweeps from zero."""
        return self.ascend(right, self.descend(right)[0])

    def _tuned(self, products: int) -> bool:
        return self._rows.effort.add(products * ENTRY_SECONDS * self._rows.matrix.nnz)

    def _sweep(self, right: Floats, x: Floats, *, forward: bool) -> Floats:
        matrix = self._rows.matrix
        span = (0, len(x), 1) if forward else (len(x) - 1, -1, -1)
        amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, *span)
        return x

    @cached_property
    def _split(self) -> Triangles:
        return Triangles(self._rows)
