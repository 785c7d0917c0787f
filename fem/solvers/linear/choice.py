"""Picks a method for one matrix, and moves to another when that has become cheaper or the first fails."""

from functools import partial

import numpy as np

from fem import memory
from fem.arrays import Floats, Ints, Matrix
from fem.errors import ConvergenceError
from fem.solvers.linear import iterations
from fem.solvers.linear.algebra import Algebra
from fem.solvers.linear.costs import Costs
from fem.solvers.linear.direct import Factors, is_diagonal
from fem.solvers.linear.iterative import Iteration, Iterative
from fem.solvers.linear.monitor import Monitor
from fem.solvers.linear.multigrid import Multigrid, aggregated, upwinded, without_held
from fem.solvers.linear.sparse import Rows, Solve, canonical, decoupled, largest, with_values
from fem.solvers.linear.triangles import Triangles, split

_TRIFLE = 0.02
"""Seconds. A factorisation this cheap is always taken."""
_CYCLES = 18
"""Multigrid iterations for a solve from scratch."""
_STEP_SOLVES = 15
"""The solves to expect of a time step's matrix."""
_BYTES_PER_FILL = 30
_SAMPLE = 1000
"""Rows from which the conditioning is judged."""


class Chosen:
    """A plan of methods: "direct", "amg", "cg" (a Krylov method on one level), "gauss-seidel" or "sor"."""

    def __init__(
        self,
        algebra: Algebra,
        matrix: Matrix,
        held: Ints,
        *,
        symmetric: bool,
        definite: bool,
        mass: bool,
        step: bool,
        repeats: int,
    ) -> None:
        algebra.check_method(symmetric=symmetric, mass=mass)
        self._algebra, self._symmetric, self._definite = algebra, symmetric, symmetric and definite
        self._free = np.ones(matrix.shape[0], dtype=bool)
        self._free[held] = False
        self._held = np.flatnonzero(~self._free)
        self._matrix = canonical(matrix)
        self._costs = Costs(max(1, matrix.shape[0]), max(1, matrix.nnz), algebra.dimension)
        self._automatic = mass or algebra.method == "auto"
        if self._automatic:
            self._plan = self._choose(max(repeats, _STEP_SOLVES if step else 1), stored=mass or step, step=step)
        else:
            self._plan = [algebra.method]
        self._method: Factors | Iterative | None = None
        self._regret, self._tuned = 0.0, False
        self._upwinding = None if symmetric else False
        """Whether multigrid upwinds its first level too. None if there can be no flow."""

    @property
    def method(self) -> str:
        return self._plan[0]

    def solve(self, right: Floats, within: float = 0.0) -> Floats:
        size = largest(right, but=self._held)
        if not np.isfinite(size):
            raise ConvergenceError("the solution grew beyond all bounds.")
        if size < np.finfo(float).tiny:
            return np.zeros(len(right))
        while True:
            try:
                return self._attempt(right, size, within)
            except ConvergenceError:
                if not self._give_way():
                    raise

    def _attempt(self, right: Floats, size: float, within: float) -> Floats:
        method = self._method = self._method or self._prepare()
        if isinstance(method, Factors):
            return size * method(np.where(self._free, right, 0) / size)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            x = method(right, size, within)
        costs, spent = self._costs, method.monitor.iterations * self._iteration_cost(self.method)
        if self._algebra.effort.add(spent) and not self._tuned:
            self._method = None
        # Factor once iterating has cost more, over substituting, than the factors would have.
        self._regret += spent - costs.substituting
        if self._automatic and self._regret > costs.factoring:
            self._regret = -np.inf
            if self._factors_fit():
                self._plan, self._method = ["direct"], None
        return x

    def _give_way(self) -> bool:
        """After a failure, move on to the next method, if there is one."""
        self._method = None
        if self._symmetric and not self._definite and self.method == "amg":
            self._symmetric = False  # It may be indefinite, which conjugate residuals can cope with.
            return True
        if self._upwinding is False and self.method == "amg":
            self._upwinding = True  # A flow may have upset the sweeps on the first level too.
            return True
        if len(self._plan) == 1 or (self._plan[1] == "direct" and not self._factors_fit()):
            return False
        self._plan = self._plan[1:]
        return True

    def _choose(self, solves: int, *, stored: bool, step: bool) -> list[str]:
        costs = self._costs
        if costs.factoring < _TRIFLE or costs.dimension == 1 or is_diagonal(self._matrix):
            return ["direct"]
        effective = 1 + (0.3 if step and self._symmetric else 1) * (solves - 1)  # Earlier steps shorten later solves.
        totals = {
            "direct": costs.factoring + solves * costs.substituting,
            "amg": costs.coarsening + effective * _CYCLES * self._iteration_cost("amg") * (2 - self._symmetric),
        }
        if stored:
            totals["cg"] = effective * self._plain_iterations() * self._iteration_cost("cg")
        best = min(totals, key=totals.__getitem__)
        if best == "direct" and (costs.fill < 1e7 or self._factors_fit()):
            return ["direct"]
        if best == "cg":
            return ["cg", "amg", "direct"]
        # Where a flow defeats multigrid, the diagonal alone still carries values downstream.
        return ["amg", "cg", "direct"] if costs.dimension == 3 else ["amg", "direct"]

    def _plain_iterations(self) -> float:
        """From the condition number where storage is weakest. Row sums show storage, as constants do not diffuse."""
        matrix, free = self._matrix, self._free
        sample = matrix[np.flatnonzero(free)[:: len(free) // _SAMPLE + 1]]
        # Rows of a high degree may sum to less than nothing, so each is taken together with its neighbours.
        near = matrix[sample.indices]
        own = near.indices == np.repeat(sample.indices, np.diff(near.indptr))
        owners = np.repeat(np.arange(sample.shape[0]), np.diff(sample.indptr))
        storage, diagonal = (
            np.bincount(owners, (part @ free) * free[sample.indices])
            for part in (near, with_values(near, np.abs(near.data) * own))
        )
        ratios = storage[diagonal > 0] / diagonal[diagonal > 0]
        weakest = float(np.sort(ratios)[len(ratios) // 100]) if len(ratios) else 1.0
        return float(15 + 14 / max(weakest, 1e-12) ** 0.5) / (2 if self._symmetric else 0.5)

    def _iteration_cost(self, method: str) -> float:
        return self._costs.iterating(method, tuned=self._algebra.effort.tuned)

    def _factors_fit(self) -> bool:
        return self._costs.fill < 5e8 and _BYTES_PER_FILL * self._costs.fill < memory.available()

    def _prepare(self) -> Factors | Iterative:
        algebra, method = self._algebra, self.method
        if method == "direct":
            return Factors(decoupled(self._matrix, self._free), definite=self._definite)
        most = algebra.max_iterations or {"amg": 1000, "cg": 20_000}.get(method, 100_000)
        worth = most
        if len(self._plan) > 1 and self._factors_fit():
            worth = max(3 * _CYCLES, int(self._costs.factoring / self._iteration_cost(method)))
        self._tuned = algebra.effort.add(_CYCLES * self._iteration_cost(method))
        symmetric = self._symmetric and method in ("amg", "cg")
        matrix = split(self._matrix, self._free, algebra.effort, symmetric=symmetric)
        diagonal = np.abs(matrix.diagonal)
        diagonal[diagonal == 0] = diagonal.max() or 1.0
        monitor = Monitor(method, algebra.tolerance, most, worth, float(diagonal.min()))
        iteration: Iteration
        if method in ("gauss-seidel", "sor"):
            factor = 1.0 if method == "gauss-seidel" else algebra.relaxation or 1.5
            iteration = partial(iterations.relaxation, matrix.whole(), factor, most)
        elif not symmetric:
            precondition = self._cycle(matrix) if method == "amg" else partial(np.multiply, 1 / diagonal)
            iteration = partial(iterations.conjugate_residuals, matrix, precondition, scale=diagonal**-0.5)
        elif (matrix.diagonal > 0).all():
            correction = self._multigrid(self._matrix, matrix).correction if method == "amg" else None
            iteration = partial(iterations.conjugate_gradients, matrix, correction)
        else:
            raise monitor.failure("found the matrix not positive definite after")
        return Iterative(matrix, iteration, monitor)

    def _cycle(self, fine: Triangles) -> Solve:
        if not self._upwinding:
            return self._multigrid(self._matrix, fine)
        matrix = upwinded(self._matrix)
        own = split(matrix, self._free, fine.effort, symmetric=False)
        cycle = self._multigrid(matrix, own)
        return lambda right: fine.inward(own.outward(cycle(own.inward(fine.outward(right)))))

    def _multigrid(self, matrix: Matrix, fine: Triangles) -> Multigrid:
        # Where most rows are held, the vertices may outnumber the rest.
        if (coarse := self._algebra.coarse) is None or self._free.mean() < 0.5:
            return Multigrid(fine, aggregated(Rows(matrix, fine.effort), self._free), definite=self._definite)
        return Multigrid(fine, without_held(coarse(), self._free), definite=self._definite)
