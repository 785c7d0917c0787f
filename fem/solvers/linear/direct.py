"""Sparse factorisation by SuperLU."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from fem.arrays import Floats, Matrix
from fem.errors import ConvergenceError
from fem.solvers.linear.sparse import largest

_SINGULAR = "the matrix is singular to working precision: the problem has no unique solution."


class Factors:
    """LU factors of a matrix scaled to a unit diagonal.

    Pivots are taken from the diagonal, which keeps the factors small. Unless the matrix is known to be symmetric and
    positive `definite`, each answer is checked, and the matrix is factored again with row exchanges if one fails.
    """

    def __init__(self, matrix: Matrix, *, definite: bool) -> None:
        self._diagonal = matrix.diagonal() if is_diagonal(matrix) else None
        if self._diagonal is not None:
            return
        diagonal = np.abs(matrix.diagonal())
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        scaled = matrix.tocsc(copy=True)
        scaled.eliminate_zeros()
        scaled.data *= np.repeat(self._scale, np.diff(scaled.indptr)) * self._scale[scaled.indices]
        self._unproven = None if definite else scaled
        self._norm = largest(scaled.data)
        self._factors = _factor(
            scaled,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0 if definite else 1e-6,
            options={"SymmetricMode": True},
        )

    def __call__(self, right: Floats) -> Floats:
        if self._diagonal is not None:
            return np.asarray(right / self._diagonal)
        right = right * self._scale
        x = self._factors.solve(right)
        if self._unproven is not None:
            for _ in range(3):
                residual = right - self._unproven @ x
                if largest(residual) <= 2e-14 * (self._norm * largest(x) + largest(right)):
                    break
                x += self._factors.solve(residual)
            else:
                self._factors, self._unproven = _factor(self._unproven), None
                x = self._factors.solve(right)
        if not largest(x) <= 1e15 * largest(right):
            raise ConvergenceError(_SINGULAR)
        return np.asarray(x * self._scale)


def is_diagonal(matrix: Matrix) -> bool:
    return bool(matrix.nnz == matrix.shape[0] and matrix.diagonal().all())


def _factor(matrix: Matrix, **options: Any) -> Any:
    try:
        return splu(matrix, **options)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError from error
        raise ConvergenceError(_SINGULAR) from error
