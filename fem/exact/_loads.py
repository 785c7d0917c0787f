"""Sources and boundary data as sums of a shape in space times a history in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fem.errors import ConvergenceError, InputError
from fem.exact._data import Data, PointSource
from fem.exact._modes import Interval, Modes
from fem.exact._piecewise import (
    ORDER,
    TO_SERIES,
    Array,
    Piecewise,
    chunks,
    composite,
    exponential_moments,
    fit,
    spread,
    subdivide,
)

_MOST_PRODUCTS = 80


@dataclass(frozen=True)
class Load:
    """A history acting over a `shape`, on one `side`, or `at` a point that may follow a `path`."""

    history: Piecewise
    shape: Piecewise | None = None
    side: int | None = None
    at: float | None = None
    path: Piecewise | None = None


def history(data: Data, t: float, breaks: Sequence[float]) -> Piecewise:
    return data.along("t", 0.0, t, breaks)


def path_of(point: PointSource, t: float, breaks: Sequence[float], start: float, end: float) -> Piecewise:
    path = history(point.at[0], t, breaks)
    visited = path(spread(path.edges, np.linspace(-1, 1, 41)))
    margin = 1e-9 * path.scale
    if visited.min() < start - margin or visited.max() > end + margin:
        raise InputError(f"{point.at[0].key} leaves {start:g} <= x <= {end:g} by t = {t:g}")
    return path


def separate(source: Data, variable: str, interval: Interval, t: float, breaks: Sequence[float]) -> list[Load]:
    """A source as a few products, by Gaussian elimination with complete pivoting on samples."""
    start, end = interval.start, interval.end
    if "t" not in source.used:
        return [Load(Piecewise.constant(1, 0, t), source.along(variable, start, end, breaks))]
    if variable not in source.used:
        return [Load(history(source, t, breaks), Piecewise.constant(1, start, end))]

    def at(x: Array, time: Array) -> Array:
        return source(**{variable: x[:, None], "t": time[None, :]})

    x, times = (
        composite(np.union1d(np.linspace(a, b, 129), np.clip(breaks, a, b)), 4)[0] for a, b in ((start, end), (0.0, t))
    )
    rest = at(x, times).copy()
    scale = float(np.abs(rest).max())
    rows: list[int] = []
    columns, shapes, histories = [], [], []
    while np.abs(rest).max() > 1e-11 * scale:
        if len(rows) == _MOST_PRODUCTS:
            raise ConvergenceError(
                f"{source.key} is not a sum of {_MOST_PRODUCTS} products of a shape and a history: "
                "it has a moving edge or a narrow moving peak. A moving point_source is supported"
            )
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        rows.append(int(row))
        columns.append(column)
        shapes.append(rest[:, column] / rest[row, column])
        histories.append(rest[row].copy())
        rest -= np.outer(shapes[-1], histories[-1])
    if not rows:
        return []
    lower, upper = np.array(shapes)[:, rows].T, np.array(histories)[:, columns]
    pivots = np.diag(upper)
    to_history, to_shape = np.linalg.inv(lower), np.linalg.inv(upper / pivots[:, None])

    def product(k: int) -> Load:
        shape = fit(lambda s: at(s, times[columns]) @ to_shape[:, k], start, end, breaks, scale=10 * scale)
        story = fit(lambda s: to_history[k] @ at(x[rows], s), 0.0, t, breaks, scale=10 * scale)
        return Load(story, shape.times(1 / pivots[k]))

    return [product(k) for k in range(len(rows))]


def moving_response(modes: Modes, strength: Piecewise, path: Piecewise, s: Array) -> Array:
    """∫ strength(τ) φ(path(τ)) exp(s (t - τ)) dτ for each mode."""
    t = strength.edges[-1]
    slowest = -s.real.max()
    since = max(0.0, t - 40 / slowest) if slowest > 0 else 0.0
    pieces = np.unique(np.clip(np.union1d(strength.edges, path.edges), since, t))
    width = 6 / (modes.beta[-1] * path.derivative.scale)
    total = np.zeros(len(s), dtype=complex)
    for a, b in pairwise(pieces):
        edges = subdivide(np.array([a, b]), min(width, (b - a) / 2))
        half = (b - a) / (len(edges) - 1) / 2
        weights = half * exponential_moments(-s * half) @ TO_SERIES.T
        times = spread(edges)
        for part in chunks(len(times), ORDER * len(s)):
            force = strength(times[part])[..., None] * modes(path(times[part]))
            delay = np.exp(np.outer(t - edges[1:][part], s))
            total += (np.einsum("pnm,mn->pm", force, weights) * delay).sum(axis=0)
    return total
