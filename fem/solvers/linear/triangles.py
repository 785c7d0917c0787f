"""Matrices taken apart so that kernels, whose speed is that of the memory, read fewer bytes."""

import numpy as np

from fem import threads
from fem.arrays import Floats, Ints
from fem.solvers.linear.sparse import Rows

_HALVE_AFTER = 30
"""Products, after which a copy of half the matrix is likely to pay."""


class _Blocks:
    """Within each thread's rows lie two triangles. `across` holds the other couplings, of the rows in `rim`.

    Sweeps divide by a pivot, which exceeds the diagonal by `extra`, and whose `inverse` is kept.
    """

    def __init__(self, rows: Rows) -> None:
        from fem.solvers.linear import kernels

        starts = rows.arrays[0]
        counts = np.zeros((2, rows.size + 1), dtype=starts.dtype)
        self.inverse, self.extra = np.empty(rows.size), np.empty(rows.size)
        threads.spread(kernels.survey, rows.ends, *rows.arrays, counts, self.inverse, self.extra)
        self._starts = counts.cumsum(axis=1, dtype=starts.dtype)
        self.rim = np.flatnonzero(counts[0, 1:] + counts[1, 1:] + 1 < np.diff(starts))
        self.across = across = rows.matrix[self.rim]
        own = np.repeat(np.searchsorted(rows.ends, self.rim, side="right"), np.diff(across.indptr))
        across.data[own == np.searchsorted(rows.ends, across.indices, side="right")] = 0
        across.eliminate_zeros()

    def _empty(self, which: int, precision: type) -> tuple[Ints, Ints, Floats]:
        starts = self._starts[which]
        return starts, np.empty(starts[-1], dtype=np.uint32), np.empty(starts[-1], dtype=precision)


class Triangles(_Blocks):
    """The `lower` and the `upper` triangle in single precision, over the pivot."""

    def __init__(self, rows: Rows) -> None:
        from fem.solvers.linear import kernels

        super().__init__(rows)
        self.lower, self.upper = self._empty(0, np.float32), self._empty(1, np.float32)
        threads.spread(kernels.split, rows.ends, *rows.arrays, *self.lower, *self.upper, self.inverse, self.extra)


class _Half(_Blocks):
    def __init__(self, rows: Rows) -> None:
        from fem.solvers.linear import kernels

        super().__init__(rows)
        self.lower = self._empty(0, np.float64)
        threads.spread(kernels.halve, rows.ends, *rows.arrays, *self.lower)


class Symmetric:
    """Products with a symmetric matrix. Once there have been many, they read half of it."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self._count = rows, 0
        self._positive = bool((rows.diagonal > 0).all())
        self._half: _Half | None = None

    def times(self, x: Floats) -> tuple[Floats, float]:
        """A x, and x·A x."""
        rows = self.rows
        self._count += 1
        if self._count <= _HALVE_AFTER or not rows.effort.tuned or not self._positive:
            out = rows.times(x)
            return out, float(x @ out)
        from fem.solvers.linear import kernels

        half = self._half = self._half or _Half(rows)
        out = np.empty(rows.size)
        energy = sum(threads.spread(kernels.symmetric_product, rows.ends, *half.lower, rows.diagonal, x, out))
        across = half.across @ x
        out[half.rim] += across
        return out, energy + float(across @ x[half.rim])
