"""A string with fixed or free ends by the method of images, which keeps kinks and fronts sharp."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem.exact._evolution import Evolution
from fem.exact._loads import history, path_of
from fem.exact._piecewise import Array, Piecewise, tabulated
from fem.exact._telegraph import Line


def mirrored(data: Piecewise, about: float, sign: float) -> Piecewise:
    parity = (-1.0) ** np.arange(data.series.shape[1])
    return Piecewise(2 * about - data.edges[::-1], sign * parity * data.series[::-1])


def joined(parts: Sequence[Piecewise]) -> Piecewise:
    edges = np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)])
    return Piecewise(edges, np.concatenate([part.series for part in parts]))


@dataclass(frozen=True)
class Reflections:
    """The problem that `series` describes; only a distributed source is left to the series itself."""

    series: Evolution

    @staticmethod
    def suit(series: Evolution) -> bool:
        interval = series.interval
        return interval.power == 0 and not any(wall.transfer or wall.storage for wall in interval.walls)

    @cached_property
    def _line(self) -> Line:
        medium = self.series.medium
        speed = float(np.sqrt(medium.stiffness / medium.inertia))
        return Line(medium.inertia, speed, medium.damping or 0.0, medium.reaction)

    @property
    def _signs(self) -> list[float]:
        return [-1.0 if wall.fixed else 1.0 for wall in self.series.interval.walls]

    def _cells(self, t: float) -> Iterator[tuple[float, int, float]]:
        """(shift, direction, sign): the string's x appears at shift + direction x, from left to right."""
        interval, (left, right) = self.series.interval, self._signs
        count = int(self._line.speed * t / (2 * interval.length)) + 1
        for n in range(-count, count + 2):
            sign = (left * right) ** abs(n)
            yield 2 * (interval.start + n * interval.length), -1, sign * left
            yield 2 * n * interval.length, 1, sign

    def _extended(self, data: Piecewise, t: float) -> Piecewise:
        return joined(
            [
                mirrored(data, shift / 2, sign) if direction < 0 else Piecewise(data.edges + shift, sign * data.series)
                for shift, direction, sign in self._cells(t)
            ]
        )

    def __call__(self, x: Array, t: float, slope: bool) -> Array:
        series, line, interval = self.series, self._line, self.series.interval
        if t == 0:
            return series(x, t, slope)
        value, rate = self._extended(series.initial, t), self._extended(series.rate, t)
        signals = [(side, history(end.data, t, series.breaks)) for side, end in enumerate(series.ends)]
        emitters, fast = [], []
        for point in series.points:
            path = path_of(point, t, series.breaks, interval.start, interval.end)
            if path.derivative.scale < 0.999 * line.speed:
                emitters.append((history(point.strength, t, series.breaks), path))
            else:
                fast.append(point)

        def images(x: Array) -> Array:
            total = line.released(value, rate, x, t, slope)
            for shift, direction, sign in self._cells(t):
                seen, factor = shift + direction * x, sign * direction**slope
                for strength, path in emitters:
                    total += factor * line.emitted(strength, path, seen, t, slope)
                # An end's signal runs through the images that lie on the string's side of it.
                middle = shift + direction * (interval.start + interval.end) / 2
                for side, signal in signals:
                    end, inward = ((interval.start, 1), (interval.end, -1))[side]
                    if signal.scale and inward * (middle - end) > 0:
                        wave = line.driven(signal, inward * (seen - end), t, slope, interval.walls[side].fixed)
                        total += factor * inward**slope * wave
            return total

        # A point on an end sees the string's side of any jump there.
        hair = 1e-14 * max(abs(interval.start), abs(interval.end), line.speed * t)
        total = tabulated(images, np.where(np.abs(x - interval.end) < hair, interval.end - hair, x))
        if fast or (series.source and not series.source.zero):
            nothing = series.initial.times(0)
            total = total + replace(series, initial=nothing, rate=nothing, ends=(), points=fast)(x, t, slope)
        return total
