"""The longest step that an explicit scheme can take."""

from collections.abc import Callable

import numpy as np

from fem.arrays import Floats, Matrix
from fem.errors import InputError
from fem.solvers.system import StorageSum, System, diagonal_rates


class StabilityLimit:
    """Holds an explicit scheme to its limit, also while the coefficients change.

    `formula` turns the largest eigenvalue of K φ = λ (C or M) φ into the longest step. Constraints are left out and
    massless unknowns are held, which can only raise the eigenvalue.
    """

    def __init__(self, system: System, storage: StorageSum, scheme: str, formula: Callable[[float], float]) -> None:
        self._system, self._storage, self._scheme, self._formula = system, storage, scheme, formula
        self._known: tuple[Floats, float] | None = None

    def at(self, u: Floats, t: float) -> float:
        system = self._system
        if system.step_limit is not None:
            return system.step_limit(u, t)
        if self._known is None or system.nonlinear or system.varies:
            stiffness, mass = system.residual.jacobian(u, t), self._storage.matrix(u, t)
            if not mass.diagonal().all():
                stores = np.flatnonzero(mass.diagonal())
                stiffness, mass = stiffness[stores][:, stores], mass[stores][:, stores]
            ratios = diagonal_rates(system.algebra, stiffness, mass) + 1e-300
            if self._known is None or np.abs(ratios / self._known[0] - 1).max() > 0.02:
                limit = self._formula(max(_largest_eigenvalue(system, stiffness, mass), 1e-300))
                self._known = ratios, min(limit, system.stable_step(u, t) if system.stable_step else np.inf)
        return self._known[1]

    def require(self, step: float, u: Floats, t: float) -> None:
        limit = self.at(u, t)
        if step > limit * (1 + 1e-9):
            raise InputError(
                f'a step of {step:.6g} is above the stability limit of the "{self._scheme}" scheme, which is'
                f" {limit:.6g} on this mesh{f' at t = {t:.6g}' if t else ''}."
                " Take a shorter step, or an implicit scheme.",
                key="[time] step",
            )


def _largest_eigenvalue(system: System, stiffness: Matrix, mass: Matrix) -> float:
    """An upper bound that is tight to 0.2%."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import LinearOperator, eigsh

    stiffness, mass = (stiffness + stiffness.T) / 2, (mass + mass.T) / 2
    size = mass.shape[0]
    if size <= 300:
        return float(eigh(stiffness.toarray(), mass.toarray(), eigvals_only=True)[-1])
    if not stiffness.count_nonzero():
        return 0.0
    solver = system.algebra.solver(mass.tocsr(), np.zeros(0, dtype=int), symmetric=True, mass=True)
    start = np.random.default_rng(0).standard_normal(size)
    inverse = LinearOperator(mass.shape, solver.solve, dtype=float)
    bound = 1.002 * eigsh(stiffness, 1, mass, Minv=inverse, which="LA", tol=1e-3, v0=start)[0][0]
    if mass.count_nonzero() == size:
        bound = min(bound, (abs(stiffness).sum(axis=1) / mass.diagonal()).max())  # Gershgorin's
    return float(bound)
