"""How much of a step's error is left at the next output. Nobody sees what has diffused away before then."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from fem.arrays import Floats
from fem.solvers.linear import LinearSolver
from fem.solvers.system import System
from fem.solvers.terms import Operator, combine

_MARGIN = 4.0
"""Errors that last add up over the steps, so each gets this much less room."""
_STRIDES = 4


class Fading:
    """Carries an error forward by long backward-Euler steps. They damp each mode less than the equation does."""

    def __init__(self, system: System, outputs: Sequence[float]) -> None:
        self._system, self._outputs = system, outputs
        self._kept: tuple[float, LinearSolver] | None = None

    @staticmethod
    def applies(system: System) -> bool:
        """Whether errors are sums of modes that decay. Data that change would leave lasting ones in the books."""
        fixed = all(isinstance(term, Operator) or getattr(term, "steady", False) for term in system.terms)
        changes = system.nonlinear or system.varies or system.constraints.varies
        return fixed and system.symmetric and system.definite and not changes

    def remaining(self, error: Floats, t: float, step: float, allowed: float) -> float:
        """The size, with a margin, at the next output of an error made at time t by a step of this length."""
        system, outputs = self._system, self._outputs
        index = min(bisect_left(outputs, t), len(outputs) - 1)
        interval = outputs[index] - (outputs[index - 1] if index else 0.0)
        # A power of two, so that most intervals share one matrix.
        stride = outputs[-1] * 2.0 ** math.floor(math.log2(interval / outputs[-1] / 8) + 1e-9)

        if step > stride or t + _STRIDES * stride > outputs[index]:
            return math.inf
        capacity = system.capacity.matrix(error, t)
        if self._kept is None or self._kept[0] != stride:
            matrix = combine((1, capacity), (stride, system.residual.jacobian(error, t)))
            self._kept = stride, system.algebra.solver(matrix, system.constraints.rows, symmetric=True, step=True)
        for _ in range(_STRIDES):
            error = self._kept[1].solve(system.algebra.multiply(capacity, error), 1e-3 * allowed)
            if (size := _MARGIN * system.algebra.max(np.abs(error))) < 0.01 * allowed:
                break
        return size
