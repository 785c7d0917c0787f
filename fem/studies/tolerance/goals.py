"""The numbers that have a tolerance, and what is known of their errors."""

from dataclasses import dataclass, field

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError
from fem.model.setup import Measurement
from fem.solution.job import Job
from fem.solution.solution import Solution

_OF_THE_FIELD = ("point", "mean", "max", "min")


@dataclass(eq=False)
class Goal:
    """One quantity at every output time or, if `name` is None, the eigenvalues. Arrays have one entry for each."""

    name: str | None
    absolute: float | None
    relative: float | None
    wanted: Ints
    """Which entries the user asked for. The others are times in between."""
    count: int = 1
    error: Floats = field(default_factory=lambda: np.full(1, np.inf))
    allowed: Floats = field(default_factory=lambda: np.zeros(1))
    differences: list[Floats] = field(default_factory=list)
    """For each round, what subdividing the mesh changed."""
    history: list[Floats] = field(default_factory=list)
    """For each round, the values."""
    verdict: str | None = None
    """Why refinement cannot help, once that is known."""
    _first_range: Floats | None = None

    @property
    def label(self) -> str:
        return "the eigenvalues" if self.name is None else f'"{self.name}"'

    @property
    def worst(self) -> int:
        """The entry whose error is largest against its tolerance."""
        return int(self.wanted[np.argmax((self.error / np.maximum(self.allowed, 1e-300))[self.wanted])])

    @property
    def excess(self) -> float:
        """The largest error over its tolerance."""
        return float(self.error[self.worst] / max(self.allowed[self.worst], 1e-300))

    @property
    def diverges(self) -> bool:
        return self.verdict is not None and bool(np.isinf(self.error).any())

    def give_up(self) -> None:
        self.error, self.allowed, self.verdict = np.full(self.count, np.inf), np.ones(self.count), "it has no limit"

    def measurement(self, solution: Solution) -> Measurement | None:
        return None if self.name is None else solution._discrete.setup.measurements[self.name]

    def values(self, solution: Solution) -> Floats:
        estimate = solution.eigenvalues if self.name is None else solution.quantities[self.name]
        assert estimate is not None
        return np.atleast_1d(estimate.value)

    def size(self, solution: Solution) -> Floats:
        """How large the quantity would be if nothing in it cancelled. Solver errors are a share of this."""
        measurement, values = self.measurement(solution), np.abs(self.values(solution))
        if measurement is None:
            return np.full(len(values), values.max())
        if measurement.kind in _OF_THE_FIELD:
            return _ranges(solution) if measurement.of is None else np.maximum(values, _ranges(solution, measurement))
        system = solution._discrete.system
        if measurement.kind == "integral":
            return np.asarray(np.maximum(values, _ranges(solution, measurement) * system.weights.sum()))
        gross = []
        for state in solution._states:
            parts = [term.residual(state.u, state.t) for term in system.terms if term.account]
            parts.append(system.residual(state.u, state.t)[system.constraints.rows])
            gross.append(np.abs(np.asarray(sum(parts[:-1], np.zeros(1)))).sum() + np.abs(parts[-1]).sum())
        return np.asarray(np.maximum(values, np.array(gross) / 2))

    def set_allowed(self, solution: Solution, size: Floats, doubt: Floats) -> None:
        """Work out the absolute tolerance. `doubt` is a rough error of the values."""
        values, measurement = np.abs(self.values(solution)), self.measurement(solution)
        if self.absolute is not None:
            self.allowed = np.full(len(values), self.absolute)
            return
        assert self.relative is not None
        if measurement is not None and measurement.kind in _OF_THE_FIELD:
            scale = _ranges(solution, measurement)
            # The range round a point source grows with every refinement; the tolerance must not grow with it.
            self._first_range = scale if self._first_range is None else self._first_range
            scale = np.maximum(np.minimum(scale, np.maximum(self._first_range, scale / 10)), 1e-3 * scale.max())
            scale = np.where(scale > 1e-9 * values, scale, values)
        else:
            # A share of a value that cannot be told from zero is out of any solver's reach.
            scale = np.where(values > doubt, values, np.maximum(values, 1e-2 * np.maximum(size, values.max())))
        self.allowed = self.relative * scale


def _ranges(solution: Solution, measurement: Measurement | None = None) -> Floats:
    """The range of the field, or of a measurement's expression, at each output."""
    discrete, of = solution._discrete, None if measurement is None else measurement.of
    ranges = []
    for state in solution._states:
        values = discrete.field(state).values
        if of is not None:
            centres = discrete.locator._spheres[0]
            values = of(centres, state.t, state.u[discrete.cell_unknowns])
        ranges.append(np.ptp(values))
    return np.array(ranges)


def goals_of(job: Job, relative: float | None, wanted: Ints) -> list[Goal]:
    if relative is not None and not (isinstance(relative, int | float) and 0 < relative < 1):
        raise InputError(f"a relative tolerance lies between 0 and 1, but this is {relative!r}.", key="tolerance")
    quantities = job.problem.quantities
    if job.modes is not None:
        for name, quantity in quantities.items():
            if quantity.tolerance is not None:
                raise InputError(
                    "a mode's sign, and its shape where eigenvalues repeat, are arbitrary, so this has no error to"
                    " control. Put the tolerance on [modes].",
                    key=f"[quantity.{name}] tolerance",
                )
        return [Goal(None, job.modes.tolerance, relative, wanted)]
    if not quantities:
        raise InputError("there is no quantity for the tolerance to apply to. Add a [quantity.NAME].", key="tolerance")
    return [Goal(name, q.tolerance, relative, wanted) for name, q in quantities.items() if q.tolerance or relative]
