"""An iteration made into a solver: a first guess before it, and checks and conservation after it."""

from collections import deque
from collections.abc import Callable

import numpy as np

from fem.arrays import Floats
from fem.solvers.linear.history import History
from fem.solvers.linear.iterations import Outcome
from fem.solvers.linear.monitor import Monitor
from fem.solvers.linear.sparse import largest
from fem.solvers.linear.triangles import Survey, Triangles

Iteration = Callable[[Floats, Monitor], Outcome]


class Iterative:
    """Solves with one matrix. If that is symmetric, it learns from earlier solves, and conserves."""

    def __init__(self, matrix: Triangles, iteration: Iteration, monitor: Monitor) -> None:
        self._matrix, self._iteration, self.monitor = matrix, iteration, monitor
        self._history = History(matrix.diagonal) if matrix.symmetric else None
        self._lift = matrix.times(np.ones(matrix.size))
        self._stiffness = float(self._lift.sum())
        self._weakest = max(float(np.abs(matrix.diagonal).min()), 1e-300)
        self._gains: deque[float] = deque(maxlen=3)
        self._firm = self._stiffness > 1e-15 * float(np.abs(matrix.diagonal).sum())

    def __call__(self, right: Floats, size: float, within: float) -> Floats:
        """`size` is the largest magnitude in the free rows of `right`."""
        matrix, monitor = self._matrix, self.monitor
        right = matrix.inward(right, 1 / size)
        x = None if self._history is None else self._history.guess(right)
        x, image = (np.zeros(len(right)), np.zeros(len(right))) if x is None else (x, matrix.times(x))
        start, fit = matrix.survey(x, right, right, image, self._lift)
        monitor.begin(within / size, float(np.linalg.norm(right)))
        monitor.start_from(fit.size, fit.norm)
        # The last solves tell how large an error a residual stands for.
        close = len(self._gains) == 3 and monitor.accepts(fit.norm * max(self._gains))
        if not (close and self._balanced(fit)):
            fit = self._improve(x, right, start, fit.norm)
        scale, shift = self._conserving(fit)
        return matrix.outward(x, size * (1 + scale), size * shift)

    def _improve(self, x: Floats, right: Floats, start: Floats, missing: float) -> Survey:
        """Iterate on x in place. Its residual is `start`, whose norm is `missing`."""
        matrix, monitor = self._matrix, self.monitor
        change, carried = self._iteration(start, monitor)
        x += change
        for attempt in range(3):
            image = matrix.times(change)
            residual, fit = matrix.survey(x, right, start, image, self._lift)
            monitor.start_from(fit.size, np.inf)
            sound = (monitor.iterations < 25 and len(self._gains) > 0) or self._agree(residual, carried(), fit)
            if sound and (attempt or self._balanced(fit)):
                break
            if attempt == 2:
                raise monitor.failure("lost its accuracy in")
            scale, shift = self._conserving(fit) if sound else (0.0, 0.0)
            more, carried = self._iteration(residual - scale * (right - residual) - shift * self._lift, monitor)
            more += scale * x + shift
            change += more
            x += more
        if not fit.size * self._weakest <= 1e15:
            raise monitor.failure("found the matrix singular after")
        if self._history is not None:
            self._history.add(change, image)
            if missing:
                self._gains.append(largest(change) / missing)
        return fit

    def _agree(self, true: Floats, carried: Floats, fit: Survey) -> bool:
        """Whether the residual that the iteration carried along is still the true one."""
        gap = largest((true - carried) / np.maximum(np.abs(self._matrix.diagonal), 1e-300))
        return gap <= max(0.1 * self.monitor.goal, 1e-13 * fit.size)

    def _conserving(self, fit: Survey) -> tuple[float, float]:
        """The multiple of x and the constant that, added to x, leave the least error in energy.

        The residual is then orthogonal to x and to constants. So whatever the tolerance, a step of a wave keeps its
        energy, and the flows of heat balance.
        """
        if not self._matrix.symmetric:
            return 0.0, 0.0
        energy, ratio = fit.work - fit.along, fit.coupling / self._stiffness if self._firm else 0.0
        rest = energy - ratio * fit.coupling
        scale = (fit.along - ratio * fit.total) / rest if rest > 1e-10 * abs(energy) else 0.0
        return scale, fit.total / self._stiffness - ratio * scale if self._firm else 0.0

    def _balanced(self, fit: Survey) -> bool:
        """Whether conserving changes x within the tolerance only."""
        scale, shift = self._conserving(fit)
        return max(abs(scale * fit.least + shift), abs(scale * fit.most + shift)) <= 10 * self.monitor.goal
