"""Medit's .mesh and binary .meshb files. Every node and cell carries one reference number."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fem.errors import InputError
from fem.mesh.formats.cells import add_cells
from fem.mesh.formats.labels import add_cell_arrays, add_node_arrays
from fem.mesh.formats.numbers import Numbers, Stream, cut_off, parse_numbers
from fem.mesh.formats.source import text_bytes
from fem.mesh.kinds import KINDS
from fem.mesh.raw import RawMesh

# Keyword: its number in a binary file, the kind of cell, and the node count.
_CELLS = {
    "edges": (5, "line", 2),
    "triangles": (6, "triangle", 3),
    "quadrilaterals": (7, "quad", 4),
    "tetrahedra": (8, "tetra", 4),
    "prisms": (9, "wedge", 6),
    "hexahedra": (10, "hexahedron", 8),
    "pyramids": (49, "pyramid", 5),
    "edgesp2": (25, "line", 3),
    "trianglesp2": (24, "triangle", 6),
    "quadrilateralsq2": (27, "quad", 9),
    "tetrahedrap2": (30, "tetra", 10),
    "hexahedraq2": (33, "hexahedron", 27),
    "prismsp2": (86, "wedge", 18),
    "pyramidsp2": (87, "pyramid", 14),
}
_SPELLINGS = {
    "quadrangles": "quadrilaterals",
    "pentahedra": "prisms",
    "hexaedra": "hexahedra",
    "tetraedra": "tetrahedra",
}
_HEXAHEDRON = "01 12 23 30 45 56 67 74 04 15 26 37 0123 4567 0154 1265 2376 3047 01234567"
_DIMENSION, _VERTICES, _END = 3, 4, 54
Section = tuple[str, Numbers, Numbers]
"""A keyword, its rows, and their references."""


def read(path: Path) -> RawMesh:
    data = text_bytes(path)
    sections = list(_binary(data) if data[:4] in (b"\1\0\0\0", b"\0\0\0\1") else _text(data))
    nodes = [section for section in sections if section[0] == "vertices"]
    if len(nodes) != 1:
        raise InputError("a Medit mesh has one list of Vertices, and this file does not.")
    raw = RawMesh(nodes[0][1].astype(float))
    references = {}
    for keyword, rows, labels in sections:
        if keyword != "vertices" and len(rows):
            if rows.min() < 1:
                raise InputError(f"its {keyword} refer to node {rows.min()}, but Medit counts from 1.")
            kind = _CELLS[keyword][1]
            references[add_cells(raw, kind, rows - 1, owners=_HEXAHEDRON if kind == "hexahedron" else None)] = labels
    add_cell_arrays(raw, {"ref": references})
    add_node_arrays(raw, {"ref": nodes[0][2]})
    return raw


def _text(data: bytes) -> Iterator[Section]:
    if data.lstrip().startswith(b"MFEM"):
        raise InputError("this is MFEM's own .mesh format, not Medit's. Have MFEM save the mesh as VTK.")
    data = re.sub(rb"#[^\n]*", b"", data)
    # A capital E or D alone belongs to a number.
    parts = re.split(rb"([A-Za-z][A-Za-z]\w*)", data)
    for word, body in zip(parts[1::2], parts[2::2], strict=True):
        keyword, where = word.decode().lower(), f"its list of {word.decode()}"
        keyword = _SPELLINGS.get(keyword, keyword)
        if keyword == "end":
            return
        if keyword in ("nan", "inf"):
            raise InputError("a node's position is not finite.")
        if re.fullmatch(r"(triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq][3-9]", keyword):
            raise InputError(f"{word.decode()} are not supported. Save the mesh at first or second order.")
        if keyword == "vertices" or keyword in _CELLS:
            values = parse_numbers(body, float if keyword == "vertices" else int, where)
            count = int(values[0]) if len(values) else -1
            # Some writers state a Dimension of 2 and list three coordinates, so count the columns instead.
            # Gmsh lists cells of second order under the keywords of the first.
            widths = [3, 4] if keyword == "vertices" else [size + 1 for size in KINDS[_CELLS[keyword][1]].sizes]
            width = next((width for width in widths if 1 + count * width == len(values)), None)
            if width is None:
                raise InputError(f"the file is cut off or damaged: {where} is not as long as it announces.")
            rows = values[1:].reshape(count, width)
            yield keyword, rows[:, :-1], rows[:, -1]


def _binary(data: bytes) -> Iterator[Section]:
    stream = Stream(data, "a list", position=4, order="<" if data[0] else ">")
    version, dimension = stream.one("i4"), 3
    whole, real, address = "i8" if version > 3 else "i4", "f8" if version > 1 else "f4", "i8" if version > 2 else "i4"
    keywords = {number: keyword for keyword, (number, _, _) in _CELLS.items()}
    while (number := stream.one("i4")) != _END:
        following = stream.one(address)
        if number == _DIMENSION:
            dimension = stream.one("i4")
        elif number == _VERTICES or number in keywords:
            columns = (real, dimension) if number == _VERTICES else (whole, _CELLS[keywords[number]][2])
            rows, labels = stream.table(stream.one(whole), columns, (whole, 1))
            yield keywords.get(number, "vertices"), rows, np.ravel(labels)
        elif following < stream.position:
            raise cut_off("a list")
        else:
            stream.position = following
