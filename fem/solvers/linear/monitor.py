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

    def __init__(self, name: str, tolerance: float, most: int, worth: int, weakest: float) -> None:
        """After `worth` iterations another method would have been cheaper. Only a nearly finished solve goes on."""
        self._name, self._tolerance, self._most, self._weakest = name, tolerance, most, weakest
        self._worth, self._rate = worth, 0.9
        self.begin(0.0, 1.0)

    def begin(self, within: float, right: float) -> None:
        """Start a solve, in which an error `within` this much is good enough. `right` is its right side's norm."""
        self._within, self._right = within, right
        self._history: list[float] = []
        self.iterations = 0
        self.start_from(0.0, right)

    def start_from(self, size: float, residual: float) -> None:
        """What the next iteration finds will be added to an x of this size, whose residual has this norm."""
        self._base, self._size, self._residual = size, 0.0, residual

    @property
    def goal(self) -> float:
        return max(self._tolerance * max(self._base, self._size), self._within)

    def accepts(self, error: float) -> bool:
        """Whether x is good enough as it is, given an estimate of its error."""
        return error <= self.goal and self._residual <= _LEAK * self._weakest * self.goal

    def ends_with(self, step: float) -> bool:
        """Whether a step of this size is the last, as the residual is small enough even before it."""
        last = self._size <= self._base and self.accepts(self._still_to_come(step))
        self.iterations += last
        return last

    def done(self, x: Floats, step: float, residual: float, *, count: int = 1) -> bool:
        """Take note of `count` iterations that moved x by at most `step`, and left a residual of this norm."""
        history, self._residual = self._history, residual
        history.append(residual)
        self.iterations += count
        if not residual <= 1e12 * max(self._right, history[0]):
            raise self.failure("diverged after")
        if len(history) > 3 and (earlier := history[(len(history) - 1) // 2]):
            self._rate = min(max((residual / earlier) ** (1 / (len(history) // 2)), 0.3), 1 - 1e-6)
        error = self._still_to_come(step)
        self._size += step  # A bound, until it would decide.
        if self._size > self._base and self.accepts(error):
            self._size = largest(x)
        if self.accepts(error):
            return True
        if self.iterations >= min(self._most, self._worth * (2 if residual < 1e-6 * self._right else 1)):
            raise self.failure("did not converge in")
        return False

    def _still_to_come(self, step: float) -> float:
        return step * self._rate / (1 - self._rate) if self._residual > 1e-16 * self._weakest * self.goal else 0.0

    def failure(self, verb: str) -> Unconverged:
        relative = self._history[-1] / self._right if self._history else 1.0
        return Unconverged(
            f'the linear solver "{self._name}" {verb} {self.iterations} iterations: the relative residual is'
            f' {relative:.2e}. Raise solver.max_iterations, or set solver.linear = "direct".'
        )
