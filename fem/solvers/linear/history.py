"""First guesses from the earlier solutions with one matrix (after Fischer, Comput. Methods Appl. Mech. Eng. 163)."""

from functools import cached_property

import numpy as np

from fem import threads
from fem.arrays import Floats

_MOST, _KEPT = 28, 16
_BINS = 512
_RUN, _SMOOTH = 256, 50.0
"""Sums over runs of neighbouring rows count this much more, as a smooth residual stands for a large error."""


class History:
    """Guesses the combination of earlier solutions with the least residual, scaled by the matrix's `diagonal`.

    What is stored is what each solve added to its guess. Those parts are nearly orthogonal, which the solutions
    themselves are far from. Residuals are compared by their sketches: sums over bins, with scrambled signs. These keep
    lengths to a few percent (Clarkson and Woodruff, J. ACM 63, 2017), and spare a pass over all the parts.
    """

    def __init__(self, diagonal: Floats) -> None:
        self._diagonal, self._count, self._runs = diagonal, 0, np.arange(0, len(diagonal), _RUN)
        self._basis, self._sketches = np.empty((_MOST, len(diagonal))), np.empty((_MOST, _BINS + len(self._runs)))
        self._solutions = np.zeros((_KEPT, _MOST))
        """The latest solutions in terms of the basis, newest first."""
        self._newest: tuple[Floats, Floats] | None = None

    def add(self, change: Floats, image: Floats) -> None:
        """Record what the solve added to the last guess, given with its product with the matrix."""
        self._newest = change, image

    def guess(self, right: Floats) -> Floats | None:
        """None if the earlier solutions explain less than half of the right side."""
        if self._newest is not None:
            self._store(*self._newest)
            self._newest = None
        if not self._count:
            return None
        basis, sketches, x = self._basis[: self._count], self._sketches[: self._count], np.empty(len(right))
        values, vectors = np.linalg.eigh(sketches @ sketches.T)
        inverse = np.where(values > 1e-10, 1 / np.maximum(values, 1e-10), 0)
        wanted = self._sketch(right)
        shares = vectors @ (inverse * (sketches @ wanted @ vectors))
        useful = np.linalg.norm(wanted - shares @ sketches) < np.linalg.norm(wanted) / 2
        self._solutions[1:] = self._solutions[:-1]
        self._solutions[0, : self._count] = shares * useful
        if not useful:
            return None
        ends = threads.cuts(len(x), basis.size / 2)
        threads.spread(lambda low, high: np.matmul(shares, basis[:, low:high], out=x[low:high]), ends)
        return x

    def _store(self, change: Floats, image: Floats) -> None:
        sketch = self._sketch(image)
        if (norm := float(np.linalg.norm(sketch))) > 0:
            self._solutions[0, self._count], self._sketches[self._count] = norm, sketch / norm
            np.multiply(change, 1 / norm, out=self._basis[self._count])
            self._count += 1
        if self._count == _MOST:
            self._shorten()

    def _shorten(self) -> None:
        """Keep the span of the latest solutions."""
        mix, solutions = np.linalg.qr(self._solutions.T)

        def combine(span: slice) -> None:
            self._basis[:_KEPT, span] = mix.T @ self._basis[:, span]

        threads.in_chunks(combine, len(self._diagonal), _MOST, chunk=2048)
        self._sketches[:_KEPT] = mix.T @ self._sketches
        self._solutions = np.pad(solutions.T, ((0, 0), (0, _MOST - _KEPT)))
        self._count = _KEPT

    def _sketch(self, vector: Floats) -> Floats:
        whole = len(vector) - len(vector) % _BINS
        sketch = np.einsum("rb,rb->b", vector[:whole].reshape(-1, _BINS), self._weights[:whole].reshape(-1, _BINS))
        sketch[: len(vector) - whole] += vector[whole:] * self._weights[whole:]
        return np.concatenate([sketch, np.add.reduceat(vector, self._runs) * self._run_weights])

    @cached_property
    def _weights(self) -> Floats:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(self._diagonal))
        return np.asarray(signs / np.sqrt(self._diagonal))

    @cached_property
    def _run_weights(self) -> Floats:
        return np.asarray(_SMOOTH / np.sqrt(np.add.reduceat(self._diagonal, self._runs)))
