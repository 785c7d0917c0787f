"""What every family shares: checked parameters, and evaluation at points and times."""

from __future__ import annotations

from abc import ABCMeta, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fem.arrays import Floats
from fem.errors import InputError
from fem.exact._data import number, numbers, unknown
from fem.exact._piecewise import Array

_POSITIVE = {
    *("conductivity", "capacity", "density", "speed", "tolerance"),
    *("length", "width", "height", "radius", "inner_radius", "outer_radius"),
}
_OVERHANG = 0.05  # of the body's size: room for the cells of a coarse curved mesh


class _Checked(ABCMeta):
    """Refuses unknown parameters with a suggestion, before the constructor sees them."""

    def __call__(cls, *arguments: Any, **parameters: Any) -> Any:
        known = [field.name for field in fields(cls)]  # type: ignore[arg-type]
        for name in parameters:
            if name not in known:
                raise unknown(f"{cls.__name__} has no parameter", name, known)
        return super().__call__(*arguments, **parameters)


@dataclass(frozen=True, kw_only=True)
class Family(metaclass=_Checked):
    """An exact solution: call it for values, and `gradient` for their derivatives in space."""

    coordinates: str = "cartesian"
    origin: Sequence[float] = ()
    tolerance: float = 1e-8
    breaks: Sequence[float] = ()

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = {"cartesian": (1, 2, 3)}
    _transient: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type == "Sequence[float]":
                value = numbers(field.name, value)
            elif field.type == "float":
                value = number(field.name, value)
                if field.name in _POSITIVE and value <= 0:
                    raise InputError(f"{field.name} must be positive, but is {value:g}")
            object.__setattr__(self, field.name, value)
        if not isinstance(self.coordinates, str) or self.coordinates not in self._dimensions:
            what = f"{type(self).__name__} has no coordinates"
            raise unknown(what, self.coordinates, self._dimensions)
        _ = self._model  # bad data are refused now, not at the first evaluation

    def __call__(self, points: ArrayLike, t: ArrayLike | None = None) -> Floats:
        """Values at points of shape (n, dim). `t` broadcasts against (n,)."""
        return self._sample(points, t, gradient=False)

    def gradient(self, points: ArrayLike, t: ArrayLike | None = None) -> Floats:
        """Gradients at points of shape (n, dim), with the components on the last axis."""
        return self._sample(points, t, gradient=True)

    @cached_property
    def _model(self) -> Any:
        return self._build()

    @abstractmethod
    def _build(self) -> Any:
        """Check the data, and return what evaluation needs."""

    @abstractmethod
    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        """Values (n,) or gradients (n, 3) at Cartesian points (n, 3)."""

    def _sample(self, points: ArrayLike, t: ArrayLike | None, gradient: bool) -> Floats:
        xyz, axes = self._embed(_finite("points", points))
        times = _finite("t", 0.0 if t is None else t)
        if self._transient and (times < 0).any():
            raise InputError(f"t must not be negative, but is {times.min():g}")
        try:
            rows, times = np.broadcast_arrays(np.arange(len(xyz)), times * self._transient)
        except ValueError:
            raise InputError(
                f"{len(xyz)} points cannot be paired with t of shape {times.shape}; "
                "pass t[:, None] for every point at every time"
            ) from None
        result = np.empty((*rows.shape, 3) if gradient else rows.shape)
        for time in np.unique(times):
            chosen = times == time
            now = None if t is None or not self._transient else float(time)
            result[chosen] = self._evaluate(xyz[rows[chosen]], now, gradient)
        return result[..., axes] if gradient else result

    def _embed(self, points: Array) -> tuple[Array, list[int]]:
        """Mesh coordinates as points of space, and the axes of space that they run along."""
        allowed = self._dimensions[self.coordinates]
        if points.ndim < 2:
            points = points.reshape((-1, 1) if 1 in allowed else (1, -1))
        if points.ndim != 2 or points.shape[1] not in allowed:
            raise InputError(
                f"{type(self).__name__} in {self.coordinates} coordinates takes points of shape "
                f"(n, {' or '.join(map(str, allowed))}), not {points.shape}"
            )
        dimension = points.shape[1]
        if self.origin and len(self.origin) != dimension:
            raise InputError(f"origin has {len(self.origin)} coordinates; the points have {dimension}")
        axes = ([0, 2] if self.coordinates == "axisymmetric" else [0, 1, 2])[:dimension]
        xyz = np.zeros((len(points), 3))
        xyz[:, axes] = points - (self.origin or 0.0)
        return xyz, axes

    def _time(self, t: float | None) -> float:
        if t is None:
            raise InputError(f"{type(self).__name__} has no steady state: give a time t")
        return t


def _finite(key: str, given: ArrayLike) -> Array:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be an array of numbers") from None
    if not np.isfinite(values).all():
        raise InputError(f"{key} must be finite")
    return values


def require_within(name: str, values: Array, start: float, end: float, size: float = 0.0) -> None:
    """Refuse points too far outside the body to belong to a mesh of it."""
    margin = _OVERHANG * (size or end - start)
    outside = (values < start - margin) | (values > end + margin)
    if outside.any():
        raise InputError(
            f"a point with {name} = {values[outside][0]:g} lies outside the exact solution's "
            f"domain, {start:g} <= {name} <= {end:g}"
        )


def distance(xyz: Array, power: int) -> tuple[Array, Array]:
    """x (power 0), or the distance from the axis (1) or the origin (2); and its gradient."""
    if power == 0:
        return xyz[:, 0], np.broadcast_to([1.0, 0.0, 0.0], xyz.shape)
    offset = xyz * [1, 1, power - 1]
    r = np.linalg.norm(offset, axis=1)
    return r, offset / np.where(r > 0, r, 1)[:, None]
