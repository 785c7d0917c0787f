"""First guesses from the earlier solutions with one matrix (after Fischer, Comput. Methods Appl. Mech. Eng. 163)."""

import numpy as np

from fem import threads
from fem.arrays import Floats

_MOST, _KEPT = 20, 12


class History:
    """Guesses the combination of earlier solutions with the least error in energy. The matrix is positive definite.

    What is stored is what each solve added to its guess. Those parts are nearly orthogonal, which the solutions
    themselves are far from.
    """

    def __init__(self, size: int) -> None:
        self._basis = np.empty((_MOST, size))
        self._count = 0
        self._gram = np.zeros((_MOST, _MOST))
        self._solutions = np.zeros((_KEPT, _MOST))
        """The latest solutions in terms of the basis, newest first."""

    def guess(self, right: Floats) -> Floats | None:
        """None before the first solution."""
        if self._count == _MOST:
            self._shorten()
        count = self._count
        self._solutions = np.roll(self._solutions, 1, axis=0)
        self._solutions[0] = 0
        if not count:
            return None
        values, vectors = np.linalg.eigh(self._gram[:count, :count])
        inverse = np.where(values > 1e-10, 1 / np.maximum(values, 1e-10), 0)
        shares = self._solutions[0, :count] = vectors @ (inverse * (self._products(right) @ vectors))
        basis, x = self._basis[:count], np.empty(len(right))
        threads.spread(lambda low, high: np.matmul(shares, basis[:, low:high], out=x[low:high]), self._ends)
        return x

    def add(self, change: Floats, image: Floats) -> None:
        """Record what the solve added to the last guess, given with its product with the matrix."""
        energy, count = float(change @ image), self._count
        if energy > 0:
            norm = energy**0.5
            self._gram[count, :count] = self._gram[:count, count] = self._products(image) / norm
            self._gram[count, count], self._solutions[0, count] = 1, norm
            np.multiply(change, 1 / norm, out=self._basis[count])
            self._count += 1

    @property
    def _ends(self) -> list[int]:
        size = self._basis.shape[1]
        return threads.cuts(size, size * self._count / 2)

    def _products(self, vector: Floats) -> Floats:
        basis = self._basis[: self._count]
        return np.asarray(sum(threads.spread(lambda low, high: basis[:, low:high] @ vector[low:high], self._ends)))

    def _shorten(self) -> None:
        """Keep the span of the latest solutions."""
        mix, solutions = np.linalg.qr(self._solutions.T)

        def combine(low: int, high: int) -> None:
            for start in range(low, high, 4096):
                part = self._basis[:, start : min(start + 4096, high)]
                part[:_KEPT] = mix.T @ part

        threads.spread(combine, self._ends)
        self._gram[:_KEPT, :_KEPT] = mix.T @ self._gram @ mix
        self._solutions = np.pad(solutions.T, ((0, 0), (0, _MOST - _KEPT)))
        self._count = _KEPT
