"""SU2's text meshes. Markers become boundaries, and the zones of a file that has several become regions."""

import re
from pathlib import Path

import numpy as np

from fem.arrays import Ints
from fem.errors import InputError
from fem.mesh.export import VTK_TYPES
from fem.mesh.formats.cells import add_nodes
from fem.mesh.formats.numbers import cut_off, parse_rows
from fem.mesh.formats.source import decode_name, text_bytes
from fem.mesh.kinds import KINDS
from fem.mesh.raw import RawMesh, by_label

_KINDS = {VTK_TYPES[name]: kind for name, kind in KINDS.items()}


def read(path: Path) -> RawMesh:
    parts = re.split(rb"\n[ \t]*([A-Z_]+)[ \t]*=([^\n]*)", b"\n" + re.sub(rb"%[^\n]*", b"", text_bytes(path)))
    raw = RawMesh(np.zeros((0, 3)))
    dimension, offset, zone, marker, markers_left = 0, 0, "", "", 0
    for word, value, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        keyword = word.decode()
        where = f"its list after {keyword}"
        if keyword == "NDIME":
            dimension, offset = int(value), len(raw.points)
        elif keyword == "IZONE":
            zone = decode_name(value)
        elif keyword == "NMARK":
            markers_left += int(value)
        elif keyword == "MARKER_TAG":
            marker = decode_name(value)
        elif keyword in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            markers_left -= keyword == "MARKER_ELEMS"
            if keyword == "MARKER_ELEMS" and marker == "SEND_RECEIVE":
                continue
            # A row may end with its own number, which says nothing.
            values, starts, counts = parse_rows(body, float if keyword == "NPOIN" else int, where)
            if len(starts) != int(value.split()[0]):
                raise InputError(f"the file is cut off or damaged: {where} is not as long as it announces.")
            if keyword == "NPOIN":
                if dimension not in (2, 3) or (counts < dimension).any():
                    raise InputError(f"{where} does not have the number of coordinates that NDIME states.")
                add_nodes(raw, np.pad(values[starts[:, None] + np.arange(dimension)], ((0, 0), (0, 3 - dimension))))
            else:
                name = zone if keyword == "NELEM" else marker
                _add_cells(raw, values, starts, counts, offset, [name] if name else [])
    if not dimension:
        raise InputError("this is not an SU2 mesh: it has no NDIME.")
    if markers_left > 0:
        raise cut_off("its list of markers")
    return raw


def _add_cells(raw: RawMesh, values: Ints, starts: Ints, counts: Ints, offset: int, names: list[str]) -> None:
    for number, rows in by_label(values[starts]):
        if number not in _KINDS:
            raise InputError(f"SU2 has no element type {number}.")
        kind = _KINDS[number]
        if (counts[rows] <= kind.corners).any():
            raise cut_off(f"a {kind.name} cell")
        raw.add(kind.name, values[starts[rows, None] + 1 + np.arange(kind.corners)] + offset, *names)
