"""Gmsh's .msh files, versions 1 to 4.1, in text or binary. Gmsh itself never sees them: it would run a script."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError
from fem.mesh.formats.gmsh_types import add_elements, node_count
from fem.mesh.formats.numbers import Stream, cut_off, parse_numbers, run_length
from fem.mesh.formats.source import decode_name, text_bytes
from fem.mesh.kinds import kind_of
from fem.mesh.raw import Group, Numbering, RawMesh, by_label

_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_NAME = re.compile(rb'^\s*(?:(\d)\s+)?(-?\d+)\s+"?(.*?)"?\s*$', re.MULTILINE)


def read(path: Path) -> RawMesh:
    return _File(text_bytes(path)).mesh()


class _File:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.version, self.binary, self.order, self.size = 1.0, False, "<", "i8"
        self.names: dict[tuple[int | None, int], str] = {}
        self.physicals: dict[tuple[int, int], list[int]] = {}
        self.seams: set[tuple[int, int]] = set()
        self.tags: list[Ints] = []
        self.points: list[Floats] = []
        self.elements: list[tuple[int, Ints, tuple[int, int] | Ints]] = []
        """Type, node tags, and either the entity or each element's physical tag."""

    def mesh(self) -> RawMesh:
        self._read_sections()
        if not self.tags or not self.elements:
            raise InputError("the file has no nodes or no elements. It is cut off, or was saved before meshing.")
        numbering = Numbering(np.concatenate(self.tags).astype(np.int64))
        raw = RawMesh(np.concatenate(self.points).astype(float, copy=False))
        groups: dict[tuple[int, int], dict[int, Ints | None]] = defaultdict(dict)
        for gmsh_type, nodes, owner in self.elements:
            if isinstance(owner, tuple) and owner in self.seams:
                continue
            block = add_elements(raw, gmsh_type, numbering.rows(nodes))
            dimension = kind_of(raw.blocks[block][0]).dimension
            members = (
                dict.fromkeys(self.physicals.get(owner, ())) if isinstance(owner, tuple) else dict(by_label(owner))
            )
            for tag, rows in members.items():
                if tag:
                    groups[dimension, abs(tag)][block] = rows
        for (dimension, tag), rows_of_blocks in sorted(groups.items()):
            name = self.names.get((dimension, tag)) or self.names.get((None, tag)) or str(tag)
            raw.groups.append(Group(name, rows_of_blocks))
        return raw

    def _read_sections(self) -> None:
        starts = [at for word in (b"$MeshFormat", b"$NOD") if (at := self.data.find(word, 0, 2**16)) >= 0]
        if not starts:
            raise InputError(
                "this is not a Gmsh mesh: it has no $MeshFormat. Fluent's .msh files are another format, and meshio"
                ' writes that one unless it is given file_format="gmsh22".'
            )
        position = min(starts)
        readers = {
            "Entities": self._entities,
            "PartitionedEntities": self._partitioned_entities,
            "Nodes": self._nodes,
            "NOD": self._nodes,
            "ParametricNodes": self._parametric_nodes,
            "Elements": self._elements,
            "ELM": self._elements,
        }
        while match := _SECTION.search(self.data, position):
            name, start = match[1].decode(), match.end()
            where, closing = f"its ${name} section", (b"$END" if name in ("NOD", "ELM") else b"$End") + match[1]
            if self.binary and name in readers:
                stream = Stream(self.data, where, position=start, order=self.order)
                readers[name](stream)
                start = stream.position
            # A search for one byte is many times quicker than for a word.
            end = self.data.find(closing, max(start, self.data.find(b"$", start)))
            if end < 0:
                raise cut_off(where)
            position = end + len(closing)
            if name == "MeshFormat":
                self._format(self.data[start:end])
            elif name == "PhysicalNames":
                for dimension, tag, text in _NAME.findall(self.data[start:end].lstrip().partition(b"\n")[2]):
                    self.names[int(dimension) if dimension else None, abs(int(tag))] = decode_name(text)
            elif name in readers and not self.binary:
                values = parse_numbers(self.data[start:end], int if name in ("Elements", "ELM") else float, where)
                readers[name](stream := Stream(values, where))
                if stream.position != len(values):
                    raise InputError(f"{where} holds more than its counts announce.")

    def _format(self, text: bytes) -> None:
        line, _, rest = text.lstrip().partition(b"\n")
        version, binary, size = line.split()[:3]
        self.version, self.binary = float(version), int(binary) == 1
        if not 1 <= self.version < 5:
            raise InputError(f"version {self.version} of Gmsh's format is not supported. Save as 2.2 or 4.1.")
        self.order = ">" if rest[:4] == b"\0\0\0\1" else "<"
        self.size = "u4" if int(size) == 4 else "i8"

    def _entities(self, stream: Stream, *, partitioned: bool = False) -> None:
        for dimension, count in enumerate(stream.take(self.size, 4).tolist()):
            for _ in range(count):
                entity = dimension, stream.one("i4")
                if partitioned:
                    # Cuts between partitions carry the physical tags of the body that they run through.
                    if stream.take("i4", 2)[0] > dimension:
                        self.seams.add(entity)
                    stream.take("i4", stream.one(self.size))
                stream.take("f8", 3 if dimension == 0 and self.version > 4 else 6)
                self.physicals[entity] = stream.take("i4", stream.one(self.size)).tolist()
                if dimension:
                    stream.take("i4", stream.one(self.size))

    def _partitioned_entities(self, stream: Stream) -> None:
        stream.one(self.size)
        stream.take("i4", 2 * stream.one(self.size))
        self._entities(stream, partitioned=True)

    def _count(self, stream: Stream) -> int:
        """The number that opens a section of version 2, which is text even in a binary file."""
        if not self.binary:
            return stream.one("i4")
        start, stream.position = stream.position, self.data.find(b"\n", stream.position) + 1
        if not stream.position:
            raise cut_off(stream.where)
        return int(self.data[start : stream.position])

    def _nodes(self, stream: Stream) -> None:
        if self.version < 4:
            tags, points = stream.table(self._count(stream), ("i4", 1), ("f8", 3))
            self.tags.append(tags[:, 0])
            self.points.append(points)
            return
        for _ in range(stream.take(self.size, 4 if self.version > 4 else 2)[0]):
            first, second, parametric = stream.take("i4", 3).tolist()
            count = stream.one(self.size)
            if self.version > 4:
                (tags,) = stream.table(count, (self.size, 1))
                (points,) = stream.table(count, ("f8", 3 + first * parametric))
            else:
                tags, points = stream.table(count, ("i4", 1), ("f8", 3 + second * parametric))
            self.tags.append(tags[:, 0])
            self.points.append(points[:, :3])

    def _parametric_nodes(self, stream: Stream) -> None:
        for _ in range(self._count(stream)):
            self.tags.append(stream.take("i4", 1))
            self.points.append(stream.take("f8", 3)[None])
            stream.take("f8", int(stream.take("i4", 2)[0]) % 3)

    def _elements(self, stream: Stream) -> None:
        if self.version < 4:
            return self._old_elements(stream)
        for _ in range(stream.take(self.size, 4 if self.version > 4 else 2)[0]):
            first, second, gmsh_type = stream.take("i4", 3).tolist()
            count, width = stream.one(self.size), 1 + node_count(gmsh_type)
            rows = stream.take(self.size if self.version > 4 else "i4", count * width).reshape(count, width)
            self.elements.append((gmsh_type, rows[:, 1:], (first, second) if self.version > 4 else (second, first)))

    def _old_elements(self, stream: Stream) -> None:
        """Each element states its own type, so take them in runs that repeat the same heading."""
        left = self._count(stream)
        unit = 4 if self.binary else 1
        start = stream.position
        values = stream.take("i4", (len(stream.source) - start) // unit)
        runs: dict[int, list[tuple[Ints, Ints]]] = defaultdict(list)
        at = 0
        while left > 0:
            if at + 4 > len(values):
                raise cut_off(stream.where)
            heading = values[at : at + 3].tolist()
            gmsh_type, tags = heading[0 if self.binary else 1], heading[2] if self.version >= 2 else 2
            size = node_count(gmsh_type)
            if self.binary and heading[1] != 1:
                at, first, count = at + 3, 1, heading[1]
                width = first + tags + size
            else:
                first = 4 if self.binary else 3 if self.version >= 2 else 2
                width = first + tags + size + (self.version < 2)
                columns = [0, 1, 2] if self.binary else [1, 2] if self.version >= 2 else [1]
                count = run_length(values[at : at + left * width], width, columns) if tags >= 0 else 0
            if count < 1 or tags < 0 or at + count * width > len(values):
                raise cut_off(stream.where)
            rows = values[at : at + count * width].reshape(count, width)
            runs[gmsh_type].append((rows[:, -size:], rows[:, first] * (tags > 0)))
            at, left = at + count * width, left - count
        stream.position = start + at * unit
        for gmsh_type, parts in runs.items():
            nodes, physicals = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
            self.elements.append((gmsh_type, nodes, np.abs(physicals)))
