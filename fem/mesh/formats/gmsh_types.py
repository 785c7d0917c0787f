"""Gmsh's element types, and how to bring their nodes into VTK's order."""

import numpy as np

from fem.arrays import Ints
from fem.errors import InputError
from fem.mesh.formats.cells import add_reduced, complete_size
from fem.mesh.kinds import KINDS, entities
from fem.mesh.raw import RawMesh

# The corners between which Gmsh's second-order nodes lie. Its edges also carry the nodes of higher orders, in turn.
_OWNERS = {
    "vertex": (),
    "line": entities("01"),
    "triangle": entities("01 12 20"),
    "quad": entities("01 12 23 30 0123"),
    "tetra": entities("01 12 20 30 32 31"),
    "hexahedron": entities("01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567 01234567"),
    "wedge": entities("01 02 03 12 14 25 34 35 45 0143 0253 1254"),
    "pyramid": entities("01 03 04 12 14 23 24 34 0123"),
}
_LOW_ORDER = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3},
    "triangle": {2: 3, 9: 6},
    "quad": {3: 4, 16: 8, 10: 9},
    "tetra": {4: 4, 11: 10},
    "hexahedron": {5: 8, 17: 20, 12: 27},
    "wedge": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
# Type numbers from order 3 up: of complete cells, and of those with nodes on their edges only.
_HIGH_ORDER = {
    "line": ((26, 27, 28, 62, 63, 64, 65, 66), ()),
    "triangle": ((21, 23, 25, 42, 43, 44, 45, 46), (20, 22, 24, 52, 53, 54, 55, 56)),
    "quad": ((36, 37, 38, 47, 48, 49, 50, 51), (39, 40, 41, 57, 58, 59, 60, 61)),
    "tetra": ((29, 30, 31, 71, 72, 73, 74, 75), (137, 32, 33, 79, 80, 81, 82, 83)),
    "hexahedron": (range(92, 99), range(99, 106)),
    "wedge": ((90, 91, 106, 107, 108, 109, 110), range(111, 118)),
    "pyramid": (range(118, 125), range(125, 132)),
}

GMSH_TYPES: dict[int, tuple[str, Ints]] = {
    number: (KINDS[name].type_name(size), KINDS[name].node_order(_OWNERS[name][: size - KINDS[name].corners]))
    for name, sizes in _LOW_ORDER.items()
    for number, size in sizes.items()
}
"""For types of first and second order: meshio's name, and the columns that put Gmsh's nodes into VTK's order."""

_HIGH_TYPES = {
    number: (name, order, KINDS[name].corners + len(KINDS[name].edges) * (order - 1) if hollow else complete)
    for name, families in _HIGH_ORDER.items()
    for hollow, numbers in enumerate(families)
    for order, number in enumerate(numbers, 3)
    for complete in [complete_size(name, order)]
}


def node_count(gmsh_type: int) -> int:
    """How many nodes an element of this type lists."""
    if gmsh_type in GMSH_TYPES:
        return len(GMSH_TYPES[gmsh_type][1])
    if gmsh_type in _HIGH_TYPES:
        return _HIGH_TYPES[gmsh_type][2]
    raise InputError(f"Gmsh's element type {gmsh_type} is not supported.")


def add_elements(raw: RawMesh, gmsh_type: int, nodes: Ints, *names: str) -> int:
    """Append elements of any order, given as rows of `raw.points` in Gmsh's node order; return the block's number."""
    nodes = nodes.reshape(-1, node_count(gmsh_type))
    if gmsh_type in GMSH_TYPES:
        name, columns = GMSH_TYPES[gmsh_type]
        return raw.add(name, nodes if (np.diff(columns) == 1).all() else nodes[:, columns], *names)
    name, order, _ = _HIGH_TYPES[gmsh_type]
    return add_reduced(raw, KINDS[name], nodes, order, _OWNERS[name][: len(KINDS[name].edges)], *names)
