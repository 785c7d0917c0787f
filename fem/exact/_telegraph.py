"""Waves on a whole line by Riemann's kernel, which is d'Alembert's formula when nothing damps them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fem.exact._piecewise import Array, Piecewise


@dataclass(frozen=True)
class Line:
    """density (u_tt - speed² u_xx) + damping u_t + reaction u = 0."""

    density: float
    speed: float
    damping: float
    reaction: float

    @property
    def _decay(self) -> float:
        return self.damping / self.density / 2

    @property
    def _spread(self) -> float:
        """Zero for a line without distortion, on which a wave leaves no wake."""
        return self._decay**2 - self.reaction / self.density

    def _smooth(self, t: float) -> float:
        """A time over which the kernel changes little."""
        rate = max(abs(self._decay), np.sqrt(abs(self._spread)))
        return float(min(t, 8 / rate)) if rate else t

    def _kernel(self, n: int, age: Array | float, offset: Array) -> Array:
        """exp(-decay age) times the nth derivative of I0(√z) at z = spread (age² - (offset / speed)²)."""
        from scipy import special

        z = self._spread * np.maximum(age**2 - (offset / self.speed) ** 2, 0)
        root = np.maximum(np.sqrt(np.abs(z)), 1e-20)
        if self._spread > 0:
            bessel = (special.i0e, special.i1e)[n](root) if n < 2 else special.ive(n, root)
            return np.asarray(bessel * np.exp(root - self._decay * age) / (2 * root) ** n)
        bessel = (special.j0, special.j1)[n](root) if n < 2 else special.jv(n, root)
        return np.asarray(bessel * np.exp(-self._decay * age) / (2 * root) ** n)

    def _response(self, n: int, age: Array | float, offset: Array, slope: bool) -> Array:
        """The kernel or its derivative in the offset."""
        if slope:
            return -2 * self._spread * offset / self.speed**2 * self._kernel(n + 1, age, offset)
        return self._kernel(n, age, offset)

    def struck(self, x: Array, t: float, slope: bool) -> Array:
        """The wave from an initial rate δ(x)."""
        return np.asarray((np.abs(x) < self.speed * t) * self._response(0, t, x, slope) / (2 * self.speed))

    def released(self, value: Piecewise, rate: Piecewise, x: Array, t: float, slope: bool) -> Array:
        """The wave from an initial value and rate, both known over x ± speed t."""
        c, decay, spread = self.speed, self._decay, self._spread
        lower, upper, fade = x - c * t, x + c * t, np.exp(-decay * t)
        carried = value.derivative if slope else value
        total = fade * (carried(lower) + carried(upper)) / 2
        for data, plain, wake in ((rate, 1.0, 0.0), (value, decay, 2 * spread * t)):
            if not data.scale or not (plain or wake):
                continue
            if slope or not spread:
                edge = data if slope else data.antiderivative
                total += fade * (plain + wake / 4) * (edge(upper) - edge(lower)) / (2 * c)
            for n, factor in enumerate((plain, wake)):
                if spread and factor:

                    def kernel(rows: Array, s: Array, n: int = n) -> Array:
                        return self._response(n, t, x[rows] - s, slope)

                    total += factor / (2 * c) * data.integrate(lower, upper, kernel, c * self._smooth(t))
        return np.asarray(total)

    def driven(self, signal: Piecewise, x: Array, t: float, slope: bool, fixed: bool) -> Array:
        """The wave on x > 0 whose end has the value (if `fixed`) or the inward flux `signal`."""
        c, spread = self.speed, self._spread
        if not fixed:
            if slope:
                return -self.driven(signal, x, t, False, True) / (self.density * c**2)
            return 2 * self.emitted(signal, Piecewise.constant(0, 0, t), np.abs(x), t, False)
        sent = np.maximum(t - x / c, 0)
        front = signal(sent)
        if slope:
            front = -((self._decay + spread * x / (2 * c)) * front + signal.derivative(sent)) / c
        total = np.where(x < c * t, np.exp(-self._decay * np.minimum(x / c, t)) * front, 0)

        def kernel(rows: Array, time: Array) -> Array:
            wake = x[rows] * self._response(1, t - time, x[rows], slope)
            return np.asarray(wake + self._kernel(1, t - time, x[rows]) if slope else wake)

        if spread:
            total += 2 * spread / c * signal.integrate(0 * x, sent, kernel, self._smooth(t))
        return total

    def emitted(self, strength: Piecewise, path: Piecewise, x: Array, t: float, slope: bool) -> Array:
        """The wave from a point source that moves more slowly than the waves."""
        c = self.speed
        reached = np.abs(x - path(0.0)) < c * t
        if path.derivative.scale:
            sent, late = np.zeros(len(x)), np.full(len(x), t)
            for _ in range(52):
                middle = (sent + late) / 2
                arrived = np.abs(x - path(middle)) < c * (t - middle)
                sent, late = np.where(arrived, middle, sent), np.where(arrived, late, middle)
        else:
            sent = np.maximum(t - np.abs(x - path(0.0)) / c, 0)
        total = np.zeros(len(x))
        if slope:
            side = np.sign(x - path(t))
            doppler = side / (c - side * path.derivative(sent))
            total -= reached * doppler * strength(sent) * np.exp(-self._decay * (t - sent))

        def kernel(rows: Array, time: Array) -> Array:
            return self._response(0, t - time, x[rows] - path(time), slope)

        if self._spread or not slope:
            for a, b in zip(path.edges[:-1], path.edges[1:], strict=True):
                total += strength.integrate(np.full(len(x), a), np.minimum(sent, b), kernel, self._smooth(t))
        return total / (2 * self.density * c)
