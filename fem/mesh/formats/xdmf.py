"""XDMF, with its numbers inline or in HDF5 or binary files, and with further grids that label facets or cells."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from fem.arrays import Ints
from fem.errors import InputError
from fem.mesh.export import vtk_cells
from fem.mesh.formats.cells import add_nodes
from fem.mesh.formats.labels import add_cell_arrays, add_node_arrays, group_arrays
from fem.mesh.formats.numbers import Numbers, cut_off, parse_numbers, run_length
from fem.mesh.formats.source import companion
from fem.mesh.mesh import Mesh
from fem.mesh.raw import Group, RawMesh

# XDMF's name, its number in a mixed topology, and the node count.
TOPOLOGIES = {
    "vertex": ("Polyvertex", 1, 1),
    "line": ("Polyline", 2, 2),
    "triangle": ("Triangle", 4, 3),
    "quad": ("Quadrilateral", 5, 4),
    "tetra": ("Tetrahedron", 6, 4),
    "pyramid": ("Pyramid", 7, 5),
    "wedge": ("Wedge", 8, 6),
    "hexahedron": ("Hexahedron", 9, 8),
    "line3": ("Edge_3", 34, 3),
    "quad9": ("Quadrilateral_9", 35, 9),
    "triangle6": ("Triangle_6", 36, 6),
    "quad8": ("Quadrilateral_8", 37, 8),
    "tetra10": ("Tetrahedron_10", 38, 10),
    "pyramid13": ("Pyramid_13", 39, 13),
    "wedge15": ("Wedge_15", 40, 15),
    "wedge18": ("Wedge_18", 41, 18),
    "hexahedron20": ("Hexahedron_20", 48, 20),
    "hexahedron27": ("Hexahedron_27", 50, 27),
}
_BY_NUMBER = {number: name for name, (_, number, _) in TOPOLOGIES.items()}
_BY_NAME = {
    spelling.lower(): name
    for name, (title, _, _) in TOPOLOGIES.items()
    for spelling in (title, re.sub(r"(Tri|Quad|Tet|Hex)[a-z]+_", r"\1_", title))
}
_SIGNATURE = "VeriFEM mesh"


def read(path: Path) -> RawMesh:
    return _File(path).raw


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = ElementTree.fromstring(path.read_bytes().lstrip())
        self.raw = RawMesh(np.zeros((0, 3)))
        self.geometries: list[tuple[Numbers, int]] = []
        on_cells: dict[str, dict[int, Numbers]] = defaultdict(dict)
        on_nodes: dict[str, Numbers] = {}
        offset = 0
        origins: dict[int, Ints] = {}
        for grid in _grids(self.root):
            # A grid without nodes or cells of its own includes or refers to those of the grid before.
            if (geometry := grid.find("Geometry")) is not None and len(geometry):
                offset = self._geometry(geometry)
            if (topology := grid.find("Topology")) is not None and not topology.get("Reference"):
                origins = self._topology(topology, offset)
            count = sum(len(rows) for rows in origins.values())
            for attribute in grid.findall("Attribute"):
                centre, name = attribute.get("Center", "Node").lower(), attribute.get("Name", "")
                item = attribute.find("DataItem")
                if item is None or attribute.get("ItemType") or item.get("ItemType", "Uniform") != "Uniform":
                    continue
                values = self._values(item)
                if centre == "cell" and len(values) == count:
                    on_cells[name].update({block: values[rows] for block, rows in origins.items()})
                elif centre == "node" and len(values) == len(self.raw.points) - offset:
                    on_nodes[name] = np.concatenate([np.zeros(offset, dtype=values.dtype), values])
            for group in grid.findall("Set"):
                self._set(group, origins, offset)
        add_cell_arrays(self.raw, on_cells, self._names())
        add_node_arrays(self.raw, on_nodes)

    def _names(self) -> dict[tuple[int, int], str]:
        """The names of Gmsh's physical groups, where meshio has passed them on."""
        listed = [
            ElementTree.fromstring(one.text or "")
            for one in self.root.iter("Information")
            if "<main" in (one.text or "")
        ]
        entries = [entry for main in listed for entry in main.iter("map")]
        return {(int(entry.get("dim", 0)), int(entry.text or 0)): entry.get("key", "") for entry in entries}

    def _values(self, item: Element, depth: int = 0) -> Numbers:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            target = self.root.find(re.sub(r"^/Xdmf", ".", text if reference == "XML" else reference))
            if target is None or depth > 16:
                raise InputError("a DataItem refers to one that does not exist.")
            return self._values(target, depth + 1)
        if item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(f'a DataItem of the type "{item.get("ItemType")}" is not supported.')
        form, kind = item.get("Format", "XML").upper(), item.get("NumberType", item.get("DataType", "Float")).lower()
        size = int(np.prod([int(word) for word in item.get("Dimensions", "0").split()]))
        if form == "XML":
            values = parse_numbers(text.encode(), float if kind == "float" else int, "a DataItem")
        elif form == "BINARY":
            code = "f" if kind == "float" else "u" if kind[0] == "u" else "i"
            order = ">" if item.get("Endian") == "Big" else "<"
            dtype = f"{order}{code}{item.get('Precision', 1 if 'char' in kind else 4)}"
            values = np.fromfile(companion(self.path, text), dtype, offset=int(item.get("Seek", 0)))[: size or None]
        else:
            import h5py

            name, _, key = text.rpartition(":")
            with h5py.File(companion(self.path, name), "r") as file:
                values = np.asarray(file[key]).ravel()
        if len(values) < size:
            raise cut_off("a DataItem")
        return values

    def _geometry(self, geometry: Element) -> int:
        """Add a grid's nodes unless an earlier grid has the same, and return the row of the first."""
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        parts = [self._values(item) for item in geometry.findall("DataItem")]
        if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f'the geometry type "{kind}" is not supported: the nodes must be listed.')
        points = np.column_stack(parts) if "_" in kind else parts[0].reshape(-1, len(kind))
        for known, offset in self.geometries:
            if np.array_equal(known, points):
                return offset
        self.geometries.append((points, len(self.raw.points)))
        add_nodes(self.raw, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))
        return self.geometries[-1][1]

    def _topology(self, topology: Element, offset: int) -> dict[int, Ints]:
        """Add a grid's cells, and return for each new block the places of its rows in the grid."""
        kind = topology.get("TopologyType", topology.get("Type", ""))
        item = topology.find("DataItem")
        if item is None or kind.lower() not in (*_BY_NAME, "mixed"):
            raise InputError(f'the topology type "{kind}" is not supported.')
        values, offset = self._values(item).astype(np.int64), offset - int(topology.get("BaseOffset", 0))
        if kind.lower() == "mixed":
            blocks = list(_unmix(values))
        else:
            name = _BY_NAME[kind.lower()]
            cells = values.reshape(-1, TOPOLOGIES[name][2])
            if order := topology.get("Order"):
                cells = cells[:, [int(word) for word in order.split()]]
            blocks = [(name, cells, np.arange(len(cells)))]
        return {self.raw.add(name, cells + offset): rows for name, cells, rows in blocks}

    def _set(self, group: Element, origins: dict[int, Ints], offset: int) -> None:
        kind, name = group.get("SetType", group.get("Type", "")).lower(), group.get("Name", "")
        item = group.find("DataItem")
        if item is not None and kind == "node":
            self.raw.node_sets[name] = self._values(item).astype(np.int64) + offset
        elif item is not None and kind == "cell":
            cells = self._values(item)
            self.raw.groups.append(Group(name, {n: np.flatnonzero(np.isin(at, cells)) for n, at in origins.items()}))
        else:
            self.raw.notices.append(f'the set "{name}" is neither of nodes nor of cells, and is left out.')


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that hold data; of a series in time, only the first."""
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.tag == "Grid" and not children:
        yield parent
    for child in children[: 1 if parent.get("CollectionType", "").lower() == "temporal" else None]:
        yield from _grids(child)


def _unmix(values: Ints) -> Iterator[tuple[str, Ints, Ints]]:
    """The cells of each type in a mixed topology, with their places in it."""
    runs: dict[str, list[tuple[Ints, Ints]]] = defaultdict(list)
    at = done = 0
    while at < len(values):
        number = int(values[at])
        heading = 2 if number <= 3 else 1
        name = {3: "triangle", 4: "quad"}.get(int(values[at + 1])) if number == 3 else _BY_NUMBER.get(number)
        if name is None or (heading == 2 and values[at + 1] != TOPOLOGIES[name][2]):
            raise InputError(f"cells of XDMF's type {number} are not supported.")
        width = heading + TOPOLOGIES[name][2]
        if not (count := run_length(values[at:], width, list(range(heading)))):
            raise cut_off("the topology")
        runs[name].append((values[at : at + count * width].reshape(count, width)[:, heading:], done + np.arange(count)))
        at, done = at + count * width, done + count
    for name, parts in runs.items():
        cells, rows = map(np.concatenate, zip(*parts, strict=True))
        yield name, cells, rows


def check_target(path: Path) -> None:
    """The user names only the XDMF file, so the HDF5 file beside it must not replace one of theirs."""
    import h5py

    heavy = path.with_suffix(".h5")
    if heavy.exists():
        if h5py.is_hdf5(heavy):
            with h5py.File(heavy, "r") as file:
                if file.attrs.get("content") == _SIGNATURE:
                    return
        raise InputError(f'its numbers would go to "{heavy.name}", which holds something else. Choose another name.')


def write(mesh: Mesh, path: Path) -> None:
    import h5py

    points, cells, name = vtk_cells(mesh)
    root = Element("Xdmf", Version="3.0")
    grid = SubElement(SubElement(root, "Domain"), "Grid", Name="mesh")
    heavy = path.with_suffix(".h5")
    with h5py.File(heavy, "w") as file:
        file.attrs["content"] = _SIGNATURE

        def store(parent: Element, values: Numbers) -> None:
            key = f"data{len(file)}"
            file.create_dataset(key, data=values, compression="gzip", compression_opts=1)
            SubElement(
                parent,
                "DataItem",
                DataType={"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind],
                Precision=str(values.itemsize),
                Dimensions=" ".join(map(str, values.shape)),
                Format="HDF",
            ).text = f"{heavy.name}:/{key}"

        store(SubElement(grid, "Geometry", GeometryType="XYZ"), points)
        shape = {"NumberOfElements": str(len(cells)), "NodesPerElement": str(cells.shape[1])}
        store(SubElement(grid, "Topology", shape, TopologyType=TOPOLOGIES[name][0]), cells)
        for centre, arrays in zip(("Cell", "Node"), group_arrays(mesh, len(points)), strict=True):
            for title, values in arrays.items():
                attribute = SubElement(grid, "Attribute", Name=title, AttributeType="Scalar", Center=centre)
                store(attribute, values.astype(np.int32))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
