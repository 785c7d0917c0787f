"""Compiled loops of the iterative solvers. Each works on the rows from `low` to `high` of a CSR matrix.

Indices are unsigned, which spares numba's test for negative ones. A row is a `while` loop, since the compiler unrolls
a `for` loop, and rows are too short for that to pay.
"""

import numpy as np

from fem.arrays import Floats, Ints
from fem.compiled import kernel

_index = np.uint64
_ONE = np.uint64(1)

WINDOW = 256
"""Rows that are ordered among themselves. Their part of a vector stays in the first cache."""
HELD = 2**32 - 1


@kernel
def product(
    starts: Ints, columns: Ints, values: Floats, x: Floats, base: Floats, out: Floats, low: int, high: int
) -> None:
    """out = A x + base. An empty base is zero."""
    entry = _index(starts[low])
    for row in range(_index(low), _index(high)):
        total, end = base[row] if len(base) else 0.0, _index(starts[row + _ONE])
        while entry != end:
            total += values[entry] * x[columns[entry]]
            entry += _ONE
        out[row] = total


@kernel
def symmetric_product(
    starts: Ints, columns: Ints, lower: Floats, diagonal: Floats, x: Floats, out: Floats, low: int, high: int
) -> None:
    """out = (L + D + Lᵀ) x"""
    entry = _index(starts[low])
    for row in range(_index(low), _index(high)):
        own, end = x[row], _index(starts[row + _ONE])
        total = diagonal[row] * own
        while entry != end:
            value, column = lower[entry], columns[entry]
            total += value * x[column]
            out[column] += value * own
            entry += _ONE
        out[row] = total


@kernel
def colour(starts: Ints, columns: Ints, free: Ints, symmetric: bool, keys: Ints, low: int, high: int) -> None:
    """Give each row a key, by which the rows are to be swept. Rows with equal keys are not coupled.

    Keys below twice the size go by window and, if the matrix is symmetric, by a greedy colouring within it. Above
    them come the rows that must wait for another thread's.
    """
    colours = np.zeros(WINDOW + 1, dtype=np.uint64)
    last = len(keys) if symmetric else high
    for first in range(low, high, WINDOW):
        colours[:] = 0
        for row in range(first, min(first + WINDOW, high)):
            taken, waits = _index(0), 0
            for entry in range(starts[row], starts[row + 1]):
                column = np.int64(columns[entry])
                taken |= colours[min(_index(column - first), _index(WINDOW))]
                waits += int((column < low) | (column >= last))
            lowest = 0
            while lowest < 64 and taken >> _index(lowest) & _ONE:
                lowest += 1
            if not free[row]:
                keys[row] = HELD
            elif waits:
                keys[row] = 2 * len(keys) + 2 * WINDOW + row
            elif lowest < 64 and symmetric:
                keys[row], colours[row - first] = 2 * first + lowest, _ONE << _index(lowest)
            else:
                keys[row] = first + 64 + row


@kernel
def count_earlier(
    starts: Ints, columns: Ints, values: Floats, keys: Ints, counts: Ints, diagonal: Floats, low: int, high: int
) -> None:
    """Count each row's couplings to lower keys, and find its diagonal."""
    for row in range(_index(low), _index(high)):
        count, own = 0, 0.0
        for entry in range(starts[row], starts[row + _ONE]):
            count += keys[columns[entry]] < keys[row]
            own += values[entry] * (columns[entry] == row)
        counts[row], diagonal[row] = count, own


@kernel
def copy_earlier(
    starts: Ints,
    columns: Ints,
    values: Floats,
    keys: Ints,
    order: Ints,
    ranks: Ints,
    new_starts: Ints,
    new_columns: Ints,
    new_values: Floats,
    low: int,
    high: int,
) -> None:
    """Copy the couplings that were counted. An unwanted one is written and then overwritten, which needs no branch."""
    for rank in range(_index(low), _index(high)):
        entry, key = _index(starts[order[rank]]), keys[order[rank]]
        place, end = _index(new_starts[rank]), _index(new_starts[rank + _ONE])
        while place < end:
            column = columns[entry]
            new_columns[place], new_values[place] = ranks[column], values[entry]
            place += _index(keys[column] < key)
            entry += _ONE


