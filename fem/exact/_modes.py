"""Eigenfunctions of the Laplacian in one coordinate: slab, disk, annulus, sphere and shell."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem.errors import ConvergenceError
from fem.exact._data import End
from fem.exact._piecewise import Array, Piecewise, chunks, composite, spread, subdivide
from fem.exact._summation import MOST_BY_QUADRATURE, MOST_TERMS


@dataclass(frozen=True)
class Wall:
    """∂φ/∂n + (transfer - storage β²) φ = 0 for the mode of wavenumber β, or φ = 0 if fixed."""

    fixed: bool = False
    transfer: float = 0.0
    storage: float = 0.0

    @classmethod
    def of(cls, end: End, conductivity: float) -> Wall:
        return cls(end.fixed, end.transfer / conductivity)

    def weights(self, beta: Array) -> tuple[Array, Array]:
        """The factors of φ and of ∂φ/∂n."""
        if self.fixed:
            return np.ones_like(beta), np.zeros_like(beta)
        return self.transfer - self.storage * beta**2, np.ones_like(beta)


def _radial(power: int, order: int, z: Array, second: bool, slope: bool) -> Array:
    """Solutions of the radial equation with β = 1, or their slopes. `second` is singular at 0."""
    from scipy import special

    if power == 0:
        return np.asarray(np.cos(z + (slope - second) * np.pi / 2))
    if power == 2:
        spherical = special.spherical_yn if second else special.spherical_jn
        return np.asarray(spherical(order, z, derivative=slope))
    if order:
        return np.asarray((special.yvp if second else special.jvp)(order, z, int(slope)))
    if slope:
        return np.asarray(-(special.y1 if second else special.j1)(z))
    return np.asarray((special.y0 if second else special.j0)(z))


@dataclass(frozen=True)
class Interval:
    """start < r < end with the weight r**power, and modes of one angular order."""

    start: float
    end: float
    power: int
    walls: tuple[Wall, Wall]
    order: int = 0
    _found: dict[tuple[int, int], Modes] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def solid(self) -> bool:
        return self.power > 0 and self.start == 0

    @property
    def floating(self) -> bool:
        """Whether a constant is a mode."""
        return self.order == 0 and not any(wall.fixed or wall.transfer for wall in self.walls)

    def modes(self, first: int, last: int) -> Modes:
        if (first, last) not in self._found:
            self._found[first, last] = Modes(self, self._wavenumbers(np.arange(first, last)))
        return self._found[first, last]

    def most_terms(self, data: Piecewise) -> int:
        exact = self.power == 0 or (self.order == 0 and not data.degrees.any())
        return MOST_TERMS if exact else MOST_BY_QUADRATURE

    def pair(self, beta: Array, r: Array | float, second: bool, slope: bool = False) -> Array:
        z = beta * (r - (0 if self.power else self.start))
        values = _radial(self.power, self.order, z, second, slope)
        return np.asarray(beta * values) if slope else values

    def residual(self, beta: Array, side: int, second: bool) -> Array:
        """What one of the two solutions leaves in the condition at one end."""
        r, normal = ((self.start, -1), (self.end, 1))[side]
        value, slope = self.walls[side].weights(beta)
        derivative = normal * self.pair(beta, r, second, True)
        return np.asarray(value * self.pair(beta, r, second) + slope * derivative)

    def _phase(self, beta: Array) -> Array:
        """Prüfer's angle, which passes (n + 1) π once, at the mode with n interior zeros."""
        total = np.full(beta.shape, np.pi / 2 if self.solid else 0.0)
        for side in range(self.solid, 2):
            r, normal = ((self.start, -1), (self.end, 1))[side]
            value, slope = self.walls[side].weights(beta)
            if self.power == 0:
                total += side * beta * self.length + np.arctan2(slope * beta, value)
                continue
            first, second = self.pair(beta, r, False), self.pair(beta, r, True)
            modulus = np.hypot(first, second)
            cosine, sine = first / modulus, second / modulus
            one, two = (self.pair(beta, r, kind, True) / modulus for kind in (False, True))
            # Debye's phase is well within π of the true one, so it picks the branch.
            order = self.order + (self.power - 1) / 2
            z = np.maximum(beta * r, order)
            guess = np.sqrt(z**2 - order**2) - order * np.arccos(order / z) - np.pi / 4
            angle = np.arctan2(second, first)
            angle += 2 * np.pi * np.round((guess - angle) / (2 * np.pi))
            turning = np.abs(cosine * two - sine * one)
            growth = normal * (cosine * one + sine * two)
            total += normal * angle + np.arctan2(slope * turning, value + slope * growth)
        return total

    def _wavenumbers(self, index: Array) -> Array:
        from scipy.optimize.elementwise import find_root

        target = (index + 1) * np.pi
        unit = np.pi / self.length
        floor = 0.5 * self.order / self.end if self.order else 1e-30 * unit
        lower = np.maximum((index - 2.0) * unit, floor)
        upper = (index + 2.0) * unit + 2 * self.order / self.end
        with np.errstate(over="ignore", invalid="ignore"):
            while not ((above := self._phase(upper)) >= target).all():
                if not np.isfinite(above).all():
                    raise ConvergenceError(f"Bessel functions of order {self.order} overflow here")
                upper = np.where(above < target, 1.5 * upper, upper)
            if index[0] > 0:  # past the first modes the phase is nearly straight, and interpolation pays
                found = find_root(lambda beta, goal: self._phase(beta) - goal, (lower, upper), args=(target,))
                if found.success.all():
                    return np.asarray(found.x)
            while (upper - lower > 4e-16 * upper).any():
                middle = np.sqrt(lower * upper)
                past = self._phase(middle) >= target
                lower, upper = np.where(past, lower, middle), np.where(past, middle, upper)
        if index[0] == 0 and self.order == 0 and upper[0] < 0.1 * unit:
            upper[0] = 0.0 if self.floating else self._slowest(upper[0], 0.2 * unit)
        return np.asarray(upper)

    def _slowest(self, rough: float, ceiling: float) -> float:
        """The phase is flat near β = 0, so a root for a tiny Biot number comes from the determinant."""
        from scipy.optimize import brentq

        def determinant(beta: float) -> float:
            at = np.array([beta])
            outer = self.residual(at, 1, False)
            if self.solid:
                return float(outer[0])
            other = self.residual(at, 0, False) * self.residual(at, 1, True)
            return float((outer * self.residual(at, 0, True) - other)[0])

        floor = 1e-30 * ceiling
        if determinant(floor) * determinant(ceiling) >= 0:  # heavy ends put a second root here
            return rough
        return float(brentq(determinant, floor, ceiling, xtol=floor, rtol=1e-15, maxiter=500))


