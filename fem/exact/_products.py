"""Steady fields in the rectangle, the finite cylinder and the tube, by separation of variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np

from fem.errors import InputError
from fem.exact._data import End, read_end
from fem.exact._equilibrium import equilibrium
from fem.exact._family import Family, distance, require_within
from fem.exact._modes import Interval, Wall
from fem.exact._piecewise import Array, Piecewise, chunks, fit
from fem.exact._summation import summed


def _bilinear(points: Array) -> Array:
    """1, x, y and x y, and their two derivatives, as (3, points, 4)."""
    x, y = points.T
    one, zero = np.ones_like(x), np.zeros_like(x)
    return np.array([[one, x, y, x * y], [zero, one, zero, y], [zero, zero, one, x]]).transpose(0, 2, 1)


@dataclass(frozen=True)
class _Axis:
    name: str
    interval: Interval
    ends: tuple[End, End]

    @property
    def limits(self) -> tuple[float, float]:
        return self.interval.start, self.interval.end

    def _solution(self, side: int, beta: Array, r: Array) -> tuple[Array, Array]:
        """A solution of ∇²Z = β² Z that is largest at one side and cannot overflow; and its slope."""
        from scipy import special

        normal, power = 2 * side - 1, self.interval.power
        decay = np.exp(normal * beta * (r - self.limits[side]))
        if not power:
            value, slope = decay, normal * beta * decay
        else:
            z = np.where(beta > 0, beta, 1) * r
            zeroth, first = (special.i0e, special.i1e) if side else (special.k0e, special.k1e)
            value, slope = decay * zeroth(z), normal * beta * decay * first(z)
        if beta[0] == 0:
            flat = (np.ones_like(r), 0 * r) if side else (np.log(r), 1 / r) if power else (r, np.ones_like(r))
            value[..., :1], slope[..., :1] = flat
        return value, slope

    def across(self, side: int, beta: Array, r: Array, conductivity: float) -> tuple[Array, Array]:
        """Z and Z' (points, modes) for unit data on one side and none on the other."""

        def left(end: int, solution: int) -> Array:
            value, slope = self._solution(solution, beta, np.array([self.limits[end]]))
            of_value, of_slope = self.ends[end].weights(conductivity)
            return of_value * value + of_slope * (2 * end - 1) * slope

        value, slope = self._solution(side, beta, r[:, None])
        size, other = left(side, side), 1 - side
        if not self.interval.solid:
            mine, theirs = left(other, other), left(other, side)
            size = size * mine - left(side, other) * theirs
            echo = self._solution(other, beta, r[:, None])
            value, slope = mine * value - theirs * echo[0], mine * slope - theirs * echo[1]
        return value / size, slope / size


@dataclass(frozen=True)
class _Face:
    """The data on one side of axis `normal`, as a function of the other coordinate."""

    normal: int
    side: int
    data: Piecewise
    found: dict[int, Array]


