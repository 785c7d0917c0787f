"""Time stepping for M u'' + C u' + R(u, t) = 0."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem.arrays import Floats, Matrix
from fem.errors import ConvergenceError
from fem.solvers.clock import Clock
from fem.solvers.heat import impose
from fem.solvers.massless import Massless, damped_rows
from fem.solvers.newton import Implicit, Newton, step_key
from fem.solvers.ripples import without_ripples
from fem.solvers.stability import StabilityLimit
from fem.solvers.state import State, solve_storage
from fem.solvers.system import diagonal_rates
from fem.solvers.terms import combine, weighted_sum

SCHEMES = ("suzuki", "newmark", "leapfrog")
# Five trapezoidal steps of these lengths make one of order 4 (Suzuki, Phys. Lett. A 146, 1990). Each conserves the
# energy of a linear undamped wave exactly, so the whole does.
_FORWARD = 1 / (4 - 4 ** (1 / 3))
_SUZUKI = (_FORWARD, _FORWARD, 1 - 4 * _FORWARD, _FORWARD, _FORWARD)


class WaveStepper:
    """Steps through the outputs with a fixed step: `scale` times the one given, or the one that the mesh suggests."""

    def __init__(
        self,
        newton: Newton,
        outputs: Sequence[float],
        *,
        scheme: str,
        step: float | None,
        scale: float = 1.0,
        smooth: bool = False,
    ) -> None:
        self._smooth = smooth
        self._newton, self._system, self._implicit = newton, newton.system, Implicit(newton)
        self._outputs, self._scheme, self._step, self._scale = outputs, scheme, step, scale
        system = self._system
        self._limit = StabilityLimit(system, system.inertia, scheme, lambda value: 2 / np.sqrt(value))
        self._massless = Massless(system, self._implicit)
        self._damping_rate: float | None = None

    def march(self, start: State) -> Iterator[State]:
        """The state after each step, from the initial one or from one that an earlier march gave."""
        system, u, rate = self._system, start.u, start.rate
        assert rate is not None
        end = self._outputs[-1]
        longest = start.memory.get("longest") or self._step or self._natural_step(u)
        per_pulse = 1 if self._step else 2 if self._scheme == "suzuki" else 10
        clock = Clock(self._outputs, system.landmarks(0.0, end), longest, per_pulse=per_pulse, scale=self._scale)
        if start.memory:
            clock.restore(start.memory)
        elif self._outputs[0] == 0:
            energy = self._energy(self._massless.settled(u, 0.0), rate, 0.0)
            yield State(u, 0.0, clock.opening(longest), rate, energy=energy)
        while clock.running:
            if self._scheme == "leapfrog" and self._step is None:
                clock.wish = self._limit.at(u, clock.now)
            now, then, step = clock.propose()
            if clock.after_jump:
                u = impose(self._implicit, self._newton, system.inertia, u, now)
                u = self._massless.settled(u, now)
                rate = self._matched(u, rate, now, step)
                if self._smooth and not clock.steps and system.symmetric and system.definite and not system.nonlinear:
                    u, rate = without_ripples(system, u, rate, now)
            u, rate = self._advance(u, rate, now, then, step)
            if not np.isfinite(system.algebra.spread(u)):
                raise ConvergenceError(f"the wave grew beyond all bounds before t = {then:.6g}.")
            output = clock.advance()
            if output:
                rate = self._matched(u, rate, then, -step)
            energy = self._energy(u, rate, then) if output else {}
            yield State(u, then, -step, rate, output, energy, {**clock.save(), "longest": longest})

    def _advance(self, u: Floats, rate: Floats, now: float, then: float, step: float) -> tuple[Floats, Floats]:
        if self._scheme == "leapfrog":
            self._limit.require(self._step or step, u, now)
            return self._leapfrog(u, rate, now, then, step)
        shares: Sequence[float] = (1.0,)
        if self._scheme == "suzuki":
            # Going backwards would amplify what strong damping removes; then all five parts go forwards, at order 2.
            shares = _SUZUKI if step * self._damping(u, now) < 0.5 else (0.2,) * 5
        for index, share in enumerate(shares):
            reached = then if index == len(shares) - 1 else now + share * step
            u, rate = self._trapezoid(u, rate, now, reached, share * step)
            now = reached
        return u, rate

    def _trapezoid(self, u: Floats, rate: Floats, now: float, then: float, step: float) -> tuple[Floats, Floats]:
        """Newmark's average-acceleration step (β = 1/4, γ = 1/2)."""
        system, middle = self._system, (now + then) / 2
        before = system.residual(u, now)

        def halfway(new: Floats) -> tuple[Floats, Floats]:
            acceleration = weighted_sum((2 / step**2, None if new is u else new - u), (-2 / step, rate))
            return (u + new) / 2 if system.inertia.nonlinear else u, acceleration

        def residual(new: Floats) -> Floats:
            mean, acceleration = halfway(new)
            return weighted_sum(
                (0.5, before + system.residual(new, then)),
                (1, system.inertia.times(acceleration, mean, middle)),
                (1 / step, system.capacity.change(new, u, middle) if system.capacity else None),
            )

        def jacobian(new: Floats) -> Matrix:
            mean, acceleration = halfway(new)
            return combine(
                (2 / step**2, system.inertia.matrix(mean, middle)),
                (0.5, system.inertia.sensitivity(mean, acceleration, middle)),
                (1 / step, system.capacity.matrix(new, middle)),
                (0.5, system.residual.jacobian(new, then)),
            )

        new = self._implicit.solve(step_key(step), residual, jacobian, system.constraints.imposed(u, then))[0]
        return new, (new - u) * (2 / step) - rate

    def _leapfrog(self, u: Floats, rate: Floats, now: float, then: float, step: float) -> tuple[Floats, Floats]:
        """Half a kick, a drift, half a kick. Damping is implicit in the second kick."""
        system, rows = self._system, self._system.constraints.rows
        held = (system.constraints.values(then) - u[rows]) / step

        def kick(u: Floats, rate: Floats, t: float, weight: float) -> Floats:
            force = system.residual(u, t) + (system.capacity.times(rate, u, t) if system.capacity else 0)
            guess = rate.copy()
            guess[rows] = held

            # A moving medium looks at the rates of massless unknowns, which then change with those beside them.
            ties = self._massless.ties(u, t, weight) if weight and not system.capacity.symmetric else None
            fixed = system.unstored if ties is None else None

            def residual(new: Floats) -> Floats:
                damping = weight * system.capacity.times(new - rate, u, t) if weight else 0
                rows = system.inertia.times(new - rate, u, t) + damping + step / 2 * force
                if ties is not None:
                    rows[system.massless] = (ties @ (new - rate) + damping)[system.massless]
                return rows

            def jacobian(_: Floats) -> Matrix:
                return combine((1, system.inertia.matrix(u, t)), (weight, system.capacity.matrix(u, t)), (1, ties))

            return self._implicit.solve(step_key(weight), residual, jacobian, guess, fixed)[0]

        rate = kick(u, rate, now, 0.0)
        drifted = system.constraints.imposed(u + step * rate, then)
        before, u = u, self._massless.followed(drifted, u, now, then, step)
        rate = rate.copy()
        rate[system.massless] = (u - before)[system.massless] / step
        return u, kick(u, rate, then, step / 2 if system.capacity else 0.0)

    def _matched(self, u: Floats, rate: Floats, t: float, span: float) -> Floats:
        """The rate with the boundary's own rate in the constrained rows, and the same momentum in the free ones."""
        system = self._system
        held = system.constraints.derivatives(t, span)[0]
        if not system.algebra.any((held != rate[system.constraints.rows]).any()):
            return rate
        return solve_storage(system, system.inertia, State(u, t), system.inertia.times(rate, u, t), held)

    def _natural_step(self, u: Floats) -> float:
        """A step whose error is about that of the mesh: a fraction of the period of a typical node."""
        system, end = self._system, self._outputs[-1]
        if self._scheme == "leapfrog":
            return min(0.9 * self._limit.at(u, 0.0), end / 50)
        algebra = system.algebra
        squares = [
            algebra.median(diagonal_rates(algebra, system.residual.jacobian(u, t), system.inertia.matrix(u, t)))
            for t in (np.linspace(0, end, 5) if system.varies else [0.0])
        ]
        step = min(1.5 / np.sqrt(max(*squares, 1e-300)), end / 20)
        return float(step / (1 if self._scheme == "suzuki" else 4))

    def _damping(self, u: Floats, t: float) -> float:
        """Roughly the fastest rate of decay."""
        system = self._system
        if not system.capacity:
            return 0.0
        if self._damping_rate is None or system.nonlinear or system.varies:
            storages = system.capacity, system.inertia
            damping, mass = (system.algebra.completed(storage.matrix(u, t).diagonal()) for storage in storages)
            ratios = np.abs(system.free(damping)) / np.where(mass != 0, mass, 1)
            ratios[damped_rows(system, u, t)] = np.inf
            self._damping_rate = system.algebra.max(ratios)
        return self._damping_rate

    def _energy(self, u: Floats, rate: Floats, t: float) -> dict[str, float]:
        """Kinetic energy, and the work done against the restoring forces on the straight way from 0 to u."""
        system = self._system
        kinetic = system.algebra.sum(rate * system.inertia.times(rate, u, t)) / 2
        nodes, weights = np.polynomial.legendre.leggauss(6 if system.residual.nonlinear else 1)
        force = sum(w / 2 * system.residual((s + 1) / 2 * u, t) for s, w in zip(nodes, weights, strict=True))
        potential = system.algebra.sum(u * (force - system.residual(np.zeros_like(u), t)))
        return {"kinetic": kinetic, "potential": potential, "total": kinetic + potential}
