"""Data as Legendre series on panels whose edges fall on the data's jumps and kinks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from fem.errors import ConvergenceError

Array = NDArray[Any]  # real, complex or integer: the series mix all three
Function = Callable[[Array], Array]

ORDER = 20
_ACCURACY = 1e-13
_MOST_PANELS = 20_000


@cache
def gauss(count: int) -> tuple[Array, Array]:
    return legendre.leggauss(count)


NODES, _WEIGHTS = gauss(ORDER)
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, ORDER - 1)).T


def spread(edges: Array, nodes: Array = NODES) -> Array:
    """Nodes of [-1, 1] placed on every panel, as (panels, nodes)."""
    return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2)


def composite(edges: Array, count: int = ORDER) -> tuple[Array, Array]:
    """Nodes and weights of Gauss's rule on every panel."""
    nodes, weights = gauss(count)
    return spread(edges, nodes).ravel(), np.outer(np.diff(edges) / 2, weights).ravel()


def subdivide(edges: Array, width: float) -> Array:
    """The edges with more between them, so that no panel is wider than `width`."""
    counts = np.ceil(np.diff(edges) / width).astype(int)
    parts = zip(edges[:-1], edges[1:], counts, strict=True)
    return np.concatenate([*(np.linspace(a, b, max(n, 1) + 1)[:-1] for a, b, n in parts), edges[-1:]])


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, so that a block of `width` columns stays small."""
    step = max(1, 400_000 // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True)
class Piecewise:
    """A Legendre series on each panel, continued smoothly past the two ends."""

    edges: Array
    series: Array

    @classmethod
    def constant(cls, value: float, start: float, end: float) -> Piecewise:
        return cls(np.array([start, end], dtype=float), value * np.eye(1, ORDER))

    @cached_property
    def scale(self) -> float:
        """The largest magnitude, near enough."""
        return float(np.abs(self(spread(self.edges))).max())

    @cached_property
    def degrees(self) -> Array:
        return np.asarray(((self.series != 0) * np.arange(self.series.shape[1])).max(axis=1))

    @cached_property
    def detail(self) -> int:
        """Terms to sum before small terms may be taken for convergence rather than a gap."""
        return min(int((np.abs(self.series) > 1e-10 * self.scale).sum()), 2048)

    def __call__(self, x: Array | float) -> Array:
        x = np.asarray(x, dtype=float)
        panel = np.searchsorted(self.edges[1:-1], x, side="right")
        local = 2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        first, second = np.zeros(x.shape), np.zeros(x.shape)
        for k in range(int(self.degrees.max()), -1, -1):
            term = self.series[:, k][panel] + (2 * k + 1) / (k + 1) * local * first
            first, second = term - (k + 1) / (k + 2) * second, first
        return first

    def times(self, factor: float) -> Piecewise:
        return Piecewise(self.edges, factor * self.series)

    @cached_property
    def derivative(self) -> Piecewise:
        series = legendre.legder(self.series, axis=1) * 2 / np.diff(self.edges)[:, None]
        return Piecewise(self.edges, np.pad(series, ((0, 0), (0, 1))))

    @cached_property
    def antiderivative(self) -> Piecewise:
        widths = np.diff(self.edges)
        series = legendre.legint(self.series, lbnd=-1, axis=1) * widths[:, None] / 2
        series[1:, 0] += np.cumsum(self.series[:, 0] * widths)[:-1]
        return Piecewise(self.edges, series)

    @cached_property
    def jumps(self) -> Array:
        """The rise across each edge, taking the function as zero beyond its ends."""
        starts = self.series @ (-1.0) ** np.arange(self.series.shape[1])
        return np.asarray(np.append(starts, 0) - np.append(0, self.series.sum(axis=1)))

    def transform(self, rate: Array, origin: float = 0.0) -> Array:
        """∫ f(s) exp(rate (s - origin)) ds, exactly, for complex rates of any size."""
        total = np.zeros(len(rate), dtype=complex)
        for a, b, series in zip(self.edges[:-1], self.edges[1:], self.series, strict=True):
            kept = np.trim_zeros(series, "b")
            if len(kept):
                weights = exponential_moments(rate * (b - a) / 2, len(kept))
                total += (b - a) / 2 * np.exp(rate * (b - origin)) * (weights @ kept)
        return total

    def integrate(self, lower: Array, upper: Array, kernel: Callable[[Array, Array], Array], width: float) -> Array:
        """∫ f(s) kernel(rows, s) ds between each row's limits; the kernel is smooth over `width`."""
        total = np.zeros(len(lower))
        for index in np.flatnonzero(self.series.any(axis=1)):
            a, b = self.edges[index : index + 2]
            start, end = np.clip(lower, a, b), np.clip(upper, a, b)
            active = np.flatnonzero(end > start)
            if not len(active):
                continue
            span = end - start
            nodes, weights = composite(np.linspace(0, 1, int(span.max() / width) + 2), 24)
            series = np.trim_zeros(self.series[index], "b")
            for part in chunks(len(active), len(nodes)):
                rows = active[part]
                s = start[rows, None] + span[rows, None] * nodes
                values = legendre.legval(2 * (s - a) / (b - a) - 1, series)
                total[rows] += span[rows] * ((values * kernel(rows[:, None], s)) @ weights)
        return total


