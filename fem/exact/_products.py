"""Steady fields in the rectangle, the finite cylinder and the tube, by separation of variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fem.errors import InputError
from fem.exact._data import End, read_end
from fem.exact._equilibrium import equilibrium
from fem.exact._family import Family, distance, require_within
from fem.exact._modes import Interval, Wall
from fem.exact._piecewise import Array, Piecewise, chunks, fit
from fem.exact._summation import summed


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
        # A profile along the height leaves Fourier data, which cost less than Bessel data.
        lifted = 0 if axes[1].interval.floating and not self.reaction else 1
        one = Piecewise.constant(1, *axes[lifted].limits)
        lift = equilibrium(
            axes[lifted].interval,
            *(one.times(value) for value in (self.conductivity, self.reaction, self.source)),
            [(end.fixed, end.transfer, 0.0) for end in axes[lifted].ends],
        )

        def left_on(normal: int, side: int) -> _Face:
            axis, along = axes[normal], axes[1 - normal]
            end = axis.ends[side]
            taken = end.weights(0)[0] * (normal != lifted)

            def data(s: Array) -> Array:
                return end.data(**{axis.name: axis.limits[side], along.name: s}) - taken * lift[0](s)

            return _Face(normal, side, fit(data, *along.limits, self.breaks), {})

        faces = [left_on(normal, side) for normal in range(2) for side in range(axes[normal].interval.solid, 2)]
        return axes, lifted, lift, [face for face in faces if face.data.scale]

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        axes, lifted, lift, faces = self._model
        power = axes[0].interval.power
        r, direction = distance(xyz, power)
        given = np.column_stack([r, xyz[:, 1 + power]])
        for axis, values in zip(axes, given.T, strict=True):
            require_within(axis.name, values, *axis.limits, axis.limits[1])
        total, free = np.zeros((len(xyz), 2)), np.ones(len(xyz), dtype=bool)
        if gradient:
            total[:, lifted] = lift[1](given[:, lifted])
        else:
            held, count = self._held(given)
            free = count == 0
            total[:, 0] = np.where(free, lift[0](given[:, lifted]), held / np.maximum(count, 1))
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
