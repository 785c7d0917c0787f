"""Moves vertices onto the surfaces where data change abruptly, so that cells lie on one side or the other."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.mesh.bending import surface_facets
from fem.mesh.describe import quality
from fem.mesh.mapping import patches
from fem.mesh.mesh import Mesh
from fem.mesh.reference import CELLS
from fem.mesh.topology import Facets

Labels = Callable[[Floats], Ints | Bools]
"""Numbers the smooth piece that each point (point, axis) lies in."""

_POOR = 0.3


def align(mesh: Mesh, cuts: Sequence[tuple[Labels, Facets | None]], frozen: Ints) -> Mesh:
    """Slide the nearer end of each cut edge to the cut, where that changes neither the body nor its groups.

    Each of `cuts` runs through the cells, or along the facets given with it. The `frozen` vertices stay.
    """
    if not mesh.reference.simplex or not cuts:
        return mesh
    found = [_crossings(mesh, labels, facets) for labels, facets in cuts]
    near, far, shares = (np.concatenate(column) for column in zip(*found, strict=True))
    steps = shares[:, None] * (mesh.points[far] - mesh.points[near])
    allowed = ~np.isin(near, [*frozen, *near[shares < 1e-9]])
    if not allowed.any():
        return mesh
    allowed &= _may_slide(mesh, near, far)
    order = np.flatnonzero(allowed)[np.argsort(-np.linalg.norm(steps[allowed], axis=1))]
    moves = np.zeros(mesh.points.shape)
    moves[near[order]] = steps[order]  # The shortest move is written last.
    lowest = np.minimum(quality(mesh), _POOR) * (1 - 1e-9)
    while moves.any():
        moved = replace(mesh, points=mesh.points + moves)
        spoilt = quality(moved) < lowest
        if not spoilt.any():
            return moved
        corners = mesh.cells[spoilt]
        moves[corners[np.arange(len(corners)), np.abs(moves[corners]).sum(axis=2).argmax(axis=1)]] = 0
    return mesh


def _crossings(mesh: Mesh, labels: Labels, facets: Facets | None) -> tuple[Ints, Ints, Floats]:
    """For each edge whose ends differ: the end nearer to the cut, the other end, and how far along the cut lies."""
    shape, corners = mesh.reference, mesh.cells
    if facets is not None:
        shape, corners = CELLS[shape.side_name], mesh.facet_corners(facets)
    at_vertices = np.zeros(len(mesh.points), dtype=np.int64)
    used = np.unique(corners)
    at_vertices[used] = labels(mesh.points[used])
    ends = corners[:, np.array(shape.edges, dtype=int).reshape(-1, 2)].reshape(-1, 2)
    ends = np.unique(np.sort(ends[at_vertices[ends[:, 0]] != at_vertices[ends[:, 1]]], axis=1), axis=0)
    start, along = mesh.points[ends[:, 0]], np.diff(mesh.points[ends], axis=1)[:, 0]
    shares = np.zeros(len(ends))
    for step in 0.5 ** np.arange(1, 48) if len(ends) else ():
        shares += step * (labels(start + (shares + step)[:, None] * along) == at_vertices[ends[:, 0]])
    ends = np.where(shares[:, None] > 0.5, ends[:, ::-1], ends)
    return ends[:, 0], ends[:, 1], np.minimum(shares, 1 - shares)


def _may_slide(mesh: Mesh, near: Ints, far: Ints) -> Bools:
    """A vertex may not bend a cell, leave the plane of a surface that it lies on, or carry a group's edge with it."""
    from scipy.sparse import csr_array

    free = ~np.isin(near, mesh.cells[mesh.curved_index >= 0])
    for members in mesh.node_sets.values():
        free &= ~np.isin(near, members)
    for facets in mesh.boundaries.values():
        members = mesh.facet_corners(facets)
        free &= ~np.isin(near, members) | np.isin(far, members)
    facets = surface_facets(mesh)
    normals = np.empty((len(facets), mesh.dimension))
    for patch in patches(mesh.straightened(), facets, 0):
        normals[patch.rows] = patch.normals[:, 0]
    corners = mesh.facet_corners(facets)
    owners = np.repeat(np.arange(len(facets)), corners.shape[1])
    touching = csr_array((np.ones(corners.size), (corners.ravel(), owners)), shape=(len(mesh.points), len(facets)))
    edge, facet = touching[near].nonzero()
    along = mesh.points[far[edge]] - mesh.points[near[edge]]
    free[edge[np.abs((normals[facet] * along).sum(axis=1)) > 1e-9 * np.linalg.norm(along, axis=1)]] = False
    return free