def exponential_moments(z: Array, count: int = ORDER) -> Array:
    """∫ P_k(s) exp(z (s - 1)) ds over [-1, 1] for k < count, as (len(z), count)."""
    moments = np.empty((len(z), count), dtype=complex)
    near = np.abs(z) < 100  # beyond this the upward recurrence is stable
    nodes, weights = gauss(100)
    table = weights[:, None] * legendre.legvander(nodes, count - 1)
    rows = np.flatnonzero(near)
    for part in chunks(len(rows), len(nodes)):
        moments[rows[part]] = np.exp(np.outer(z[rows[part]], nodes - 1)) @ table
    far = z[~near]
    tail = np.exp(-2 * far)
    previous, current = (1 + tail) / far, (1 - tail) / far
    for k in range(count):
        moments[~near, k] = current
        previous, current = current, previous - (2 * k + 1) / far * current
    return moments


def fit(
    function: Function,
    start: float,
    end: float,
    breaks: Sequence[float] | Array = (),
    *,
    scale: float = 0.0,
    accuracy: float = _ACCURACY,
) -> Piecewise:
    """Bisect until every panel is resolved, then join the panels that one series can serve."""
    span = end - start
    smallest = 4e-15 * max(abs(start), abs(end))
    # In a wide window, data usually have their detail near the origin.
    central = np.outer([-span, 0, span], 0.5 ** np.arange(3, 22)).ravel()
    seeds = np.concatenate([np.linspace(start, end, 65), central, breaks])
    seeds = np.unique(seeds[(seeds > start + 64 * smallest) & (seeds < end - 64 * smallest)])
    edges = np.concatenate([[start], seeds[np.diff(seeds, prepend=start) > 64 * smallest], [end]])
    lower, upper = edges[:-1], edges[1:]
    local = np.concatenate([[-1], NODES, [1]])
    to_ends = legendre.legvander(np.array([-1.0, 1.0]), ORDER - 1).T
    accepted = []
    while len(lower):
        if len(lower) > _MOST_PANELS:
            raise ConvergenceError(
                f"the data cannot be resolved between {start:g} and {end:g}: they are noisy or oscillate too fast"
            )
        width = upper - lower
        x = lower[:, None] + width[:, None] * (local + 1) / 2
        x[:, 0] += smallest / 8  # a jump on an edge belongs to neither side
        x[:, -1] -= smallest / 8
        values = function(x.ravel()).reshape(x.shape)
        scale = max(scale, float(np.abs(values).max()))
        series = values[:, 1:-1] @ TO_SERIES
        misfit = np.abs(series @ to_ends - values[:, [0, -1]]).max(axis=1)
        # Steep data carry the rounding of their argument.
        allowed = accuracy * scale + np.ptp(values, axis=1) * np.minimum(smallest / width, 1e-3)
        misfit = np.maximum(misfit, np.abs(series[:, -3:]).max(axis=1))
        good = misfit <= allowed
        if (~good).sum() > 4000:
            # Bisection cannot cure the rounding in data such as 1 - exp(-t²) near t = 0.
            noise = float(np.median(misfit[~good]))
            if noise <= max(1e-10 * scale, min(1e-13, 1e-3 * scale)):
                return fit(function, start, end, breaks, scale=scale, accuracy=20 * noise / scale)
        accepted.append(np.column_stack([lower, allowed, x, values])[good])
        split = ~good & (width > 2 * smallest)  # what is left unresolved is a jump
        middle = (lower + upper)[split] / 2
        lower, upper = np.append(lower[split], middle), np.append(middle, upper[split])
    table = np.concatenate(accepted)
    table = table[np.argsort(table[:, 0])]
    edges = np.concatenate([[start], table[1:, 0], [end]])
    x, values = np.split(table[:, 2:], 2, axis=1)
    return _joined(function, edges, x, values, 8 * table[:, 1:2], scale * accuracy / 10)


def _joined(function: Function, edges: Array, x: Array, values: Array, allowed: Array, noise: float) -> Piecewise:
    """Grow each panel as far as its series still matches every sample taken within it."""
    kept, found, first = [0], [], 0
    while first < len(x):
        best, good, bad = values[first, 1:-1] @ TO_SERIES, first + 1, len(x) + 1
        last = min(first + 2, len(x))
        while bad - good > 1:
            a, b = edges[first], edges[last]
            series = function(spread(np.array([a, b]))[0]) @ TO_SERIES
            local = 2 * (x[first:last] - a) / (b - a) - 1
            misfit = np.abs(legendre.legval(local, series) - values[first:last])
            if (misfit <= allowed[first:last]).all():
                best, good = series, last
            else:
                bad = last
            last = min(first + 4 * (good - first), len(x)) if bad > len(x) else (good + bad) // 2
        found.append(np.where(np.abs(best) > noise, best, 0))
        kept.append(good)
        first = good
    return Piecewise(edges[kept], np.array(found))


def around(x: Array, reach: float, breaks: Sequence[float]) -> list[float]:
    """Breaks, and more beside the points, so that a fit over a wide window looks where it matters."""
    centres = np.quantile(x, np.linspace(0, 1, 33), method="nearest")
    return [*breaks, *np.add.outer(centres, reach * np.linspace(-1, 1, 5)).ravel()]


def tabulated(function: Function, x: Array, scale: float = 0.0) -> Array:
    """A costly function of one coordinate at many points, through a fit when that is cheaper."""
    distinct, inverse = np.unique(x, return_inverse=True)
    if len(distinct) < 6000:
        return np.asarray(function(distinct)[inverse])
    return fit(function, distinct[0], distinct[-1], scale=scale, accuracy=1e-11)(x)