@dataclass(frozen=True, kw_only=True)
class _Product(Family):
    conductivity: float = 1.0
    reaction: float = 0.0
    source: float = 0.0
    height: float = 1.0
    bottom: Any = None
    top: Any = None

    _transient = False
    _names: ClassVar[tuple[str, str]] = ("r", "z")

    def _axis(self, index: int, start: float, end: float, keys: tuple[str, str]) -> _Axis:
        names = (self._names[1 - index], self._names[index])
        first, second = (read_end(key, getattr(self, key, None), names) for key in keys)
        walls = Wall.of(first, self.conductivity), Wall.of(second, self.conductivity)
        name = self._names[index]
        return _Axis(name, Interval(start, end, int(name == "r"), walls), (first, second))

    def _assemble(self, first: _Axis) -> tuple[Any, ...]:
        """The axes; the source's profile, along one of them; and the data that it leaves on each face."""
        axes = first, self._axis(1, 0.0, self.height, ("bottom", "top"))
        if self.reaction < 0:
            raise InputError(f"reaction must not be negative, but is {self.reaction:g}")
        if not self.reaction and all(axis.interval.floating for axis in axes):
            raise InputError("no boundary fixes the level of u: make one dirichlet or robin")
        lifts = {i: self._profile(axis) for i, axis in enumerate(axes) if self.reaction or not axis.interval.floating}
        # The series must cancel the profile, so take the smaller; but Fourier data cost less than Bessel data.
        lifted = min(reversed(lifts), key=lambda i: lifts[i][0].scale * (30 if axes[i].interval.power else 1))
        lift = lifts[lifted]
        corners, level = self._corners(axes)

        def left_on(normal: int, side: int) -> _Face:
            axis, along = axes[normal], axes[1 - normal]
            end = axis.ends[side]
            of_value, of_slope = end.weights(self.conductivity)

            def data(s: Array) -> Array:
                points = np.insert(s[:, None], normal, axis.limits[side], axis=1)
                known = _bilinear(points) @ corners
                known[0] += (normal != lifted) * lift[0](s)
                met = of_value * known[0] + of_slope * (2 * side - 1) * known[1 + normal]
                return np.asarray(end.data(**dict(zip(self._names, points.T, strict=True))) - met)

            size = end.weights(self.conductivity / axis.interval.length)
            return _Face(normal, side, fit(data, *along.limits, self.breaks, scale=sum(size) * level), {})

        faces = [left_on(normal, side) for normal in range(2) for side in range(axes[normal].interval.solid, 2)]
        return axes, lifted, lift, corners, [face for face in faces if face.data.scale]

    def _profile(self, axis: _Axis) -> tuple[Piecewise, Piecewise]:
        """What the source would make if the body were endless across this axis."""
        k, c, f = (Piecewise.constant(value, *axis.limits) for value in (self.conductivity, self.reaction, self.source))
        return equilibrium(axis.interval, k, c, f, [(end.fixed, end.transfer, 0.0) for end in axis.ends])

    def _corners(self, axes: tuple[_Axis, _Axis]) -> tuple[Array, float]:
        """The bilinear function through the corners where two fixed sides agree, and its size there.

        Left in the data, those values would give each side's series a jump that the field does not have.
        """
        places, values = [], []
        for (first, x), (second, y) in product(*(zip(axis.ends, axis.limits, strict=True) for axis in axes)):
            if first.fixed and second.fixed and not self.reaction:
                one, two = (float(end.data(**{axes[0].name: x, axes[1].name: y})) for end in (first, second))
                if np.isclose(one, two, rtol=1e-12, atol=0):
                    places.append((x, y))
                    values.append(one)
        if not places:
            return np.zeros(4), 0.0
        units = 1 / _bilinear(np.array([[axes[0].limits[1], self.height]]))[0, 0]
        if axes[0].interval.power:
            units[1::2] = 0  # r is not harmonic
        found = np.linalg.lstsq(_bilinear(np.array(places))[0] * units, np.array(values))[0]
        return found * units, float(np.abs(values).max())

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        axes, lifted, lift, corners, faces = self._model
        power = axes[0].interval.power
        r, direction = distance(xyz, power)
        given = np.column_stack([r, xyz[:, 1 + power]])
        for axis, values in zip(axes, given.T, strict=True):
            start, end = axis.limits
            require_within(axis.name, values, start, end, end)
        total, free = np.zeros((len(xyz), 2)), np.ones(len(xyz), dtype=bool)
        known = _bilinear(given) @ corners
        if gradient:
            total += known[1:].T
            total[:, lifted] += lift[1](given[:, lifted])
        else:
            held, count = self._held(given)
            free = count == 0
            total[:, 0] = np.where(free, known[0] + lift[0](given[:, lifted]), held / np.maximum(count, 1))
        shortest = min(axis.interval.length for axis in axes)
        weights = [axes[face.normal].ends[face.side].weights(self.conductivity / shortest) for face in faces]
        sizes = [face.data.scale / sum(weight) for face, weight in zip(faces, weights, strict=True)]
        for face in faces:
            total[free] += self._series(face, given[free], gradient, max(sizes) / shortest**gradient)
        if not gradient:
            return total[:, 0]
        return np.asarray(total[:, :1] * direction + total[:, 1:] * np.eye(3)[1 + power])

    def _held(self, points: Array) -> tuple[Array, Array]:
        """The sum and the number of the fixed values that hold at each point."""
        axes = self._model[0]
        total, count = np.zeros(len(points)), np.zeros(len(points))
        for index, axis in enumerate(axes):
            for end, limit in zip(axis.ends, axis.limits, strict=True):
                on = np.abs(points[:, index] - limit) <= 1e-12 * axis.limits[1]
                if end.fixed and on.any():
                    other = axes[1 - index]
                    total[on] += end.data(
                        **{axis.name: limit, other.name: np.clip(points[on, 1 - index], *other.limits)}
                    )
                    count += on
        return total, count

    def _series(self, face: _Face, points: Array, gradient: bool, scale: float) -> Array:
        """One face's share of the value (in column 0) or of the gradient."""
        axis, along = self._model[0][face.normal], self._model[0][1 - face.normal]
        depth = np.clip(points[:, face.normal], *axis.limits)
        overhang, s = points[:, face.normal] - depth, points[:, 1 - face.normal]

        def block(first: int, last: int, rows: Array, weights: Array) -> Array:
            modes = along.interval.modes(first, last)
            if first not in face.found:
                face.found[first] = modes.project(face.data) / modes.norms
            weights = face.found[first][:, None] * weights
            beta = np.sqrt(modes.beta**2 + self.reaction / self.conductivity)
            sums = np.zeros((len(rows), 2, 2))
            for part in chunks(len(rows), len(beta)):
                here = rows[part]
                # Points on a face or a grid share their depths.
                depths, inverse = np.unique(depth[here], return_inverse=True)
                value, slope = (z[inverse] for z in axis.across(face.side, beta, depths, self.conductivity))
                value = value + overhang[here, None] * slope
                if gradient:
                    sums[part, face.normal] = (slope * modes(s[here])) @ weights
                    sums[part, 1 - face.normal] = (value * modes(s[here], True)) @ weights
                else:
                    sums[part, 0] = (value * modes(s[here])) @ weights
            return sums

        return summed(
            block,
            np.zeros((len(points), 2)),
            tolerance=self.tolerance,
            scale=scale,
            gradient=gradient,
            least=face.data.detail,
            most=along.interval.most_terms(face.data),
            decay=np.abs(depth - axis.limits[face.side]) * np.pi / along.interval.length,
        )


