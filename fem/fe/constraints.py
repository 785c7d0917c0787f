"""Dirichlet and periodic conditions as constraints on nodes."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fem.arrays import Floats, Ints
from fem.discrete.base import held_values
from fem.fe.space import Space
from fem.mesh.mapping import measures
from fem.mesh.topology import pieces
from fem.model.setup import Condition, Setup
from fem.solvers.linear import Algebra
from fem.solvers.system import Constraints


def shared_unknowns(space: Space, setup: Setup) -> Ints | None:
    """The unknown of each node, where periodic boundaries make nodes share them."""
    pairs = []
    for condition in setup.conditions:
        if condition.kind == "periodic":
            assert condition.partner is not None and condition.shift is not None
            own, other = space.facet_nodes(condition.facets), space.facet_nodes(condition.partner)
            gaps = (space.positions[own] + condition.shift)[:, :, None] - space.positions[other][:, None]
            nearest = np.take_along_axis(other, (gaps**2).sum(axis=-1).argmin(axis=2), axis=1)
            pairs.append(np.column_stack([own.ravel(), nearest.ravel()]))
    return pieces(np.concatenate(pairs), space.size) if pairs else None


def dirichlet(space: Space, setup: Setup, unknown_of: Ints | None, algebra: Algebra) -> Constraints:
    """Where conditions meet, a node takes the mean of their values."""
    conditions = [condition for condition in setup.conditions if condition.kind == "dirichlet"]
    if not conditions:
        return Constraints()
    nodes, evaluators = zip(*(_held(space, condition, algebra) for condition in conditions), strict=True)
    every = np.concatenate(nodes)
    rows, first, place = np.unique(every if unknown_of is None else unknown_of[every], True, True)
    counts = np.bincount(place)
    varies = any("t" in datum.variables for condition in conditions for datum in condition.data)

    @lru_cache(maxsize=4)
    def values(t: float) -> Floats:
        return np.bincount(place, np.concatenate([evaluate(t) for evaluate in evaluators])) / counts

    owners = np.repeat(np.arange(len(nodes)), list(map(len, nodes)))[first]
    return Constraints(rows, lambda t: values(t if varies else 0.0), varies, owners)


def _held(space: Space, condition: Condition, algebra: Algebra) -> tuple[Ints, Callable[[float], Floats]]:
    """A condition's nodes, and their values as a function of time."""
    value, on_facets = condition.value, space.facet_nodes(condition.facets)
    lone = on_facets[:0, 0] if condition.vertices is None else space.vertex_nodes[condition.vertices]
    every = np.concatenate([on_facets.ravel(), lone])
    nodes = algebra.among(np.unique(every))
    if value is None or value.constant is not None:
        level = np.full(len(nodes), 0.0 if value is None else value.constant)
        return nodes, lambda _: level
    points = space.positions[nodes]
    if value.branches(points[:1] if len(points) else space.positions[:1]) is None:
        return nodes, lambda t: held_values(value, points, t)
    # A node on a jump takes the mean of what its facets see just beside it, by area, which keeps the integral.
    corners = space.positions[on_facets]
    beside, farther = (corners + share * (corners.mean(axis=1, keepdims=True) - corners) for share in (1e-9, 0.1))
    if value.jumps and value.variables == {"position"} and len(corners):
        # So does one that a curved jump just misses.
        beside = np.where(np.asarray(value.branches(beside) != value.branches(farther))[..., None], farther, beside)
    samples = np.concatenate([beside.reshape(-1, points.shape[1]), space.positions[lone]])
    place = np.searchsorted(nodes, every)
    areas = np.append(np.repeat(measures(space.mesh, condition.facets), on_facets.shape[1]), np.ones(len(lone)))

    def summed(values: Floats) -> Floats:
        return algebra.completed(np.bincount(place, areas * values, len(nodes)).astype(float), nodes)

    counts = summed(np.ones(len(place)))
    return nodes, lambda t: summed(held_values(value, samples, t)) / counts
