"""A matrix as D + L + U, which is all that the iterations need of it. This is the version on SciPy and PyAMG."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array, tril, triu

from fem.arrays import Bools, Floats, Ints, Matrix
from fem.effort import Effort
from fem.solvers.linear.sparse import Rows, largest, narrowed
from fem.startup import load_pyamg

Pair = tuple[float, float]


class Survey(NamedTuple):
    """Figures of an x and its residual r."""

    square: float
    """r·r"""
    total: float
    """The sum of r."""
    along: float
    """x·r"""
    work: float
    """x·right"""
    coupling: float
    """The sum of A x."""
    least: float
    most: float

    @property
    def norm(self) -> float:
        return float(self.square**0.5)

    @property
    def size(self) -> float:
        return max(-self.least, self.most)


class Triangles:
    """The rows and columns of a matrix that are `free`, as a `diagonal` and a `lower` and an `upper` triangle.

    All vectors follow `order`, which lists those rows. A symmetric matrix keeps no upper triangle.
    """

    order: Ints
    diagonal: Floats
    lower: Rows
    upper: Rows | None

    def __init__(self, matrix: Matrix, free: Bools, effort: Effort, *, symmetric: bool) -> None:
        self.effort, self.symmetric, self.entries, self._rows = effort, symmetric, matrix.nnz, len(free)
        self._split(matrix, free)
        self.size = len(self.order)

    def _split(self, matrix: Matrix, free: Bools) -> None:
        self.order = np.flatnonzero(free)
        matrix = matrix if free.all() else matrix[self.order][:, self.order]
        self.diagonal = np.asarray(matrix.diagonal())
        self.lower = Rows(narrowed(tril(matrix, -1, format="csr")), self.effort)
        self.upper = None if self.symmetric else Rows(narrowed(triu(matrix, 1, format="csr")), self.effort)

    def inward(self, vector: Floats, factor: float = 1.0) -> Floats:
        """A multiple of a vector of the whole matrix."""
        return factor * vector[self.order]

    def outward(self, x: Floats, factor: float = 1.0, shift: float = 0.0) -> Floats:
        """factor·x + shift as a vector of the whole matrix, with zeros in the rows that are not free."""
        vector = np.zeros(self._rows)
        vector[self.order] = factor * x + shift
        return vector

    def survey(self, x: Floats, right: Floats, start: Floats, image: Floats, lift: Floats) -> tuple[Floats, Survey]:
        """The residual of x, which is start − image, and its figures. `lift` is the matrix times ones."""
        residual = start - image
        figures = residual @ residual, residual.sum(), x @ residual, x @ right, x @ lift, x.min(), x.max()
        return residual, Survey(*map(float, figures))

    def times(self, x: Floats) -> Floats:
        if self.upper is not None:
            return self.upper.times(x, self.lower_times(x))
        return np.asarray(self.lower.matrix.T @ x + self.lower_times(x))

    def lower_times(self, x: Floats) -> Floats:
        """(D + L) x"""
        return self.lower.times(x, self.diagonal * x)

    def forward(self, right: Floats) -> tuple[Floats, float]:
        """Solve with D + L, which is a Gauss-Seidel sweep from zero. Returns x, and x·D·x."""
        x = _swept(self._with_diagonal[0], right, (0, self.size, 1))
        return x, float(x @ (self.diagonal * x))

    def backward(self, right: Floats) -> Floats:
        """Solve with D + U. `right` may be overwritten."""
        return _swept(self._with_diagonal[1], right, (self.size - 1, -1, -1))

    def turn(self, swept: Floats, extra: Floats | None, share: float, direction: Floats, step: Floats) -> Pair:
        """Make `direction` share·direction + D·swept + extra, and `step` its backward solve.

        Returns step·A·step, and the step's largest entry.
        """
        direction *= share
        direction += self.diagonal * swept if extra is None else self.diagonal * swept + extra
        step[:] = self.backward(direction)
        return float(step @ (2 * direction - self.diagonal * step)), largest(step)

    def advance(self, x: Floats, swept: Floats, length: float, direction: Floats, step: Floats) -> Pair:
        """Move x along the step of the last `turn`, and bring `swept`, its residual's forward solve, up to date.

        Returns swept·D·swept, and the square of D·swept.
        """
        x += length * step
        swept -= length * (step + self.forward(direction - self.diagonal * step)[0])
        scaled = self.diagonal * swept
        return float(scaled @ swept), float(scaled @ scaled)

    def whole(self) -> Matrix:
        """Put together again."""
        return narrowed(self._with_diagonal[1] + self.lower.matrix)

    @cached_property
    def _with_diagonal(self) -> tuple[Matrix, Matrix]:
        diagonal, lower = diags_array(self.diagonal, format="csr"), self.lower.matrix
        upper = lower.T.tocsr() if self.upper is None else self.upper.matrix
        return narrowed(lower + diagonal), narrowed(upper + diagonal)


def _swept(matrix: Matrix, right: Floats, span: tuple[int, int, int]) -> Floats:
    x = np.zeros(len(right))
    load_pyamg().amg_core.gauss_seidel(matrix.indptr, matrix.indices, matrix.data, x, right, *span)
    return x


def split(matrix: Matrix, free: Bools, effort: Effort, *, symmetric: bool) -> Triangles:
    """In the version that suits the work so far."""
    if not effort.tuned:
        return Triangles(matrix, free, effort, symmetric=symmetric)
    from fem.solvers.linear.threaded import ThreadedTriangles

    return ThreadedTriangles(matrix, free, effort, symmetric=symmetric)
