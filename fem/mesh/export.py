"""A mesh as plain arrays, for writers and other libraries."""

from typing import NamedTuple

import numpy as np

from fem.arrays import Floats, Ints
from fem.mesh.kinds import KINDS
from fem.mesh.mesh import Mesh
from fem.mesh.nodes import node_positions, number_nodes
from fem.mesh.raw import Group, RawMesh, distinct
from fem.mesh.topology import Facets

VTK_TYPES = {
    "vertex": 1,
    "line": 3,
    "triangle": 5,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "wedge": 13,
    "pyramid": 14,
    "line3": 21,
    "triangle6": 22,
    "quad8": 23,
    "tetra10": 24,
    "hexahedron20": 25,
    "wedge15": 26,
    "pyramid13": 27,
    "quad9": 28,
    "hexahedron27": 29,
    "wedge18": 32,
    "triangle7": 34,
}


class VtkCells(NamedTuple):
    """Nodes with three coordinates, numbered as `number_nodes` does, and cells (cell, node) of meshio's type `name`."""

    points: Floats
    cells: Ints
    name: str

    @property
    def vtk_type(self) -> int:
        return VTK_TYPES[self.name]


def vtk_cells(mesh: Mesh, degree: int | None = None) -> VtkCells:
    """The mesh in VTK's cells of degree 1 or 2; by default of degree 2 only if it is curved."""
    if degree is None:
        degree = 1 if mesh.curvature is None else 2
    if degree not in (1, 2):
        raise ValueError(f"VTK's plain cells have degree 1 or 2, not {degree}.")
    cells, count = number_nodes(mesh, degree)
    points = np.zeros((count, 3))
    points[:, : mesh.dimension] = node_positions(mesh, degree, cells, count)
    return VtkCells(points, cells, KINDS[mesh.cell_type].type_name(cells.shape[1]))


def to_raw(mesh: Mesh) -> RawMesh:
    """The mesh as blocks: its cells, then the facets of its boundaries, then the vertices of its node sets, if any."""
    points, cells, name = vtk_cells(mesh)
    raw = RawMesh(points, [(name, cells)], [Group(region, {0: rows}) for region, rows in mesh.regions.items()])
    if mesh.boundaries:
        kind, side = KINDS[mesh.cell_type], KINDS[mesh.reference.side_name]
        known = [set(owner) for owner in kind.owners]
        owners = side.owners[: side.corners if mesh.curvature is None else None]
        local = np.array([[known.index({face[at] for at in owner}) for owner in owners] for face in kind.faces])
        keys = distinct(np.concatenate([facets.keys for facets in mesh.boundaries.values()]))
        facets = Facets.from_keys(keys)
        block = raw.add(side.type_name(len(owners)), cells[facets.cell[:, None], local[facets.side]])
        raw.groups += [Group(key, {block: np.searchsorted(keys, one.keys)}) for key, one in mesh.boundaries.items()]
    if mesh.node_sets:
        vertices = distinct(np.concatenate(list(mesh.node_sets.values())))
        block = raw.add("vertex", vertices[:, None])
        raw.groups += [Group(key, {block: np.searchsorted(vertices, one)}) for key, one in mesh.node_sets.items()]
    return raw
