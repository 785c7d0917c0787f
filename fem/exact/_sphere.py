"""Steady fields inside and outside a sphere: Legendre series, spherical harmonics and Kelvin's image."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fem.errors import InputError
from fem.exact._bodies import SPHERICAL
from fem.exact._bounded import RadialSteady
from fem.exact._data import Data, PointSource, read_end, read_sources
from fem.exact._family import Family, distance, require_within
from fem.exact._harmonics import Harmonic, angles, expand, off_centre, on_shell
from fem.exact._piecewise import Array, Piecewise, chunks, composite, fit, subdivide
from fem.exact._summation import MOST_BY_QUADRATURE, MOST_TERMS, summed

_SURFACE = ("theta", "phi", "x", "y", "z")


def _legendre(count: int, cosine: Array, slope: bool = False) -> Array:
    """P_n for n < count, and if asked P_n', as (1 or 2, count, points)."""
    from scipy.special import legendre_p_all

    return np.asarray(legendre_p_all(count - 1, cosine, diff_n=int(slope)))


def _moments(data: Piecewise, count: int) -> Array:
    """∫ data P_n dμ for n < count, exactly, by parts: for data of low degree in μ."""
    table = _legendre(count + 5, data.edges)[0]
    n = np.arange(len(table))[:, None]
    total = np.zeros(count)
    for order in range(int(data.degrees.max()) + 1):
        # The integral of P_n from -1, with P_{-1} = -P_0; each pass spoils one more of the last rows.
        table = (np.roll(table, -1, axis=0) - np.vstack([-table[:1], table[:-1]])) / (2 * n + 1)
        total -= (-1) ** order * table[:count] @ data.jumps
        data = data.derivative
    return total


@dataclass(frozen=True)
class _Surface:
    """The harmonic function with value u + slope ∂u/∂n = data on the unit sphere, less its mean's part."""

    data: Data
    radius: float
    value: float
    slope: float
    outside: bool
    coordinates: str
    tolerance: float
    breaks: Sequence[float]

    def _at(self, theta: Array, phi: Array | float = 0.0) -> Array:
        return on_shell(self.data, 2, self.radius, theta, phi)

    @cached_property
    def _harmonics(self) -> dict[Harmonic, Array] | None:
        """None for data that are the same at every azimuth."""
        samples = self._at(np.linspace(0.003, 3.139, 211)[:, None], np.linspace(-3.1, 3.13, 101))
        if self.coordinates == "spherical" and np.ptp(samples):
            raise InputError(f"{self.data.key} does not have the symmetry of spherical coordinates")
        if np.ptp(samples, axis=1).max() <= 1e-13 * np.abs(samples).max():
            return None
        if self.coordinates != "cartesian":
            raise InputError(f"{self.data.key} does not have the symmetry of {self.coordinates} coordinates")
        return expand(self.data, 2, np.array([self.radius]), self.tolerance)

    @cached_property
    def _meridian(self) -> Piecewise:
        return fit(self._at, 0, np.pi, self.breaks)

    @cached_property
    def _polynomial(self) -> Piecewise | None:
        """The data against cos(theta), if they are at most cubic in it between their breaks."""
        found = fit(lambda cosine: self._at(np.arccos(cosine)), -1, 1, np.cos(self.breaks))
        return found if found.degrees.max() <= 3 and np.diff(found.edges).min() > 1e-3 else None

    @cached_property
    def _known(self) -> dict[int, Array]:
        return {}

    def _series(self, count: int) -> Array:
        """The first Legendre coefficients of the data."""
        if count not in self._known:
            if self._polynomial:
                total = _moments(self._polynomial, count)
            else:
                theta, weights = composite(subdivide(self._meridian.edges, 120 / count), 64)
                weights, total = weights * np.sin(theta) * self._meridian(theta), np.zeros(count)
                for part in chunks(len(theta), count):
                    total += _legendre(count, np.cos(theta[part]))[0] @ weights[part]
            self._known[count] = total * (np.arange(count) + 0.5)
        return self._known[count]

    @property
    def mean(self) -> float:
        if self._harmonics is not None:
            return float(self._harmonics.get(Harmonic(2, 0, 0, False), [0.0])[0])
        mean = float(self._series(16)[0])
        return mean if abs(mean) > 1e-12 * self._meridian.scale else 0.0

    def _radial(self, degree: Array | int, r: Array) -> tuple[Array, Array]:
        """The radial factor and its slope; past the surface it goes on linearly."""
        exponent = -degree - 1 if self.outside else degree
        clipped = np.maximum(r, 1) if self.outside else np.minimum(r, 1)
        value = np.exp(exponent * np.log(clipped)) / (self.value + self.slope * np.abs(exponent))
        slope = exponent * value / clipped
        return value + (r - clipped) * slope, slope

    def __call__(self, xyz: Array, gradient: bool) -> Array:
        xyz = xyz / self.radius
        xyz = off_centre(xyz, 2, 1.0 if gradient else 1e-20)
        r, outward = distance(xyz, 2)
        if self._harmonics is None:
            theta, _, down, _ = angles(xyz, 2)
            if gradient:
                parts = self._summed(r, theta, True)
                return np.asarray((parts[:, :1] * outward + parts[:, 1:] * down) / self.radius)
            held = (np.abs(r - 1) < 1e-12) & (not self.slope)
            total = np.zeros(len(r))
            exact = np.arctan2(np.hypot(xyz[held, 0], xyz[held, 1]), xyz[held, 2])
            total[held] = self._at(exact) - self.mean
            total[~held] = self._summed(r[~held], theta[~held], False)[:, 0]
            return total
        total = np.zeros(xyz.shape if gradient else len(r))
        for harmonic, size in self._harmonics.items():
            if harmonic.degree:
                value, slope = self._radial(harmonic.degree, r)
                if gradient:
                    sideways = (value / r)[:, None] * harmonic(xyz, gradient=True)
                    total += size * ((slope * harmonic(xyz))[:, None] * outward + sideways) / self.radius
                else:
                    total += size * value * harmonic(xyz)
        return total

    def _summed(self, r: Array, theta: Array, gradient: bool) -> Array:
        """The value in column 0, or the gradient's radial and polar components."""

        def block(first: int, last: int, rows: Array, weights: Array) -> Array:
            weights = self._series(last + 1)[first + 1 :, None] * weights
            sums = np.zeros((len(rows), 2, 2))
            for part in chunks(len(rows), last):
                here = rows[part]
                table = _legendre(last + 1, np.cos(theta[here]), gradient)[:, first + 1 :]
                value, slope = self._radial(np.arange(first, last)[:, None] + 1, r[here])
                sums[part, 0] = ((slope if gradient else value) * table[0]).T @ weights
                if gradient:
                    sums[part, 1] = (-np.sin(theta[here]) / r[here])[:, None] * ((value * table[1]).T @ weights)
            return sums

        return summed(
            block,
            np.zeros((len(r), 2)),
            tolerance=self.tolerance,
            scale=self._meridian.scale / (self.value + self.slope),
            gradient=gradient,
            least=self._meridian.detail,
            most=MOST_TERMS if self._polynomial else MOST_BY_QUADRATURE,
            decay=np.maximum(np.log(r) * (1 if self.outside else -1), 0),
        )


