"""The test that ends an iteration."""

from fem.arrays import Floats
from fem.errors import ConvergenceError
from fem.solvers.linear.sparse import largest

_LEAK = 300.0
"""How far the bound from the residual, which is pessimistic by at least this much, may exceed the tolerance."""


class Unconverged(ConvergenceError):
    """An iteration broke down, or ran out of steps."""


class Monitor:
    """Judges the error in x, since a small residual alone can hide a large one.

    Two things must hold. The steps still to come, summed at the observed rate of convergence, are below the tolerance
    in the maximum norm. And the residual would be harmless even if it all acted on the weakest row: that finds the
    level of a good conductor afloat in a poor one, which the steps may not have begun to correct.
    """

    def __init__(self, name: str, tolerance: float, most: int, weakest: float) -> None:
        self._name, self._tolerance, self._most, self._weakest = name, tolerance, most, weakest
        self._rate = 0.9
        self.begin(0.0, 1.0, 0.0)

    def begin(self, within: float, right: float, base: float) -> None:
        """Start a solve, in which an error `within` this much is good enough. `right` is its right side's norm.

        `base` is the size of the guess, to which the iteration's x will be added.
        """
        self._within, self._right, self.base, self._size = within, right, base, 0.0
        self._history: list[float] = []
        self.iterations = 0

    @property
    def goal(self) -> float:
        return max(self._tolerance * max(self.base, self._size), self._within)

    def accepts(self, residual: float, error: float) -> bool:
        """Whether the guess is good enough as it is, given its residual's norm and an estimate of its error."""
        return error <= self.goal and residual <= _LEAK * self._weakest * self.goal

    def done(self, x: Floats, step: float, residual: float, *, count: int = 1) -> bool:
        """Take note of `count` iterations that moved x by at most `step`, and left a residual of this norm."""
        history = self._history
        history.append(residual)
        self.iterations += count
        if not residual <= 1e12 * max(self._right, history[0]):
            raise self.failure("diverged after")
        self._size += step  # An upper bound, until it matters.
        if len(history) > 3 and (earlier := history[(len(history) - 1) // 2]):
            self._rate = min(max((residual / earlier) ** (1 / (len(history) // 2)), 0.3), 1 - 1e-6)
        error = step * self._rate / (1 - self._rate) if residual > 1e-16 * self._weakest * self.goal else 0.0
        if self.accepts(residual, error) and self._size > self.base:
            self._size = largest(x)
        if self.accepts(residual, error):
            return True
        if self.iterations >= self._most:
            raise self.failure("did not converge in")
        return False

    def failure(self, verb: str) -> Unconverged:
        relative = self._history[-1] / self._right if self._history else 1.0
        return Unconverged(
            f'the linear solver "{self._name}" {verb} {self.iterations} iterations: the relative residual is'
            f' {relative:.2e}. Raise solver.max_iterations, or set solver.linear = "direct".'
        )
