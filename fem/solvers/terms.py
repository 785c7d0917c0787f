"""The parts that a `System` is summed from. No vector handed in or out is ever changed in place."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from fem.arrays import Floats, Matrix
from fem.solvers.linear.sparse import multiply_differences, scale, share_pattern, with_values


class Part:
    """What every part says of itself.

    `account` names the flow that the part's rows add up to. It is None for a part that only moves heat about inside.
    """

    account: str | None = None
    nonlinear: bool = False
    varies: bool = False
    """Whether its matrix changes with time."""
    symmetric: bool = True


class Term(Part, ABC):
    """A part of the residual K u − F: positive where the body loses heat."""

    @abstractmethod
    def residual(self, u: Floats, t: float) -> Floats: ...

    @abstractmethod
    def jacobian(self, u: Floats, t: float) -> Matrix | None: ...

    def total(self, u: Floats, t: float) -> float:
        return float(self.residual(u, t).sum())


class Storage(Part, ABC):
    """A part of C or M, the matrices in front of the time derivatives."""

    @abstractmethod
    def matrix(self, u: Floats, t: float) -> Matrix: ...

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        """The integral of the matrix from `previous` to `u`: the heat stored on the way."""
        return np.asarray(self.matrix(u, t) @ (u - previous))

    def sensitivity(self, u: Floats, rate: Floats, t: float) -> Matrix | None:
        """The derivative by u of matrix(u) @ rate."""
        return None


class Operator(Term, Storage):
    """A matrix that does not depend on u. It is assembled once, or once for each time if it varies."""

    def __init__(
        self, assemble: Callable[[float], Matrix], *, varies: bool, symmetric: bool, account: str | None
    ) -> None:
        self._assemble = lru_cache(maxsize=2)(assemble)
        self.varies, self.symmetric, self.account = varies, symmetric, account

    def at(self, t: float) -> Matrix:
        return self._assemble(t if self.varies else 0.0)

    def matrix(self, u: Floats, t: float) -> Matrix:
        return self.at(t)

    def jacobian(self, u: Floats, t: float) -> Matrix:
        return self.at(t)

    def residual(self, u: Floats, t: float) -> Floats:
        return multiply_differences(self.at(t), u) if self.account is None else np.asarray(self.at(t) @ u)

    def total(self, u: Floats, t: float) -> float:
        return super().total(u, t) if self.varies else float(self._column_sums @ u)

    @cached_property
    def _column_sums(self) -> Floats:
        return np.asarray(self.at(0.0).sum(axis=0))


class Load(Term):
    """A part of F, which does not depend on u."""

    def __init__(self, assemble: Callable[[float], Floats], *, steady: bool, account: str | None) -> None:
        self._assemble = lru_cache(maxsize=2)(lambda t: -assemble(t))
        self.steady, self.account = steady, account

    @staticmethod
    def separated(parts: Sequence[tuple[Floats, Callable[[float], float]]], *, account: str | None) -> "Load":
        """Fixed vectors, each with a factor that depends on time."""
        return Load(
            lambda t: np.asarray(sum(factor(t) * part for part, factor in parts)), steady=False, account=account
        )

    def residual(self, u: Floats, t: float) -> Floats:
        return self._assemble(0.0 if self.steady else t)

    def total(self, u: Floats, t: float) -> float:
        return self._steady_total if self.steady else super().total(u, t)

    @cached_property
    def _steady_total(self) -> float:
        return float(self._assemble(0.0).sum())

    def jacobian(self, u: Floats, t: float) -> None:
        return None


class Reduced(Term, Storage):
    """A part seen through u = P w, by which several nodes share one unknown."""

    def __init__(self, part: Part, prolongation: Matrix) -> None:
        self._part, self._up, self._down = part, prolongation, prolongation.T.tocsr()
        self.account, self.nonlinear = part.account, part.nonlinear
        self.varies, self.symmetric = part.varies, part.symmetric

    @staticmethod
    def of(part: Part, prolongation: Matrix) -> "Operator | Reduced":
        reduced = Reduced(part, prolongation)
        if not isinstance(part, Operator):
            return reduced
        return Operator(
            lambda t: reduced._reduce(part.at(t)), varies=part.varies, symmetric=part.symmetric, account=part.account
        )

    def residual(self, u: Floats, t: float) -> Floats:
        assert isinstance(self._part, Term)
        return np.asarray(self._down @ self._part.residual(self._up @ u, t))

    def jacobian(self, u: Floats, t: float) -> Matrix | None:
        assert isinstance(self._part, Term)
        return self._reduce(self._part.jacobian(self._up @ u, t))

    def matrix(self, u: Floats, t: float) -> Matrix:
        assert isinstance(self._part, Storage)
        return self._reduce(self._part.matrix(self._up @ u, t))

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        assert isinstance(self._part, Storage)
        return np.asarray(self._down @ self._part.change(self._up @ u, self._up @ previous, t))

    def sensitivity(self, u: Floats, rate: Floats, t: float) -> Matrix | None:
        assert isinstance(self._part, Storage)
        return self._reduce(self._part.sensitivity(self._up @ u, self._up @ rate, t))

    def _reduce(self, matrix: Matrix | None) -> Matrix | None:
        return None if matrix is None else (self._down @ matrix @ self._up).tocsr()


def weighted_sum(*weighted: tuple[float, Floats | None]) -> Floats:
    """A new vector, in as few passes as NumPy allows. Absent parts are skipped, and repeated ones read once."""
    merged: dict[int, tuple[float, Floats]] = {}
    for weight, part in weighted:
        if part is not None:
            merged[id(part)] = weight + merged.get(id(part), (0,))[0], part
    parts = sorted(merged.values(), key=lambda pair: pair[0] in (0, 1))
    total = parts[0][0] * parts[0][1]
    for weight, part in parts[1:]:
        if weight:
            total += part if weight == 1 else weight * part
    return total


def combine(*weighted: tuple[float, Matrix | None]) -> Matrix | None:
    """A sum of multiples of matrices. Absent ones are skipped, and a lone matrix is not copied."""
    total = None
    for weight, matrix in weighted:
        if matrix is not None and weight != 0:
            if total is not None and share_pattern(total, matrix):
                total = with_values(total, weighted_sum((1, total.data), (weight, matrix.data)))
            else:
                scaled = matrix if weight == 1 else scale(matrix, weight)
                total = scaled if total is None else total + scaled
    return total
