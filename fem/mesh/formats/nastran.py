"""Nastran bulk data in small, large and free fields. Property numbers become groups."""

import re
from pathlib import Path

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.mesh.formats.cells import PATRAN_EDGES, add_cells
from fem.mesh.formats.frames import Frame, frame_through
from fem.mesh.formats.labels import add_cell_arrays
from fem.mesh.formats.nastran_cards import Cards
from fem.mesh.formats.numbers import cut_off
from fem.mesh.formats.source import check_ending
from fem.mesh.kinds import KINDS
from fem.mesh.raw import Numbering, RawMesh, by_label

# The kind of each card, and the most nodes that it lists.
_ELEMENTS = {
    card: (kind, size)
    for kind, size, cards in (
        ("line", 2, "CROD CBAR CBEAM CTUBE"),
        ("triangle", 3, "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRAX3"),
        ("triangle", 6, "CTRIA6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6 CTRAX6"),
        ("quad", 4, "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQUADX4"),
        ("quad", 8, "CQUAD8 CPLSTN8 CPLSTS8 CQUADX8"),
        ("quad", 9, "CQUAD CQUADX CQUAD9"),
        ("tetra", 10, "CTETRA"),
        ("pyramid", 14, "CPYRAM CPYRA"),
        ("wedge", 18, "CPENTA"),
        ("hexahedron", 27, "CHEXA"),
    )
    for card in cards.split()
}
Systems = dict[int, tuple[str, int, Floats]]
"""For each coordinate system: its kind, the system that its three points are given in, and those points."""


def read(path: Path) -> RawMesh:
    cards = Cards(path)
    for name in cards.by_name:
        if name not in _ELEMENTS and re.match("=|C(TRI|QUAD|TETRA|HEX|PENTA|PYRA)", name):
            raise InputError(f"{name} cards are not supported.")
    if "GRID" not in cards.by_name:
        raise InputError("this is not Nastran bulk data: it has no GRID cards.")
    systems: Systems = {}
    for name in ("CORD2R", "CORD2C", "CORD2S"):
        for row in cards.table(name, range(11), float):
            systems[int(row[0])] = name[-1], int(row[1]), row[2:].reshape(3, 3)
    default = cards.table("GRDSET", range(1, 2), int).max(initial=0)
    raw = RawMesh(cards.table("GRID", range(2, 5), float))
    for system, rows in by_label(cards.table("GRID", range(1, 2), int, blank=default)[:, 0]):
        raw.points[rows] = _to_basic(raw.points[rows], system, systems, 0)
    numbering, properties = Numbering(cards.table("GRID", range(1), int)[:, 0]), {}
    for name in (name for name in _ELEMENTS if name in cards.by_name):
        kind, values = KINDS[_ELEMENTS[name][0]], cards.table(name, range(1, 2 + _ELEMENTS[name][1]), int)
        if not values[:, 0].all():
            # A blank property number is the element's own.
            values[:, 0] = np.where(values[:, 0], values[:, 0], cards.table(name, range(1), int)[:, 0])
        labels = values[:, [1, 3, 5, 2, 4, 6]] if name == "CTRIAX6" else values[:, 1:]
        edges = kind.corners + len(kind.edges)
        # Only Gmsh writes more nodes on a solid than those of its edges, and keeps its own order for them.
        owners = None if labels[:, edges:].any() else PATRAN_EDGES.get(kind.name)
        if not labels[:, : kind.corners].all():
            raise cut_off(f"a {name} card")
        cells = np.full(labels.shape, -1)
        cells[labels > 0] = numbering.rows(labels[labels > 0])
        # First-order cells go apart, so that they can take the curved edges of their neighbours.
        for _, rows in by_label(labels[:, kind.corners :].any(axis=1).astype(int)):
            properties[add_cells(raw, kind.name, cells[rows], owners=owners)] = values[rows, 0]
    add_cell_arrays(raw, {"pid": properties})
    check_ending(path, raw, lambda data: b"ENDDATA" not in data)
    return raw


def _to_basic(points: Floats, system: int, systems: Systems, depth: int) -> Floats:
    if system == 0:
        return points
    if system not in systems or depth > min(len(systems), 100):
        raise InputError(f"nodes are given in coordinate system {system}, which no CORD2R, CORD2C or CORD2S defines.")
    kind, parent, given = systems[system]
    origin, on_z, in_xz = _to_basic(given, parent, systems, depth + 1)
    z, x, y = frame_through(origin, on_z, in_xz).axes
    return Frame(origin, np.array([x, y, z])).place(points, kind)
