"""A recorder for solves whose fields nobody will look at, so that memory does not grow with the outputs."""

from collections.abc import Sequence
from typing import Any

from fem.discrete.base import Discretisation
from fem.errors import InputError
from fem.solution.job import Job
from fem.solvers.state import State


class LatestOnly(Sequence[State]):
    """Keeps the last output of a transient, every mode, and for a problem with no quantities each field's range."""

    def __init__(self) -> None:
        self.ranges: list[tuple[float, float]] = []
        self._kept: dict[int, State] = {}
        self._count = 0

    @property
    def outputs(self) -> Sequence[State]:
        return self

    def begin(self, job: Job, discrete: Discretisation) -> None:
        self._job, self._discrete = job, discrete

    def add(self, state: State) -> None:
        if not state.output:
            return
        if self._job.time is not None:
            self._kept.clear()
            if not self._job.problem.quantities:
                values = self._discrete.field(state).values
                self.ranges.append((float(values.min()), float(values.max())))
        self._kept[self._count] = state
        self._count += 1

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        index = range(self._count)[index]
        if index not in self._kept:
            raise InputError("only the field at the last time was kept.")
        return self._kept[index]
