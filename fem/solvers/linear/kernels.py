"""Compiled loops of the iterative solvers. Each works on the rows from `low` to `high` of a CSR matrix.

Indices are unsigned, which spares numba's test for negative ones.
"""

import numpy as np

from fem.arrays import Floats, Ints
from fem.compiled import kernel

_index = np.uint64


@kernel()
def product(starts: Ints, columns: Ints, values: Floats, x: Floats, out: Floats, low: int, high: int) -> None:
    """out = A x"""
    for row in range(_index(low), _index(high)):
        total = 0.0
        for entry in range(starts[row], starts[row + _index(1)]):
            total += values[entry] * x[columns[entry]]
        out[row] = total


@kernel()
def add_product(starts: Ints, columns: Ints, values: Floats, x: Floats, out: Floats, low: int, high: int) -> None:
    """out += A x"""
    for row in range(_index(low), _index(high)):
        total = out[row]
        for entry in range(starts[row], starts[row + _index(1)]):
            total += values[entry] * x[columns[entry]]
        out[row] = total


@kernel()
def symmetric_product(
    starts: Ints, columns: Ints, lower: Floats, diagonal: Floats, x: Floats, out: Floats, low: int, high: int
) -> float:
    """out = (L + D + Lᵀ) x. Returns x·out."""
    energy = 0.0
    for row in range(_index(low), _index(high)):
        total, own = 0.0, x[row]
        for entry in range(starts[row], starts[row + _index(1)]):
            value, column = lower[entry], columns[entry]
            total += value * x[column]
            out[column] += value * own
        out[row] = total + diagonal[row] * own
        energy += own * (total + out[row])
    return energy


@kernel()
def halve(
    starts: Ints,
    columns: Ints,
    values: Floats,
    lower_starts: Ints,
    lower_columns: Ints,
    lower: Floats,
    low: int,
    high: int,
) -> None:
    """Copy the lower triangle."""
    for row in range(low, high):
        entry = _index(starts[row])
        while columns[entry] < low:
            entry += _index(1)
        for place in range(lower_starts[row], lower_starts[row + 1]):
            lower_columns[place], lower[place] = columns[entry], values[entry]
            entry += _index(1)


@kernel()
def survey(
    starts: Ints, columns: Ints, values: Floats, counts: Ints, inverse: Floats, extra: Floats, low: int, high: int
) -> None:
    """Count each row's two triangles. Half its couplings to other threads go to the pivot, for stability."""
    for row in range(low, high):
        outside = diagonal = 0.0
        below = above = 0
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            below += low <= column < row
            above += row < column < high
            diagonal += values[entry] * (column == row)
            if not low <= column < high:
                outside += abs(values[entry])
        counts[0, row + 1], counts[1, row + 1] = below, above
        extra[row] = outside / 2
        inverse[row] = 1 / (diagonal + extra[row])


@kernel()
def split(
    starts: Ints,
    columns: Ints,
    values: Floats,
    lower_starts: Ints,
    lower_columns: Ints,
    lower: Floats,
    upper_starts: Ints,
    upper_columns: Ints,
    upper: Floats,
    inverse: Floats,
    extra: Floats,
    low: int,
    high: int,
) -> None:
    """Fill the triangles. What rounding takes from them goes to the diagonal, so row sums keep their digits."""
    for row in range(low, high):
        entry, rounding = _index(starts[row]), 0.0
        while columns[entry] < low:
            entry += _index(1)
        for place in range(lower_starts[row], lower_starts[row + 1]):
            lower_columns[place], lower[place] = columns[entry], values[entry] * inverse[row]
            rounding += lower[place] - values[entry] * inverse[row]
            entry += _index(1)
        for place in range(upper_starts[row], upper_starts[row + 1]):
            entry += _index(1)
            upper_columns[place], upper[place] = columns[entry], values[entry] * inverse[row]
            rounding += upper[place] - values[entry] * inverse[row]
        extra[row] += rounding / inverse[row]


@kernel()
def forward(
    starts: Ints, columns: Ints, lower: Floats, inverse: Floats, right: Floats, x: Floats, low: int, high: int
) -> None:
    """A Gauss-Seidel sweep from x = 0, which needs the lower triangle only."""
    for row in range(_index(low), _index(high)):
        total = right[row] * inverse[row]
        for entry in range(starts[row], starts[row + _index(1)]):
            total -= lower[entry] * x[columns[entry]]
        x[row] = total


@kernel()
def remainder(
    starts: Ints,
    columns: Ints,
    upper: Floats,
    inverse: Floats,
    extra: Floats,
    x: Floats,
    out: Floats,
    low: int,
    high: int,
) -> None:
    """The residual after `forward`, from the entries that it left out."""
    for row in range(_index(low), _index(high)):
        total = 0.0
        for entry in range(starts[row], starts[row + _index(1)]):
            total -= upper[entry] * x[columns[entry]]
        out[row] = total / inverse[row] + extra[row] * x[row]


@kernel()
def backward(
    lower_starts: Ints,
    lower_columns: Ints,
    lower: Floats,
    upper_starts: Ints,
    upper_columns: Ints,
    upper: Floats,
    inverse: Floats,
    extra: Floats,
    right: Floats,
    x: Floats,
    low: int,
    high: int,
) -> None:
    """A backward sweep. Memory is read in one direction throughout, and the newest values last."""
    for step in range(high - low):
        row = _index(high - 1 - step)
        total, entry = (right[row] + extra[row] * x[row]) * inverse[row], _index(lower_starts[row + _index(1)])
        while entry > lower_starts[row]:
            entry -= _index(1)
            total -= lower[entry] * x[lower_columns[entry]]
        entry = _index(upper_starts[row + _index(1)])
        while entry > upper_starts[row]:
            entry -= _index(1)
            total -= upper[entry] * x[upper_columns[entry]]
        x[row] = total


@kernel(fastmath=True)
def turn(direction: Floats, correction: Floats, share: float, low: int, high: int) -> None:
    """The next search direction of conjugate gradients."""
    for row in range(_index(low), _index(high)):
        direction[row] = correction[row] + share * direction[row]


@kernel(fastmath=True)
def advance(
    x: Floats,
    residual: Floats,
    direction: Floats,
    image: Floats,
    length: float,
    weights: Floats,
    low: int,
    high: int,
) -> tuple[float, float]:
    """Step along a direction whose product with the matrix is `image`. Returns the square of the new residual.

    With `weights`, the residual times these replaces the image, and its product with the residual comes second.
    """
    square = energy = 0.0
    for start in range(low, high, 2048):
        first, last = _index(start), _index(min(start + 2048, high))
        for row in range(first, last):
            x[row] += length * direction[row]
            residual[row] -= length * image[row]
            square += residual[row] * residual[row]
        if len(weights):
            for row in range(first, last):
                image[row] = weights[row] * residual[row]
                energy += image[row] * residual[row]
    return square, energy
