"""The lowest eigenvalues of -∇²φ = λ φ in the classical bodies, each as often as it occurs."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.exact._data import number, read_end, unknown
from fem.exact._modes import Interval, Wall
from fem.exact._piecewise import Array

# Each direction of a shape: the power of r in its weight, its sizes, and its two boundaries.
_Direction = tuple[int, tuple[str, ...], tuple[str, str]]
_HEIGHT: _Direction = (0, ("height",), ("bottom", "top"))
_WIDTH: _Direction = (0, ("width",), ("left", "right"))
_HOLLOW = ("inner_radius", "outer_radius"), ("inner", "outer")
_SHAPES: dict[str, list[_Direction]] = {
    "slab": [(0, ("length",), ("left", "right"))],
    "rectangle": [_WIDTH, _HEIGHT],
    "box": [_WIDTH, (0, ("depth",), ("front", "back")), _HEIGHT],
    "disk": [(1, ("radius",), ("", "outer"))],
    "annulus": [(1, *_HOLLOW)],
    "cylinder": [(1, ("radius",), ("", "side")), _HEIGHT],
    "tube": [(1, *_HOLLOW), _HEIGHT],
    "sphere": [(2, ("radius",), ("", "outer"))],
    "shell": [(2, *_HOLLOW)],
}


def eigenvalues(
    shape: str, count: int = 6, *, coordinates: str = "cartesian", conductivity: float = 1.0, **parameters: Any
) -> Floats:
    """The `count` lowest λ of -conductivity ∇²φ = λ φ, in order and with multiplicity.

    The parameters are the shape's sizes and its boundaries, named as in a case file. A boundary left out
    is insulated. In reduced coordinates, only the modes with that symmetry are listed.
    """
    if shape not in _SHAPES:
        raise unknown("there are no exact eigenvalues for the shape", shape, _SHAPES)
    directions = _SHAPES[shape]
    known = [name for _, sizes, ends in directions for name in (*sizes, *ends) if name]
    for name in parameters:
        if name not in known:
            raise unknown(f"a {shape} has no parameter", name, known)
    systems = ("cartesian", "axisymmetric", "spherical")[: directions[0][0] + 1]
    if coordinates not in systems:
        raise unknown(f"a {shape} has no coordinates", coordinates, systems)
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"count must be a positive whole number, not {count!r}")
    conductivity = _positive("conductivity", conductivity)
    total = np.zeros(1)
    for power, sizes, keys in directions:
        start, end = [0.0, *(_positive(key, parameters.get(key, 1 + i)) for i, key in enumerate(sizes))][-2:]
        if end <= start:
            raise InputError(f"outer_radius ({end:g}) must exceed inner_radius ({start:g})")
        first, second = (Wall.of(read_end(key, parameters.get(key), ()), conductivity) for key in keys)
        freedom = max(power - systems.index(coordinates), 0)
        found = _spectrum(start, end, power, (first, second), freedom, count)
        total = np.sort(np.add.outer(total, found), axis=None)[:count]
    return conductivity * total


def _positive(key: str, given: object) -> float:
    value = number(key, given)
    if value <= 0:
        raise InputError(f"{key} must be positive, but is {value:g}")
    return value


def _spectrum(start: float, end: float, power: int, walls: tuple[Wall, Wall], angles: int, count: int) -> Array:
    """β² over all angular orders, when the modes may vary in this many angles."""
    found = Interval(start, end, power, walls).modes(0, count).beta ** 2
    order = 0
    while angles:
        order += 1
        enough = int(np.sqrt(found[-1]) * (end - start) / np.pi) + 3  # roots lie about π / length apart
        more = Interval(start, end, power, walls, order).modes(0, min(count, enough)).beta ** 2
        if more[0] >= found[-1]:  # each order's lowest value lies above the last order's
            break
        repeats = 2 if power == 1 else 2 * order + 1 if angles == 2 else 1
        found = np.sort(np.append(found, np.repeat(more, repeats)))[:count]
    return found
