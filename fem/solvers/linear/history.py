"""First guesses from the earlier solutions with one matrix (after Fischer, Comput. Methods Appl. Mech. Eng. 163)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fem import threads
from fem.arrays import Floats

_MOST, _KEPT = 24, 14
_CHUNK = 2048
"""Entries of each vector that are taken together. NumPy lets other threads run during a product of many such chunks."""


class History:
    """Guesses the combination of earlier solutions with the least error in energy. The matrix is positive definite.

    What is stored is what each solve added to its guess. Those parts are nearly orthogonal, which the solutions
    themselves are far from.
    """

    def __init__(self, size: int) -> None:
        self._size, self._chunks = size, -(-size // _CHUNK)
        self._basis = np.zeros((_MOST, self._chunks, _CHUNK))
        self._pair = np.zeros((2, self._chunks, _CHUNK))
        """A right side, and the newest part's image: one pass over the basis serves both."""
        self._count = 0
        self._gram = np.eye(_MOST)
        self._solutions = np.zeros((_KEPT, _MOST))
        """The latest solutions in terms of the basis, newest first."""
        self._newest: tuple[Floats, Floats] | None = None

    def add(self, change: Floats, image: Floats) -> None:
        """Record what the solve added to the last guess, given with its product with the matrix."""
        self._newest = change, image

    def guess(self, right: Floats) -> Floats | None:
        """None before the first solution."""
        norm = self._store_newest()
        if not self._count:
            return None
        self._entries(self._pair[0])[:] = right
        pair, newest = self._pair[: 2 if norm else 1].transpose(1, 2, 0), self._count - 1
        products = np.concatenate(self._spread(lambda basis, span: basis @ pair[span])).sum(axis=0)
        if norm:
            self._gram[newest, :newest] = self._gram[:newest, newest] = products[:newest, 1] / norm
        products = self._shorten().T @ products[:, 0] if self._count == _MOST else products[:, 0]
        values, vectors = np.linalg.eigh(self._gram[: self._count, : self._count])
        shares = vectors @ (np.where(values > 1e-10, 1 / np.maximum(values, 1e-10), 0) * (products @ vectors))
        self._solutions[1:] = self._solutions[:-1]
        self._solutions[0, : self._count] = shares
        x = np.empty((self._chunks, _CHUNK))
        self._spread(lambda basis, span: np.matmul(shares, basis, out=x[span]))
        return self._entries(x)

    def _store_newest(self) -> float:
        """Take the newest part into the basis, and return its norm; 0 if there is none."""
        if self._newest is None:
            return 0.0
        (change, image), self._newest = self._newest, None
        if not (energy := float(change @ image)) > 0:
            return 0.0
        self._solutions[0, self._count] = norm = float(energy**0.5)
        np.multiply(change, 1 / norm, out=self._entries(self._basis[self._count]))
        self._entries(self._pair[1])[:] = image
        self._count += 1
        return norm

    def _shorten(self) -> Floats:
        """Keep the span of the latest solutions. Returns the new basis in terms of the old."""
        mix, solutions = np.linalg.qr(self._solutions.T)

        def combine(basis: Floats, span: slice) -> None:
            for part in basis:
                part[:_KEPT] = mix.T @ part

        self._spread(combine)
        self._gram, gram = np.eye(_MOST), mix.T @ self._gram @ mix
        self._gram[:_KEPT, :_KEPT] = gram
        self._solutions = np.pad(solutions.T, ((0, 0), (0, _MOST - _KEPT)))
        self._count = _KEPT
        return np.asarray(mix)

    def _entries(self, chunks: Floats) -> Floats:
        return chunks.reshape(-1)[: self._size]

    def _spread(self, work: Callable[[Floats, slice], Any]) -> list[Any]:
        """Work on spans of the chunks, with the basis there as (chunk, vector, entry)."""
        basis = self._basis[: self._count].transpose(1, 0, 2)
        ends = threads.cuts(self._chunks, self._size * self._count / 2)
        return threads.spread(lambda low, high: work(basis[low:high], slice(low, high)), ends)
