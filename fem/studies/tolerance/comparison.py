"""A solution beside the one on the subdivided mesh: which cells account for each difference."""

from functools import cached_property

import numpy as np

from fem.arrays import Floats, Ints
from fem.fe.adjoint import Adjoint
from fem.fe.elements import FiniteElements
from fem.mesh.mapping import Patch, measures, middles
from fem.model.setup import Measurement
from fem.solution.solution import Solution
from fem.studies.tolerance.goals import Goal

_MOST_TIMES = 8


class Comparison:
    """`parent` gives the coarse cell of each fine one."""

    def __init__(self, coarse: Solution, fine: Solution, parent: Ints) -> None:
        self.coarse, self._fine, self._parent = coarse, fine, parent
        self.weighted = coarse.method == "fe" and (coarse.problem.equation.kind != "wave" or coarse.times is None)
        """Whether a dual solution tells where a quantity's error is made. If not, the field's error stands in."""

    def difference(self, goal: Goal) -> Floats:
        return goal.values(self._fine) - goal.values(self.coarse)

    def shares(self, goal: Goal) -> tuple[Ints, Floats]:
        """The times or modes that were looked at, and for each the share (look, coarse cell) of every cell."""
        count = len(self._fine._states)
        looks = np.arange(count)
        if goal.name is not None and count > _MOST_TIMES:
            worst = goal.wanted[
                np.argmax((np.abs(self.difference(goal)) / np.maximum(goal.allowed, 1e-300))[goal.wanted])
            ]
            looks = np.unique(
                [worst, *np.geomspace(1, count, 4).round() - 1, *np.linspace(0, count - 1, 5).round()]
            ).astype(int)
        return looks, np.array(
            [(self._weighted if self.weighted else self._plain)(goal, look) for look in looks.tolist()]
        )

    @cached_property
    def _adjoint(self) -> Adjoint:
        coarse, fine = self.coarse._discrete, self._fine._discrete
        assert isinstance(coarse, FiniteElements) and isinstance(fine, FiniteElements)
        times = self._fine.times
        duration = None if times is None else float(np.sqrt(times[times > 0][0] * times[-1]))
        return Adjoint(coarse, fine, self._parent, self._fine._states[-1], duration)

    def _weighted(self, goal: Goal, look: int) -> Floats:
        state, measurement = self._fine._states[look], goal.measurement(self._fine)
        if measurement is None:
            return np.asarray(self._adjoint.of_mode(state.u, goal.values(self._fine)[look]))
        return np.asarray(self._adjoint.of_quantity(measurement, self.coarse._states[look], state))

    def _plain(self, goal: Goal, look: int) -> Floats:
        """Waves and finite volumes. The shares follow the field's error, and add up to a bound for the quantity's."""
        differences = np.abs(self.difference(goal))
        earlier = np.abs(goal.differences[-1]) / 4 if goal.differences else 0 * differences
        bound, measurement = max(differences[look], earlier[look]), goal.measurement(self._fine)
        weights = self._volumes
        if measurement is not None:
            coarse, fine = self._values(look, measurement)
            errors = np.abs(fine - coarse)
            # A difference may pass through zero at an output.
            bound = max(
                bound, differences[max(look - 1, 0) : look + 2].max() / 2, self._bound(measurement, fine, errors)
            )
            weights = self._volumes * (errors**2 + 1e-300)
        shares = np.bincount(self._parent, weights)
        return np.asarray(bound * shares / shares.sum())

    def _bound(self, measurement: Measurement, values: Floats, errors: Floats) -> float:
        """What the field's error could do to the quantity if it had the worst sign, or lay a little to one side."""
        mesh, volumes = self.coarse.mesh, self._volumes
        inside = np.ones(len(errors), dtype=bool)
        setup = self._fine._discrete.setup
        if measurement.region is not None or measurement.boundary is not None:
            inside[:] = False
            inside[measurement.region if measurement.boundary is None else measurement.boundary.cell] = True
        if measurement.kind == "flow_out":
            return 0.0
        mean = float(errors[inside] @ volumes[inside] / volumes[inside].sum())
        if measurement.kind in ("integral", "mean"):
            support = measurement.support
            return (
                mean / 4 * (measures(setup.mesh, support, revolved=True).sum() if measurement.kind == "integral" else 1)
            )
        if measurement.at is not None:
            cell = self.coarse._discrete.locator.locate(measurement.at[None])[0][0]
        else:
            cell = self._parent[inside][np.argmax(values[inside] * (1 if measurement.kind == "max" else -1))]
        near = np.isin(mesh.cells, mesh.cells[cell]).sum(axis=1)[self._parent] > 0
        # Ripples travel, so a wave's error elsewhere may be here on the next mesh.
        return max(float(np.sqrt((errors[near] ** 2).mean())), mean if setup.kind == "wave" else 0.0)

    @cached_property
    def _volumes(self) -> Floats:
        return measures(self._fine.mesh, revolved=True)

    @cached_property
    def _centres(self) -> tuple[Patch, Patch]:
        """The middles of the fine cells, on the coarse mesh and on the fine one."""
        mesh = self._fine.mesh
        fine = middles(mesh)
        reference = self.coarse._discrete.locator.invert(self._parent, fine.points[:, 0])[0]
        return Patch(self.coarse.mesh, self._parent, reference[:, None]), fine

    def _values(self, look: int, measurement: Measurement) -> tuple[Floats, Floats]:
        found = []
        for solution, patch in zip((self.coarse, self._fine), self._centres, strict=True):
            state = solution._states[look]
            values = solution._discrete.field(state).on(patch)
            found.append(values if measurement.of is None else measurement.of(self._centres[1].points, state.t, values))
        return found[0][:, 0], found[1][:, 0]
