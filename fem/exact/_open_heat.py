"""Heat in unbounded bodies: the heat kernel, and the erfc family of the half-space."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fem.errors import InputError
from fem.exact._bodies import CIRCULAR, SPHERICAL
from fem.exact._data import Data, End, Value, bind, read_end
from fem.exact._family import Family, distance, require_within
from fem.exact._piecewise import Array, Piecewise, around, chunks, composite, fit, subdivide, tabulated

_REACH = 6.5  # diffusion lengths √(4 D t), beyond which the kernel is below rounding


@dataclass(frozen=True, kw_only=True)
class _OpenHeat(Family):
    conductivity: float = 1.0
    capacity: float = 1.0
    reaction: float = 0.0
    source: float = 0.0
    initial: Value = 0.0

    @property
    def _diffusivity(self) -> float:
        return self.conductivity / self.capacity

    def _length(self, t: Array | float) -> Array:
        return np.asarray(np.sqrt(4 * self._diffusivity * t))

    def _with_reaction(self, diffused: Array, t: Array | float, slope: bool) -> Array:
        """Purely diffused data, after the reaction and the uniform source have acted."""
        from scipy.special import exprel

        loss = -self.reaction / self.capacity * t
        return np.asarray(np.exp(loss) * diffused + (not slope) * self.source / self.capacity * t * exprel(loss))

    def _diffused(self, data: Piecewise, x: Array, t: Array, slope: bool) -> Array:
        """The heat kernel of the line applied to the data, at pairs of x and t."""
        from scipy.special import erfc

        if slope:
            length = self._length(t)[:, None]
            steps = np.exp(-(((x[:, None] - data.edges[1:-1]) / length) ** 2)) / length @ data.jumps[1:-1]
            return np.asarray(self._diffused(data.derivative, x, t, False) + steps / np.sqrt(np.pi))
        length, total = self._length(t), np.zeros(len(x))
        nodes, weights = composite(np.linspace(0, 1, 5))
        for a, b, series, degree in zip(data.edges[:-1], data.edges[1:], data.series, data.degrees, strict=True):
            lower, upper = (np.clip((edge - x) / length, -_REACH, _REACH) for edge in (a, b))
            if degree == 0:
                total += series[0] * (erfc(lower) - erfc(upper)) / 2
                continue
            rows, panel = np.flatnonzero(upper > lower), Piecewise(np.array([a, b]), series[None])
            z = lower[rows, None] + (upper - lower)[rows, None] * nodes
            values = panel(x[rows, None] + length[rows, None] * z) * np.exp(-(z**2)) / np.sqrt(np.pi)
            total[rows] += (upper - lower)[rows] * (values @ weights)
        return total


@dataclass(frozen=True, kw_only=True)
class _Unbounded(_OpenHeat):
    release: float = 0.0

    _power: ClassVar[int] = 0

    def _build(self) -> Data:
        return bind("initial", self.initial, ("r" if self._power else "x",))

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        t, power = self._time(t), self._power
        if t == 0 and self.release:
            raise InputError("release: the heat kernel has no value at t = 0")
        r, direction = distance(xyz, power)
        length = float(self._length(t))
        reach = _REACH * length + 1e-3 * (np.abs(r).max() or 1)
        lower = max(r.min() - reach, 0.0) if power else r.min() - reach
        data = self._model.along("r" if power else "x", lower, r.max() + reach, around(r, _REACH * length, self.breaks))

        def spread(r: Array) -> Array:
            if t == 0:
                return np.asarray((data.derivative if gradient else data)(r))
            if not power:
                return self._diffused(data, r, np.full(len(r), t), gradient)
            return np.asarray(
                data.integrate(
                    r - _REACH * length,
                    r + _REACH * length,
                    lambda rows, s: self._ring(r[rows] / length, s / length, gradient) / length ** (1 + gradient),
                    4 * length,
                )
            )

        values = tabulated(spread, r, data.scale / (length or 1) ** gradient)
        if self.release:
            peak = self.release / self.capacity / (np.sqrt(np.pi) * length) ** (power + 1)
            values = values + peak * np.exp(-((r / length) ** 2)) * (-2 * r / length**2) ** gradient
        values = self._with_reaction(values, t, gradient)
        return np.asarray(values[:, None] * direction if gradient else values)

    def _ring(self, r: Array, s: Array, slope: bool) -> Array:
        """What a ring or shell of radius s gives at r, both in diffusion lengths."""
        from scipy.special import ive

        order, z = (self._power - 1) / 2, np.clip(2 * r * s, 1e-30, None)

        def bessel(order: float) -> Array:  # ive gives up on very large arguments
            far = (1 - (4 * order**2 - 1) / (8 * z)) / np.sqrt(2 * np.pi * z)
            return np.asarray(np.where(z < 1e8, ive(order, np.minimum(z, 1e8)), far))

        shape = 2 * (s * bessel(order + 1) - r * bessel(order)) if slope else bessel(order)
        return np.asarray(2 * s**self._power * (z / 2) ** -order * np.exp(-((r - s) ** 2)) * shape)


@dataclass(frozen=True, kw_only=True)
class LineHeat(_Unbounded):
    """capacity (u_t + velocity u_x) - conductivity u_xx + reaction u = source for all x."""

    velocity: float = 0.0

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        return super()._evaluate(xyz - np.array([self.velocity * self._time(t), 0, 0]), t, gradient)


class PlaneHeat(_Unbounded):
    """capacity u_t - conductivity ∇²u + reaction u = source in the whole plane, from data that depend on r."""

    _dimensions = CIRCULAR
    _power = 1


class SpaceHeat(_Unbounded):
    """capacity u_t - conductivity ∇²u + reaction u = source in all of space, from data that depend on r."""

    _dimensions = SPHERICAL
    _power = 2


@dataclass(frozen=True, kw_only=True)
class HalfSpaceHeat(_OpenHeat):
    """capacity (u_t + velocity u_x) - conductivity u_xx + reaction u = source for x > start.

    The initial data spread as on a whole line; Duhamel's integral then mends the condition at the face.
    """

    start: float = 0.0
    velocity: float = 0.0
    left: Any = None

    def _build(self) -> tuple[Data, End]:
        return bind("initial", self.initial, ("x",)), read_end("left", self.left, ("t",))

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        t, (initial, end) = self._time(t), self._model
        depth = xyz[:, 0] - self.start
        reach = np.abs(depth).max() + _REACH * float(self._length(t)) + abs(self.velocity) * t or 1.0
        require_within("x", xyz[:, 0], self.start, np.inf, reach)
        breaks = around(xyz[:, 0] - self.velocity * t, _REACH * float(self._length(t)), self.breaks)
        inside = initial.along("x", self.start, self.start + reach, breaks)
        behind = Piecewise.constant(float(inside(self.start)), -reach, 0)
        data = Piecewise(np.append(-reach, inside.edges - self.start), np.vstack([behind.series, inside.series]))

        def free(x: Array, time: Array, slope: bool) -> Array:
            return self._with_reaction(self._diffused(data, x - self.velocity * time, time, slope), time, slope)

        def mismatch(time: Array) -> Array:
            value, slope = end.weights(self.conductivity)
            met = sum(w * free(0 * time, time, sloped) for w, sloped in ((value, False), (-slope, True)) if w)
            return np.asarray(end.data(t=time) - met)

        if t == 0:
            values = (inside.derivative if gradient else inside)(xyz[:, 0])
        else:
            signal = fit(mismatch, 0, t, self.breaks, scale=data.scale * end.weights(1)[0])

            def field(x: Array) -> Array:
                return np.asarray(free(x, np.full(len(x), t), gradient) + self._mended(signal, x, t, gradient))

            values = tabulated(field, np.maximum(depth, 0))
            if not gradient and (depth < 0).any():
                values = values + np.minimum(depth, 0) * self._evaluate(np.array([[self.start, 0, 0]]), t, True)[0, 0]
        return np.outer(values, [1, 0, 0]) if gradient else values

    def _mended(self, signal: Piecewise, x: Array, t: float, slope: bool) -> Array:
        """The field, from rest, whose face has the data `signal`."""
        end: End = self._model[1]
        if end.fixed:
            return self._held(signal, x, t, slope)
        exchanged = self._duhamel(self._impulse, signal, x, t)
        if slope:  # transfer u - k u_x obeys the same equation, with the data as its value at the face
            return np.asarray(end.transfer * exchanged - self._held(signal, x, t, False)) / self.conductivity
        return exchanged

    def _held(self, signal: Piecewise, x: Array, t: float, slope: bool) -> Array:
        steps = self._step(x[:, None], t - signal.edges[:-1], slope) @ signal.jumps[:-1]
        return np.asarray(steps + self._duhamel(lambda x, age: self._step(x, age, slope), signal.derivative, x, t))

    def _duhamel(self, response: Callable[[Array, Array], Array], signal: Piecewise, x: Array, t: float) -> Array:
        """∫ signal(t - age) response(x, age) d(age), in √age and graded towards zero."""
        total = np.zeros(len(x))
        if not signal.scale:
            return total
        rate = abs(self.reaction) / self.capacity + self.velocity**2 / self._diffusivity
        edges = np.union1d(np.sqrt(t - signal.edges), np.sqrt(t) * 0.5 ** np.arange(44))
        root, weights = composite(subdivide(edges, np.sqrt(t) / (4 + np.sqrt(rate * t))), 16)
        weights = 2 * root * weights * signal(t - root**2)
        for part in chunks(len(x), len(root)):
            total[part] = response(x[part, None], root**2) @ weights
        return total

    def _gaussian(self, x: Array, age: Array) -> Array:
        exponent = ((x - self.velocity * age) / self._length(age)) ** 2 + self.reaction / self.capacity * age
        return np.asarray(np.exp(-exponent))

    def _front(self, x: Array, age: Array, speed: complex) -> Array:
        """exp(...) erfc((x + speed age) / √(4 D age)), the building block, without overflow."""
        from scipy.special import erfcx

        z, diffusivity = (x + speed * age) / self._length(age), self._diffusivity
        behind = z.real < 0
        rate = (speed**2 - self.velocity**2) / (4 * diffusivity) - self.reaction / self.capacity
        exponent = (self.velocity + speed) * x / (2 * diffusivity) + rate * age
        scaled = self._gaussian(x, age) * erfcx(np.where(behind, -z, z))
        return np.asarray(np.where(behind, 2 * np.exp(np.where(behind, exponent, 0)) - scaled, scaled))

    def _step(self, x: Array, age: Array, slope: bool) -> Array:
        """The field when the face is raised to one."""
        speed = np.emath.sqrt(self.velocity**2 + 4 * self._diffusivity * self.reaction / self.capacity)
        total = sum(
            ((self.velocity + w) / (2 * self._diffusivity)) ** slope * self._front(x, age, w) for w in (speed, -speed)
        )
        if slope:
            total = total - 4 * self._gaussian(x, age) / (np.sqrt(np.pi) * self._length(age))
        return np.asarray(np.real(total) / 2)

    def _impulse(self, x: Array, age: Array) -> Array:
        """The field after a unit of heat is given to a Neumann or Robin face."""
        exchange = self._model[1].transfer / self.conductivity - self.velocity / (2 * self._diffusivity)
        total = 2 * self._gaussian(x, age) / (np.sqrt(np.pi) * self._length(age))
        if exchange:
            total -= exchange * self._front(x, age, 2 * self._diffusivity * exchange)
        return np.asarray(total / self.capacity)
