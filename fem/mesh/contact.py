"""Find parts that touch or overlap without sharing nodes, so that nothing flows between them."""

from collections.abc import Callable
from itertools import product

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.errors import place
from fem.mesh.mesh import Mesh
from fem.mesh.raw import by_label
from fem.mesh.topology import Facets

# How far outside a facet to look, as a share of its cell's depth. A wider gap is taken to be meant.
_REACH = 1e-4
_NEIGHBOURS = 10
_FEW = 500
_MOST_RAYS = 256


def contact_warnings(mesh: Mesh) -> list[str]:
    """Look just outside each exterior facet for a cell that faces it."""
    facets = mesh.exterior
    corners = (mesh.points[mesh.facet_corners(facets)] - mesh.bounds[0]) / mesh.extent
    centres, areas = _planes(corners, facets)
    normals = areas / np.linalg.norm(areas, axis=1, keepdims=True).clip(1e-300)
    width = 1e-3 if mesh.dimension == 1 else float(np.abs(corners - centres[:, None]).max())
    near = np.flatnonzero(_face_each_other(centres, normals, 1.01 * width))
    near = near[_face_each_other(centres[near], normals[near], 1.02 * width)]  # Most were only equal hashes.
    touching = near[_touching(mesh, facets[near], centres[near], normals[near])] if len(near) else near
    if len(touching):
        verb, where = "touch", centres[touching[0]]
    elif (buried := _buried(mesh, corners)) is not None:
        verb, where = "overlap", buried
    else:
        return []
    return [
        f"parts of the mesh {verb} but share no nodes, at {place(where * mesh.extent + mesh.bounds[0])} for one: heat"
        " will not cross between them. If they are one body, glue them before meshing (in Gmsh, with BooleanFragments"
        " or Coherence)."
    ]


