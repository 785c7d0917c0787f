"""Locating what a function of one variable does between samples: changes, extrema, widths. All work on arrays."""

from collections.abc import Callable

import numpy as np

from fem.arrays import Floats, Ints

Function = Callable[[Floats], Floats]
_FRACTIONS = np.linspace(0, 1, 33)
_RUNGS = np.linspace(0, 1, 128)


def ordinals(values: Floats) -> Ints:
    """Floats as integers in the same order, with neighbours one apart."""
    bits = np.abs(values).view(np.int64)
    return np.where(values < 0, -bits, bits)


def subdivide(left: Floats, right: Floats) -> Floats:
    """Points (interval, 33) from end to end, evenly spread over the floats between, so that zooming ends near 0 too."""
    low, high = ordinals(left)[:, None], ordinals(right)[:, None]
    steps = np.arange(33)
    # The difference of two ordinals may overflow, but the result, which lies between them, wraps back.
    gap = (high - low).view(np.uint64)
    inside = low + (gap // 32).view(np.int64) * steps + (gap % 32).view(np.int64) * steps // 32
    return np.asarray(np.copysign(np.abs(inside).view(np.float64), inside))


def above(values: Floats) -> Floats:
    return np.asarray(np.nextafter(values, np.inf))


def changes(state: Function, grid: Floats) -> Floats:
    """Each float after which `state` takes another value, given a grid with a point in every piece."""

    def sample(at: Floats) -> Floats:
        values = np.asarray(state(at), dtype=float)
        return np.where(np.isnan(values), np.inf, values)

    values = sample(grid)
    cells = np.flatnonzero(values[1:] != values[:-1])
    left, right = grid[cells], grid[cells + 1]
    found: list[Floats] = [np.empty(0)]
    for _ in range(14):
        done = above(left) >= right
        found.append(left[done])
        if done.all():
            break
        points = subdivide(left[~done], right[~done])
        values = sample(points)
        # Rounding can make a state flicker: follow it only until it first takes its final value.
        arrived = np.logical_or.accumulate(values == values[:, -1:], axis=1)
        row, cell = np.nonzero((values[:, 1:] != values[:, :-1]) & ~arrived[:, :-1])
        left, right = points[row, cell], points[row, cell + 1]
    return np.unique(np.concatenate(found)) + 0.0


def extrema(function: Function, grid: Floats) -> Floats:
    """The maxima and minima that the grid hints at, with the highest or lowest point of each end cell."""
    values = function(grid)
    rise = np.diff(values)
    moving = np.flatnonzero(np.abs(rise) > 1e-14 * np.abs(values[1:]))
    if not len(moving):
        return np.empty(0)
    sense = np.sign(rise[moving])
    turns = np.flatnonzero(sense[1:] != sense[:-1])
    left = np.append(grid[moving[turns]], grid[[0, moving[-1]]])
    best = np.append(grid[moving[turns] + 1], grid[[0, -1]])
    right = np.append(grid[moving[turns + 1] + 1], grid[[moving[0] + 1, -1]])
    sense = np.append(sense[turns], [-sense[0], sense[-1]])[:, None]
    rows, half = np.arange(len(best)), _FRACTIONS[2::2]
    for _ in range(12):
        middle = best[:, None]
        points = np.hstack(
            [middle + (left - best)[:, None] * half[::-1], middle, middle + (right - best)[:, None] * half]
        )
        heights = sense * function(points)
        heights[np.isnan(heights)] = -np.inf
        top = np.where(heights[:, 16] >= heights.max(axis=1), 16, heights.argmax(axis=1))
        left, best, right = (points[rows, np.clip(top + offset, 0, 32)] for offset in (-1, 0, 1))
    return np.asarray(np.clip(best, grid[0], grid[-1]))


def reach(gauge: Function, anchors: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """How far from each anchor, down and up, the gauge has first changed by 1, and by how much: both (anchor, 2).

    The distance is infinite where it never does, and 0 where it does so within rounding.
    """
    span = high - low
    least = 16 * np.spacing(np.maximum(np.abs(anchors), 1e-9 * span))[:, None, None]
    distances = least * (span / least) ** _RUNGS
    points = np.clip(anchors[:, None, None] + np.array([[-1], [1]]) * distances, low, high)
    change = gauge(points) - gauge(anchors)[:, None, None]
    far = np.abs(change) >= 1
    rung = far.argmax(axis=2)[..., None]
    distance = np.where(rung == 0, 0, np.take_along_axis(distances, rung, axis=2))[..., 0]
    found = far.any(axis=2)
    return np.where(found, distance, np.inf), np.where(found, np.take_along_axis(change, rung, axis=2)[..., 0], 0)


def survey(function: Function, low: float, high: float, count: int) -> tuple[Floats, Floats, Floats]:
    """The jumps of a function known only by its values, and the places and widths of its steep parts."""
    grid = np.linspace(low, high, count + 1)
    values = function(grid)
    rise = np.nan_to_num(np.diff(values), posinf=0, neginf=0)
    noise = 1e-9 * np.abs(values[np.isfinite(values)]).max(initial=0)
    padded = np.pad(rise, 1, mode="reflect")
    trend = np.median([padded[:-2], rise, padded[2:]], axis=0)
    trend[[0, -1]] = 2 * rise[[1, -2]] - rise[[2, -3]]
    sudden = np.abs(rise - trend) > np.maximum(0.25 * np.abs(trend), noise)
    # Where the function turns, the trend is small, but so is the rise compared with those a little way off.
    wider = np.pad(np.abs(rise), 3, mode="reflect")
    sudden &= np.abs(rise - trend) > 0.25 * np.minimum(wider[:-6], wider[6:])
    cells = np.flatnonzero(sudden)
    jumps, places, widths = _zoom(function, grid[cells], grid[cells + 1], np.abs(rise - trend)[cells])

    slope = np.abs(np.where(sudden, trend, rise))
    around = np.pad(slope, 1)
    peaks = np.flatnonzero((slope > around[:-2]) & (slope >= around[2:]) & (slope > noise))
    offsets = 2 ** np.arange(int(np.log2(count)) + 1)
    extent = np.zeros(len(peaks))
    for side in (-1, 1):
        probes = peaks[:, None] + side * offsets
        flatter = slope[np.clip(probes, 0, count - 1)] < slope[peaks, None] / 2
        extent = np.maximum(extent, np.where(flatter.any(axis=1), offsets[flatter.argmax(axis=1)], 0))
    peaks, extent, cell = peaks[extent > 0], extent[extent > 0], (high - low) / count
    return jumps, np.append(places, grid[peaks] + cell / 2), np.append(widths, extent * cell)


def _zoom(function: Function, left: Floats, right: Floats, heights: Floats) -> tuple[Floats, Floats, Floats]:
    """Follow a sudden rise in each cell: down to adjacent floats if it is a jump, else until it spreads out."""
    jumps, places, widths = [np.empty(0)], [np.empty(0)], [np.empty(0)]
    while len(left):
        points = subdivide(left, right)
        rise = np.nan_to_num(np.diff(function(points), axis=1), posinf=0, neginf=0)
        rows, cell = np.arange(len(left)), np.abs(rise).argmax(axis=1)
        spread = np.abs(rise[rows, cell]) < heights / 2
        places.append(points[rows, cell][spread])
        left, right = points[rows, cell], points[rows, cell + 1]
        widths.append(8 * (right - left)[spread])
        ended = ~spread & (above(left) >= right)
        jumps.append(left[ended] + 0.0)
        left, right, heights = (array[~spread & ~ended] for array in (left, right, heights))
    return np.concatenate(jumps), np.concatenate(places), np.concatenate(widths)
