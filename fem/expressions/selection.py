"""Conditions that pick cells or facets by their centres."""

from typing import Any

import numpy as np

from fem.arrays import Bools, Floats
from fem.errors import InputError, blame, place
from fem.expressions.formula import Formula
from fem.expressions.scope import AXES
from fem.expressions.tree import Node, walk

_ROUNDING = 1e-13


def select(condition: Formula, points: Floats) -> Bools:
    """Which points (point, axis) fit a condition.

    Sides of a comparison that differ only by rounding count as equal, so `x == 1` and `x >= 1` take a whole face.
    """
    values: dict[Node, Any] = {}
    with blame(key=condition.key), np.errstate(all="ignore"):
        for node in walk(condition.tree):
            arguments = [values[argument] for argument in node.arguments]
            if node.operation == "variable":
                values[node] = points[:, AXES.index(node.value)]
            elif node.operation in ("<", "<=", "-"):
                left, right = arguments
                equal = np.abs(left - right) <= _ROUNDING * _typical(np.abs(left) + np.abs(right))
                values[node] = node.function(np.where(equal, right, left), right)
            elif node.operation == "_truth":
                size = np.abs(arguments[0])  # `y == 0` has no difference to round.
                values[node] = node.function(np.where(size <= _ROUNDING * _typical(size), 0.0, arguments[0]))
            else:
                values[node] = node.function(*arguments) if arguments else node.value
        fits = np.broadcast_to(values[condition.tree], len(points))
        unclear = np.flatnonzero((fits != 0) & (fits != 1))
        if len(unclear):
            found = f"{fits[unclear[0]]:.6g} at {place(points[unclear[0]])}"
            raise InputError(f'this must be true or false everywhere, like "x < 0.5", but it is {found}.')
    return np.asarray(fits == 1)


def _typical(sizes: Any) -> float:
    """A large one of some magnitudes, but not that of a pole."""
    sample = np.ravel(sizes)[:: np.size(sizes) // 1000 + 1]
    sample = np.sort(sample[np.isfinite(sample)])
    return float(sample[len(sample) * 9 // 10]) if len(sample) else 0.0