def _charges(given: Any, coordinates: str, radius: float, outside: bool, fixed: bool) -> list[tuple[Array, float]]:
    """Position and strength of each point source, in space."""
    size = SPHERICAL[coordinates][0]
    found = []
    for source in read_sources(given, (), range(size, size + 1)):
        at = np.zeros(3)
        at[{1: [0], 2: [0, 2], 3: [0, 1, 2]}[size]] = [float(entry()) for entry in source.at]
        key, reach = source.at[0].key, np.linalg.norm(at)
        if size < 3 and at[0]:
            raise InputError(f"{key} must have r = 0 in {coordinates} coordinates")
        if reach <= radius if outside else reach >= radius:
            raise InputError(f"{key} must lie {'outside' if outside else 'inside'} the sphere")
        if not fixed:
            raise InputError(f"{key}: a point source needs a dirichlet surface")
        found.append((at, float(source.strength()) / (4 * np.pi)))
    return found


def _kelvin(charges: list[tuple[Array, float]], radius: float, xyz: Array, gradient: bool) -> Array:
    """The sources and their images, which cancel on the sphere, for unit conductivity."""
    total = np.zeros(xyz.shape if gradient else len(xyz))
    for at, strength in charges:
        stretch = at @ at / radius**2
        direct = np.linalg.norm(xyz - at, axis=1)
        if not direct.all():
            raise InputError("the exact solution is infinite at a point source")
        image = np.sqrt(stretch * (xyz**2).sum(axis=1) - 2 * xyz @ at + radius**2)
        if gradient:
            total += strength * ((stretch * xyz - at) / image[:, None] ** 3 - (xyz - at) / direct[:, None] ** 3)
        else:
            total += strength * (1 / direct - 1 / image)
    return total


@dataclass(frozen=True, kw_only=True)
class SphereSteady(RadialSteady):
    """-∇·(conductivity ∇u) + reaction u = source in a sphere, with surface data that may vary with angle."""

    _dimensions = SPHERICAL
    _power = 2
    _surface = _SURFACE

    def _angular(self, data: Data, value: float, slope: float) -> tuple[float, _Surface]:
        part = _Surface(data, self.radius, value, slope, False, self.coordinates, self.tolerance, self.breaks)
        return part.mean, part

    def _varying(self, part: _Surface, xyz: Array, gradient: bool) -> Array:
        return part(xyz, gradient)

    def _points(self, variables: tuple[str, ...]) -> list[PointSource]:
        return []  # they are not radial: their images serve instead

    def _build(self) -> Any:
        fixed = read_end("outer", self.outer, _SURFACE).fixed
        charges = _charges(self.point_source, self.coordinates, self.radius, False, fixed)
        conductivity = self._uniform("there is a point_source") if charges else 1.0
        return *super()._build(), [(at, strength / conductivity) for at, strength in charges]

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        return np.asarray(super()._evaluate(xyz, t, gradient) + _kelvin(self._model[3], self.radius, xyz, gradient))


@dataclass(frozen=True, kw_only=True)
class SphereExterior(Family):
    """-conductivity ∇²u = point sources outside a sphere, with u → far_value at infinity."""

    conductivity: float = 1.0
    radius: float = 1.0
    inner: Any = None
    far_value: float = 0.0
    point_source: Any = ()

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = SPHERICAL
    _transient = False

    def _build(self) -> tuple[Any, ...]:
        end = read_end("inner", self.inner, _SURFACE)
        value, slope = end.weights(self.conductivity / self.radius)
        part = _Surface(end.data, self.radius, value, slope, True, self.coordinates, self.tolerance, self.breaks)
        monopole = self.radius * (part.mean - value * self.far_value) / (value + slope)
        return part, monopole, _charges(self.point_source, self.coordinates, self.radius, True, end.fixed)

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        part, monopole, charges = self._model
        r, outward = distance(xyz, 2)
        require_within("r", r, self.radius, np.inf, self.radius)
        total = -monopole * outward / r[:, None] ** 2 if gradient else self.far_value + monopole / r
        if part.data.used:
            total = total + part(xyz, gradient)
        return np.asarray(total + _kelvin(charges, self.radius, xyz, gradient) / self.conductivity)
