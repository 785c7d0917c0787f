"""Waves on the whole line and the half-line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.exact._data import Data, End, PointSource, Value, bind, read_end, read_sources
from fem.exact._family import Family, require_within
from fem.exact._images import joined, mirrored
from fem.exact._loads import history, path_of
from fem.exact._piecewise import Array, Piecewise, around, fit, tabulated
from fem.exact._telegraph import Line


@dataclass(frozen=True, kw_only=True)
class _OpenWave(Family):
    density: float = 1.0
    speed: float = 1.0
    damping: float = 0.0
    reaction: float = 0.0
    initial: Value = 0.0
    rate: Value = 0.0
    point_source: Any = ()

    @property
    def _line(self) -> Line:
        return Line(self.density, self.speed, self.damping, self.reaction)

    def _data(self) -> tuple[Data, Data, list[PointSource]]:
        points = read_sources(self.point_source, ("t",), range(1, 2))
        return bind("initial", self.initial, ("x",)), bind("rate", self.rate, ("x",)), points

    def _emitters(self, t: float, start: float, drift: float) -> list[tuple[Piecewise, Piecewise]]:
        """Each point source's strength, and its path as the medium sees it."""
        found = []
        for point in self._model[2] if t else ():
            path = path_of(point, t, self.breaks, start, np.inf)
            if drift:
                path = fit(lambda time, path=path: path(time) - drift * time, 0, t, path.edges)  # type: ignore[misc]
            if path.derivative.scale >= self.speed:
                raise InputError(f"{point.at[0].key} must move through the medium more slowly than the waves")
            found.append((history(point.strength, t, self.breaks), path))
        return found


@dataclass(frozen=True, kw_only=True)
class LineWave(_OpenWave):
    """density (D²u - speed² u_xx) + damping u_t + reaction u = 0 for all x, with D = ∂/∂t + velocity ∂/∂x."""

    velocity: float = 0.0

    def _build(self) -> tuple[Data, Data, list[PointSource]]:
        if self.velocity and self.damping:
            raise InputError("LineWave takes velocity or damping, but not both")
        return self._data()

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        t, line = self._time(t), self._line
        x = xyz[:, 0] - self.velocity * t
        reach = 1.001 * self.speed * t + 1e-3 * (np.abs(x).max() or 1)
        breaks = around(x, self.speed * t, self.breaks)
        value, rate = (data.along("x", x.min() - reach, x.max() + reach, breaks) for data in self._model[:2])
        emitters = self._emitters(t, -np.inf, self.velocity)

        def wave(x: Array) -> Array:
            if t == 0:
                return np.asarray((value.derivative if gradient else value)(x))
            total = line.released(value, rate, x, t, gradient)
            if self.velocity:  # the medium sees the initial shape slide past, as an added rate
                total += line.released(value.times(0), value.derivative.times(self.velocity), x, t, gradient)
                for at, jump in zip(value.edges[1:-1], value.jumps[1:-1], strict=True):
                    total += self.velocity * jump * line.struck(x - at, t, gradient)
            return sum((line.emitted(*emitter, x, t, gradient) for emitter in emitters), total)

        values = tabulated(wave, x)
        return np.outer(values, [1, 0, 0]) if gradient else values


@dataclass(frozen=True, kw_only=True)
class HalfLineWave(_OpenWave):
    """density (u_tt - speed² u_xx) + damping u_t + reaction u = 0 for x > start."""

    start: float = 0.0
    left: Any = None

    def _build(self) -> tuple[Data, Data, list[PointSource], End]:
        end = read_end("left", self.left, ("t",))
        if end.transfer:
            raise InputError("left: HalfLineWave takes a dirichlet or neumann end; for robin use a long SlabWave")
        return *self._data(), end

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        t, line, start, end = self._time(t), self._line, self.start, self._model[3]
        far = start + (1.001 * (np.abs(xyz[:, 0] - start).max() + self.speed * t) or 1)
        require_within("x", xyz[:, 0], start, np.inf, far - start)
        sign = -1.0 if end.fixed else 1.0
        breaks = around(xyz[:, 0], self.speed * t, self.breaks)
        halves = [data.along("x", start, far, breaks) for data in self._model[:2]]
        value, rate = (joined([mirrored(half, start, sign), half]) for half in halves)
        emitters = self._emitters(t, start, 0.0)
        signal = history(end.data, t, self.breaks) if t else None

        def wave(x: Array) -> Array:
            if signal is None:
                return np.asarray((halves[0].derivative if gradient else halves[0])(x))
            total = line.released(value, rate, x, t, gradient) + line.driven(signal, x - start, t, gradient, end.fixed)
            for emitter in emitters:
                total += line.emitted(*emitter, x, t, gradient)
                total += sign * (-1) ** gradient * line.emitted(*emitter, 2 * start - x, t, gradient)
            return total

        values = tabulated(wave, xyz[:, 0])
        return np.outer(values, [1, 0, 0]) if gradient else values
