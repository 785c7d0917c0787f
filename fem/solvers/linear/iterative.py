"""An iteration made into a solver: a first guess before it, and checks and conservation after it."""

from collections import deque
from collections.abc import Callable

import numpy as np

from fem.arrays import Floats
from fem.solvers.linear.history import History
from fem.solvers.linear.monitor import Monitor
from fem.solvers.linear.sparse import largest
from fem.solvers.linear.triangles import Triangles

Iteration = Callable[[Floats, Monitor], tuple[Floats, Floats]]


class Iterative:
    """Solves with one matrix. If that is symmetric, it learns from earlier solves, and conserves."""

    def __init__(self, matrix: Triangles, iteration: Iteration, monitor: Monitor) -> None:
        self._matrix, self._iteration, self.monitor = matrix, iteration, monitor
        self._history = History(matrix.size) if matrix.symmetric else None
        self._lift = matrix.times(np.ones(matrix.size))
        self._stiffness = float(self._lift.sum())
        self._weakest = max(float(np.abs(matrix.diagonal).min()), 1e-300)
        self._gains: deque[float] = deque(maxlen=3)
        self._firm = self._stiffness > 1e-15 * float(np.abs(matrix.diagonal).sum())

    def __call__(self, right: Floats, within: float) -> Floats:
        """`right` is at most 1 in magnitude."""
        matrix, monitor = self._matrix, self.monitor
        right = matrix.inward(right)
        x = None if self._history is None else self._history.guess(right)
        start = right if x is None else np.subtract(right, image := matrix.times(x), out=image)
        x = np.zeros(len(right)) if x is None else x
        missing, extremes = float(np.linalg.norm(start)), np.array([x.min(), x.max()])
        monitor.begin(within, float(np.linalg.norm(right)), largest(extremes))
        # The last solves tell how large an error a residual stands for.
        if len(self._gains) == 3 and monitor.accepts(missing, missing * max(self._gains)):
            scale, shift = self._conserving(right, x, start)
            if largest(scale * extremes + shift) <= 10 * monitor.goal:
                return self._finished(x, scale, shift)
        change, residual = self._iteration(start, monitor)
        x += change
        for attempt in range(3):
            extremes = np.array([x.min(), x.max()])
            monitor.base = largest(extremes)
            sound = (monitor.iterations < 25 and len(self._gains) > 0) or self._confirm(right, x, residual)
            scale, shift = self._conserving(right, x, residual) if sound and matrix.symmetric else (0.0, 0.0)
            if sound and (attempt or largest(scale * extremes + shift) <= 10 * monitor.goal):
                break
            if attempt == 2:
                raise monitor.failure("lost its accuracy in")
            more, residual = self._iteration(residual - scale * (right - residual) - shift * self._lift, monitor)
            more += scale * x + shift
            change += more
            x += more
        if not monitor.base * self._weakest <= 1e15:
            raise monitor.failure("found the matrix singular after")
        if self._history is not None:
            if missing:
                self._gains.append(largest(change) / missing)
            self._history.add(change, np.subtract(start, residual, out=residual))
        return self._finished(x, scale, shift)

    def _confirm(self, right: Floats, x: Floats, residual: Floats) -> bool:
        """Replace the residual that was carried along by the true one, and say whether the two agreed."""
        true = right - self._matrix.times(x)
        gap = largest((true - residual) / np.maximum(np.abs(self._matrix.diagonal), 1e-300))
        residual[:] = true
        return gap <= max(0.1 * self.monitor.goal, 1e-13 * self.monitor.base)

    def _conserving(self, right: Floats, x: Floats, residual: Floats) -> tuple[float, float]:
        """The multiple of x and the constant that, added to x, leave the least error in energy.

        The residual is then orthogonal to x and to constants. So whatever the tolerance, a step of a wave keeps its
        energy, and the flows of heat balance.
        """
        along, total = float(x @ residual), float(residual.sum())
        energy, coupling = float(x @ right) - along, float(x @ self._lift)
        ratio = coupling / self._stiffness if self._firm else 0.0
        rest = energy - ratio * coupling
        scale = (along - ratio * total) / rest if rest > 1e-10 * abs(energy) else 0.0
        return scale, total / self._stiffness - ratio * scale if self._firm else 0.0

    def _finished(self, x: Floats, scale: float, shift: float) -> Floats:
        x *= 1 + scale
        x += shift
        return self._matrix.outward(x)
