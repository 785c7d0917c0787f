"""Poisson's integrals for the disk and the half-plane."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from fem.errors import InputError
from fem.exact._bounded import RadialSteady
from fem.exact._data import Data, read_end
from fem.exact._family import Family, require_within
from fem.exact._harmonics import on_shell
from fem.exact._piecewise import Array, Piecewise, chunks, fit
from fem.exact._summation import summed


@dataclass(frozen=True)
class _Circle:
    """The harmonic function in |z| < 1 with value u + slope ∂u/∂r = data(θ), less its mean.

    It is the real part of a power series. For fixed values, the data's jumps and kinks are summed
    in closed form as logarithms and dilogarithms, and only the smoother rest term by term.
    """

    data: Piecewise
    value: float
    slope: float
    tolerance: float
    _found: dict[int, Array] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def mean(self) -> float:
        return float(self.data.antiderivative(np.pi)) / (2 * np.pi)

    def _singular(self) -> list[tuple[complex, float, float]]:
        """(exp(-iθ), jump, kink) at each edge that has either."""
        if self.slope:
            return []
        jumps, kinks = (np.append(j[0] + j[-1], j[1:-1]) for j in (self.data.jumps, self.data.derivative.jumps))
        scale = self.data.scale
        jumps, kinks = jumps * (np.abs(jumps) > 1e-10 * scale), kinks * (np.abs(kinks) > 1e-7 * scale)
        kinks *= np.abs(kinks) < 1e4 * scale  # the tiny panels at a cusp have no useful slope
        found = zip(np.exp(-1j * self.data.edges[:-1]), jumps, kinks, strict=True)
        return [(turn, jump, kink) for turn, jump, kink in found if jump or kink]

    def __call__(self, z: Array, gradient: bool) -> Array:
        """u, or its gradient as the complex number u_x + i u_y. Beyond the rim u goes on linearly."""
        size = np.abs(z)
        inside = z / np.maximum(size / (1 - 1e-15), 1)
        if gradient:
            return self._analytic(inside, True).conj()
        total, beyond = self._analytic(inside, False).real, size > 1 + 1e-12
        if beyond.any():
            total[beyond] += (self._analytic(inside[beyond], True) * (z - inside)[beyond]).real
        return np.asarray(total)

    def _analytic(self, z: Array, derivative: bool) -> Array:
        from scipy.special import log1p, spence

        singular = self._singular()
        z = np.where(z == 0, 1e-100, z)
        base = np.zeros(len(z), dtype=complex)
        for turn, jump, kink in singular:
            logarithm = -log1p(-z * turn)
            if derivative:
                base += (-1j * jump * turn / (1 - z * turn) - kink * logarithm / z) / np.pi
            else:
                base += (-1j * jump * logarithm - (kink * spence(1 - z * turn) if kink else 0)) / np.pi

        def block(first: int, last: int, rows: Array, weights: Array) -> Array:
            n = np.arange(first, last) + 1.0
            if first not in self._found:
                series = self.data.transform(-1j * n)
                for turn, jump, kink in singular:
                    series += np.exp(n * np.log(turn)) * (1j * jump / n + kink / n**2)
                self._found[first] = series / (np.pi * (self.value + self.slope * n))
            weights = (self._found[first] * n**derivative)[:, None] * weights
            sums = np.zeros((len(rows), 2), dtype=complex)
            for part in chunks(len(rows), len(n)):
                here = z[rows[part], None]
                powers = np.repeat(here, len(n), axis=1)
                powers[:, :1] = here ** (first + 1 - derivative)
                sums[part] = np.cumprod(powers, axis=1) @ weights
            return np.stack([sums.real, sums.imag * derivative], axis=1)

        total = summed(
            block,
            np.column_stack([base.real, base.imag * derivative]),
            tolerance=self.tolerance,
            scale=self.data.scale / (self.value + self.slope),
            gradient=derivative,
            least=self.data.detail,
            decay=-np.log(np.abs(z)),
        )
        return np.asarray(total @ [1, 1j])


@dataclass(frozen=True, kw_only=True)
class DiskSteady(RadialSteady):
    """-∇·(conductivity ∇u) + reaction u = source in a disk, with rim data that may vary with theta."""

    _surface = ("theta", "x", "y")

    def _angular(self, data: Data, value: float, slope: float) -> tuple[float, _Circle]:
        if self.coordinates != "cartesian":
            raise InputError(f"{data.key} varies with angle, so the coordinates must be cartesian")
        breaks = [(angle + np.pi) % (2 * np.pi) - np.pi for angle in self.breaks]
        rim = fit(lambda theta: on_shell(data, 1, self.radius, theta), -np.pi, np.pi, breaks)
        circle = _Circle(rim, value, slope, self.tolerance)
        return (circle.mean if abs(circle.mean) > 1e-12 * rim.scale else 0.0), circle

    def _varying(self, part: _Circle, xyz: Array, gradient: bool) -> Array:
        found = part((xyz[:, 0] + 1j * xyz[:, 1]) / self.radius, gradient)
        return np.column_stack([found.real, found.imag, 0 * found.real]) / self.radius if gradient else found


@dataclass(frozen=True, kw_only=True)
class HalfPlaneSteady(Family):
    """The bounded solution of ∇²u = 0 for y > 0 with given values on y = 0.

    A Möbius map takes it to the disk; `length` is about the size of the data's features.
    """

    bottom: Any = None
    length: float = 1.0

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = {"cartesian": (2, 3)}
    _transient = False

    def _build(self) -> _Circle:
        end = read_end("bottom", self.bottom, ("x",))
        if not end.fixed:
            raise InputError('bottom: HalfPlaneSteady needs { kind = "dirichlet", value = ... }')
        near, far = (np.abs(end.data(x=self.length * np.outer([-1, 1], [n, 1.7 * n]))).max() for n in (1e6, 1e12))
        if far > 2 * near > 0:
            raise InputError("bottom.value must stay bounded as x grows")
        breaks = 2 * np.arctan(np.array(self.breaks) / self.length)
        rim = fit(lambda theta: end.data(x=self.length * np.tan(theta / 2)), -np.pi, np.pi, breaks)
        return _Circle(rim, 1.0, 0.0, self.tolerance)

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        require_within("y", xyz[:, 1], 0, np.inf, self.length)
        circle: _Circle = self._model
        w = (xyz[:, 0] + 1j * xyz[:, 1]) / self.length
        found = circle((1j - w) / (1j + w), gradient)
        if not gradient:
            return found + circle.mean
        found = found * np.conj(-2j / (1j + w) ** 2) / self.length
        return np.column_stack([found.real, found.imag, 0 * found.real])
