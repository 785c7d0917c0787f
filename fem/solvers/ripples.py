"""Taking out of a wave's initial state the waves that are too short for the mesh.

They travel at the wrong speed, so a kink or a jump spreads ripples over the whole field and everything converges
slowly. Without them the error stays near the fronts.
"""

import numpy as np

from fem.arrays import Floats
from fem.solvers.system import System, diagonal_rates
from fem.solvers.terms import combine

_CUT = 10.0
"""A mode is halved if its eigenvalue is that of a single small cell's node over this."""


def without_ripples(system: System, u: Floats, rate: Floats, t: float) -> tuple[Floats, Floats]:
    """Weigh each mode by 1 − 10s³ + 15s⁴ − 6s⁵, where s = αλ/(1 + αλ). A smooth field changes at order 6 only."""
    stiffness, mass = system.residual.jacobian(u, t), system.inertia.matrix(u, t)
    alpha = _CUT / float(np.quantile(diagonal_rates(system.algebra, stiffness, mass), 0.9))
    matrix = combine((1, mass), (alpha, stiffness))
    solver = system.algebra.solver(matrix, system.constraints.rows, symmetric=True, step=True, repeats=10)

    def removed(force: Floats) -> Floats:
        total = np.zeros(system.size)
        for weight in (0, 0, 10, -15, 6):
            power = solver.solve(alpha * force)
            total, force = total + weight * power, stiffness @ power
        return total

    return u - removed(system.residual(u, t)), rate - removed(stiffness @ rate)
