"""Defect correction, for equations with a limiter, whose corners can stall Newton's method."""

import numpy as np

from fem.arrays import Floats
from fem.solvers.linear import Algebra, LinearSolver
from fem.solvers.newton import Residual

_MEMORY = 20
_DAMPING = 0.6


def corrected(
    algebra: Algebra, residual: Residual, solver: LinearSolver, u: Floats, goal: float, count: int
) -> tuple[Floats, float]:
    """Iterate u ← u − solver.solve(residual(u)) with Anderson's mixing (J. ACM 12, 1965).

    Returns the last iterate and the size of its correction. It stops at `goal` or after `count` steps.
    """
    moves: list[Floats] = []
    changes: list[Floats] = []
    products = np.zeros((0, 0))
    step = solver.solve(-residual(u))
    for _ in range(count):
        if algebra.max(np.abs(step)) <= goal:
            break
        move = _DAMPING * step
        if moves:
            right = algebra.gather(np.array([change @ step for change in changes]))
            weights = np.linalg.lstsq(products, right, rcond=1e-10)[0]
            move = move - sum(w * (m + _DAMPING * c) for w, m, c in zip(weights, moves, changes, strict=True))
        u, before = u + move, step
        step = solver.solve(-residual(u), 1e-3 * algebra.max(np.abs(before)))
        if len(moves) == _MEMORY:
            moves, changes, products = moves[1:], changes[1:], products[1:, 1:]
        length = np.sqrt(algebra.sum((step - before) ** 2)) or 1.0
        moves.append(move / length)
        changes.append((step - before) / length)
        products = np.pad(products, (0, 1))
        products[-1] = products[:, -1] = algebra.gather(np.array([change @ changes[-1] for change in changes]))
    return u, algebra.max(np.abs(step))
