"""Nastran bulk data in small, large and free fields. Property numbers become groups."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.mesh.formats.cells import PATRAN_EDGES, add_cells
from fem.mesh.formats.frames import Frame, frame_through
from fem.mesh.formats.labels import add_cell_arrays
from fem.mesh.formats.numbers import cut_off
from fem.mesh.formats.source import with_includes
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
        ("quad", 9, "CQUAD CQUADX"),
        ("tetra", 10, "CTETRA"),
        ("pyramid", 13, "CPYRAM CPYRA"),
        ("wedge", 15, "CPENTA"),
        ("hexahedron", 20, "CHEXA"),
    )
    for card in cards.split()
}
_INCLUDE = re.compile(r"""\n[ \t]*INCLUDE[ \t]+(?P<file>'[^']*'|"[^"]*"|\S+)""", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")


def read(path: Path) -> RawMesh:
    grids: list[tuple[int, int, float, float, float]] = []
    elements: dict[str, list[list[int]]] = defaultdict(list)
    systems: dict[int, list[str]] = {}
    default_system = 0
    for card in _cards(with_includes(path, _INCLUDE).upper()):
        name = card[0]
        card += [""] * (24 - len(card))
        try:
            if name == "GRID":
                grids.append((int(card[1]), int(card[2] or -1), _real(card[3]), _real(card[4]), _real(card[5])))
            elif name in _ELEMENTS:
                nodes = [int(field or 0) for field in card[3 : 3 + _ELEMENTS[name][1]]]
                elements[name].append([int(card[2] or card[1]), *nodes])
            elif name in ("CORD2R", "CORD2C", "CORD2S"):
                systems[int(card[1])] = card
            elif name == "GRDSET":
                default_system = int(card[2] or 0)
            elif name.startswith("=") or re.match("C(TRI|QUAD|TETRA|HEX|PENTA|PYRA)", name):
                raise InputError(f"{name} cards are not supported.")
        except ValueError:
            raise InputError(f"the card {name} {card[1][:16]} has a field that is not a number.") from None
    if not grids:
        raise InputError("this is not Nastran bulk data: it has no GRID cards.")
    table = np.array(grids)
    raw = RawMesh(table[:, 2:])
    for system, rows in by_label(np.where(table[:, 1] < 0, default_system, table[:, 1]).astype(int)):
        raw.points[rows] = _to_basic(raw.points[rows], system, systems, 0)
    numbering, properties = Numbering(table[:, 0].astype(np.int64)), {}
    for name, listed in elements.items():
        kind, values = KINDS[_ELEMENTS[name][0]], np.array(listed)
        labels = values[:, [1, 3, 5, 2, 4, 6]] if name == "CTRIAX6" else values[:, 1:]
        if not labels[:, : kind.corners].all():
            raise cut_off(f"a {name} card")
        cells = np.full(labels.shape, -1)
        cells[labels > 0] = numbering.rows(labels[labels > 0])
        # First-order cells go apart, so that they can take the curved edges of their neighbours.
        for _, rows in by_label(labels[:, kind.corners :].any(axis=1).astype(int)):
            properties[add_cells(raw, kind.name, cells[rows], owners=PATRAN_EDGES.get(kind.name))] = values[rows, 0]
    add_cell_arrays(raw, {"pid": properties})
    return raw


def _cards(text: str) -> Iterator[list[str]]:
    """Each card of the bulk data as its name and its fields, with continuation lines joined."""
    if re.search(r"\n[ \t]*BEGIN[ \t]+(BULK[ \t]+)?SUPER", text):
        raise InputError("superelements are not supported. Export the model as one bulk data section.")
    begin = re.search(r"\n[ \t]*BEGIN[ \t]+BULK[^\n]*", text)
    card: list[str] = []
    for whole in text[begin.end() if begin else 0 :].split("\n"):
        line = whole.partition("$")[0].expandtabs(8).rstrip()
        if not line:
            continue
        free = line.split(",") if "," in line else None
        name = (free[0] if free else line[:8]).strip()
        if name.startswith("ENDDATA"):
            break
        width = 16 if "*" in name else 8
        fields = free[1:] if free else [line[start : start + width] for start in range(8, 72, width)]
        fields = [field.strip() for field in fields] + [""] * (64 // width - len(fields))
        if len(fields) == 64 // width + 1 and not fields[-1][:1].isdigit():
            fields.pop()
        if name and name[0] not in "+*":
            if card:
                yield card
            card = [name.rstrip("* ")]
        if card:
            card += fields
    else:
        if begin:
            raise InputError("the file is cut off: its BEGIN BULK has no ENDDATA.")
    if card:
        yield card


def _real(field: str) -> float:
    """Nastran may leave the E out of an exponent."""
    try:
        return float(field or 0)
    except ValueError:
        return float(_BARE_EXPONENT.sub("E", field.replace(" ", "").replace("D", "E")))


def _to_basic(points: Floats, system: int, systems: dict[int, list[str]], depth: int) -> Floats:
    if system == 0:
        return points
    if system not in systems or depth > len(systems):
        raise InputError(f"nodes are given in coordinate system {system}, which no CORD2R, CORD2C or CORD2S defines.")
    card = systems[system]
    given = np.array([_real(field) for field in card[3:12]]).reshape(3, 3)
    origin, on_z, in_xz = _to_basic(given, int(card[2] or 0), systems, depth + 1)
    z, x, y = frame_through(origin, on_z, in_xz).axes
    return Frame(origin, np.array([x, y, z])).place(points, card[0][-1])
