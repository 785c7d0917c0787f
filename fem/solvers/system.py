"""The seam between discretisations and solvers: M u'' + C u' + R(u, t) = 0, with R = K u − F when linear."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem import threads
from fem.arrays import Floats, Ints, Matrix
from fem.expressions.datum import Landmark
from fem.solvers.linear import Algebra
from fem.solvers.terms import Load, Operator, Part, Storage, Term, combine, weighted_sum


@dataclass(frozen=True, eq=False)
class Constraints:
    """Unknowns held at given values. `owners` says which condition holds each, for the accounts."""

    rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    values: Callable[[float], Floats] = lambda _: np.zeros(0)
    varies: bool = False
    owners: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))

    def imposed(self, u: Floats, t: float) -> Floats:
        """`u` with the values of time t; `u` itself if it has them already."""
        values = self.values(t)
        if np.array_equal(u[self.rows], values):
            return u
        u = u.copy()
        u[self.rows] = values
        return u

    def derivatives(self, t: float, span: float) -> tuple[Floats, Floats]:
        """The values' first and second time derivatives, from the side and over a small share of a signed `span`."""
        if not self.varies or not span:
            return np.zeros(len(self.rows)), np.zeros(len(self.rows))
        step = (t + 1e-2 * span) - t
        values = np.array([self.values(t + count * step) for count in range(4)])
        values -= values[0]
        return np.array([0, 3, -1.5, 1 / 3]) @ values / step, np.array([0, -5, 4, -1]) @ values / step**2