def _planes(corners: Floats, facets: Facets) -> tuple[Floats, Floats]:
    """The centre of each facet, and an outward vector in proportion to its measure."""
    if corners.shape[2] == 1:
        areas = 2.0 * facets.side[:, None] - 1
    elif corners.shape[2] == 2:
        areas = (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
    else:
        areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
    return np.einsum("fca->fa", corners) / corners.shape[1], areas


def _face_each_other(centres: Floats, normals: Floats, width: float) -> Bools:
    """Sieve: which facets may have one of opposite normal within `width`. On most of a body, none does."""
    axes = centres.shape[1]
    bits = 1 << np.arange(axes)
    up, down = (normals > 0.3) @ bits, (normals < -0.3) @ bits
    own, opposite = (up | down << 3).astype(np.uint8), (down | up << 3).astype(np.uint8)
    boxes = (centres / width).astype(np.int64).T
    slots = 2 ** max(len(centres).bit_length() + 3, 18)
    found = np.zeros(len(centres), dtype=bool)
    for shift in product((0, 1), repeat=axes):
        slot = np.array([73856093, 19349663, 83492791][:axes]) @ ((boxes + np.array(shift)[:, None]) >> 1) % slots
        seen = np.zeros(slots, dtype=np.uint8)
        np.bitwise_or.at(seen, slot, own)
        found |= (seen[slot] & opposite) > 0
    return found


def _nearest(centres: Floats) -> Callable[[Floats], Ints]:
    """Finds the centres nearest to some points. For a few, SciPy's tree would cost more to import than it saves."""
    count = min(_NEIGHBOURS, len(centres))
    if len(centres) <= _FEW:
        return lambda points: ((points[:, None] - centres) ** 2).sum(axis=2).argpartition(count - 1)[:, :count]
    from scipy.spatial import KDTree

    tree = KDTree(centres, balanced_tree=False)
    return lambda points: tree.query(points, k=range(1, count + 1))[1]


def _touching(mesh: Mesh, facets: Facets, centres: Floats, normals: Floats) -> Ints:
    """Some of the facets just outside which lies the cell of another."""
    nearest = _nearest(centres)
    rounding = 8 * np.finfo(float).eps * np.abs(mesh.bounds).max() / mesh.extent
    for start in range(0, len(facets), 2**14):
        part = np.arange(start, min(start + 2**14, len(facets)))
        others = nearest(centres[part])
        row, column = np.nonzero(np.einsum("fa,fna->fn", normals[part], normals[others]) < -0.5)
        one, other = part[row], others[row, column]
        middles = (mesh.points[mesh.cells[facets.cell[one]]] - mesh.bounds[0]).mean(axis=1) / mesh.extent
        depths = np.abs(((centres[one] - middles) * normals[one]).sum(axis=1, keepdims=True))
        probes = centres[one] + (_REACH * depths + rounding) * normals[one]
        for side in range(len(mesh.reference.sides)):
            sides = Facets(facets.cell[other], np.full(len(other), side))
            on, areas = _planes((mesh.points[mesh.facet_corners(sides)] - mesh.bounds[0]) / mesh.extent, sides)
            behind = (((probes - on) * areas).sum(axis=1) <= 0) & (facets.cell[one] != facets.cell[other])
            one, other, probes = one[behind], other[behind], probes[behind]
        if len(one):
            return np.asarray(one)
    return np.zeros(0, dtype=int)


def _buried(mesh: Mesh, corners: Floats) -> Floats | None:
    """A point on the surface of one part that lies inside another, if rays from a sample of each surface find one."""
    if mesh.dimension == 1:
        order = np.argsort(corners[:, 0, 0])
        depths = np.cumsum(1 - 2 * mesh.exterior.side[order])
        return corners[order[depths.argmax()], 0] if depths.max() > 1 else None
    surfaces = [rows for _, rows in by_label(_surfaces(mesh.facet_corners(mesh.exterior)))]
    if len(surfaces) == 1:
        return None
    each = min(12, max(1, _MOST_RAYS // len(surfaces)))
    chosen = np.concatenate([rows[:: -(-len(rows) // each)] for rows in surfaces[:_MOST_RAYS]])
    if corners.shape[1] == 4:
        corners = np.concatenate([corners[:, :3], corners[:, [0, 2, 3]]])
    areas = _planes(corners, mesh.exterior)[1]
    # Uneven shares keep the rays off the edges of a regular grid.
    shares = np.sqrt([2.0, 3.0, 5.0][: mesh.dimension])
    lengths = np.linalg.norm(areas[chosen], axis=1, keepdims=True).clip(1e-300)
    reach = _REACH * np.linalg.norm(corners[chosen, 1] - corners[chosen, 0], axis=1, keepdims=True)
    low, high = corners[:, :, 1].min(axis=1), corners[:, :, 1].max(axis=1)
    for probe in shares / shares.sum() @ corners[chosen] + reach * areas[chosen] / lengths:
        near = np.flatnonzero((low <= probe[1]) & (probe[1] < high))
        offsets, facing = corners[near] - probe, np.sign(areas[near, 0])
        hit = (offsets[:, 0] * areas[near]).sum(axis=1) * facing > 0
        if mesh.dimension == 3:
            after = np.roll(offsets, -1, axis=1)
            hit &= ((offsets[..., 1] * after[..., 2] - offsets[..., 2] * after[..., 1]) * facing[:, None] > 0).all(
                axis=1
            )
        # From inside a part, a ray along x leaves once more than it enters.
        if facing[hit].sum() > 0:
            return np.asarray(probe)
    return None


def _surfaces(facets: Ints) -> Ints:
    """A label for each facet, shared by all that hang together. SciPy's routine would cost more to import."""
    columns = np.ascontiguousarray(facets.T)
    labels = np.arange(columns.max() + 1)
    while True:
        current = labels[columns]
        lowest = current.min(axis=0)
        if (current == lowest).all():
            return np.asarray(lowest)
        for row in current:
            np.minimum.at(labels, row, lowest)
        while ((above := labels[labels]) != labels).any():
            labels = above
