"""Every kind of cell that a file may hold, and where its second-order nodes lie."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError
from fem.mesh.reference import CELLS, Entities


@dataclass(frozen=True, eq=False)
class Kind:
    """A shape of cell. Each face lists its corners in a cycle, and all faces turn the same way seen from outside."""

    name: str
    dimension: int
    corners: int
    edges: Entities
    faces: Entities
    sizes: tuple[int, ...]
    """The node counts that it may have."""

    @property
    def simplex(self) -> bool:
        return self.corners == self.dimension + 1

    @cached_property
    def owners(self) -> Entities:
        """For each node of the complete second-order cell, in VTK's order, the corners that it lies between."""
        everything = tuple(range(self.corners))
        squares = [face for face in self.faces if len(face) == 4]
        inside = [everything] if self.name in ("quad", "hexahedron") else []
        return (*((corner,) for corner in everything), *self.edges, *squares, *inside)

    @cached_property
    def weights(self) -> Floats:
        """The share of each corner in each second-order node of the straight cell."""
        return np.array([[(corner in owner) / len(owner) for corner in range(self.corners)] for owner in self.owners])

    def type_name(self, nodes: int) -> str:
        return self.name if nodes == self.corners else f"{self.name}{nodes}"

    def node_order(self, owners: Entities) -> Ints:
        """The columns that put into VTK's order a cell whose nodes after the corners lie between `owners`."""
        theirs = [{corner} for corner in range(self.corners)] + [set(owner) for owner in owners]
        return np.array([theirs.index(set(owner)) for owner in self.owners[: len(theirs)]])

    def relabelled(self, corners: tuple[int, ...]) -> Ints:
        """The columns of the complete second-order cell once its corners are taken in another order."""
        known = [set(owner) for owner in self.owners]
        return np.array([known.index({corners[corner] for corner in owner}) for owner in self.owners])


def entities(text: str) -> Entities:
    """Read "01 12" as ((0, 1), (1, 2))."""
    return tuple(tuple(map(int, word)) for word in text.split())


def _native(name: str, *sizes: int) -> Kind:
    cell = CELLS[name]
    return Kind(name, cell.dimension, len(cell.corners), cell.edges, cell.sides, sizes)


KINDS = {
    kind.name: kind
    for kind in (
        _native("vertex", 1),
        _native("line", 2, 3),
        _native("triangle", 3, 6, 7),
        _native("quad", 4, 8, 9),
        _native("tetra", 4, 10),
        _native("hexahedron", 8, 20, 27),
        Kind("wedge", 3, 6, entities("01 12 20 34 45 53 03 14 25"), entities("0143 1254 2035 021 345"), (6, 15, 18)),
        Kind("pyramid", 3, 5, entities("01 12 23 30 04 14 24 34"), entities("0321 014 124 234 304"), (5, 13, 14)),
    )
}


def kind_of(cell_type: str) -> Kind:
    """The kind behind one of meshio's type names, such as "tetra10"."""
    name = re.sub(r"\d+$", "", cell_type)
    if name not in KINDS or int(cell_type[len(name) :] or KINDS[name].corners) not in KINDS[name].sizes:
        raise InputError(
            f'cells of the type "{cell_type}" are not supported. Save the mesh with lines, triangles, quadrilaterals,'
            " tetrahedra, hexahedra, prisms or pyramids of first or second order."
        )
    return KINDS[name]
