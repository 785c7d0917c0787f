"""Write Gmsh's binary format 4.1. Cells that belong to the same groups make one entity."""

import struct
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem.arrays import Ints
from fem.errors import InputError
from fem.mesh.export import to_raw
from fem.mesh.formats.gmsh_types import GMSH_TYPES
from fem.mesh.kinds import kind_of
from fem.mesh.mesh import Mesh
from fem.mesh.raw import RawMesh, by_label

_NUMBERS = {name: (number, np.argsort(columns)) for number, (name, columns) in GMSH_TYPES.items()}


class _Entity(NamedTuple):
    dimension: int
    physicals: list[int]
    gmsh_type: int
    nodes: Ints


def write(mesh: Mesh, path: Path) -> None:
    raw = to_raw(mesh)
    tags = _physical_tags(raw)
    entities = sorted(_entities(raw, tags), key=lambda entity: entity.dimension)
    names = [f'{dimension} {tag} "{name}"\n' for (dimension, name), tag in tags.items() if name != str(tag)]
    nodes, elements = len(raw.points), sum(len(entity.nodes) for entity in entities)
    with path.open("wb") as file:
        file.write(b"$MeshFormat\n4.1 1 8\n" + struct.pack("<i", 1) + b"\n$EndMeshFormat\n")
        if names:
            file.write(f"$PhysicalNames\n{len(names)}\n{''.join(names)}$EndPhysicalNames\n".encode())
        file.write(b"$Entities\n" + struct.pack("<4Q", *np.bincount([one.dimension for one in entities], minlength=4)))
        for tag, (dimension, physicals, _, cells) in enumerate(entities, 1):
            points = raw.points[cells[:, 0]]
            box = [*points.min(axis=0), *points.max(axis=0)][: 6 if dimension else 3]
            file.write(struct.pack(f"<i{len(box)}dQ{len(physicals)}i", tag, *box, len(physicals), *physicals))
            file.write(struct.pack("<Q", 0) if dimension else b"")
        file.write(b"\n$EndEntities\n$Nodes\n")
        file.write(struct.pack("<4Q3iQ", 1, nodes, 1, nodes, mesh.dimension, len(entities), 0, nodes))
        file.write(np.arange(1, nodes + 1, dtype="<u8").tobytes() + raw.points.astype("<f8").tobytes())
        file.write(b"\n$EndNodes\n$Elements\n" + struct.pack("<4Q", len(entities), elements, 1, elements))
        first = 1
        for tag, (dimension, _, gmsh_type, cells) in enumerate(entities, 1):
            file.write(struct.pack("<3iQ", dimension, tag, gmsh_type, len(cells)))
            file.write(np.column_stack([first + np.arange(len(cells)), cells + 1]).astype("<u8").tobytes())
            first += len(cells)
        file.write(b"\n$EndElements\n")


def _physical_tags(raw: RawMesh) -> dict[tuple[int, str], int]:
    """A tag for each group by dimension and name: the name itself where that is a number."""
    keys = [(kind_of(raw.blocks[block][0]).dimension, name) for name, rows in raw.groups for block in rows]
    for _, name in keys:
        if "\n" in name or "\r" in name:
            raise InputError(f"a .msh file cannot hold the group name {name!r}, which has a line break.")
    own = {
        name: int(name) for _, name in keys if name.isascii() and name.isdigit() and name[0] != "0" and len(name) < 10
    }
    free = (tag for tag in count(1) if str(tag) not in own)
    return {key: own.get(key[1]) or next(free) for key in keys}


def _entities(raw: RawMesh, tags: dict[tuple[int, str], int]) -> list[_Entity]:
    entities = []
    for block, (name, cells) in enumerate(raw.blocks):
        dimension, (gmsh_type, columns) = kind_of(name).dimension, _NUMBERS[name]
        families = np.zeros(len(cells), dtype=int)
        physicals: list[list[int]] = [[]]
        for group, members in raw.groups:
            if (rows := members.get(block)) is not None:
                before, inverse = np.unique(families[rows], return_inverse=True)
                families[rows] = len(physicals) + inverse
                physicals += [[*physicals[family], tags[dimension, group]] for family in before]
        for family, rows in by_label(families):
            # Tag 0 is no group. meshio needs a tag on every entity once any has one.
            listed = physicals[family] or ([0] if tags else [])
            # Gmsh's points hold one element each.
            parts = [rows] if dimension else np.split(rows, len(rows))
            entities += [_Entity(dimension, listed, gmsh_type, cells[part][:, columns]) for part in parts]
    return entities
