"""Exodus II. Element blocks and element sets become regions, and side sets become boundaries."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fem.arrays import Ints
from fem.errors import InputError
from fem.mesh.formats.cells import PATRAN_EDGES, add_cells, add_sides, by_block
from fem.mesh.formats.source import decode_name
from fem.mesh.kinds import KINDS, entities, kind_of
from fem.mesh.raw import Group, RawMesh, by_label

# By the first three letters of the type's name.
_KINDS = {
    **dict.fromkeys(("SPH", "CIR", "NOD", "POI"), "vertex"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD", "LIN"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quad"),
    "TRI": "triangle",
    "TET": "tetra",
    "PYR": "pyramid",
    "WED": "wedge",
    "HEX": "hexahedron",
}
_OWNERS = {
    "hexahedron": PATRAN_EDGES["hexahedron"] + " 01234567 0123 4567 0374 1265 0154 2376",
    "wedge": PATRAN_EDGES["wedge"] + " 0143 1254 2035",
}
_SIDES = {
    "vertex": "0",
    "line": "0 1",
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "013 123 032 021",
    "pyramid": "014 124 234 043 0321",
    "wedge": "0143 1254 0352 021 345",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
}


def read(path: Path) -> RawMesh:
    with _variables(path) as variables:
        axes = [_array(variables[key]) for key in ("coordx", "coordy", "coordz") if key in variables]
        if not axes and "coord" not in variables:
            raise InputError("this is not an Exodus mesh: it has no coordinates.")
        raw = RawMesh(np.array(axes or _array(variables["coord"]), dtype=float).T)
        shells = [_add_block(raw, variables[key], name) for key, name in _named(variables, "eb", "connect")]
        starts = np.cumsum([0] + [len(cells) for _, cells in raw.blocks]).tolist()
        for key, name in _named(variables, "els", "elem_els"):
            raw.groups.append(Group(name, dict(by_block(starts, _array(variables[key]) - 1))))
        for key, name in _named(variables, "ss", "elem_ss"):
            cells, sides = _array(variables[key]) - 1, _array(variables[key.replace("elem", "side")])
            _add_side_set(raw, name, cells, sides, starts, shells)
        for key, name in _named(variables, "ns", "node_ns"):
            raw.node_sets[name] = np.append(raw.node_sets.get(name, []), _array(variables[key]) - 1).astype(int)
    return raw


@contextmanager
def _variables(path: Path) -> Iterator[Mapping[str, Any]]:
    """The variables of a netCDF file, classic or stored in HDF5."""
    with path.open("rb") as handle:
        start = handle.read(4)
    if start == b"CDF\5":
        raise InputError('netCDF\'s 64-bit data format is not supported. Convert the file with "nccopy -k nc4".')
    if start.startswith(b"CDF"):
        from scipy.io import netcdf_file

        with path.open("rb") as handle, netcdf_file(handle, mmap=False) as file:
            yield file.variables
    else:
        import h5py

        with h5py.File(path, "r") as file:
            yield file


def _array(variable: Any) -> Any:
    values = np.asarray(variable[:])
    return values.astype(np.int64) if values.dtype.kind in "iu" else values


def _named(variables: Mapping[str, Any], prefix: str, stem: str) -> Iterator[tuple[str, str]]:
    """The variable of each block or set that is not empty, and its name, or else its number."""
    numbers = _array(variables[f"{prefix}_prop1"]) if f"{prefix}_prop1" in variables else []
    names = _array(variables[f"{prefix}_names"]) if f"{prefix}_names" in variables else []
    for place in sorted(int(key[len(stem) :]) for key in variables if key.removeprefix(stem).isdigit()):
        name = decode_name(names[place - 1].tobytes()) if place <= len(names) else ""
        # netCDF fills what was never written with a large negative number.
        number = numbers[place - 1] if place <= len(numbers) and numbers[place - 1] >= 0 else place
        yield f"{stem}{place}", name or str(number)


def _add_block(raw: RawMesh, variable: Any, name: str) -> bool:
    """Add an element block, and say whether its cells are shells, whose first two sides are their faces."""
    title = variable.attrs["elem_type"] if hasattr(variable, "attrs") else variable.elem_type
    title = (title if isinstance(title, str) else decode_name(bytes(title))).upper()
    if title[:3] not in _KINDS:
        raise InputError(f'Exodus elements of the type "{title}" are not supported.')
    cells = _array(variable) - 1
    kind = {2: "line", 3: "triangle", 6: "triangle"}.get(cells.shape[1], "quad") if title[:3] == "SHE" else None
    kind = kind or _KINDS[title[:3]]
    if cells.shape[1] > KINDS[kind].sizes[-1] and kind != "tetra":
        raise InputError(f'Exodus elements of the type "{title}" with {cells.shape[1]} nodes are not supported.')
    add_cells(raw, kind, cells, name, owners=_OWNERS.get(kind))
    return "SHELL" in title or (kind == "triangle" and raw.points.shape[1] == 3)


def _add_side_set(raw: RawMesh, name: str, cells: Ints, sides: Ints, starts: list[int], shells: list[bool]) -> None:
    if len(cells) and not 0 <= cells.min() <= cells.max() < starts[-1]:
        raise InputError(f'the side set "{name}" refers to an element that does not exist.')
    for side, entries in by_label(sides):
        for block, rows in by_block(starts, cells[entries]):
            kind = kind_of(raw.blocks[block][0])
            # Triangles in space count their sides as shells do, unless the file only ever uses sides 1 to 3.
            shell = shells[block] and (kind.name != "triangle" or raw.points[:, -1].any() or sides.max() > 3)
            corners = (tuple(range(kind.corners)),) * (2 * bool(shell)) + entities(_SIDES[kind.name])
            if not 1 <= side <= len(corners):
                raise InputError(f'the side set "{name}" refers to side {side} of a {kind.name}.')
            add_sides(raw, block, rows, corners[side - 1], name)
