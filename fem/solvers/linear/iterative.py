"""An iteration made into a solver: a first guess before it, and checks and conservation after it."""

from collections import deque
from collections.abc import Callable

import numpy as np

from fem.arrays import Floats
from fem.solvers.linear.history import History
from fem.solvers.linear.monitor import Monitor
from fem.solvers.linear.sparse import Rows, largest
from fem.solvers.linear.triangles import Symmetric

Iteration = Callable[[Floats, Floats, Monitor], None]


class Iterative:
    """Solves with a matrix whose rows are decoupled where `free` is 0. `symmetric` is the same matrix, if it is."""

    def __init__(
        self, rows: Rows, free: Floats, iteration: Iteration, monitor: Monitor, symmetric: Symmetric | None
    ) -> None:
        self._rows, self._free, self._iteration, self.monitor = rows, free, iteration, monitor
        self._symmetric, self._history = symmetric, History(rows.size) if symmetric else None
        self._lift = rows.times(free)
        self._stiffness = float(free @ self._lift)
        self._diagonal = np.maximum(np.abs(rows.diagonal), 1e-300)
        self._weakest = float(self._diagonal.min())
        self._gains: deque[float] = deque(maxlen=3)
        self._firm = self._stiffness > 1e-15 * float(free @ self._diagonal)

    def __call__(self, right: Floats, within: float) -> Floats:
        rows, monitor = self._rows, self.monitor
        monitor.begin(within, float(np.linalg.norm(right)))
        guess = np.zeros(rows.size) if self._history is None else self._history.guess(right)
        start = right - self._symmetric.times(guess)[0] if self._symmetric else right.copy()
        missing = float(np.linalg.norm(start))
        # The last solves tell how large an error a residual stands for.
        close = len(self._gains) == 3 and monitor.accepts(guess, missing, missing * max(self._gains))
        if close and self._conserve(right, x := guess.copy(), start.copy()):
            return x
        x, residual = guess.copy(), start.copy()
        for attempt in range(3):
            self._iteration(x, residual, monitor)
            sound = (monitor.iterations < 25 and len(self._gains) > 0) or self._confirm(right, x, residual)
            if sound and (self._history is None or self._conserve(right, x, residual) or attempt):
                break
        else:
            raise monitor.failure("lost its accuracy in")
        if not largest(x) * self._weakest <= 1e15 * largest(right):
            raise monitor.failure("found the matrix singular after")
        if self._history is not None:
            self._history.add(np.subtract(x, guess, out=guess), np.subtract(start, residual, out=start))
            if missing:
                self._gains.append(largest(guess) / missing)
        return x

    def _confirm(self, right: Floats, x: Floats, residual: Floats) -> bool:
        """Replace the residual that was carried along by the true one, and say whether the two agreed."""
        true = right - self._rows.times(x)
        gap = largest((true - residual) / self._diagonal)
        residual[:] = true
        return gap <= max(0.1 * self.monitor.goal, 1e-13 * largest(x))

    def _conserve(self, right: Floats, x: Floats, residual: Floats) -> bool:
        """Scale and shift x to the least error in energy, and say whether that changed it within the tolerance only.

        The residual is then orthogonal to x and to constants. So whatever the tolerance, a step of a wave keeps its
        energy, and the flows of heat balance.
        """
        along, total = float(x @ residual), float(residual.sum())
        energy, coupling = float(x @ right) - along, float(x @ self._lift)
        ratio = coupling / self._stiffness if self._firm else 0.0
        rest = energy - ratio * coupling
        scale = (along - ratio * total) / rest if rest > 1e-10 * abs(energy) else 0.0
        shift = total / self._stiffness - ratio * scale if self._firm else 0.0
        change = scale * x
        change += shift * self._free
        x += change
        residual *= 1 + scale
        residual -= scale * right
        residual -= shift * self._lift
        return largest(change) <= 10 * self.monitor.goal
