"""Unknowns that store nothing, as on the faces of finite volumes. Their equations hold at every instant."""

from functools import cached_property

import numpy as np
from scipy.sparse import diags_array

from fem.arrays import Floats, Ints, Matrix
from fem.solvers.newton import Implicit, step_key
from fem.solvers.system import System
from fem.solvers.terms import combine


class Massless:
    """Brings them into line with the others, wherever a time scheme has not solved for both together."""

    def __init__(self, system: System, implicit: Implicit) -> None:
        self._system, self._implicit = system, implicit

    @cached_property
    def _others(self) -> Ints:
        return np.setdiff1d(np.arange(self._system.size), self._system.massless)

    def settled(self, u: Floats, t: float) -> Floats:
        """`u` with their equations met. Those of a wave that have damping cannot jump, and stay."""
        system = self._system
        if not len(system.massless):
            return u
        held = np.union1d(self._others, damped_rows(system, u, t)) if system.inertia else self._others

        def residual(v: Floats) -> Floats:
            return _without(system.residual(v, t), held)

        return self._implicit.solve("settled", residual, lambda v: system.residual.jacobian(v, t), u, held)[0]

    def followed(self, u: Floats, before: Floats, now: float, then: float, step: float) -> Floats:
        """`u` with them taken through a trapezoidal step, which the others have made from `before`."""
        system = self._system
        if not len(system.massless):
            return u
        known = system.residual(before, now)

        def residual(v: Floats) -> Floats:
            damping = system.capacity.change(v, before, (now + then) / 2)
            return _without(system.residual(v, then) + known + 2 / step * damping, self._others)

        def jacobian(v: Floats) -> Matrix:
            return combine((1, system.residual.jacobian(v, then)), (2 / step, system.capacity.matrix(v, then)))

        return self._implicit.solve(("followed", step_key(step)), residual, jacobian, u, self._others)[0]

    def ties(self, u: Floats, t: float, weight: float) -> Matrix | None:
        """Their rows of K times weight². With weight · C, these give their change of rate over a time `weight`."""
        system = self._system
        if not len(system.massless):
            return None
        return diags_array(_without(np.full(system.size, weight**2), self._others)) @ system.residual.jacobian(u, t)


def damped_rows(system: System, u: Floats, t: float) -> Ints:
    """The massless unknowns of a wave that have a u_t in their equation."""
    if not len(system.massless) or not system.capacity:
        return system.massless[:0]
    return np.asarray(system.massless[system.capacity.matrix(u, t).diagonal()[system.massless] != 0])


def _without(vector: Floats, rows: Ints) -> Floats:
    vector = vector.copy()
    vector[rows] = 0
    return vector
