"""Orient cells, and name those that cannot be mended: flat, tangled or overlapping ones."""

import numpy as np

from fem.arrays import Bools, Floats
from fem.errors import InputError, place
from fem.mesh.cellset import CellSet, signed_volumes
from fem.mesh.mapping import Patch
from fem.mesh.mesh import Curvature, Mesh
from fem.mesh.quadrature import rule
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets

_MEASURES = {1: "length", 2: "area", 3: "volume"}


def bare_mesh(cells: CellSet, points: Floats) -> Mesh:
    """The cells as a mesh without groups."""
    curvature = Curvature(cells.curved, cells.nodes(points)) if len(cells.curved) else None
    return Mesh(points, np.ascontiguousarray(cells.corners, dtype=np.int32), cells.kind.name, curvature=curvature)


def orient(cells: CellSet, points: Floats) -> list[str]:
    """Turn every cell the right way out, refuse those that have no such way, and return warnings."""
    mesh = bare_mesh(cells, points)
    volumes = signed_volumes(points, mesh.cells) if cells.kind.simplex else np.zeros(len(mesh.cells))
    tangled, pinched = np.zeros((2, len(volumes)), dtype=bool)
    straight = np.zeros(0, dtype=int) if cells.kind.simplex else np.flatnonzero(mesh.curved_index < 0)
    for degree, rows in ((1, straight), (2, cells.curved)):
        if not len(rows):
            continue
        inner, weights = rule(mesh.cell_type, 2 + degree)
        samples = np.concatenate([inner, lagrange(mesh.cell_type, degree).nodes])
        for start in range(0, len(rows), 2**12):
            part = rows[start : start + 2**12]
            determinants = Patch(mesh, part, samples).determinant
            volumes[part] = determinants[:, : len(inner)] @ weights
            determinants = determinants * np.sign(volumes[part, None])
            tangled[part] = determinants[:, : len(inner)].min(axis=1) <= 0
            pinched[part] = determinants.min(axis=1) < -1e-3 * np.abs(volumes[part])
            tangled[part] &= determinants.any(axis=1) | (volumes[part] == 0)
    if (flat := _flat(mesh, volumes)).any():
        raise InputError(f"{_some(mesh, flat)} is flat or tangled: it has zero {_MEASURES[mesh.dimension]}. Remesh it.")
    if tangled.any():
        curved = mesh.curved_index[tangled.argmax()] >= 0
        remedy = ", finer or with its curved cells optimised (in Gmsh, Mesh.HighOrderOptimize = 2)" if curved else ""
        raise InputError(f"{_some(mesh, tangled)} is tangled: it folds over itself. Remesh it{remedy}.")
    if (volumes < 0).any():
        cells.mirror(volumes < 0)
    if pinched.any():
        return [f"{_some(mesh, pinched)} is so distorted that it folds at a corner or edge; results there are poor."]
    return []


def _flat(mesh: Mesh, volumes: Floats) -> Bools:
    """Cells no thicker than the rounding of their coordinates."""
    rounding = 2 * np.finfo(float).eps * np.abs(mesh.bounds).max()
    flat = np.abs(volumes) <= (1e-13 * mesh.extent + rounding) * mesh.extent ** (mesh.dimension - 1)
    corners = mesh.points[mesh.cells[flat]]
    sizes = np.sort(np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2), axis=1)
    # The two lengths that span a cell's base, short enough not to condemn a needle in a boundary layer.
    base = sizes[:, -1] * sizes[:, 0] if mesh.dimension == 3 else sizes[:, -1] ** (mesh.dimension - 1)
    rounding = 2 * np.finfo(float).eps * np.abs(corners).max(axis=(1, 2), initial=0)
    flat[flat] = np.abs(volumes[flat]) <= (1e-13 * sizes[:, -1] + rounding) * base
    return np.asarray(flat)


def _some(mesh: Mesh, which: Bools) -> str:
    count = int(which.sum())
    centre = place(mesh.points[mesh.cells[which.argmax()]].mean(axis=0))
    return f"the cell at {centre}" + (f", like {count - 1} more," if count > 1 else "")


def refuse_overlaps(mesh: Mesh, clashes: Facets) -> None:
    """Neighbours must lie on opposite sides of the facet that they share."""
    if len(clashes):
        # An inverted cell clashes with all its neighbours, and each of those only with it.
        centre = place(mesh.points[mesh.cells[np.bincount(clashes.cell).argmax()]].mean(axis=0))
        raise InputError(
            f"the mesh is tangled: the cell at {centre} is inverted or overlaps its neighbours. Remesh it."
        )
