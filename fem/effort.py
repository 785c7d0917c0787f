"""When compiled kernels are worth loading."""

_BREAK_EVEN = 0.8
"""Seconds of work in NumPy and SciPy that justify importing numba."""


class Effort:
    """The work of one solve so far, in seconds on a nominal core.

    Work is counted and never timed, so that the same input always takes the same path and gives the same digits.
    """

    def __init__(self, spent: float = 0.0) -> None:
        self._spent = spent

    @property
    def tuned(self) -> bool:
        return self._spent >= _BREAK_EVEN

    def add(self, seconds: float) -> bool:
        """Count work that is about to be done, and say whether kernels should do it."""
        self._spent += seconds
        return self.tuned
