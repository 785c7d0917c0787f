"""Abaqus and CalculiX input decks: parts, instances, element and node sets, and surfaces."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError
from fem.mesh.formats.abaqus_deck import Keyword, element_type, keywords
from fem.mesh.formats.cells import add_cells, add_nodes, add_sides, by_block
from fem.mesh.formats.frames import GLOBAL, Frame, frame_through, rotated
from fem.mesh.formats.numbers import cut_off
from fem.mesh.formats.source import check_ending
from fem.mesh.kinds import entities, kind_of
from fem.mesh.raw import Group, Numbering, RawMesh, by_label, distinct
from fem.mesh.topology import row_keys

_SIDES = {
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "pyramid": "0123 041 142 243 340",
    "wedge": "012 354 0341 1452 2530",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}
_HEXAHEDRON = "01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0154 1265 2376 3047"
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_NONE = np.zeros(0, dtype=np.int64)
# A surface holds each of its elements as 8 * element + side, with these two besides the numbered sides.
_WHOLE, _FREE = 6, 7


@dataclass(eq=False)
class _Scope:
    """An instance of a part, or the model itself. Each has its own labels and its own names for sets.

    A set lists nodes as rows of the raw mesh, and elements as numbers that run through all element blocks.
    """

    name: str
    keywords: list[Keyword] = field(default_factory=list)
    placing: Floats = field(default_factory=lambda: np.zeros((0, 7)))
    labels: dict[str, tuple[Numbering, Ints, Ints]] = field(default_factory=dict)
    sets: dict[tuple[str, str], tuple[str, list[Ints]]] = field(default_factory=dict)

    def extend(self, kind: str, name: str, members: Ints) -> None:
        self.sets.setdefault((kind, name.upper()), (name, []))[1].append(members)

    def number(self, kind: str, labels: list[Ints], start: int) -> None:
        joined = np.concatenate([_NONE, *labels])
        self.labels[kind] = Numbering(joined), joined, start + np.arange(len(joined))

    def find(self, kind: str, labels: Ints) -> Ints:
        """The nodes or elements with these labels. As in Abaqus, a set may list labels that nothing has."""
        numbering, _, members = self.labels[kind]
        rows = numbering.find(labels)
        return members[rows[rows >= 0]]


def read(path: Path) -> RawMesh:
    raw = _Model(_scopes(path)).raw
    check_ending(path, raw, lambda data: re.findall(rb"(?m)^[ \t]*\*(\w+)", data)[-1:] == [b"ELEMENT"])
    return raw


def _scopes(path: Path) -> list[_Scope]:
    """The instances, then the model itself, each with the keywords that apply to it."""
    model = current = _Scope("")
    parts: dict[str, _Scope] = {}
    instances: list[_Scope] = []
    unclosed = 0
    for keyword in keywords(path):
        unclosed += keyword.name in ("PART", "INSTANCE", "ASSEMBLY")
        unclosed -= keyword.name in ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY")
        if keyword.name in _GENERATORS:
            raise InputError(f"*{keyword.name} is not supported. Export the deck with every node and element listed.")
        if keyword.name == "PART":
            current = _Scope(keyword.options.get("NAME", ""))
            parts[current.name.upper()] = current
        elif keyword.name == "INSTANCE":
            if (part := parts.get(keyword.option("PART").upper())) is None:
                raise InputError(f'an instance is of the part "{keyword.option("PART")}", which is not defined.')
            current = _Scope(keyword.option("NAME"), list(part.keywords), keyword.table(7))
            instances.append(current)
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            current = model
        elif keyword.name in ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "SYSTEM"):
            current.keywords.append(keyword)
    if unclosed > 0 and (instances or current is not model):
        raise cut_off("a part, an instance or the assembly")
    if not instances and len(parts) == 1 and not any(keyword.name == "NODE" for keyword in model.keywords):
        return [_Scope("", [keyword for scope in (*parts.values(), model) for keyword in scope.keywords])]
    return [*(instances or parts.values()), model]


class _Model:
    def __init__(self, scopes: list[_Scope]) -> None:
        self.raw = RawMesh(np.zeros((0, 3)))
        self.instances = {scope.name.upper(): scope for scope in scopes[:-1]}
        self.starts = [0]
        for scope in scopes:
            self._add_nodes(scope)
            self._add_elements(scope, [scope.name] if scope.name and len(self.instances) > 1 else [])
        if not len(self.raw.points):
            raise InputError("this is not an Abaqus mesh: it has no *NODE data.")
        for scope in scopes:
            for keyword in scope.keywords:
                if keyword.name in ("NSET", "ELSET"):
                    self._define_set(scope, keyword)
            for keyword in scope.keywords:
                if keyword.name == "SURFACE":
                    self._define_surface(scope, keyword)
        uses = Counter(key for scope in scopes for key in scope.sets)
        for scope in scopes:
            for key, (name, parts) in scope.sets.items():
                self._add_group(key[0], f"{scope.name}.{name}" if scope.name and uses[key] > 1 else name, parts)

    def _add_nodes(self, scope: _Scope) -> None:
        frame, start = GLOBAL, len(self.raw.points)
        labels: list[Ints] = []
        positions: list[Floats] = [np.zeros((0, 3))]
        for keyword in scope.keywords:
            if keyword.name == "SYSTEM":
                frame = _frame(keyword.table(6))
            elif keyword.name == "NODE":
                table, system = keyword.table(4), keyword.options.get("SYSTEM", "R").upper()
                given = np.column_stack([table[:, 1], 90 - table[:, 3], table[:, 2]]) if system == "S" else table[:, 1:]
                labels.append(table[:, 0].astype(np.int64))
                positions.append(frame.place(given, system))
        points = np.concatenate(positions)
        for line, row in enumerate(scope.placing):
            if line == 0 and not row[3:].any():
                points = points + row[:3]
            elif row[6]:
                points = rotated(points, row[:3], row[3:6], row[6])
        add_nodes(self.raw, points)
        scope.number("NSET", labels, start)
        for keyword, listed in zip((one for one in scope.keywords if one.name == "NODE"), labels, strict=True):
            if name := keyword.options.get("NSET"):
                scope.extend("NSET", name, scope.find("NSET", listed))

    def _add_elements(self, scope: _Scope, names: list[str]) -> None:
        numbering, _, nodes = scope.labels["NSET"]
        start, labels = self.starts[-1], []
        for keyword in scope.keywords:
            if keyword.name != "ELEMENT" or not keyword.data.strip():
                continue
            if (known := element_type(title := keyword.option("TYPE"))) is None:
                self.raw.notices.append(f"{title} elements fill no part of the body and are left out.")
                continue
            kind, size = known
            values, starts, counts = keyword.numbers(int)
            # Gmsh gives cells that Abaqus lacks the name of their first-order kin, so count the first one's nodes.
            first = re.match(r"(?:[^\n]*,[ \t]*\n){0,3}[^\n]*", keyword.data.lstrip())
            if (
                first
                and counts[0] > size + 2
                and (listed_size := len(re.findall(r"\d+", first[0])) - 1) in kind_of(kind).sizes
            ):
                size = listed_size
            # An element may run over several lines, and a beam may add a node that only orients it.
            if (counts > size).all() and (counts <= size + 2).all():
                rows = values[starts[:, None] + np.arange(size + 1)]
            elif len(values) % (size + 1) == 0:
                rows = values.reshape(-1, size + 1)
            else:
                raise InputError(f"the file is cut off or damaged: not every {title} element lists {size} nodes.")
            listed = rows[:, [1, 3, 2]] if known == ("line", 3) else rows[:, 1:]
            given = (listed != 0) | (np.arange(size) < kind_of(kind).corners) | (numbering.find(np.zeros(1, int)) >= 0)
            cells = np.full(listed.shape, -1)
            cells[given] = nodes[numbering.rows(listed[given])]
            add_cells(self.raw, kind, cells, *names, owners=_HEXAHEDRON if size == 27 else None)
            labels.append(rows[:, 0])
            self.starts.append(self.starts[-1] + len(rows))
            if name := keyword.options.get("ELSET"):
                scope.extend("ELSET", name, np.arange(*self.starts[-2:]))
        scope.number("ELSET", labels, start)

    def _members(self, scope: _Scope, kind: str, words: list[str]) -> Ints:
        """What some labels and names of sets stand for. In the assembly, either may start with an instance's name."""
        labels = np.array([word for word in words if word.isdigit()], dtype=np.int64)
        parts = [scope.find(kind, labels) if len(labels) else _NONE]
        for word in (word for word in words if word and not word.isdigit()):
            instance, _, rest = word.upper().removeprefix("ASSEMBLY.").partition(".")
            if (kind, word.upper()) in scope.sets:
                parts += scope.sets[kind, word.upper()][1]
            elif rest and instance in self.instances:
                parts.append(self._members(self.instances[instance], kind, [rest]))
            else:
                self.raw.notices.append(f'the set "{word[:80]}" is used but not defined, and counts as empty.')
        return np.concatenate(parts)

    def _define_set(self, scope: _Scope, keyword: Keyword) -> None:
        kind, source = keyword.name, scope
        if instance := keyword.options.get("INSTANCE"):
            if instance.upper() not in self.instances:
                raise InputError(f'a set is of the instance "{instance}", which is not defined.')
            source = self.instances[instance.upper()]
        _, labels, members = source.labels[kind]
        if "GENERATE" in keyword.options:
            ranges = keyword.table(3).astype(np.int64)
            # Testing the labels against a range, unlike listing the range, costs the same however long it is.
            parts = [
                source.find(kind, np.arange(low, high + 1, step or 1))
                if high - low < len(labels)
                else members[(labels >= low) & (labels <= high) & ((labels - low) % (step or 1) == 0)]
                for low, high, step in ranges
            ]
        elif kind == "NSET" and "ELSET" in keyword.options:
            elements = self._members(source, "ELSET", [keyword.option("ELSET")])
            parts = [self.raw.blocks[block][1][rows].ravel() for block, rows in by_block(self.starts, elements)]
        elif not re.search(r"[^\d\s,]", keyword.data):
            parts = [source.find(kind, keyword.numbers(int)[0])]
        else:
            parts = [self._members(source, kind, [word for line in keyword.lines() for word in line])]
        scope.extend(kind, keyword.option(kind), distinct(np.concatenate([_NONE, *parts])))

    def _define_surface(self, scope: _Scope, keyword: Keyword) -> None:
        name, kind = keyword.option("NAME"), keyword.options.get("TYPE", "ELEMENT").upper()
        combine = keyword.options.get("COMBINE", "").upper()
        if combine:
            parts = [self._members(scope, "SURFACE", [word]) for line in keyword.lines() for word in line if word]
            members = distinct(np.concatenate([_NONE, *parts]))
            for place, part in enumerate(parts if combine != "UNION" else []):
                members = members[np.isin(members, part, invert=combine == "DIFFERENCE" and place > 0)]
            scope.extend("SURFACE", name, members)
        elif kind == "NODE":
            scope.extend("NSET", name, self._members(scope, "NSET", [line[0] for line in keyword.lines()]))
        elif kind == "ELEMENT" and "CROP" not in keyword.options:
            words = defaultdict(list)
            for word, side, *_ in ([*line, ""] for line in keyword.lines()):
                words[side.upper()].append(word)
            for side, listed in words.items():
                code = int(side[-1]) - 1 if side[-1:].isdigit() else _WHOLE if side else _FREE
                scope.extend("SURFACE", name, 8 * self._members(scope, "ELSET", listed) + code)
        else:
            self.raw.notices.append(f'the surface "{name}" is not a list of element faces or nodes, and is left out.')

    def _add_group(self, kind: str, name: str, parts: list[Ints]) -> None:
        members = distinct(np.concatenate(parts))
        if kind == "NSET":
            self.raw.node_sets[name] = members
        elif kind == "ELSET":
            self.raw.groups.append(Group(name, dict(by_block(self.starts, members))))
        else:
            for side, entries in by_label(members % 8):
                for block, rows in by_block(self.starts, members[entries] // 8):
                    self._add_faces(name, block, rows, side)

    def _add_faces(self, name: str, block: int, rows: Ints, side: int) -> None:
        kind = kind_of(self.raw.blocks[block][0])
        sides = entities(_SIDES[kind.name])
        top = max(kind_of(title).dimension for title, _ in self.raw.blocks)
        if side == _WHOLE or (side == _FREE and kind.dimension < top):
            self.raw.groups.append(Group(name, {block: rows}))
        elif side == _FREE:
            for corners in sides:
                add_sides(
                    self.raw, block, rows[self._free(self.raw.blocks[block][1][rows][:, corners], top)], corners, name
                )
        elif 0 <= side < len(sides):
            add_sides(self.raw, block, rows, sides[side], name)
        else:
            raise InputError(f'the surface "{name}" refers to side {side + 1} of a {kind.name}.')

    def _free(self, faces: Ints, dimension: int) -> Ints:
        """Which of some faces belong to one element only."""
        everything = [
            cells[:, corners]
            for title, cells in self.raw.blocks[: len(self.starts) - 1]
            for corners in kind_of(title).faces
            if kind_of(title).dimension == dimension and len(corners) == faces.shape[1]
        ]
        _, inverse, counts = np.unique(row_keys(np.concatenate([faces, *everything])), False, True, True)
        return np.flatnonzero(counts[inverse[: len(faces)]] == 2)


def _frame(table: Floats) -> Frame:
    """The frame of a *SYSTEM: its origin, then perhaps a point on its x axis, then perhaps one in its xy plane."""
    if not len(table):
        return GLOBAL
    origin, on_x = table[0, :3], table[0, 3:]
    if len(table) > 1:
        return frame_through(origin, on_x, table[1, :3])
    if not on_x.any():
        return Frame(origin, np.eye(3))
    along = (on_x - origin) * [1, 1, 0]
    return frame_through(origin, origin + along, origin + np.cross([0, 0, 1], along))
