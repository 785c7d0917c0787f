"""Steady states, also of pieces whose level no condition fixes."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fem.arrays import Floats, Ints, Matrix
from fem.errors import ConvergenceError
from fem.solvers.correction import corrected
from fem.solvers.linear import LinearSolver
from fem.solvers.newton import Newton
from fem.solvers.system import System

_ROUND = 80
"""Steps of defect correction between attempts at Newton's method."""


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


def _solver(system: System, matrix: Matrix, held: Ints, repeats: int = 1) -> LinearSolver:
    return system.algebra.solver(
        matrix, held, symmetric=system.residual.symmetric, definite=system.definite, repeats=repeats
    )


def _linearised(system: System, floating: Ints | None, u: Floats, repeats: int = 1) -> LinearSolver:
    matrix = system.residual.jacobian(u, 0.0)
    if floating is None:
        return _solver(system, matrix, system.constraints.rows, repeats)
    return _Floating(system, matrix, floating)


def _solve_limited(newton: Newton, plain: System, guess: Floats, floating: Ints | None) -> Floats:
    """Solve without the limiter, and correct that solution with the same sturdy matrix. Newton's method may finish."""
    system, first = newton.system, replace(newton, system=plain)
    u, solver = solve_steady(first, guess, floating), None
    residual, sizes = partial(system.residual, t=0.0), list[float]()
    for _ in range(newton.max_iterations):
        if solver is None or plain.residual.nonlinear:
            solver = _linearised(plain, floating, u, _ROUND)
        u, size = corrected(system.algebra, residual, solver, u, newton.goal(u) / 10, _ROUND)
        if size <= newton.goal(u):
            newton.history = first.history
            rows, algebra = residual(u), system.algebra
            flows = algebra.sum(np.abs(rows)) + np.abs(system.residual.accounts(u, 0.0)).sum()
            if floating is None and abs(algebra.sum(system.free(rows))) > 1e-10 * flows:
                # The flows are faint beside the field, and need more of its digits to balance.
                u = corrected(algebra, residual, solver, u, 1e-12 * size, _ROUND)[0]
            return u - solver.solve(residual(u))
        if sizes and size > sizes[-1] / 10:
            with suppress(ConvergenceError):
                return replace(newton, max_iterations=6).solve(residual, partial(_linearised, system, floating), u)[0]
        sizes.append(size)
    raise ConvergenceError(
        f"the limited advection scheme did not settle. Last corrections: {', '.join(f'{s:.2e}' for s in sizes[-6:])}."
        ' Raise solver.max_newton_iterations or solver.nonlinear_tolerance, or set solver.advection = "upwind".'
    )


def _refined(system: System, solver: LinearSolver, u: Floats) -> Floats:
    """Win back the digits that a great contrast, or a very weak hold on the level, took from the assembled matrix."""
    if not system.residual.drowned(u, 0.0):
        return u
    algebra, previous = system.algebra, np.inf
    for _ in range(30):
        level = algebra.max(np.abs(u))
        within = max(1e-16 * level, 1e-2 * algebra.tolerance * algebra.spread(u))
        step = solver.solve(-system.residual.precise(u, 0.0), within)
        u, size = u + step, algebra.max(np.abs(step))
        if size <= algebra.tolerance * level or size > 0.9 * previous:
            break
        previous = size
    if size > max(1e-7, algebra.tolerance) * level:
        raise ConvergenceError(
            "the matrix is singular to working precision: the conductivities, or a transfer and a conductivity, are too"
            " many orders of magnitude apart."
        )
    return u


def solve_steady(newton: Newton, guess: Floats, floating: Ints | None = None) -> Floats:
    """The u with R(u, 0) = 0. On `floating` pieces (numbered; -1 elsewhere) it keeps the mean of the guess."""
    system = newton.system
    if system.unlimited is not None:
        return _solve_limited(newton, replace(system, terms=system.unlimited(), unlimited=None), guess, floating)
    linearise = partial(_linearised, system, floating)
    u = system.constraints.imposed(guess, 0.0)
    if not system.residual.nonlinear:
        solver = linearise(u)
        return _refined(system, solver, u + solver.solve(-system.residual(u, 0.0)))
    if system.algebra.any(u is not guess):
        # Spread the boundary values inwards first: a cliff at the boundary is a poor place to linearise about.
        u = u + linearise(guess).solve(-(system.residual.jacobian(guess, 0.0) @ (u - guess)))
    return newton.solve(lambda u: system.residual(u, 0.0), linearise, u)[0]
