"""What a mesh is, in numbers: sizes, groups and the quality of its cells."""

from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.mesh.mapping import Patch, Support, centres, patches
from fem.mesh.mesh import Mesh
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets


def describe(mesh: Mesh) -> dict[str, Any]:
    """Plain numbers, lists and strings, ready for JSON. Measures are in the mesh's own space, without revolving."""
    whole = _moments(mesh, None)
    groups = {
        "regions": {name: whole[cells].sum(axis=0) for name, cells in mesh.regions.items()},
        "boundaries": {name: _moments(mesh, mesh.boundary(name)).sum(axis=0) for name in mesh.boundary_names},
    }
    shapes = quality(mesh)
    return {
        "dimension": mesh.dimension,
        "cells": len(mesh.cells),
        "nodes": len(mesh.points),
        "measure": float(whole[:, 0].sum()),
        "bounds": curved_bounds(mesh).tolist(),
        **{kind: {name: float(sums[0]) for name, sums in found.items()} for kind, found in groups.items()},
        "cell_type": mesh.cell_type,
        "curved_cells": 0 if mesh.curvature is None else len(mesh.curvature.cells),
        "coordinates": mesh.coordinates,
        "centres": {
            kind: {name: (mesh.bounds[0] + sums[1:] / sums[0]).tolist() for name, sums in found.items() if sums[0]}
            for kind, found in groups.items()
        },
        "node_sets": {name: len(nodes) for name, nodes in mesh.node_sets.items()},
        "quality": {
            "min": float(shapes.min()),
            "median": float(np.median(shapes)),
            "worst_at": centres(mesh, np.array([shapes.argmin()]))[0].tolist(),
        },
        "warnings": list(mesh.warnings),
    }


def _moments(mesh: Mesh, support: Support) -> Floats:
    """For each cell or facet, its measure, then its first moments about the low corner of the bounds."""
    result = np.empty((len(mesh.cells if support is None else support), 1 + mesh.dimension))
    plain = mesh.reference.simplex and mesh.curvature is None
    for patch in patches(mesh, support, 1 if plain else 5 if isinstance(support, Facets) else 2):
        result[patch.rows, 0] = patch.plain_dx.sum(axis=1)
        result[patch.rows, 1:] = (patch.plain_dx[:, None] @ (patch.points - mesh.bounds[0]))[:, 0]
    return result


def curved_bounds(mesh: Mesh) -> Floats:
    """The box round all nodes, those of curved cells included."""
    if mesh.curvature is None:
        return mesh.bounds
    nodes = np.concatenate([mesh.bounds, mesh.curvature.nodes.reshape(-1, mesh.dimension)])
    return np.array([nodes.min(axis=0), nodes.max(axis=0)])


def quality(mesh: Mesh) -> Floats:
    """Each cell's mean ratio where it is worst: 1 for a regular simplex, square or cube, and 0 for a flat cell.

    The ratio is d·det(J)^(2/d) / |J|², with J the Jacobian of the map from the regular cell, taken at the nodes.
    """
    size, reference = mesh.dimension, mesh.reference
    # The regular simplex's edges from one corner have dot products of 1 and 1/2.
    regular = np.linalg.cholesky((np.eye(size) + 1) / 2).T if reference.simplex else np.eye(size)
    result = np.empty(len(mesh.cells))
    for patch in patches(mesh, None, 0, most=2**15):
        samples = lagrange(mesh.cell_type, 2).nodes if patch.curved else reference.vertices
        at_nodes = Patch(mesh, patch.cells, samples)
        volumes = at_nodes.determinant.clip(0) / np.linalg.det(regular)
        jacobian = at_nodes.jacobian
        squares = ((jacobian.reshape(-1, size) @ np.linalg.inv(regular)) ** 2).reshape(*volumes.shape, -1).sum(axis=2)
        result[patch.rows] = (size * volumes ** (2 / size) / squares.clip(1e-300)).min(axis=1)
    return result.clip(0, 1)
