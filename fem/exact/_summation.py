"""Summing a series to a tolerance, each point with as many terms as it needs.

The terms are doubled, and the newest half is rolled off by a smooth filter. A series whose
terms fall slowly because of a jump or a kink then converges quickly everywhere but beside it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fem.errors import ConvergenceError
from fem.exact._piecewise import Array

MOST_TERMS = 2**18
MOST_BY_QUADRATURE = 2**13  # coefficients with no closed form cost the square of their number

# block(first, last, rows, weights) sums terms first..last-1 at the points `rows`, once for each
# column of weights (terms, 2), and returns (rows, 2) or, for vectors, (rows, components, 2).
Block = Callable[[int, int, Array, Array], Array]


def summed(
    block: Block,
    base: Array,
    *,
    tolerance: float,
    scale: float,
    gradient: bool,
    least: int = 0,
    most: int = MOST_TERMS,
    decay: Array | None = None,
) -> Array:
    """base + the series. Term n falls at least as exp(-n decay), where `decay` is known."""
    from scipy.special import erfc

    count = len(base)
    plain, result = base.astype(float), base.astype(float)
    change = np.full(count, np.inf)
    rows = np.arange(count)
    first, last = 0, 16
    while len(rows) and last <= most:
        position = (np.arange(last - first) + 0.5) / (last - first)
        weights = np.column_stack([np.ones_like(position), erfc(10 * (position - 0.5)) / 2])
        sums = block(first, last, rows, weights)
        estimate = plain[rows] + sums[..., 1]
        plain[rows] += sums[..., 0]
        before = change[rows]
        change[rows] = np.abs(estimate - result[rows]).reshape(len(rows), -1).max(axis=1)
        result[rows] = estimate
        if first == 16:
            scale = max(scale, float(np.abs(result).max()))
        # Among many points, one small change can be chance; two in a row are not.
        small = np.maximum(before, change[rows]) <= tolerance * scale * (100 if gradient else 1)
        done = small & (last >= max(least, 64))
        if decay is not None:
            spent = decay[rows] * last > 12 - np.log(tolerance)
            result[rows[spent]] = plain[rows[spent]]
            done |= spent
        rows, first, last = rows[~done], last, 2 * last
    if len(rows):
        # A gradient is unbounded or jumps at a singular point, so it is judged in the mean.
        left = np.sqrt((change[rows] ** 2).sum() / count) if gradient else change[rows].max()
        if not left <= scale * (np.sqrt(tolerance) if gradient else tolerance):
            raise ConvergenceError(
                f"after {first} terms the exact {'gradient' if gradient else 'solution'} still "
                f"changes by {left / scale:.1e} of its size at {len(rows)} of {count} points, with "
                f"tolerance {tolerance:g}. They lie on or beside a jump, kink or corner, or t is "
                "very small: move them, or raise the tolerance"
            )
    return result
