"""Jumps in the data, and the edges of what `where` selects, that run through cells.

Subdividing may by chance leave such an edge just where it was, and the two solutions would then agree on a wrong
answer. So the mesh is aligned with them where it can be, and elsewhere the check errs on purpose the other way.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fem.arrays import Floats, Ints
from fem.expressions.datum import Datum
from fem.expressions.selection import select
from fem.mesh.aligning import Labels, align
from fem.mesh.mapping import Patch, patches
from fem.mesh.mesh import Mesh
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets
from fem.model import Problem
from fem.model.data import Binder
from fem.model.groups import on_axis
from fem.model.problem import table_name
from fem.model.resolve import resolve
from fem.model.setup import Coefficient


def aligned(problem: Problem) -> Problem:
    """The problem on its mesh with vertices slid onto jumps, and onto the edges of `where` selections."""
    setup, mesh = resolve(problem), problem.mesh
    cuts: list[tuple[Labels, Facets | None]] = [(labels, None) for labels in _selectors(problem, "region").values()]
    cuts += [(labels, mesh.exterior) for labels in _selectors(problem, "boundary").values()]
    inside = setup.conductivity, setup.capacity, setup.inertia, setup.reaction, setup.source, setup.initial
    data: list[tuple[Datum, Facets | None]] = [(d, None) for c in inside if isinstance(c, Coefficient) for d in c]
    data += [(datum, condition.facets) for condition in setup.conditions for datum in condition.data]
    for datum, facets in data:
        if datum.variables == {"position"} and datum.branches(mesh.points[:1]) is not None:
            cuts.append((partial(_branches, datum), facets))
    tied = [
        mesh.facet_corners(side).ravel()
        for c in setup.conditions
        if c.partner is not None
        for side in (c.facets, c.partner)
    ]
    moved = align(mesh, cuts, np.concatenate([np.zeros(0, dtype=int), *tied]))
    return problem if moved is mesh else replace(problem, mesh=moved)


def contrary(problem: Problem, coarse: Mesh, parent: Ints) -> Problem:
    """The problem on a subdivided mesh, where each cell or facet that a `where` cuts takes the side its parent did not.

    `coarse` has the selections that the parents made.
    """
    mesh = problem.mesh
    regions, boundaries = dict(mesh.regions), dict(mesh.boundaries)
    for name, labels in _selectors(problem, "region").items():
        share = _share(mesh, None, labels)
        regions[name] = np.flatnonzero(np.where(share % 1 > 0, ~np.isin(parent, coarse.regions[name]), share == 1))
    for name, labels in _selectors(problem, "boundary").items():
        facets = mesh.exterior
        share, inherited = _share(mesh, facets, labels), np.isin(parent[facets.cell], coarse.boundaries[name].cell)
        boundaries[name] = facets[np.where(share % 1 > 0, ~inherited, share == 1) & ~on_axis(mesh, facets)]
    changes: dict[str, Any] = {}
    for key, groups in (("regions", regions), ("boundaries", boundaries)):
        # A selection that this would leave empty is made by the centres as usual.
        named = {n: item for n, item in getattr(problem, key).items() if item.where is not None and len(groups[n])}
        changes[key] = {**getattr(problem, key), **{name: replace(item, where=None) for name, item in named.items()}}
        for name in [name for name, group in groups.items() if not len(group)]:
            del groups[name]
    return replace(problem, mesh=replace(mesh, regions=regions, boundaries=boundaries), **changes)


def _selectors(problem: Problem, kind: str) -> dict[str, Labels]:
    binder = Binder(problem, problem.equation, problem.mesh)
    items: Any = problem.regions if kind == "region" else problem.boundaries
    stated = {name: item.where for name, item in items.items() if item.where is not None}
    return {name: partial(select, binder.selector(where, table_name(kind, name))) for name, where in stated.items()}


def _branches(datum: Datum, points: Floats) -> Ints:
    return np.asarray(datum.branches(points))


def _share(mesh: Mesh, facets: Facets | None, labels: Labels) -> Floats:
    """The share of each cell or facet that is selected. Slivers along its sides, as under a chord, do not count."""
    element = lagrange(mesh.cell_type, 2)
    rows, points = [], []
    for patch in patches(mesh, facets, 0):
        nodes = element.nodes if patch.side is None else element.nodes[element.side_nodes[patch.side]]
        rows.append(np.asarray(patch.rows))
        points.append(Patch(mesh, patch.cells, 0.85 * nodes + 0.15 * nodes.mean(axis=0)).points)
    # All at once, since a selector judges what is round-off by the spread of the points that it sees.
    every = np.concatenate(points)[np.argsort(np.concatenate(rows))]
    return np.asarray(labels(every.reshape(-1, mesh.dimension)).reshape(every.shape[:2]).mean(axis=1))
