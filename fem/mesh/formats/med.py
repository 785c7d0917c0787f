"""Salome's and Code_Aster's MED files. A family is a set of cells or nodes that belong to the same groups."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fem.arrays import Ints
from fem.errors import InputError, listing
from fem.mesh.formats.cells import add_cells
from fem.mesh.formats.source import decode_name
from fem.mesh.raw import Group, RawMesh, by_label

_KINDS = {
    key: kind
    for kind, keys in {
        "vertex": "PO1",
        "line": "SE2 SE3",
        "triangle": "TR3 TR6 TR7",
        "quad": "QU4 QU8 QU9",
        "tetra": "TE4 T10",
        "pyramid": "PY5 P13",
        "wedge": "PE6 P15 P18",
        "hexahedron": "HE8 H20 H27",
    }.items()
    for key in keys.split()
}
_HEXAHEDRON = "01 12 23 30 45 56 67 74 04 15 26 37 0123 0154 1265 2376 3047 4567 01234567"
_NAME_LENGTH = 80


def read(path: Path) -> RawMesh:
    with h5py.File(path, "r") as file:
        if not len(file.get("ENS_MAA", ())):
            raise InputError("this MED file holds no mesh.")
        steps = {name: _first_step(mesh) for name, mesh in file["ENS_MAA"].items()}
        name = max(steps, key=lambda name: steps[name]["NOE/COO"].size)
        mesh, step = file["ENS_MAA"][name], steps[name]
        if "MAI" not in step:
            raise InputError("the mesh lists no cells. Structured MED grids are not supported.")
        axes = int(mesh.attrs.get("ESP", mesh.attrs["DIM"]))
        raw = RawMesh(np.asarray(step["NOE/COO"]).reshape(axes, -1).T)
        if len(steps) > 1:
            raw.notices.append(f'the file holds the meshes {listing(steps)}; only the largest, "{name}", was read.')
        families = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(name, {})
        of_cells, of_nodes = _groups(families.get("ELEME", {})), _groups(families.get("NOEUD", {}))
        for key, block in step["MAI"].items():
            if key not in _KINDS:
                raise InputError(f'MED cells of the type "{key}" are not supported.')
            size = int(key.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
            cells = np.asarray(block["NOD"]).reshape(size, -1).T - 1
            number = add_cells(raw, _KINDS[key], cells, owners=_HEXAHEDRON if key == "H27" else None)
            raw.groups += [Group(group, {number: rows}) for group, rows in _members(block, of_cells).items()]
        raw.node_sets.update(_members(step["NOE"], of_nodes))
    return raw


def _first_step(mesh: Any) -> Any:
    return mesh if "NOE" in mesh else next(step for step in mesh.values() if "NOE" in step)


def _groups(families: Any) -> dict[int, list[str]]:
    """The names of the groups of each family."""
    found = {}
    for family in families.values():
        data = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        names = [decode_name(data[start : start + _NAME_LENGTH]) for start in range(0, len(data), _NAME_LENGTH)]
        found[int(family.attrs["NUM"])] = [name for name in names if name]
    return found


def _members(items: Any, groups: dict[int, list[str]]) -> dict[str, Ints]:
    """The rows in each group. A family that is not described is a group named by its number."""
    parts = defaultdict(list)
    for family, rows in by_label(np.asarray(items.get("FAM", np.zeros(0, dtype=int)))):
        for name in groups.get(family, [str(family)] if family else []):
            parts[name].append(rows)
    return {name: np.concatenate(rows) for name, rows in parts.items()}
