"""Time stepping for C u' + R(u, t) = 0 by Runge-Kutta schemes that end on their last stage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fem.arrays import Floats, Matrix
from fem.errors import BadValue, ConvergenceError
from fem.solvers.clock import Clock
from fem.solvers.fading import Fading
from fem.solvers.linear import LinearSolver
from fem.solvers.massless import Massless
from fem.solvers.newton import Implicit, Newton, step_key
from fem.solvers.stability import StabilityLimit
from fem.solvers.state import State
from fem.solvers.system import StorageSum
from fem.solvers.terms import combine, weighted_sum


@dataclass(frozen=True)
class Tableau:
    """Rows of stage weights after an explicit first stage, and a second set of final weights to compare with."""

    rows: tuple[tuple[float, ...], ...]
    embedded: tuple[float, ...]
    estimate_order: int
    substeps: bool = False
    """Whether a step above the stability limit is divided, not refused."""


SCHEMES = {
    # Kennedy and Carpenter's ESDIRK4(3)6L[2]SA (Appl. Numer. Math. 44, 2003): order 4, L-stable, one matrix for all
    # stages, and stage order 2, which keeps its accuracy where boundary values move.
    "esdirk": Tableau(
        (
            (1 / 4, 1 / 4),
            (8611 / 62500, -1743 / 31250, 1 / 4),
            (5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4),
            (15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912, 1 / 4),
            (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4),
        ),
        (
            4586570599 / 29645900160,
            0,
            178811875 / 945068544,
            814220225 / 1159782912,
            -3700637 / 11593932,
            61727 / 225920,
        ),
        4,
    ),
    "backward-euler": Tableau(((0, 1),), (0.5, 0.5), 2),  # Order 1, L-stable.
    "crank-nicolson": Tableau(((0.5, 0.5),), (0, 1), 2),  # Order 2; rings after a sudden change.
    "explicit": Tableau(((1, 0),), (0.5, 0.5), 2),  # Order 1; stable for short steps only.
    # Shu and Osher's scheme of order 3 (J. Comput. Phys. 77, 1988): a mean of explicit steps, so it keeps their bounds.
    "ssp": Tableau(((1, 0), (1 / 4, 1 / 4, 0), (1 / 6, 1 / 6, 2 / 3, 0)), (0.5, 0.5, 0, 0), 3, substeps=True),
}


def impose(implicit: Implicit, newton: Newton, storage: StorageSum, u: Floats, t: float) -> Floats:
    """Meet the constraints at once while every free row keeps its content.

    Setting the boundary values alone would take a layer of heat with them, and cost an order of accuracy.
    """
    system = newton.system
    plain = system.constraints.imposed(u, t)
    if not system.algebra.any(plain is not u) or len(system.massless):
        return plain
    try:
        with system.algebra.together():
            if storage.nonlinear:
                kept, _ = implicit.solve(
                    "jump", lambda v: storage.change(v, u, t), lambda v: storage.matrix(v, t), plain
                )
            else:
                matrix = storage.matrix(u, t)
                solver = system.algebra.solver(matrix, system.constraints.rows, symmetric=storage.symmetric, mass=True)
                kept = plain - solver.solve(storage.change(plain, u, t))
            system.residual(kept, t)
    except (BadValue, ConvergenceError):
        return plain  # The small overshoot left the range in which the coefficients are defined.
    return kept


class HeatStepper:
    """Steps through the outputs. The equation is kept in the form d(stored heat)/dt = −R, so energy is conserved.

    With a `grid` of times from 0, steps are no longer than its own, in place of step control.
    """

    def __init__(
        self,
        newton: Newton,
        outputs: Sequence[float],
        *,
        scheme: str,
        step: float | None,
        tolerance: float,
        scale: float = 1.0,
        grid: Floats | None = None,
    ) -> None:
        self._grid = grid
        self._newton, self._system, self._implicit = newton, newton.system, Implicit(newton)
        self._outputs, self._tableau, self._step, self._scale = outputs, SCHEMES[scheme], step, scale
        self._tolerance = tolerance * scale**self._tableau.estimate_order
        explicit = self._tableau.rows[-1][-1] == 0
        system = self._system
        self._limit = StabilityLimit(system, system.capacity, scheme, lambda value: 2 / value) if explicit else None
        self._massless = Massless(system, self._implicit)
        self._clock = Clock(outputs, system.landmarks(0.0, outputs[-1]), step, scale=scale)
        self._books = {"stored": 0.0, "put_in": 0.0, "lost": 0.0}
        self._moved = self._floor = 0.0
        self._fading = Fading(system, outputs) if scheme == "esdirk" and Fading.applies(system) else None

    def march(self, start: State) -> Iterator[State]:
        """The state after each step, from the initial one or from one that an earlier march gave."""
        clock, system, u = self._clock, self._system, start.u
        if start.memory:
            clock.restore(start.memory)
            self._books, self._moved, self._floor = dict(start.energy), start.memory["moved"], start.memory["floor"]
        else:
            if self._outputs[0] == 0:
                yield State(u, 0.0, clock.opening(1e-3 * self._outputs[-1]), energy=dict(self._books))
            if self._step is None:
                self._floor = 1e-2 * self._forecast(u)
                clock.wish = self._outputs[-1] / 16
        while clock.running:
            if clock.after_jump:
                now = clock.now
                before, u = u, impose(self._implicit, self._newton, system.capacity, u, now)
                self._book(*system.capacity.gain(u, before, now, system.constraints.rows), np.zeros(0))
                u = self._massless.settled(u, now)
            u, t, step = self._advance(u)
            output = clock.advance()
            memory = {**clock.save(), "moved": self._moved, "floor": self._floor}
            yield State(u, t, -step, output=output, energy=dict(self._books), memory=memory)

    def _advance(self, u: Floats) -> tuple[Floats, float, float]:
        """One accepted step."""
        clock, failures = self._clock, 0
        if self._grid is not None:
            at = min(int(np.searchsorted(self._grid, clock.now * (1 + 1e-13), side="right")), len(self._grid) - 1)
            clock.wish = 1.4 * float(self._grid[at] - self._grid[at - 1])
        while True:
            if self._limit and (self._step is None or self._tableau.substeps):
                clock.wish = min(clock.wish, 0.9 * self._scale * self._limit.at(u, clock.now))
            start, end, step = clock.propose()
            if self._limit and not self._tableau.substeps:
                self._limit.require(self._step or step, u, start)
            if self._system.before_step is not None:
                self._system.before_step(step)
            try:
                with self._system.algebra.together():
                    stages, residuals, flows, solver = self._stages(u, start, end, step)
            except (BadValue, ConvergenceError):
                failures += 1
                if not self._system.nonlinear or failures > 10:
                    raise
                clock.wish = step / 4
                continue
            new = stages[-1][0]
            if self._grid is not None:
                break
            if self._step is not None:
                clock.wish = 4 * step if clock.wish < self._step else np.inf
                break
            error = self._error(u, new, end, step, residuals, solver)
            change = 0.9 * max(error, 1e-10) ** (-1 / self._tableau.estimate_order)
            if error <= 1:
                # A step that was cut short to reach a stop says nothing against a longer one.
                clock.wish = max(step * min(max(change, 1.0), 8.0), min(clock.wish, step * change))
                break
            clock.wish = step * max(change, 1 / 64)
        weights = step * np.array(self._tableau.rows[-1])
        used = [index for index, weight in enumerate(weights) if weight]
        held = self._system.constraints.rows
        stored, rows = self._system.capacity.gain(new, u, end, held)
        rows = sum((weights[index] * residuals[index][held] for index in used), rows)
        if self._system.capacity.varies:
            drift = weighted_sum(*((weights[i], self._drift(stages[i][0], u, stages[i][1], step)) for i in used))
            stored[0] -= self._system.algebra.sum(drift)
        self._book(stored, rows, flows)
        return new, end, step

    def _stages(
        self, u: Floats, start: float, end: float, step: float
    ) -> tuple[list[tuple[Floats, float]], list[Floats], Floats, LinearSolver]:
        """Each stage with its time, its residual, what the step takes out under each account, and the solver."""
        system, weights = self._system, self._tableau.rows[-1]
        stages, residuals = [(u, start)], [system.residual(u, start)]
        flows = step * weights[0] * system.residual.accounts(u, start) if weights[0] else 0.0
        for row, weight in zip(self._tableau.rows, weights[1:], strict=True):
            t = end if row is self._tableau.rows[-1] else start + sum(row) * step
            known = [(step * share, residual) for share, residual in zip(row, residuals, strict=False)]
            guess = system.constraints.imposed(stages[-1][0], t)
            stage, solver = self._stage(u, guess, known, t, step * row[-1], step)
            stages.append((stage, t))
            residuals.append(self._residual(stage, u, t, step))
            if weight:  # Now, while the data of this time are still assembled.
                flows = flows + step * weight * system.residual.accounts(stage, t)
        return stages, residuals, np.asarray(flows), solver

    def _stage(
        self, u: Floats, guess: Floats, known: list[tuple[float, Floats]], t: float, weight: float, step: float
    ) -> tuple[Floats, LinearSolver]:
        system, capacity = self._system, self._system.capacity

        def residual(v: Floats) -> Floats:
            stored = None if v is u else capacity.change(v, u, t)
            return weighted_sum(*known, (weight, self._residual(v, u, t, step) if weight else None), (1, stored))

        def jacobian(v: Floats) -> Matrix:
            return combine((1, capacity.matrix(v, t)), (weight, system.residual.jacobian(v, t) if weight else None))

        if weight:
            return self._implicit.solve(step_key(step), residual, jacobian, guess)
        stage, solver = self._implicit.solve("explicit", residual, jacobian, guess, system.unstored)
        return self._massless.settled(stage, t), solver

    def _residual(self, v: Floats, u: Floats, t: float, step: float) -> Floats:
        residual = self._system.residual(v, t)
        return residual - self._drift(v, u, t, step) if self._system.capacity.varies else residual

    def _drift(self, v: Floats, u: Floats, t: float, step: float) -> Floats:
        """What a capacity that changes with time adds to d(stored heat)/dt beyond C u'."""
        if v is u:
            return np.zeros_like(u)
        earlier = min(t - 1e-5 * step, np.nextafter(t, 0))
        return (self._system.capacity.change(v, u, t) - self._system.capacity.change(v, u, earlier)) / (t - earlier)

    def _error(
        self, u: Floats, new: Floats, end: float, step: float, residuals: list[Floats], solver: LinearSolver
    ) -> float:
        """The step's estimated error over what is allowed. The solve damps it as the step damps stiff components."""
        algebra = self._system.algebra
        gaps = np.subtract(self._tableau.rows[-1], self._tableau.embedded)
        bottom, top = algebra.extent(new)
        scale = max(top - bottom, algebra.max(np.abs(new - u)))
        allowed = max(self._tolerance * max(scale, self._floor), 1e-12 * max(top, -bottom), 1e-300)
        defect = weighted_sum(*zip(step * gaps, residuals, strict=True))
        error = solver.solve(defect, 1e-3 * allowed)
        ratio = algebra.max(np.abs(error)) / allowed
        if self._fading is not None and 0.03 < ratio < np.inf:
            ratio = min(ratio, self._fading.remaining(error, end, step, allowed) / allowed)
        if ratio <= 1:
            self._floor = max(self._floor, 1e-3 * scale)
        return ratio if np.isfinite(ratio) else 1e30

    def _forecast(self, u: Floats) -> float:
        """A low guess of how far the data will move the field, so that their faint beginnings are not chased."""
        system = self._system
        capacity, stiffness = system.capacity.matrix(u, 0.0).diagonal(), system.residual.jacobian(u, 0.0)
        features = self._clock.shortest_features
        sizes, completed = [0.0], system.algebra.completed
        for t, duration in features[:: max(1, len(features) // 32)]:
            resistance = completed(capacity) / duration + np.abs(completed(stiffness.diagonal()))
            sizes.append(system.algebra.max(np.abs(system.free(completed(system.residual(u, t)))) / resistance))
            sizes.append(system.algebra.max(np.abs(system.constraints.imposed(u, t) - u)))
        return max(sizes)

    def _book(self, stored: Floats, held: Floats, flows: Floats) -> None:
        """Enter a step. `stored` is net and gross. Each account counts as put in or as lost by its net flow."""
        algebra, constraints = self._system.algebra, self._system.constraints
        flows = np.concatenate([flows, -algebra.sum_by(constraints.owners, held)])
        self._books["stored"] += float(stored[0])
        self._books["put_in"] -= float(flows[flows < 0].sum())
        self._books["lost"] += float(flows[flows > 0].sum())
        self._moved += float(stored[1]) / 2
