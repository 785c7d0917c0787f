"""Steady states, also of pieces whose level no condition fixes."""

import numpy as np

from fem.arrays import Floats, Ints, Matrix
from fem.solvers.linear import LinearSolver
from fem.solvers.newton import Newton
from fem.solvers.system import System


class _Floating:
    """Solves J x + λ w = b with Σ w x = 0 on each floating piece, where J alone is singular.

    One unknown of each piece is pinned; the solutions for w and for a unit value at the pin then set λ and the level.
    """

    def __init__(self, system: System, matrix: Matrix, pieces: Ints) -> None:
        self._system, self._matrix, self._pieces = system, matrix, pieces
        self._pins = system.algebra.first_rows(pieces)
        self._weights = np.where(pieces >= 0, system.weights, 0)
        self._solver = _solver(system, matrix, np.concatenate([system.constraints.rows, self._pins]))
        self._pinned = np.zeros(system.size)
        self._pinned[self._pins] = 1
        self._level: Floats = (pieces >= 0).astype(float)
        self._response = None
        if not system.residual.symmetric:
            self._level = self._pinned - self._solver.solve(matrix @ self._pinned)
            self._response = self._solver.solve(self._weights)

    def solve(self, right: Floats, within: float = 0.0) -> Floats:
        if self._response is None:
            x = self._solver.solve(right - self._weights * self._ratio(right, self._weights))
        else:
            x = self._solver.solve(right)
            left_over = (
                self._pinned * (b - self._matrix @ y) for b, y in ((right, x), (self._weights, self._response))
            )
            x = x - self._response * self._ratio(*left_over)
        return x - self._level * self._ratio(self._weights * x, self._weights * self._level)

    def _ratio(self, top: Floats, bottom: Floats) -> Floats:
        """For each unknown, the ratio of two sums over its piece; 0 outside the floating pieces."""
        sums = [self._system.algebra.sum_by(self._pieces, vector) for vector in (top, bottom)]
        return np.append(sums[0] / sums[1], 0)[self._pieces]


def _solver(system: System, matrix: Matrix, held: Ints) -> LinearSolver:
    return system.algebra.solver(matrix, held, symmetric=system.residual.symmetric, definite=system.definite)


def solve_steady(newton: Newton, guess: Floats, floating: Ints | None = None) -> Floats:
    """The u with R(u, 0) = 0. On `floating` pieces (numbered; -1 elsewhere) it keeps the mean of the guess."""
    system = newton.system

    def linearise(u: Floats) -> LinearSolver:
        matrix = system.residual.jacobian(u, 0.0)
        if floating is None:
            return _solver(system, matrix, system.constraints.rows)
        return _Floating(system, matrix, floating)

    u = system.constraints.imposed(guess, 0.0)
    if not system.residual.nonlinear:
        return u + linearise(u).solve(-system.residual(u, 0.0))
    if u is not guess:
        # Spread the boundary values inwards first: a cliff at the boundary is a poor place to linearise about.
        u = u + linearise(guess).solve(-(system.residual.jacobian(guess, 0.0) @ (u - guess)))
    return newton.solve(lambda u: system.residual(u, 0.0), linearise, u)[0]
