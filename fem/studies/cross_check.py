"""One problem solved by both methods. They share no discretisation, so where they agree both are likely right."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.errors import FemError
from fem.mesh.mapping import patches
from fem.solution.latest import LatestOnly
from fem.solution.run import run
from fem.solution.solution import Estimate, Solution
from fem.solution.table import column, headline

_NAMES = {"fe": "finite elements", "fv": "finite volumes"}


@dataclass(frozen=True)
class CrossCheck:
    """`field` is the root mean square of the difference at the last time, over the field's range; None for modes."""

    first: Solution
    other: Solution
    field: float | None

    def to_dict(self) -> dict[str, Any]:
        """The other method's numbers. A `difference` is its value less that of the first."""
        document, first = self.other.to_dict(), self.first
        kept = {key: document[key] for key in ("method", "degree", "unknowns", "steps", "balance", "warnings")}
        quantities = {name: _compared(first.quantities[name], found) for name, found in self.other.quantities.items()}
        eigenvalues = None
        if first.eigenvalues is not None and self.other.eigenvalues is not None:
            eigenvalues = _compared(first.eigenvalues, self.other.eigenvalues)
        return {**kept, "quantities": quantities, "eigenvalues": eigenvalues, "field_difference": self.field}

    @property
    def headline(self) -> str:
        return f"Cross-check: {headline(self.other)}"

    @property
    def warnings(self) -> list[str]:
        name = _NAMES[self.other.method]
        return [f"By {name}: {warning}" for warning in self.other.warnings if warning not in self.first.warnings]

    @property
    def sentence(self) -> str | None:
        if self.field is None:
            return None
        when = "" if self.first.times is None else f" at t = {self.first.times[-1]:.8g}"
        return f"The two fields differ{when} by {self.field:.2g} of their range (root mean square)."

    def table(self) -> tuple[list[str], list[list[str]]]:
        """One row for each quantity at each time or mode."""
        first, other = self.first, self.other
        pairs = [(name, first.quantities[name], found) for name, found in other.quantities.items()]
        header, labels = ["quantity"], []
        if first.eigenvalues is not None and other.eigenvalues is not None:
            pairs.insert(0, ("eigenvalue", first.eigenvalues, other.eigenvalues))
            header, labels = [*header, "mode"], [str(mode) for mode in range(len(first.eigenvalues.value))]
        elif first.times is not None:
            header, labels = [*header, "t"], [f"{t:.8g}" for t in first.times]
        rows = [
            [name, *labels[index : index + 1], ours, theirs, f"{gap:.2g}"]
            for name, one, two in pairs
            for index, (ours, theirs, gap) in enumerate(
                zip(column(one), column(two), np.atleast_1d(np.subtract(two.value, one.value)), strict=True)
            )
        ]
        return [*header, _NAMES[first.method], _NAMES[other.method], "difference"], rows


def cross_check(solution: Solution) -> CrossCheck:
    """Solve again by the other method, on the solution's own mesh. Tolerances do not refine it further."""
    job = solution._job
    method = "fv" if solution.method == "fe" else "fe"
    solver = replace(job.solver, method=method, advection=None, lumped=None)
    try:
        other = run(replace(job, solver=solver, extra_degree=0), LatestOnly())
    except FemError as error:
        error.message = f"in the cross-check by {_NAMES[method]}: {error.message}"
        raise
    return CrossCheck(solution, other, None if job.modes else _field_difference(solution, other))


def _compared(first: Estimate, other: Estimate) -> dict[str, Any]:
    difference = Estimate(np.subtract(other.value, first.value))
    return {"value": other.to_dict()["value"], "difference": difference.to_dict()["value"]}


def _field_difference(first: Solution, other: Solution) -> float:
    one, two = first._field(), other._field()
    squares = volume = 0.0
    for patch in patches(other.mesh, None, 2):
        squares += float(((one.on(patch) - two.on(patch)) ** 2 * patch.dx).sum())
        volume += float(patch.dx.sum())
    size = max(float(np.abs(field.values).max()) for field in (one, two))
    spread = max(*(float(np.ptp(field.values)) for field in (one, two)), 1e-6 * size)
    return float(np.sqrt(squares / volume) / spread) if spread else 0.0
