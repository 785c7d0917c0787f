"""Operations on CSR matrices: by SciPy at first, and by threaded kernels once the work has grown."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from fem import threads
from fem.arrays import Bools, Floats, Ints, Matrix
from fem.effort import Effort

Solve = Callable[[Floats], Floats]

ENTRY_SECONDS = 1e-9
"""The nominal cost of one entry in a product with a vector."""
NOTHING = np.zeros(0)
"""What a kernel takes in place of an absent vector."""
_WORTH_THREADS = 200_000


class Rows:
    """A matrix with its rows shared out between threads."""

    def __init__(self, matrix: Matrix, effort: Effort) -> None:
        self.matrix, self.effort, self.size = matrix, effort, matrix.shape[0]

    @cached_property
    def arrays(self) -> tuple[Ints, Ints, Floats]:
        """What kernels take."""
        return unsigned(self.matrix.indptr), unsigned(self.matrix.indices), np.ascontiguousarray(self.matrix.data)

    @cached_property
    def ends(self) -> list[int]:
        entries = np.array(threads.cuts(self.matrix.nnz, self.matrix.nnz)[1:-1], dtype=self.matrix.indptr.dtype)
        return [0, *np.searchsorted(self.matrix.indptr, entries).tolist(), self.size]

    def times(self, x: Floats, plus: Floats | None = None) -> Floats:
        """A x, `plus` a vector."""
        if not self.effort.add(ENTRY_SECONDS * self.matrix.nnz):
            return _product(self.matrix, x, plus)
        from fem.solvers.linear import kernels

        if x.shape != self.matrix.shape[1:] or (plus is not None and plus.shape != (self.size,)):
            raise ValueError(f"a matrix of shape {self.matrix.shape} does not fit its vectors")
        x, plus, out = writeable(x), NOTHING if plus is None else writeable(plus), np.empty(self.size)
        threads.spread(kernels.product, self.ends, *self.arrays, x, plus, out)
        return out

    def compose(self, other: Matrix) -> Matrix:
        """A B. SciPy releases the interpreter's lock for it."""
        if len(self.ends) == 2:
            return self.matrix @ other
        return vstack(threads.spread(lambda low, high: self._part(low, high) @ other, self.ends), format="csr")

    def _part(self, low: int, high: int) -> Matrix:
        matrix, part = self.matrix, csr_array((high - low, self.matrix.shape[1]))
        span = slice(matrix.indptr[low], matrix.indptr[high])
        # The constructor would copy views that are less than half of their arrays.
        part.data, part.indices, part.indptr = matrix.data[span], matrix.indices[span], matrix.indptr[low : high + 1]
        part.indptr = part.indptr - span.start
        return part


def multiply(matrix: Matrix, x: Floats, effort: Effort, plus: Floats | None = None) -> Floats:
    """One product with any sparse matrix."""
    if matrix.nnz < _WORTH_THREADS or matrix.format != "csr" or matrix.dtype != float or x.ndim != 1:
        return _product(matrix, x, plus)
    return Rows(matrix, effort).times(x, plus)


def _product(matrix: Matrix, x: Floats, plus: Floats | None) -> Floats:
    return np.asarray(matrix @ x if plus is None else matrix @ x + plus)


def multiply_differences(matrix: Matrix, x: Floats) -> Floats:
    """A x, summed from differences of x in the rows that add up to round-off only.

    A plain product lets such a row leak in proportion to its conductance and to the level of x.
    """
    matrix, out = matrix.tocsr(), np.zeros(len(x))

    def within(rows: slice) -> None:
        starts = matrix.indptr[rows.start : rows.stop + 1]
        filled = np.flatnonzero(np.diff(starts))
        if len(filled):
            span, heads, own = slice(starts[0], starts[-1]), starts[filled] - starts[0], x[rows][filled]
            values = matrix.data[span]
            sums = np.add.reduceat(values, heads)
            sums[np.abs(sums) <= 1e-13 * np.add.reduceat(np.abs(values), heads)] = 0
            gaps = x.take(matrix.indices[span]) - np.repeat(own, np.diff(starts)[filled])
            out[rows][filled] = np.add.reduceat(values * gaps, heads) + sums * own

    threads.in_chunks(within, len(x), matrix.nnz / max(len(x), 1), chunk=2**12)
    return out


