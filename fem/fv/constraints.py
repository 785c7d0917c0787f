"""Dirichlet conditions as constraints on faces."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fem.arrays import Floats, Ints
from fem.discrete.base import held_values
from fem.discrete.pointwise import Pointwise
from fem.fv.grid import Grid, point_weights
from fem.fv.local import Rule
from fem.model.setup import Condition, Setup
from fem.solvers.system import Constraints

Held = tuple[Ints, Callable[[float], Floats]]


def dirichlet(grid: Grid, setup: Setup) -> Constraints:
    conditions = [condition for condition in setup.conditions if condition.kind == "dirichlet"]
    held = [(owner, _on_faces(grid, condition)) for owner, condition in enumerate(conditions) if len(condition.facets)]
    held += [(owner, _at_vertices(grid, c)) for owner, c in enumerate(conditions) if len(lone_vertices(grid, c))]
    if not held:
        return Constraints()
    rows, first = np.unique(np.concatenate([faces for _, (faces, _) in held]), return_index=True)
    varies = any("t" in datum.variables for condition in conditions for datum in condition.data)

    @lru_cache(maxsize=4)
    def values(t: float) -> Floats:
        return np.concatenate([evaluate(t) for _, (_, evaluate) in held])[first]

    owners = np.concatenate([np.full(len(faces), owner) for owner, (faces, _) in held])[first]
    return Constraints(rows, lambda t: values(t if varies else 0.0), varies, owners)


def lone_vertices(grid: Grid, condition: Condition) -> Ints:
    """The held vertices that are no corner of a held facet."""
    if condition.vertices is None:
        return np.zeros(0, dtype=int)
    return np.setdiff1d(condition.vertices, grid.mesh.facet_corners(condition.facets))


def _on_faces(grid: Grid, condition: Condition) -> Held:
    """Each face takes the mean of the value over it."""
    value, facets = condition.value, condition.facets
    faces = grid.faces[facets.cell, facets.side]
    if value is None or value.constant is not None:
        level = np.full(len(faces), 0.0 if value is None else value.constant)
        return faces, lambda _: level
    rule, middles = Rule(grid, Pointwise.of(value), facets), grid.middles(facets)

    @lru_cache(maxsize=1)
    def samples(t: float) -> tuple[Ints, Floats, Floats]:
        parts = [
            (np.repeat(np.asarray(p.rows), p.dx.shape[1]), point_weights(p).ravel(), p.points.reshape(p.dx.size, -1))
            for p in rule.pieces(t)
        ]
        rows, weights, points = (np.concatenate(column) for column in zip(*parts, strict=True))
        weights /= np.bincount(rows, weights)[rows]
        # On a curved face the points are centred on the place of its value, so that a linear field stays exact.
        centroids = np.column_stack([np.bincount(rows, weights * axis) for axis in points.T])
        shifts = np.where((grid.mesh.curved_index[facets.cell] >= 0)[:, None], middles - centroids, 0)
        return rows, weights, points + shifts[rows]

    moves = value.branches(middles[:1]) is not None

    def means(t: float) -> Floats:
        rows, weights, points = samples(t if moves else 0.0)
        return np.asarray(np.bincount(rows, weights * held_values(value, points, t)))

    return faces, means


def _at_vertices(grid: Grid, condition: Condition) -> Held:
    """There is no unknown at a vertex: the nearest face stands in."""
    from scipy.spatial import KDTree

    value, points = condition.value, grid.mesh.points[lone_vertices(grid, condition)]
    middles = grid.middles(grid.facets(grid.owners))
    nearest = KDTree(middles).query(points)[1]
    return (
        grid.count + nearest,
        lambda t: np.zeros(len(points)) if value is None else held_values(value, middles[nearest], t),
    )