class _Sum:
    """Parts added up. Those with a fixed matrix are merged into one."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._fixed = [part for part in parts if isinstance(part, Operator) and not part.varies]
        self._others = [part for part in parts if part not in self._fixed]
        self.nonlinear = any(part.nonlinear for part in parts)
        self.varies = any(part.varies for part in parts)
        self.symmetric = all(part.symmetric for part in parts)
        self._empty = not parts

    def __bool__(self) -> bool:
        return not self._empty

    @cached_property
    def _matrix(self) -> Matrix | None:
        return combine(*((1, part.at(0.0)) for part in self._fixed))


class TermSum(_Sum):
    """R(u, t)."""

    def __init__(self, parts: Sequence[Term], algebra: Algebra) -> None:
        super().__init__(parts)
        self.parts, self._algebra = parts, algebra
        self._steady = [part for part in parts if isinstance(part, Load) and part.steady]
        self._rest = [part for part in parts if part in self._others and part not in self._steady]
        self._load: Floats | None = None
        self._sums: Floats | None = None
        self._last: tuple[Floats, Floats] | None = None

    def __call__(self, u: Floats, t: float) -> Floats:
        if self._last is None or self._last[0] is not u:
            self._last = u, self._constant_part(u)
        return sum((part.residual(u, t) for part in self._rest), self._last[1])

    def _constant_part(self, u: Floats) -> Floats:
        """K u − F for the parts that do not change.

        Round-off in K leaks in proportion to u. A field far from zero, as in kelvin, is therefore taken from its level.
        """
        if self._load is None:
            self._load = sum((part.residual(u, 0.0) for part in self._steady), np.zeros_like(u))
        if self._matrix is None:
            return self._load
        sample = u[:: len(u) // 64 + 1]
        if not len(u) or not abs(level := sample[0]) > 4 * np.ptp(sample):
            return self._algebra.multiply(self._matrix, u, self._load)
        if self._sums is None:
            self._sums = weighted_sum(*((1, part.residual(np.ones_like(u), 0.0)) for part in self._fixed))
        return self._algebra.multiply(self._matrix, u - level, weighted_sum((level, self._sums), (1, self._load)))

    def jacobian(self, u: Floats, t: float) -> Matrix:
        return combine((1, self._matrix), *((1, part.jacobian(u, t)) for part in self._rest))

    def precise(self, u: Floats, t: float) -> Floats:
        """R(u, t) part by part. Slower, but a weak transfer or a poor conductor is not lost in round-off."""
        return sum((part.residual(u, t) for part in self.parts), np.zeros_like(u))

    def drowned(self, u: Floats, t: float) -> bool:
        """Whether the round-off in a plain call would show beside the flows."""
        if self._matrix is None:
            return False
        flows = self._algebra.gross(self(u, t)) + float(np.abs(self.accounts(u, t)).sum())
        return self._algebra.sum(np.abs(self._diagonal * u)) > 1e5 * flows

    def diagonal(self, u: Floats, t: float) -> Floats:
        """That of the Jacobian."""
        others = (part.jacobian(u, t) for part in self._rest)
        return sum((matrix.diagonal() for matrix in others if matrix is not None), self._diagonal)

    @cached_property
    def _diagonal(self) -> Floats:
        return np.zeros(1) if self._matrix is None else np.asarray(self._matrix.diagonal())

    def accounts(self, u: Floats, t: float) -> Floats:
        """The flow out of the body under each of `account_names`."""
        totals = dict.fromkeys(self.account_names, 0.0)
        for part in self.parts:
            if part.account is not None:
                totals[part.account] += part.total(u, t)
        return self._algebra.gather(np.array(list(totals.values())))

    @cached_property
    def account_names(self) -> list[str]:
        return list(dict.fromkeys(part.account for part in self.parts if part.account is not None))


class StorageSum(_Sum):
    """C or M."""

    def __init__(self, parts: Sequence[Storage], algebra: Algebra) -> None:
        super().__init__(parts)
        self.parts, self._algebra = parts, algebra
        self._rest = [part for part in parts if part in self._others]
        self._sliced: tuple[Ints, Ints, Matrix, Floats] | None = None

    def matrix(self, u: Floats, t: float) -> Matrix:
        """None if there are no parts."""
        return combine((1, self._matrix), *((1, part.matrix(u, t)) for part in self._rest))

    def times(self, rate: Floats, u: Floats, t: float) -> Floats:
        matrix = self.matrix(u, t)
        return np.zeros_like(u) if matrix is None else self._algebra.multiply(matrix, rate)

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        if u is previous:
            return np.zeros_like(u)
        fixed = np.zeros_like(u) if self._matrix is None else self._algebra.multiply(self._matrix, u - previous)
        return sum((part.change(u, previous, t) for part in self._rest), fixed)

    def gain(self, u: Floats, previous: Floats, t: float, rows: Ints) -> tuple[Floats, Floats]:
        """The sum of `change` with a measure of its gross amount, and `change` in some rows.

        It is cheaper than `change` if `rows` are always the same.
        """
        if self._rest or self._matrix is None:
            change = self.change(u, previous, t)
            return self._algebra.gather(np.array([change.sum(), np.abs(change).sum()])), change[rows]
        if self._sliced is None or self._sliced[0] is not rows:
            near = np.unique(self._matrix[rows].indices)
            self._sliced = rows, near, self._matrix[rows][:, near], np.ones(len(u)) @ self._matrix
        _, near, part, sums = self._sliced

        def within(span: slice) -> Floats:
            gained = (u[span] - previous[span]) * sums[span]
            return np.array([gained.sum(), np.abs(gained).sum()])

        totals = sum(threads.in_chunks(within, len(u)), np.zeros(2))
        return self._algebra.gather(totals), part @ (u[near] - previous[near])

    def sensitivity(self, u: Floats, rate: Floats, t: float) -> Matrix | None:
        return combine(*((1, part.sensitivity(u, rate, t)) for part in self._rest))


@dataclass(frozen=True, eq=False)
class System:
    """A discretised problem. `weigh` finds the volumes that the unknowns stand for.

    `definite` is false if K may have negative eigenvalues. `landmarks` lists the data's features between two times.
    `stable_step` is a limit on explicit steps that the eigenvalues of K's symmetric part do not show, as with a flow.
    `step_limit` is the whole limit, where the discretisation knows it. `before_step` is told each step's length.
    If the terms have a limiter, `unlimited` gives those of a first-order scheme that needs none.
    `massless` lists the free unknowns that have no entry in M or, for heat, in C; that matrix is then diagonal.
    """

    size: int
    weigh: Callable[[], Floats]
    terms: Sequence[Term]
    algebra: Algebra
    capacity_parts: Sequence[Storage] = ()
    inertia_parts: Sequence[Storage] = ()
    constraints: Constraints = field(default_factory=Constraints)
    definite: bool = True
    landmarks: Callable[[float, float], list[Landmark]] = lambda low, high: []
    stable_step: Callable[[Floats, float], float] | None = None
    step_limit: Callable[[Floats, float], float] | None = None
    before_step: Callable[[float], None] | None = None
    unlimited: Callable[[], Sequence[Term]] | None = None
    massless: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))

    @cached_property
    def weights(self) -> Floats:
        return self.weigh()

    @cached_property
    def residual(self) -> TermSum:
        return TermSum(self.terms, self.algebra)

    @cached_property
    def capacity(self) -> StorageSum:
        return StorageSum(self.capacity_parts, self.algebra)

    @cached_property
    def inertia(self) -> StorageSum:
        return StorageSum(self.inertia_parts, self.algebra)

    @property
    def nonlinear(self) -> bool:
        return self.residual.nonlinear or self.capacity.nonlinear or self.inertia.nonlinear

    @property
    def varies(self) -> bool:
        return self.residual.varies or self.capacity.varies or self.inertia.varies

    @property
    def symmetric(self) -> bool:
        return self.residual.symmetric and self.capacity.symmetric and self.inertia.symmetric

    @cached_property
    def unstored(self) -> Ints:
        """The rows to hold in a solve with C or M alone."""
        return np.union1d(self.constraints.rows, self.massless) if len(self.massless) else self.constraints.rows

    def free(self, vector: Floats) -> Floats:
        """A copy with zeros in the constrained rows."""
        vector = vector.copy()
        vector[self.constraints.rows] = 0
        return vector


def diagonal_rates(algebra: Algebra, matrix: Matrix, storage: Matrix) -> Floats:
    """The size of a matrix's diagonal over that of C or M, for the unknowns that store anything."""
    diagonal, stored = (algebra.owned(algebra.completed(part.diagonal())) for part in (matrix, storage))
    return np.asarray(np.abs(diagonal[stored != 0]) / stored[stored != 0])
