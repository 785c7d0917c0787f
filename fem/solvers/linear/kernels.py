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
def add_product(
    starts: Ints, columns: Ints, values: Floats, x: Floats, base: Floats, out: Floats, low: int, high: int
) -> None:
    """out = base + A x"""
    for row in range(_index(low), _index(high)):
        total = base[row]
        for entry in range(starts[row], starts[row + _index(1)]):
            total += values[entry] * x[columns[entry]]
        out[row] = total


@kernel()
def survey(
    starts: Ints, columns: Ints, values: Floats, middles: Ints, extra: Floats, inverse: Floats, low: int, high: int
) -> None:
    """Find each diagonal entry. Adding half of the couplings to other threads' rows keeps the sweeps convergent."""
    for row in range(low, high):
        outside = 0.0
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] == row:
                middles[row] = entry
            elif not low <= columns[entry] < high:
                outside += abs(values[entry])
        extra[row] = outside / 2
        inverse[row] = 1 / (values[middles[row]] + extra[row])


@kernel()
def forward(
    starts: Ints,
    columns: Ints,
    values: Floats,
    middles: Ints,
    inverse: Floats,
    right: Floats,
    x: Floats,
    low: int,
    high: int,
) -> None:
    """A Gauss-Seidel sweep from x = 0, which needs the lower triangle only."""
    for row in range(_index(low), _index(high)):
        total, first = right[row], _index(starts[row])
        while columns[first] < low:
            first += _index(1)
        for entry in range(first, _index(middles[row])):
            total -= values[entry] * x[columns[entry]]
        x[row] = total * inverse[row]


@kernel()
def remainder(
    starts: Ints,
    columns: Ints,
    values: Floats,
    middles: Ints,
    extra: Floats,
    x: Floats,
    out: Floats,
    low: int,
    high: int,
) -> None:
    """The residual after `forward`, from the entries that it left out."""
    for row in range(_index(low), _index(high)):
        total, first = extra[row] * x[row], _index(starts[row])
        while columns[first] < low:
            total -= values[first] * x[columns[first]]
            first += _index(1)
        for entry in range(middles[row] + _index(1), _index(starts[row + _index(1)])):
            total -= values[entry] * x[columns[entry]]
        out[row] = total


@kernel()
def backward(
    starts: Ints,
    columns: Ints,
    values: Floats,
    middles: Ints,
    inverse: Floats,
    right: Floats,
    old: Floats,
    x: Floats,
    low: int,
    high: int,
) -> None:
    """A backward sweep from `old` into x. Other threads' rows count with their old values."""
    for step in range(high - low):
        row = _index(high - 1 - step)
        total, middle, last = right[row], _index(middles[row]), _index(starts[row + _index(1)]) - _index(1)
        for entry in range(_index(starts[row]), middle + _index(1)):
            total -= values[entry] * old[columns[entry]]
        while columns[last] >= high:
            total -= values[last] * old[columns[last]]
            last -= _index(1)
        while last > middle:
            total -= values[last] * x[columns[last]]
            last -= _index(1)
        x[row] = old[row] + total * inverse[row]


@kernel(fastmath=True)
def turn(direction: Floats, correction: Floats, share: float, low: int, high: int) -> None:
    """The next search direction of conjugate gradients."""
    for row in range(_index(low), _index(high)):
        direction[row] = correction[row] + share * direction[row]


@kernel(fastmath=True)
def advance(x: Floats, residual: Floats, direction: Floats, image: Floats, length: float, low: int, high: int) -> float:
    """Step along a direction whose product with the matrix is `image`. Returns the square of the new residual."""
    square = 0.0
    for row in range(_index(low), _index(high)):
        x[row] += length * direction[row]
        residual[row] -= length * image[row]
        square += residual[row] * residual[row]
    return square