@dataclass(frozen=True, kw_only=True)
class RectangleSteady(_Product):
    """-conductivity ∇²u + reaction u = source on 0 < x < width, 0 < y < height, by Fourier series."""

    width: float = 1.0
    left: Any = None
    right: Any = None

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = {"cartesian": (2, 3)}
    _names = ("x", "y")

    def _build(self) -> tuple[Any, ...]:
        return self._assemble(self._axis(0, 0.0, self.width, ("left", "right")))


@dataclass(frozen=True, kw_only=True)
class CylinderSteady(_Product):
    """-conductivity ∇²u + reaction u = source on r < radius, 0 < z < height, by J0 and I0 series."""

    radius: float = 1.0
    side: Any = None

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = {"cartesian": (3,), "axisymmetric": (2,)}

    def _build(self) -> tuple[Any, ...]:
        return self._assemble(self._axis(0, 0.0, self.radius, ("axis", "side")))


@dataclass(frozen=True, kw_only=True)
class TubeSteady(_Product):
    """-conductivity ∇²u + reaction u = source on inner_radius < r < outer_radius, 0 < z < height."""

    inner_radius: float = 1.0
    outer_radius: float = 2.0
    inner: Any = None
    outer: Any = None

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = CylinderSteady._dimensions

    def _build(self) -> tuple[Any, ...]:
        if self.outer_radius <= self.inner_radius:
            raise InputError(f"outer_radius ({self.outer_radius:g}) must exceed inner_radius ({self.inner_radius:g})")
        return self._assemble(self._axis(0, self.inner_radius, self.outer_radius, ("inner", "outer")))
