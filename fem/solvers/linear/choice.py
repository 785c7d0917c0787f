"""Picks a method for one matrix, and moves to a stronger one when that is cheaper or the first fails."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, splu

from fem.arrays import Floats, Ints, Matrix
from fem.errors import ConvergenceError, InputError
from fem.solvers.linear.algebra import Algebra

Solve = Callable[[Floats], Floats]
_DIRECT_UP_TO = {1: np.inf, 2: 60_000, 3: 4_000}


class Chosen:
    """Works on the free rows, scaled to a unit diagonal so that tolerances mean the same in every material."""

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
        self._algebra, self._spd = algebra, symmetric and definite
        free = np.ones(matrix.shape[0], dtype=bool)
        free[held] = False
        self._free = np.flatnonzero(free)
        matrix = csr_matrix(matrix[self._free][:, self._free] if len(held) else matrix.copy(), dtype=float)
        diagonal = np.abs(matrix.diagonal())
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        matrix.data *= np.repeat(self._scale, np.diff(matrix.indptr)) * self._scale[matrix.indices]
        self._matrix = matrix
        method = "auto" if mass else algebra.method
        if method == "cg" and not self._spd:
            raise InputError('"cg" needs a symmetric positive definite matrix. Use "auto".', key="[solver] linear")
        size = len(self._free)
        if method != "auto":
            self._plan = [method]
        elif size <= _DIRECT_UP_TO[algebra.dimension] * (3 if repeats > 10 else 1) and not (mass and size > 3000):
            self._plan = ["direct"]
        elif mass or (algebra.dimension == 3 and definite):
            self._plan = ["cg", "amg", "direct"]
        else:
            self._plan = ["amg", "direct"] if definite and not step else ["direct"]
        self._solve: Solve | None = None

    def solve(self, right: Floats) -> Floats:
        result = np.zeros(len(right))
        scaled = right[self._free] * self._scale
        size = np.abs(scaled).max(initial=0)
        if not np.isfinite(size):
            raise ConvergenceError("the solution grew beyond all bounds.")
        while size:
            try:
                self._solve = self._solve or self._prepare(self._plan[0])
                result[self._free] = self._solve(scaled / size) * self._scale * size
                break
            except ConvergenceError:
                if len(self._plan) == 1:
                    raise
                self._plan, self._solve = self._plan[1:], None
        return result

    def _prepare(self, method: str) -> Solve:
        if method == "direct":
            return self._direct()
        if method in ("gauss-seidel", "sor"):
            return self._sweeps(1.0 if method == "gauss-seidel" else self._algebra.relaxation or 1.5)
        preconditioner = None
        if method == "amg":
            import pyamg

            hierarchy = pyamg.smoothed_aggregation_solver(self._matrix, B=1 / self._scale, max_coarse=500)
            preconditioner = hierarchy.aspreconditioner()
        return lambda right: self._krylov(right, preconditioner)

    def _direct(self) -> Solve:
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        try:
            factors = splu(self._matrix.tocsc(), **(options if self._spd else {}))
        except RuntimeError as error:
            raise ConvergenceError("the matrix is singular: the problem has no unique solution.") from error

        def solve(right: Floats) -> Floats:
            x = factors.solve(right)
            if not np.abs(x).max() < 1e15:
                raise ConvergenceError(
                    "the matrix is singular to working precision: the problem has no unique solution."
                )
            return np.asarray(x)

        return solve

    def _krylov(self, right: Floats, preconditioner: LinearOperator | None) -> Floats:
        most = self._algebra.max_iterations or (500 if preconditioner else 2000 if len(self._plan) > 1 else 20_000)
        method = cg if self._spd else bicgstab
        x, failed = method(self._matrix, right, rtol=self._algebra.tolerance, maxiter=most, M=preconditioner)
        if failed or not self._residual(x, right) < max(100 * self._algebra.tolerance, 1e-13 * np.abs(x).max()):
            raise self._failure(most, x, right)
        return np.asarray(x)

    def _sweeps(self, relaxation: float) -> Solve:
        from pyamg.relaxation.relaxation import sor

        def solve(right: Floats) -> Floats:
            x, most = np.zeros_like(right), self._algebra.max_iterations or 100_000
            for done in range(0, most, 10):
                sor(self._matrix, x, right, relaxation, iterations=min(10, most - done))
                if self._residual(x, right) <= self._algebra.tolerance:
                    return x
            raise self._failure(most, x, right)

        return solve

    def _residual(self, x: Floats, right: Floats) -> float:
        return float(np.linalg.norm(right - self._matrix @ x) / np.linalg.norm(right))

    def _failure(self, most: int, x: Floats, right: Floats) -> ConvergenceError:
        return ConvergenceError(
            f'the linear solver "{self._plan[0]}" did not converge in {most} iterations: the relative residual is'
            f' {self._residual(x, right):.2e}. Raise solver.max_iterations, or set solver.linear = "direct".'
        )
