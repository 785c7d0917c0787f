"""The heat that it takes to go from one temperature to another when the capacity depends on temperature."""

import numpy as np

from fem.arrays import Floats, Ints
from fem.expressions.datum import Datum
from fem.model.setup import Coefficient

# Gauss rules of 3 and 4 points side by side; where they disagree, the interval is halved.
_RULES = [np.polynomial.legendre.leggauss(count) for count in (3, 4)]
_NODES = (np.concatenate([nodes for nodes, _ in _RULES]) + 1) / 2


class Enthalpy:
    """Integrates a capacity over u so accurately that the result depends on the ends alone, whatever lies between."""

    def __init__(self, capacity: Coefficient) -> None:
        self._capacity = capacity
        self._cuts: dict[Datum, tuple[float, float, Floats]] = {}

    def between(self, cells: Ints, points: Floats, t: float, start: Floats, end: Floats) -> Floats:
        """∫ capacity du from `start` to `end` (cell, point) at points (cell, point, axis)."""
        result = np.empty(start.shape)
        for (datum,), rows in self._capacity.split(cells):
            low, high = np.minimum(start[rows], end[rows]), np.maximum(start[rows], end[rows])
            flat = self._integrate(datum, points[rows].reshape(low.size, -1), t, low.ravel(), high.ravel())
            result[rows] = flat.reshape(low.shape) * np.sign(end[rows] - start[rows])
        return result

    def _integrate(self, datum: Datum, points: Floats, t: float, low: Floats, high: Floats) -> Floats:
        if "u" not in datum.variables:
            return datum(points, t) * (high - low)
        cuts = self._cuts_within(datum, float(low.min()), float(high.max()), points)
        first = np.searchsorted(cuts, low, side="right")
        counts = np.maximum(np.searchsorted(cuts, high) - first, 0) + 1
        owner = np.repeat(np.arange(len(low)), counts)
        index = first[owner] + np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        left, right = np.maximum(edges[index], low[owner]), np.minimum(edges[index + 1], high[owner])
        total = np.zeros(len(low))
        for depth in range(40):
            u = left[:, None] + (right - left)[:, None] * _NODES
            values = datum(np.broadcast_to(points[owner, None], (*u.shape, points.shape[1])), t, u)
            coarse, fine = values[:, :3] @ _RULES[0][1] / 2, values[:, 3:] @ _RULES[1][1] / 2
            rough = (np.abs(fine - coarse) > 1e-10 * np.abs(fine)) & (depth < 39) & (len(owner) < 64 * len(low) + 4096)
            rough &= right - left > 256 * np.spacing(np.abs(right))  # Or the nodes round onto a cut, at any depth.
            total += np.bincount(owner[~rough], (fine * (right - left))[~rough], len(low))
            if not rough.any():
                break
            middle = (left + right)[rough] / 2
            owner, left, right = (
                np.tile(owner[rough], 2),
                np.append(left[rough], middle),
                np.append(middle, right[rough]),
            )
        return total

    def _cuts_within(self, datum: Datum, low: float, high: float, points: Floats) -> Floats:
        known = self._cuts.get(datum)
        if known is None or low < known[0] or high > known[1]:
            if known is not None:
                low, high = min(low, known[0]), max(high, known[1])
            margin = (high - low) / 2 + 1e-9 * max(abs(low), abs(high), 1e-30)
            marks = datum.landmarks("u", low - margin, high + margin, points[:: max(1, len(points) // 8)])
            cuts = np.unique([mark.at + flank * mark.width for mark in marks for flank in (-6, -3, -1, 0, 1, 3, 6)])
            known = self._cuts[datum] = low - margin, high + margin, cuts
        return known[2]