def writeable(vector: Floats) -> Floats:
    """In the one layout for which kernels are compiled."""
    return np.require(vector, float, ["C", "W"])


def unsigned(indices: Ints) -> Ints:
    """A read-only unsigned view, so that each kernel is compiled for one type only."""
    view = np.ascontiguousarray(indices).view(f"u{indices.itemsize}")
    view.flags.writeable = False
    return view


def narrowed(matrix: Matrix) -> Matrix:
    """The matrix in CSR form with doubles and, where they suffice, 32-bit indices. Arrays that fit are shared."""
    matrix = copy(matrix) if isinstance(matrix, csr_array) and matrix.dtype == float else csr_array(matrix, dtype=float)
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indptr, matrix.indices = (part.astype(np.int32, copy=False) for part in (matrix.indptr, matrix.indices))
    return matrix


def canonical(matrix: Matrix) -> Matrix:
    """`narrowed`, with sorted rows and no entry twice. It is copied only if it must be."""
    matrix = narrowed(matrix)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def with_values(matrix: Matrix, values: Floats) -> Matrix:
    """Other values on the same pattern, which is shared."""
    result = copy(matrix)
    result.data = values
    return result


def is_shared(matrix: Matrix) -> bool:
    """Whether the matrix lies on a pattern made for sharing. Such a pattern is symmetric and read-only."""
    return matrix.format == "csr" and not matrix.indices.flags.writeable


def share_pattern(one: Matrix, other: Matrix) -> bool:
    return is_shared(one) and is_shared(other) and np.may_share_memory(one.indices, other.indices)


def scale(matrix: Matrix, factor: float) -> Matrix:
    return with_values(matrix, factor * matrix.data) if is_shared(matrix) else factor * matrix


def scale_rows(matrix: Matrix, factors: Floats) -> Matrix:
    return with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def decoupled(matrix: Matrix, free: Bools) -> Matrix:
    """The matrix with sorted rows, and only a positive diagonal left of the rows and columns that are not `free`."""
    matrix, held = canonical(matrix), ~free
    if not held.any():
        return matrix
    level = largest(matrix.data) or 1.0
    near = np.arange(len(held))
    if is_shared(matrix):  # Only the neighbours of held rows have held columns.
        near = np.unique(matrix.indices[_entries_of(matrix, np.flatnonzero(held))[0]])
    entries, rows = _entries_of(matrix, near)
    hit = held[rows] | held.take(matrix.indices[entries])
    touched, rows = entries[hit], rows[hit]
    middle = rows == matrix.indices[touched]
    values = matrix.data.copy()
    values[touched] = np.where(middle, level, 0.0)
    result = with_values(matrix, values)
    held[rows[middle]] = False
    return narrowed(result + diags_array(level * held)) if held.any() else result


def _entries_of(matrix: Matrix, rows: Ints) -> tuple[Ints, Ints]:
    """The places of all entries in some rows, and the row of each."""
    starts, counts = matrix.indptr[rows], matrix.indptr[rows + 1] - matrix.indptr[rows]
    entries = np.repeat(starts - (counts.cumsum(dtype=starts.dtype) - counts), counts)
    entries += np.arange(len(entries), dtype=entries.dtype)
    return entries, np.repeat(rows.astype(np.int32), counts)


def largest(vector: Floats, but: Ints | None = None) -> float:
    """The maximum norm, without a large temporary. `but` lists rising rows to leave out."""
    if but is None or not len(but):
        return max(float(vector.max(initial=0)), -float(vector.min(initial=0)))

    def within(span: slice) -> float:
        part = np.abs(vector[span])
        part[but[slice(*np.searchsorted(but, [span.start, span.stop]))] - span.start] = 0
        return float(part.max())

    return float(np.max(threads.in_chunks(within, len(vector))))
