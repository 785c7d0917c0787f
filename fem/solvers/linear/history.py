"""First guesses from the earlier solutions with one matrix (after Fischer, Comput. Methods Appl. Mech. Eng. 163)."""

from typing import Any

import numpy as np

from fem import threads
from fem.arrays import Floats

_MOST, _KEPT = 20, 12
_CHUNK = 2**14
"""Columns of the basis that stay in the cache."""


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
        self._pair = np.zeros((2, size))
        """A right side, and the image of the newest part. One pass over the basis serves both."""
        self._norm = 0.0
        """That of the newest part, while its row of the Gram matrix is still to be found."""

    def guess(self, right: Floats) -> Floats | None:
        """None before the first solution."""
        if not self._count:
            return None
        self._pair[0] = right
        products = self._products(self._pair if self._norm else self._pair[:1])
        if self._norm:
            newest = self._count - 1
            self._gram[newest, :newest] = self._gram[:newest, newest] = products[:newest, 1] / self._norm
            self._norm = 0.0
        products = products[:, 0]
        if self._count == _MOST:
            products = self._shorten().T @ products
        count = self._count
        self._solutions = np.roll(self._solutions, 1, axis=0)
        self._solutions[0] = 0
        values, vectors = np.linalg.eigh(self._gram[:count, :count])
        inverse = np.where(values > 1e-10, 1 / np.maximum(values, 1e-10), 0)
        shares = self._solutions[0, :count] = vectors @ (inverse * (products @ vectors))
        basis, x = self._basis[:count], np.empty(len(right))
        threads.spread(lambda low, high: np.matmul(shares, basis[:, low:high], out=x[low:high]), self._ends)
        return x

    def add(self, change: Floats, image: Floats) -> None:
        """Record what the solve added to the last guess, given with its product with the matrix."""
        energy, count = float(change @ image), self._count
        if energy > 0:
            self._norm = norm = energy**0.5
            self._pair[1] = image
            self._gram[count, count], self._solutions[0, count] = 1, norm
            np.multiply(change, 1 / norm, out=self._basis[count])
            self._count += 1

    @property
    def _ends(self) -> list[int]:
        size = self._basis.shape[1]
        return threads.cuts(size, size * self._count / 2)

    def _products(self, vectors: Floats) -> Floats:
        def within(low: int, high: int) -> Any:
            spans = (slice(start, min(start + _CHUNK, high)) for start in range(low, high, _CHUNK))
            return sum(self._basis[: self._count, span] @ vectors[:, span].T for span in spans)

        return np.asarray(sum(threads.spread(within, self._ends)))

    def _shorten(self) -> Floats:
        """Keep the span of the latest solutions. Returns the new basis in terms of the old."""
        mix, solutions = np.linalg.qr(self._solutions.T)

        def combine(low: int, high: int) -> None:
            for start in range(low, high, 2048):
                part = self._basis[:, start : min(start + 2048, high)]
                part[:_KEPT] = mix.T @ part

        threads.spread(combine, self._ends)
        self._gram[:_KEPT, :_KEPT] = mix.T @ self._gram @ mix
        self._solutions = np.pad(solutions.T, ((0, 0), (0, _MOST - _KEPT)))
        self._count = _KEPT
        return np.asarray(mix)
