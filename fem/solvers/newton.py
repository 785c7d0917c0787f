"""Newton's method with a line search, and the implicit solves of the time schemes."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np

from fem.arrays import Floats, Ints, Matrix
from fem.errors import BadValue, ConvergenceError
from fem.solvers.linear import LinearSolver
from fem.solvers.system import System

Residual = Callable[[Floats], Floats]
_SHORTEST_STEP = 1e-8
_GOOD_CONTRACTION = 0.05


@dataclass
class Newton:
    """Damped Newton iteration. `history` holds the residual norms of the last solve.

    The line search asks the next correction to be smaller than this one (Deuflhard's natural monotonicity test), which
    unlike the residual does not depend on how the rows are scaled.
    """

    system: System
    tolerance: float = 1e-10
    max_iterations: int = 50
    history: list[float] = field(default_factory=list)

    def solve(
        self,
        residual: Residual,
        linearise: Callable[[Floats], LinearSolver],
        u: Floats,
        kept: LinearSolver | None = None,
        *,
        thrifty: bool = False,
    ) -> tuple[Floats, LinearSolver]:
        """The root near `u`, and the last linear solver. A `thrifty` solve keeps a Jacobian while it works well."""
        value = residual(u)
        self.history = [self._residual_norm(value)]
        solver, fresh = (linearise(u), True) if kept is None else (kept, False)
        step = solver.solve(-value)
        for _ in range(self.max_iterations):
            size = self._largest(step)
            if size <= self.goal(u):
                return u + step, solver
            found = self._search(residual, solver, u, step, size, damp=fresh)
            if found is not None:
                u, value, step = found
                self.history.append(self._residual_norm(value))
                following = self._largest(step)
                if following <= self.goal(u) and following <= size / 2:
                    return u + step, solver
                if thrifty and following <= _GOOD_CONTRACTION * size:
                    fresh = False
                    continue
            solver, fresh = linearise(u), True
            step = solver.solve(-value)
        raise self._failure(f"did not converge in {self.max_iterations} iterations")

    def _search(
        self, residual: Residual, solver: LinearSolver, u: Floats, step: Floats, size: float, *, damp: bool
    ) -> tuple[Floats, Floats, Floats] | None:
        """The next iterate, its residual and its correction; None if an old Jacobian no longer serves."""
        length, obstacle = 1.0, ""
        energy = self._norm(step)
        while length >= _SHORTEST_STEP:
            trial = u + length * step
            try:
                with np.errstate(over="ignore", invalid="ignore"), self.system.algebra.together():
                    value = residual(trial)
                    if np.isfinite(self._residual_norm(value)):
                        following = solver.solve(-value)
                        if self._norm(following) <= (1 - length / 4) * energy:
                            return trial, value, following
                        if size <= 1e-7 * self._largest(u) and length < 1e-2:
                            return trial, value, np.zeros_like(u)  # Round-off has the last word.
            except BadValue as error:
                obstacle = f" On the way: {error}"
            if not damp:
                return None
            length /= 2
        raise self._failure("found no step that brings it nearer to a solution", obstacle)

    def goal(self, u: Floats) -> float:
        bottom, top = self.system.algebra.extent(u)
        return max(self.tolerance * (top - bottom), 1e-13 * max(top, -bottom))

    def _largest(self, vector: Floats) -> float:
        return self.system.algebra.max(np.abs(vector))

    def _norm(self, vector: Floats) -> float:
        algebra = self.system.algebra
        return float(np.sqrt(algebra.sum(algebra.owned(self.system.free(vector)) ** 2)))

    def _residual_norm(self, value: Floats) -> float:
        return self._norm(self.system.algebra.completed(value))

    def _failure(self, what: str, obstacle: str = "") -> ConvergenceError:
        shown = [f"{norm:.2e}" for norm in self.history]
        shown = shown if len(shown) <= 12 else [*shown[:6], "...", *shown[-6:]]
        return ConvergenceError(
            f"Newton's method {what}. Residual history: {', '.join(shown)}.{obstacle} The problem may have no solution."
            " If it has, give an [initial] value nearer to it, approach it as a transient with [time], or raise"
            " solver.max_newton_iterations."
        )


class Implicit:
    """Solves the equations of time steps, keeping factorisations for as long as the step and the coefficients hold."""

    def __init__(self, newton: Newton, *, keep: int = 4) -> None:
        self._newton, self._system, self._keep = newton, newton.system, keep
        self._solvers: dict[Hashable, LinearSolver] = {}

    def solve(
        self,
        key: Hashable,
        residual: Residual,
        jacobian: Callable[[Floats], Matrix],
        guess: Floats,
        held: Ints | None = None,
    ) -> tuple[Floats, LinearSolver]:
        """Solve from a guess that meets the constraints. Equal keys mean equal matrices if the system is constant.

        `held` are the unknowns that keep their guess, if there are more of them than the constrained ones.
        """
        system = self._system
        rows = system.constraints.rows if held is None else held

        def linearise(u: Floats) -> LinearSolver:
            return system.algebra.solver(
                jacobian(u), rows, symmetric=system.symmetric, definite=system.definite, step=True
            )

        kept = self._solvers.pop(key, None)
        while len(self._solvers) >= self._keep:
            del self._solvers[next(iter(self._solvers))]
        if system.nonlinear or system.varies:
            u, solver = self._newton.solve(residual, linearise, guess, kept, thrifty=True)
        else:
            solver = kept or linearise(guess)
            u = solver.solve(residual(guess), system.algebra.tolerance * system.algebra.spread(guess))
            np.subtract(guess, u, out=u)
        self._solvers[key] = solver
        return u, solver


def step_key(step: float) -> float:
    """Steps that differ by round-off alone share a factorisation."""
    return float(f"{step:.11e}")
