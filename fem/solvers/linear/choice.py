"""Picks a method for one matrix, and moves to another when that has become cheaper or the first fails."""

from functools import cached_property, partial

import numpy as np

from fem import memory
from fem.arrays import Floats, Ints, Matrix
from fem.errors import ConvergenceError, InputError
from fem.solvers.linear import iterations
from fem.solvers.linear.algebra import Algebra
from fem.solvers.linear.costs import Costs
from fem.solvers.linear.direct import Factors, is_diagonal
from fem.solvers.linear.iterative import Iteration, Iterative
from fem.solvers.linear.monitor import Monitor
from fem.solvers.linear.sparse import ENTRY_SECONDS, Rows, Solve, decoupled, largest, with_values
from fem.solvers.linear.triangles import Symmetric

_TRIFLE = 0.02
"""Seconds. A factorisation this cheap is always taken."""
_CYCLES = 18
"""Multigrid iterations for a solve from scratch."""
_STEP_SOLVES = 15
"""The solves to expect of a time step's matrix."""
_BYTES_PER_FILL = 30


class Chosen:
    """A plan of methods: "direct", "amg", "cg" (a Krylov method with the diagonal), "gauss-seidel" or "sor"."""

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
        self._algebra, self._symmetric, self._definite = algebra, symmetric, symmetric and definite
        self._free = np.ones(matrix.shape[0])
        self._free[held] = 0
        self._rows = Rows(decoupled(matrix, self._free), algebra.effort)
        self._costs = Costs(max(1, matrix.shape[0]), max(1, matrix.nnz), algebra.dimension)
        self._automatic = mass or algebra.method == "auto"
        if self._automatic:
            self._plan = self._choose(max(repeats, _STEP_SOLVES if step else 1), stored=mass or step, step=step)
        elif algebra.method == "cg" and not symmetric:
            raise InputError('"cg" needs a symmetric positive definite matrix. Use "auto".', key="[solver] linear")
        else:
            self._plan = [algebra.method]
        self._method: Factors | Iterative | None = None
        self._regret = 0.0

    @property
    def method(self) -> str:
        return self._plan[0]

    def solve(self, right: Floats, within: float = 0.0) -> Floats:
        right = right * self._free
        size = largest(right)
        if not np.isfinite(size):
            raise ConvergenceError("the solution grew beyond all bounds.")
        if size < np.finfo(float).tiny:
            return np.zeros(len(right))
        right /= size
        while True:
            try:
                x = self._attempt(right, within / size)
            except ConvergenceError:
                if not self._give_way():
                    raise
            else:
                x *= size
                return x

    def _attempt(self, right: Floats, within: float) -> Floats:
        method = self._method = self._method or self._prepare()
        if isinstance(method, Factors):
            return method(right)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            x = method(right, within)
        # Factor once iterating has cost more, over substituting, than the factors would have.
        costs = self._costs
        self._regret += method.monitor.iterations * self._iteration_cost(self.method) - costs.substituting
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
        if len(self._plan) == 1 or (self._plan[1] == "direct" and not self._factors_fit()):
            return False
        self._plan = self._plan[1:]
        return True

    def _choose(self, solves: int, *, stored: bool, step: bool) -> list[str]:
        costs = self._costs
        if costs.factoring < _TRIFLE or costs.dimension == 1 or is_diagonal(self._rows.matrix):
            return ["direct"]
        effective = 1 + (0.3 if step and self._symmetric else 1) * (solves - 1)  # Earlier steps shorten later solves.
        totals = {
            "direct": costs.factoring + solves * costs.substituting,
            "amg": costs.coarsening + effective * _CYCLES * self._iteration_cost("amg") * (2 - self._symmetric),
        }
        if stored:
            totals["cg"] = effective * self._diagonal_iterations * self._iteration_cost("cg") * (2 - self._symmetric)
        best = min(totals, key=totals.__getitem__)
        if best == "direct" and (costs.fill < 1e7 or self._factors_fit()):
            return ["direct"]
        if best == "cg":
            return ["cg", "amg", "direct"]
        # Where a flow defeats multigrid, the diagonal alone still carries values downstream.
        return ["amg", "cg", "direct"] if costs.dimension == 3 else ["amg", "direct"]

    @cached_property
    def _diagonal_iterations(self) -> float:
        """From the condition number where storage is weakest. Row sums show storage, as constants do not diffuse."""
        matrix = self._rows.matrix
        pattern = with_values(matrix, np.ones(matrix.nnz))
        # Rows of a high degree may sum to less than nothing, so each is taken together with its neighbours.
        storage, diagonal = (pattern @ part for part in (matrix @ self._free, np.abs(self._rows.diagonal) * self._free))
        ratios = storage[diagonal > 0] / diagonal[diagonal > 0]
        weakest = float(np.quantile(ratios[:: len(ratios) // 10_000 + 1], 0.01)) if len(ratios) else 1.0
        return float(15 + 14 / max(weakest, 1e-12) ** 0.5)

    def _iteration_cost(self, method: str) -> float:
        return self._costs.iterating(method, tuned=self._algebra.effort.tuned)

    def _factors_fit(self) -> bool:
        return self._costs.fill < 5e8 and _BYTES_PER_FILL * self._costs.fill < memory.available()

    def _prepare(self) -> Factors | Iterative:
        rows, algebra, method = self._rows, self._algebra, self.method
        if method == "direct":
            return Factors(rows.matrix, definite=self._definite)
        diagonal = np.abs(rows.diagonal)
        diagonal[diagonal == 0] = diagonal.max() or 1.0
        most = algebra.max_iterations or {"amg": 1000, "cg": 20_000}.get(method, 100_000)
        if len(self._plan) > 1 and self._factors_fit():
            most = min(most, max(3 * _CYCLES, int(self._costs.factoring / self._iteration_cost(method))))
        iteration: Iteration
        halved = Symmetric(rows) if self._symmetric and method in ("amg", "cg") else None
        if method in ("gauss-seidel", "sor"):
            factor = 1.0 if method == "gauss-seidel" else algebra.relaxation or 1.5
            iteration = partial(iterations.relaxation, rows, factor, most)
        else:
            cycle = self._multigrid() if method == "amg" else None
            if halved:
                iteration = partial(iterations.conjugate_gradients, halved, cycle or 1 / diagonal)
            else:
                precondition = cycle or partial(np.multiply, 1 / diagonal)
                iteration = partial(iterations.conjugate_residuals, rows, precondition, scale=diagonal**-0.5)
        monitor = Monitor(method, algebra.tolerance, most, float(diagonal.min()))
        return Iterative(rows, self._free, iteration, monitor, halved)

    def _multigrid(self) -> Solve:
        from fem.solvers.linear.multigrid import Multigrid

        rows, coarse = self._rows, self._algebra.coarse
        rows.effort.add(ENTRY_SECONDS * rows.matrix.nnz * _CYCLES * 4)
        return Multigrid(rows, self._free, None if coarse is None else coarse(), definite=self._definite)