@kernel
def substitute(
    starts: Ints,
    columns: Ints,
    values: Floats,
    diagonal: Floats,
    right: Floats,
    x: Floats,
    rising: bool,
    low: int,
    high: int,
) -> float:
    """Solve with the diagonal and a triangle: the lower one if `rising`. Returns x·D·x."""
    energy = 0.0
    for step in range(high - low):
        row = _index(low + step if rising else high - 1 - step)
        total, entry, end = right[row], _index(starts[row]), _index(starts[row + _ONE])
        while entry != end:
            total -= values[entry] * x[columns[entry]]
            entry += _ONE
        x[row] = own = total / diagonal[row]
        energy += own * total
    return energy


@kernel
def substitute_transposed(
    starts: Ints, columns: Ints, lower: Floats, diagonal: Floats, x: Floats, low: int, high: int
) -> None:
    """Solve with D + Lᵀ in place."""
    entry = _index(starts[high])
    for step in range(high - low):
        row = _index(high - 1 - step)
        x[row] = own = x[row] / diagonal[row]
        end = _index(starts[row])
        while entry != end:
            entry -= _ONE
            x[columns[entry]] -= lower[entry] * own


@kernel
def turn(
    starts: Ints,
    columns: Ints,
    lower: Floats,
    diagonal: Floats,
    swept: Floats,
    extra: Floats,
    share: float,
    direction: Floats,
    step: Floats,
    low: int,
    high: int,
) -> tuple[float, float]:
    """`Triangles.turn`. The `step` starts at zero."""
    curvature, longest, entry = 0.0, 0.0, _index(starts[high])
    for count in range(high - low):
        row = _index(high - 1 - count)
        new = diagonal[row] * swept[row] + share * direction[row] + (extra[row] if len(extra) else 0.0)
        rest = new + step[row]
        own = rest / diagonal[row]
        direction[row], step[row] = new, own
        curvature += own * (2 * new - rest)
        longest = max(longest, abs(own))
        end = _index(starts[row])
        while entry != end:
            entry -= _ONE
            step[columns[entry]] -= lower[entry] * own
    return curvature, longest


@kernel
def advance(
    starts: Ints,
    columns: Ints,
    lower: Floats,
    diagonal: Floats,
    x: Floats,
    swept: Floats,
    length: float,
    direction: Floats,
    step: Floats,
    work: Floats,
    low: int,
    high: int,
) -> tuple[float, float]:
    """`Triangles.advance`. It leaves the `step` at zero."""
    energy = square = 0.0
    entry = _index(starts[low])
    for row in range(_index(low), _index(high)):
        own, total, end = step[row], direction[row], _index(starts[row + _ONE])
        while entry != end:
            total -= lower[entry] * work[columns[entry]]
            entry += _ONE
        image = total / diagonal[row]
        work[row], step[row] = image - own, 0.0
        x[row] += length * own
        swept[row] = new = swept[row] - length * image
        energy += diagonal[row] * new * new
        square += (diagonal[row] * new) ** 2
    return energy, square


@kernel
def gather(x: Floats, places: Ints, factor: float, shift: float, out: Floats, low: int, high: int) -> None:
    """out = factor·x[places] + shift, and 0 where a place is beyond the end of x."""
    for row in range(_index(low), _index(high)):
        out[row] = factor * x[places[row]] + shift if places[row] < len(x) else 0.0


@kernel
def survey(
    x: Floats, right: Floats, start: Floats, image: Floats, lift: Floats, out: Floats, low: int, high: int
) -> tuple[float, float, float, float, float, float, float]:
    """`Triangles.survey`."""
    square = total = along = work = coupling = 0.0
    least, most = np.inf, -np.inf
    for row in range(_index(low), _index(high)):
        out[row] = residual = start[row] - image[row]
        square += residual * residual
        total += residual
        along += x[row] * residual
        work += x[row] * right[row]
        coupling += x[row] * lift[row]
        least, most = min(least, x[row]), max(most, x[row])
    return square, total, along, work, coupling, least, most
