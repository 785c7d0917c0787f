"""The triangles of a large matrix, swept by compiled kernels on several threads."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array

from fem import threads
from fem.arrays import Bools, Floats, Ints, Matrix
from fem.solvers.linear import kernels
from fem.solvers.linear.sparse import NOTHING, Rows, unsigned, writeable
from fem.solvers.linear.triangles import Pair, Survey, Triangles

Result = TypeVar("Result")


class ThreadedTriangles(Triangles):
    """Each thread has a block of rows. The rows that join the blocks come last, so the sweeps are exact.

    Neighbouring rows in a block are independent and equally long, which lets the processor overlap them.
    """

    def _split(self, matrix: Matrix, free: Bools) -> None:
        rows, size = Rows(matrix, self.effort), len(free)
        ends = [*sorted({0, *(end - end % kernels.WINDOW for end in rows.ends[:-1])}), size]
        keys, diagonal = np.empty(size, dtype=np.uint32), np.empty(size)
        threads.spread(kernels.colour, ends, *rows.arrays[:2], free, self.symmetric, keys)
        counts = _counted(rows, keys, diagonal)
        everything = _by_key(keys, counts)
        self.order = order = everything[: np.count_nonzero(free)]
        self._ranks = np.empty(size, dtype=np.uint32)
        self._ranks[everything] = np.arange(size, dtype=np.uint32)
        self.diagonal = diagonal.take(order)
        firsts = [2 * end for end in (*ends[:-1], size + kernels.WINDOW)]
        self._ends: list[int] = np.searchsorted(keys.take(order), firsts).tolist()
        self.lower, self.upper = self._triangle(rows, keys, counts), None
        if not self.symmetric:
            keys = np.where(free, kernels.HELD - 1 - keys, keys)
            self.upper = self._triangle(rows, keys, _counted(rows, keys, diagonal))

    def _triangle(self, rows: Rows, keys: Ints, counts: Ints) -> Rows:
        """The couplings of each row to those with lower keys, renumbered."""
        size, index = len(self.order), rows.matrix.indptr.dtype
        starts = np.zeros(size + 1, dtype=index)
        counts.take(self.order).cumsum(dtype=index, out=starts[1:])
        columns, values = np.empty(starts[-1], dtype=index), np.empty(starts[-1])
        arguments = *rows.arrays, keys, self.order, self._ranks, unsigned(starts), columns, values
        threads.spread(kernels.copy_earlier, threads.cuts(size, rows.matrix.nnz), *arguments)
        return Rows(csr_array((values, columns, starts), shape=(size, size)), rows.effort)

    def inward(self, vector: Floats, factor: float = 1.0) -> Floats:
        return _gathered(writeable(vector), self.order, factor, 0.0)

    def outward(self, x: Floats, factor: float = 1.0, shift: float = 0.0) -> Floats:
        return _gathered(x, self._ranks, factor, shift)

    def survey(self, x: Floats, right: Floats, start: Floats, image: Floats, lift: Floats) -> tuple[Floats, Survey]:
        residual, ends = np.empty(self.size), threads.cuts(self.size, 4 * self.size)
        parts = threads.spread(kernels.survey, ends, x, right, start, image, lift, residual)
        *sums, least, most = zip(*parts, strict=True)
        return residual, Survey._make([*map(sum, sums), min(least), max(most)])

    def times(self, x: Floats) -> Floats:
        if self.upper is not None:
            return super().times(x)
        self._rising(kernels.symmetric_product, x, out := np.empty(self.size))
        return out

    def forward(self, right: Floats) -> tuple[Floats, float]:
        x = np.empty(self.size)
        return x, sum(self._rising(kernels.substitute, right, x, True))

    def backward(self, right: Floats) -> Floats:
        if self.upper is None:
            self._falling(kernels.substitute_transposed, right)
        else:
            self._falling(kernels.substitute, right, right, False)
        return right

    def turn(self, swept: Floats, extra: Floats | None, share: float, direction: Floats, step: Floats) -> Pair:
        parts = self._falling(kernels.turn, swept, NOTHING if extra is None else extra, share, direction, step)
        return sum(part[0] for part in parts), max(part[1] for part in parts)

    def advance(self, x: Floats, swept: Floats, length: float, direction: Floats, step: Floats) -> Pair:
        parts = self._rising(kernels.advance, x, swept, length, direction, step, self._work)
        return sum(part[0] for part in parts), sum(part[1] for part in parts)

    @cached_property
    def _work(self) -> Floats:
        return np.empty(self.size)

    def _rising(self, kernel: Callable[..., Result], *arguments: Any) -> list[Result]:
        arguments = *self.lower.arrays, self.diagonal, *arguments
        return [*threads.spread(kernel, self._ends, *arguments), kernel(*arguments, self._ends[-1], self.size)]

    def _falling(self, kernel: Callable[..., Result], *arguments: Any) -> list[Result]:
        arguments = *(self.upper or self.lower).arrays, self.diagonal, *arguments
        return [kernel(*arguments, self._ends[-1], self.size), *threads.spread(kernel, self._ends, *arguments)]


def _counted(rows: Rows, keys: Ints, diagonal: Floats) -> Ints:
    counts = np.empty(rows.size, dtype=np.int32)
    threads.spread(kernels.count_earlier, rows.ends, *rows.arrays, keys, counts, diagonal)
    return counts


def _by_key(keys: Ints, counts: Ints) -> Ints:
    """The rows by key, and those with one key by their counts. A plain sort is several times quicker than argsort."""
    bits = len(keys).bit_length()
    spare = min(8, 32 - bits)
    packed = keys.astype(np.uint64) << 32
    packed |= (np.minimum(counts, 2**spare - 1).astype(np.uint32) << bits) | np.arange(len(keys), dtype=np.uint32)
    packed.sort()
    return np.asarray(packed.astype(np.uint32) & (2**bits - 1))


def _gathered(x: Floats, places: Ints, factor: float, shift: float) -> Floats:
    out = np.empty(len(places))
    threads.spread(kernels.gather, threads.cuts(len(out), 3 * len(out)), x, places, factor, shift, out)
    return out
