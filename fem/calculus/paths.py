"""Quadrature along a user's curves and over a user's polygons, and streamlines."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.expressions import compile_function
from fem.mesh.locate import Locator, as_points
from fem.mesh.mapping import Patch
from fem.mesh.mesh import Mesh

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_POWERS = np.polynomial.polynomial.polyvander(_NODES, 4)
_SLOPES = np.column_stack([0 * _NODES, _POWERS[:, :-1] * np.arange(1, 5)]) @ np.linalg.inv(_POWERS)


def _spans(count: int) -> Floats:
    """Gauss points (span, point) on `count` equal spans of 0 < s < 1."""
    return np.asarray((np.arange(count)[:, None] + (_NODES + 1) / 2) / count)


def _across(mesh: Mesh) -> int:
    """About twice the number of cells that a line across the mesh meets."""
    return int(2 * len(mesh.cells) ** (1 / mesh.dimension)) + 1


def curve_rule(mesh: Mesh, path: Any, parameters: Mapping[str, float], *, closed: bool) -> tuple[Floats, Floats]:
    """Points on a path and the vector steps dx that they stand for.

    A path is a list of corners, one expression of s for each axis, or a callable of s, with s from 0 to 1.
    """
    dimension = mesh.dimension
    if not callable(path) and isinstance(path, Sequence) and any(isinstance(item, str) for item in path):
        axes = [compile_function(str(item), ("s",), parameters) for item in path]
        return curve_rule(mesh, lambda s: [axis(s) for axis in axes], parameters, closed=closed)
    if callable(path):

        def trace(s: Floats) -> Floats:
            return as_points(np.column_stack(np.broadcast_arrays(*path(s.ravel()), s.ravel())[:-1]), dimension)

        points = trace(_spans(max(256, 2 * _across(mesh)))).reshape(-1, len(_NODES), dimension)
        if closed and np.ptp(trace(np.array([0.0, 1.0])), axis=0).max() > 1e-9 * mesh.extent:
            raise InputError("the curve is not closed: it must end at s = 1 where it starts at s = 0.")
    else:
        corners = as_points(path, dimension)
        corners = np.vstack([corners, corners[:1]]) if closed else corners
        if len(corners) < 2:
            raise InputError("a path needs at least two points.")
        shares = _spans(max(2, 4 * _across(mesh) // (len(corners) - 1)))[..., None]
        points = (corners[:-1, None, None] + shares * np.diff(corners, axis=0)[:, None, None]).reshape(-1, 5, dimension)
    steps = _WEIGHTS[:, None] * (_SLOPES @ (points - points[:, :1]))
    return points.reshape(-1, dimension), steps.reshape(-1, dimension)


def polygon_rule(mesh: Mesh, polygon: Any) -> tuple[Floats, Floats]:
    """Points on the fan of triangles from a polygon's first corner, and their vector areas by the right-hand rule."""
    corners = as_points(polygon, 3)
    if len(corners) < 3:
        raise InputError("a surface needs at least three corners.")
    count = _across(mesh) // 4 + 2
    s, weights = _spans(count).ravel(), np.tile(_WEIGHTS, count) / (2 * count)
    one, other = corners[1:-1, None, None] - corners[0], corners[2:, None, None] - corners[0]
    points = corners[0] + s[:, None, None] * (one + s[:, None] * (other - one))
    areas = np.cross(one, other) * np.outer(s * weights, weights)[..., None]
    return points.reshape(-1, 3), areas.reshape(-1, 3)


def trace_streamlines(
    mesh: Mesh, locator: Locator, field: Callable[[Patch], Floats], seeds: Floats, length: float
) -> list[Floats]:
    """Follow the field's direction by the classical Runge-Kutta scheme, a fraction of a cell at a time.

    A line ends at the boundary, where the field vanishes, back at its seed, or after `length` (upstream if negative).
    """
    locator.locate(seeds)

    def direction(points: Floats) -> tuple[Floats, Floats]:
        """Unit vectors, zero outside the mesh; and the cells' sizes."""
        cells, reference = locator.find(points)
        inside = cells >= 0
        vectors, sizes = np.zeros(points.shape), np.zeros(len(points))
        if inside.any():
            patch = Patch(mesh, cells[inside], reference[inside, None])
            vectors[inside] = field(patch)[:, 0]
            sizes[inside] = np.abs(patch.determinant[:, 0]) ** (1 / mesh.dimension)
        return np.sign(length) * vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300), sizes

    owners, trail = [np.arange(len(seeds))], [seeds]
    active, here = owners[0], seeds
    travelled, shares = np.zeros(len(seeds)), np.full(len(seeds), 0.4)
    while len(active):
        first, sizes = direction(here)
        step = np.minimum(shares[active] * sizes, abs(length) - travelled[active])[:, None]
        second = direction(here + step / 2 * first)[0]
        third = direction(here + step / 2 * second)[0]
        fourth = direction(here + step * third)[0]
        there = here + step / 6 * (first + 2 * second + 2 * third + fourth)
        # A step that leaves the mesh, or turns sharply as it does at a sink, is halved.
        good = (np.stack([second, third, fourth, direction(there)[0]]) * first).sum(axis=2).min(axis=0) > 0.95
        shares[active] = np.where(good, np.minimum(2 * shares[active], 0.4), shares[active] / 2)
        back = seeds[active] - here
        ahead = (back * first).sum(axis=1)
        home = (ahead > 0) & (ahead <= step[:, 0]) & (np.linalg.norm(back, axis=1) < 1.02 * ahead) & good
        here = np.where(home[:, None], seeds[active], np.where(good[:, None], there, here))
        travelled[active] += step[:, 0] * good
        owners.append(active[good])
        trail.append(here[good])
        going = ~home & (shares[active] > 1e-4) & (travelled[active] < abs(length) * (1 - 1e-12))
        active, here = active[going], here[going]
    owner, points = np.concatenate(owners), np.concatenate(trail)
    return np.split(points[np.argsort(owner, kind="stable")], np.cumsum(np.bincount(owner))[:-1])
