"""Refuse a plane face whose outline crosses itself: Gmsh would go on splitting its edges for ever."""

from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError, place
from fem.mesh.gmsh_model import entity_tags


def check_outlines(gmsh: Any) -> None:
    for face in entity_tags(gmsh, 2):
        if gmsh.model.getType(2, face) != "Plane":
            continue
        curves = sorted({abs(tag) for _, tag in gmsh.model.getBoundary([(2, face)], combined=False)})
        lines = [_polyline(gmsh, curve) for curve in curves]
        low, high = np.array([line.min(axis=0) for line in lines]), np.array([line.max(axis=0) for line in lines])
        margin = 1e-9 * (high.max(axis=0) - low.min(axis=0)).max()
        for one, line in enumerate(lines):
            near = ((low[:one] <= high[one] + margin) & (high[:one] >= low[one] - margin)).all(axis=1)
            for other in np.flatnonzero(near):
                if (point := _crossing(line, lines[other])) is not None:
                    raise InputError(
                        f"curves {curves[other]} and {curves[one]} of surface {face} cross at {place(point)}."
                    )


def _polyline(gmsh: Any, curve: int) -> Floats:
    low, high = gmsh.model.getParametrizationBounds(1, curve)
    steps = np.linspace(low[0], high[0], 2 if gmsh.model.getType(1, curve) == "Line" else 62)
    return np.asarray(gmsh.model.getValue(1, curve, steps).reshape(-1, 3))


def _crossing(one: Floats, other: Floats) -> Floats | None:
    """Where two polylines in one plane cross at a clear angle, unlike the chords of curves that only touch."""
    a, b, gap = np.diff(one, axis=0)[:, None], np.diff(other, axis=0)[None], other[None, :-1] - one[:-1, None]
    normal = np.cross(a, b)
    square = (normal**2).sum(axis=2)
    least_sine = 1e-6 if len(one) == len(other) == 2 else 0.2
    clear = square > least_sine**2 * (a**2).sum(axis=2) * (b**2).sum(axis=2)
    s, t = ((np.cross(gap, step) * normal).sum(axis=2) / np.where(clear, square, np.inf) for step in (b, a))
    for row, column in np.argwhere((np.abs(s - 0.5) < 0.499) & (np.abs(t - 0.5) < 0.499)):
        return np.asarray(one[row] + s[row, column] * a[row, 0])
    return None
