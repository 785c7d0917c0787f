"""Groups as arrays of numbers on cells and nodes, which is all that VTK, XDMF and Medit files can hold.

Our own arrays are marks, so that groups may overlap: "region:NAME" and "nodes:NAME" are 1 on the members, and
"boundary:NAME" has a bit for each side of a cell.
"""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from fem.arrays import Bools, Ints
from fem.mesh.formats.cells import add_sides, top_dimension
from fem.mesh.formats.numbers import Numbers
from fem.mesh.kinds import Kind, entities, kind_of
from fem.mesh.mesh import Mesh
from fem.mesh.raw import Group, RawMesh, by_label, distinct
from fem.mesh.reference import Entities

CellArrays = Mapping[str, Mapping[int, Numbers]]
"""For each array's name, its values on each block that has any."""

# What arrays of labels are called, the likeliest to hold the user's own first.
_LABELS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"physical|CellEntityIds|name_to_read",
        r"material|^mat(_?ids?)?$",
        r"region|domain|attribute|marker|group|tags?$|(^|[:_])ref$|label|block|zone|boundar|^pid$",
    )
]
_NOT_LABELS = re.compile(r"^vtk|^gmsh:(geometrical|dim_tags)|^skfem:|(global|pedigree).*id", re.IGNORECASE)
_MOST_LABELS = 1000
_SKFEM_SIDES = {
    "line": "0 1",
    "triangle": "01 12 02",
    "quad": "01 12 23 03",
    "tetra": "012 013 023 123",
    "hexahedron": "0473 0321 0154 3762 4567 1265",
}


def group_arrays(mesh: Mesh, nodes: int) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """The marks of a mesh's groups: on its cells, and on `nodes` nodes of which its vertices are the first."""
    on_cells: dict[str, Ints] = {}
    on_nodes: dict[str, Ints] = {}
    for name, cells in mesh.regions.items():
        on_cells.setdefault(f"region:{name}", np.zeros(len(mesh.cells), dtype=np.uint8))[cells] = 1
    for name, facets in mesh.boundaries.items():
        marks = on_cells[f"boundary:{name}"] = np.zeros(len(mesh.cells), dtype=np.uint8)
        np.bitwise_or.at(marks, facets.cell, (1 << facets.side).astype(np.uint8))
    for name, vertices in mesh.node_sets.items():
        on_nodes.setdefault(f"nodes:{name}", np.zeros(nodes, dtype=np.uint8))[vertices] = 1
    return on_cells, on_nodes


def add_cell_arrays(raw: RawMesh, arrays: CellArrays, names: Mapping[tuple[int, int], str] | None = None) -> None:
    """Make groups of arrays of whole numbers. `names` gives those of labels that have one, by dimension and label.

    In each dimension one array names its groups by number alone; any other names them "array:number".
    """
    labelled: dict[int, dict[str, dict[int, Ints]]] = defaultdict(lambda: defaultdict(dict))
    for name, blocks in arrays.items():
        for block, given in blocks.items():
            kind = kind_of(raw.blocks[block][0])
            values = _whole(name, given, len(raw.blocks[block][1]))
            if values is not None and not _add_marks(raw, name, block, kind, values) and not _NOT_LABELS.search(name):
                labelled[kind.dimension][name][block] = values
    for dimension, candidates in labelled.items():
        first = True
        for name in sorted(candidates, key=_rank):
            labels = np.concatenate(list(candidates[name].values()))
            count = len(distinct(labels))
            if _rank(name) == len(_LABELS) and (count > _MOST_LABELS or count == len(labels) > 16):
                continue
            groups: dict[int, dict[int, Ints]] = defaultdict(dict)
            for block, values in candidates[name].items():
                for label, rows in by_label(values):
                    groups[label][block] = rows
            for label, members in sorted(groups.items()):
                if label or name != "gmsh:physical":
                    title = (names or {}).get((dimension, label), str(label)) if first else f"{name}:{label}"
                    raw.groups.append(Group(title, members))
            first = False


def add_node_arrays(raw: RawMesh, arrays: Mapping[str, Numbers]) -> None:
    """Make node sets of our marks, and of the non-zero labels of arrays that are named as labels are."""
    dimension = top_dimension(raw)
    has_facets = any(len(cells) and kind_of(name).dimension == dimension - 1 for name, cells in raw.blocks)
    first = True
    for name in sorted(arrays, key=_rank):
        values = _whole(name, arrays[name], len(arrays[name]))
        if values is None or not len(values):
            continue
        if name.startswith("nodes:"):
            raw.add("vertex", np.flatnonzero(values)[:, None], name.removeprefix("nodes:"))
        elif _rank(name) < len(_LABELS) and not _NOT_LABELS.search(name) and 1 < len(distinct(values)) <= _MOST_LABELS:
            for label, nodes in by_label(values * _corners(raw)[: len(values)]):
                title = str(label) if first else f"{name}:{label}"
                # Where a file labels its facets, its nodes' labels are not meant as boundaries.
                if label and has_facets:
                    raw.add("vertex", nodes[:, None], title)
                elif label:
                    raw.node_sets[title] = nodes
            first = False


def _corners(raw: RawMesh) -> Bools:
    """Which nodes are corners of cells. A label that only other nodes carry marks nothing that a mesh keeps."""
    found = np.zeros(len(raw.points), dtype=bool)
    for name, cells in raw.blocks:
        found[cells[:, : kind_of(name).corners].clip(0, len(found) - 1)] = True
    return found


def _rank(name: str) -> int:
    return next((rank for rank, pattern in enumerate(_LABELS) if pattern.search(name)), len(_LABELS))


def _whole(name: str, values: Numbers, count: int) -> Ints | None:
    """An array as labels, if it has one whole number for each of `count` items."""
    values = np.asarray(values)
    if values.size != count or values.dtype.kind not in "biuf":
        return None
    if values.dtype.kind == "f":
        named = _rank(name) < len(_LABELS) or name.startswith("nodes:")
        if not (named and (np.abs(values) < 2**53).all() and (values == np.round(values)).all()):
            return None
    return values.ravel() if values.dtype.kind in "iu" else values.ravel().astype(np.int64)


def _add_marks(raw: RawMesh, name: str, block: int, kind: Kind, values: Ints) -> bool:
    """Make a group of an array if it is one of our marks or of scikit-fem's, which are alike."""
    match = re.fullmatch(r"(region|boundary|skfem:s|skfem:b):(.+)", name, re.DOTALL)
    if match and match[1] in ("region", "skfem:s"):
        raw.groups.append(Group(match[2], {block: np.flatnonzero(values)}))
    elif match:
        sides: Entities = kind.faces if match[1] == "boundary" else entities(_SKFEM_SIDES.get(kind.name, ""))
        for side, corners in enumerate(sides):
            if len(rows := np.flatnonzero(values >> side & 1)):
                add_sides(raw, block, rows, corners, match[2])
    return match is not None
