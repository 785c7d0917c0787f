"""Moves vertices onto the surfaces where data change abruptly, so that cells lie on one side or the other."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.mesh.bending import bend, surface_facets
from fem.mesh.describe import quality
from fem.mesh.mapping import patches
from fem.mesh.mesh import Mesh
from fem.mesh.reference import CELLS, lagrange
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
    moved = _slid(mesh, cuts, frozen)
    if moved is mesh or mesh.curvature is None or mesh.geometry is None:
        return moved
    # Vertices slid along chords. Back on the true surface they are a little off the cut, so go again.
    for last in (False, False, True):
        moved = bend(moved, mesh.geometry.snap, surface_facets(moved))
        moved = moved if last else _slid(moved, cuts, frozen)
    return moved if moved.warnings == mesh.warnings else mesh


def _slid(mesh: Mesh, cuts: Sequence[tuple[Labels, Facets | None]], frozen: Ints) -> Mesh:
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
        curvature = mesh.curvature
        if curvature is not None:
            along = lagrange(mesh.cell_type, 2).corner_weights @ moves[mesh.cells[curvature.cells]]
            curvature = replace(curvature, nodes=curvature.nodes + along)
        moved = replace(mesh, points=mesh.points + moves, curvature=curvature)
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
    """A vertex may not leave a surface or carry a group's edge along. Only a known curved surface can be followed."""
    from scipy.sparse import csr_array

    free = ~np.isin(near, mesh.cells[mesh.curved_index >= 0]) | (mesh.geometry is not None)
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
    on_a_facet = touching[near].multiply(touching[far]).sum(axis=1) > 0
    steepest = np.where(on_a_facet[edge] & (mesh.curved_index[facets.cell[facet]] >= 0), 0.45, 1e-9)
    free[edge[np.abs((normals[facet] * along).sum(axis=1)) > steepest * np.linalg.norm(along, axis=1)]] = False
    return np.asarray(free)
