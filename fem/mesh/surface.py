"""How far the facets of a mesh may be from the smooth surface that they stand for."""

import numpy as np

from fem.arrays import Floats
from fem.mesh.mapping import patches
from fem.mesh.mesh import Mesh
from fem.mesh.reference import CELLS
from fem.mesh.topology import Facets, row_keys

_CREASE = np.radians(55)


def turning(mesh: Mesh, facets: Facets) -> Floats:
    """For each facet of a surface, the largest angle to a neighbour that is too small to be an edge of the body."""
    angles = np.zeros(len(facets))
    if mesh.dimension == 1 or not len(facets):
        return angles
    normals = np.empty((len(facets), mesh.dimension))
    for patch in patches(mesh.straightened(), facets, 0):
        normals[patch.rows] = patch.normals.mean(axis=1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    ridges = CELLS[mesh.reference.side_name].side_corners
    keys = row_keys(mesh.facet_corners(facets)[:, ridges].reshape(-1, ridges.shape[1]))
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = order[shared] // len(ridges), order[shared + 1] // len(ridges)
    between = 2 * np.arcsin(np.minimum(np.linalg.norm(normals[one] - normals[other], axis=1) / 2, 1))
    between = np.minimum(between, np.pi - between)  # Interior facets face either way.
    between[between > _CREASE] = 0
    np.maximum.at(angles, one, between)
    np.maximum.at(angles, other, between)
    return angles


def faceting(mesh: Mesh, facets: Facets) -> tuple[Floats, Floats]:
    """For each facet, generous bounds on its gap to the true surface over its size, and on the enclosed volume's error.

    On a circle the gap is θ/8 for a straight facet and θ³/512 for a curved one, and the enclosed area is short by θ²/6
    and θ⁴/960. A straight facet on a mesh that has curved ones is flat on purpose.
    """
    angles = turning(mesh, facets)
    if mesh.curvature is None:
        return angles / 3, angles**2 * (mesh.dimension - 1) / 3
    angles = angles * (mesh.curved_index[facets.cell] >= 0)
    return angles**3 / 32, angles**4 / 32