@dataclass(frozen=True)
class Modes:
    """Some consecutive modes of an interval."""

    interval: Interval
    beta: Array

    @cached_property
    def _mix(self) -> tuple[Array, Array, Array]:
        """Wavenumbers with zero made harmless, and the share of each solution in the modes."""
        beta = np.where(self.beta > 0, self.beta, 1e-30 / self.interval.length)
        if self.interval.solid:
            return beta, np.ones_like(beta), np.zeros_like(beta)
        first, second = (self.interval.residual(beta, 0, kind) for kind in (False, True))
        size = np.hypot(first, second)
        flat = self.beta == 0
        return beta, np.where(flat, 1, second / size), np.where(flat, 0, -first / size)

    def __call__(self, r: Array | float, slope: bool = False) -> Array:
        """The modes or their slopes, on a new last axis."""
        beta, first, second = self._mix
        interval, r = self.interval, np.asarray(r)[..., None]
        if interval.power == 0:
            angle = beta * (r - interval.start) + (slope * np.pi / 2 - np.arctan2(second, first))
            return np.asarray(beta * np.cos(angle) if slope else np.cos(angle))
        values = interval.pair(beta, r, False, slope)
        if interval.solid:
            return values
        return np.asarray(first * values + second * interval.pair(beta, r, True, slope))

    @cached_property
    def norms(self) -> Array:
        """∫ φ² r**power dr, plus what the ends store."""
        interval, beta = self.interval, self._mix[0]
        power, order = interval.power, interval.order
        total, stored = np.zeros(len(beta)), np.zeros(len(beta))
        for side in range(interval.solid, 2):
            r, normal = ((interval.start, -1), (interval.end, 1))[side]
            value, slope = self(r), self(r, True) / beta
            arm = r if power else side * interval.length
            term = arm * (value**2 + slope**2) + (power - 1) * value * slope / beta
            if order:
                term -= order * (order + power - 1) * value**2 / (r * beta**2)
            total += normal * r**power * term / 2
            stored += interval.walls[side].storage * r**power * value**2
        slow = np.flatnonzero(beta * interval.length < 1)  # Lommel's formula cancels for these
        if len(slow):
            r_nodes, weights = composite(graded(interval))
            total[slow] = (weights * r_nodes**power) @ Modes(interval, self.beta[slow])(r_nodes) ** 2
        return total + stored

    def project(self, data: Piecewise) -> Array:
        """∫ data φ r**power dr for each mode."""
        interval, (beta, first, second) = self.interval, self._mix
        if interval.power == 0:
            return np.asarray(((first - 1j * second) * data.transform(1j * beta, interval.start)).real)
        if interval.most_terms(data) == MOST_TERMS and beta[0] * interval.length > 10:
            sizes = data.jumps * data.edges**interval.power
            return np.asarray(sizes @ self(data.edges, True) / beta**2)
        edges = subdivide(np.union1d(data.edges, graded(interval)), 120 / beta[-1])
        r, weights = composite(edges, 64)
        weights = weights * r**interval.power * data(r)
        r, weights = r[weights != 0], weights[weights != 0]
        total = np.zeros(len(beta))
        for part in chunks(len(r), len(beta)):
            total += weights[part] @ self(r[part])
        return total

    def combine(self, r: Array, amplitudes: Array, slope: bool) -> Array:
        """Σ amplitude φ(r) for each column of amplitudes."""
        result = np.zeros((len(r), amplitudes.shape[1]))
        if not amplitudes.any():
            return result
        # The sum holds no wave shorter than its last, so crowded points are interpolated.
        edges = subdivide(np.array([r.min(), r.max()]), 20 / self.beta[-1])
        crowded = len(r) > 64 * len(edges) and r.max() > r.min()
        if crowded and self.interval.power and not self.interval.solid:
            edges = np.union1d(edges, np.clip(graded(self.interval), r.min(), r.max()))
        nodes = np.polynomial.chebyshev.chebpts1(34)
        where = spread(edges, nodes).ravel() if crowded else r
        values = np.empty((len(where), amplitudes.shape[1]))
        for part in chunks(len(where), len(self.beta)):
            values[part] = self(where[part], slope) @ amplitudes
        if not crowded:
            return values
        to_series = np.linalg.inv(np.polynomial.legendre.legvander(nodes, len(nodes) - 1)).T
        for column, samples in enumerate(values.T):
            result[:, column] = Piecewise(edges, samples.reshape(-1, len(nodes)) @ to_series)(r)
        return result


def graded(interval: Interval) -> Array:
    """Panel edges that close in on a small hole, where solutions vary as log r or 1 / r."""
    if interval.power == 0 or interval.solid:
        return np.array([interval.start, interval.end])
    count = int(2 * np.log2(interval.end / interval.start)) + 2
    return np.geomspace(interval.start, interval.end, count)
