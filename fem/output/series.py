"""Field files that ParaView opens. Each output is a file of its own, so that a run cut short leaves whole files."""

import base64
import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from fem.arrays import Floats
from fem.mesh.export import VTK_TYPES
from fem.output.folder import Content
from fem.output.grid import Grid

Write = Callable[[str, Content], object]
Fields = Mapping[str, Floats]

_XML = '<?xml version="1.0" encoding="utf-8"?>\n'
SIGNATURE = "Fields written by VeriFEM, format 1"


class Series(ABC):
    """An index named `stem` plus `suffix`, and one file for each output in the folder `parts`."""

    suffix: str

    def __init__(self, grid: Grid, write: Write, stem: str, parts: str) -> None:
        self.name = stem + self.suffix
        self._grid, self._write, self._parts = grid, write, parts
        self._entries: list[str] = []

    def add(self, t: float, fields: Fields, *, written: bool = False) -> None:
        """Write one output, unless it is `written` already. The index has it after the next `flush`."""
        self._entries.append(self._add(f"{self._parts}/u_{len(self._entries):06d}", float(t), fields, written))

    def flush(self) -> None:
        self._write(self.name, f"{_XML}<!-- {SIGNATURE} -->\n{self._index(''.join(self._entries))}")

    @abstractmethod
    def _add(self, stem: str, t: float, fields: Fields, written: bool) -> str: ...

    @abstractmethod
    def _index(self, entries: str) -> str: ...


class Vtu:
    """VTK's XML file of one grid, which is encoded once however many fields are written on it."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def content(self, fields: Fields) -> Iterator[bytes]:
        grid = self._grid
        yield (
            f"{_XML}<!-- {SIGNATURE} -->\n"
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
            f'<UnstructuredGrid>\n<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{len(grid.cells)}">\n'
        ).encode()
        yield from self._geometry
        for location, tag in (("point", "PointData"), ("cell", "CellData")):
            here = location == grid.location
            arrays = {**(fields if here else {}), **(grid.regions if location == "cell" else {})}
            yield (f'<{tag} Scalars="u">\n' if here else f"<{tag}>\n").encode()
            for name, values in arrays.items():
                yield from _data_array(name, values)
            yield f"</{tag}>\n".encode()
        yield b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"

    @cached_property
    def _geometry(self) -> list[bytes]:
        grid = self._grid
        count, width = grid.cells.shape
        whole = np.int32 if grid.cells.size < 2**31 else np.int64
        return [
            b"<Points>\n",
            *_data_array("Points", grid.points),
            b"</Points>\n<Cells>\n",
            *_data_array("connectivity", grid.cells.astype(whole, copy=False).ravel()),
            *_data_array("offsets", np.arange(width, count * width + 1, width, dtype=whole)),
            *_data_array("types", np.full(count, VTK_TYPES[grid.name], dtype=np.uint8)),
            b"</Cells>\n",
        ]


def _number_type(values: Any) -> str:
    return {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind]


def _data_array(name: str, values: Any) -> list[bytes]:
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    kind = f"{_number_type(values)}{8 * values.itemsize}"
    raw = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    return [
        f'<DataArray type="{kind}" Name="{name}"{components} format="binary">'.encode(),
        base64.b64encode(len(raw).to_bytes(8, "little") + raw),
        b"</DataArray>\n",
    ]


class PvdSeries(Series):
    """ParaView's collection of VTU files. Each opens by itself too, at the price of repeating the mesh."""

    suffix = ".pvd"

    @cached_property
    def _vtu(self) -> Vtu:
        return Vtu(self._grid)

    def _add(self, stem: str, t: float, fields: Fields, written: bool) -> str:
        if not written:
            self._write(f"{stem}.vtu", self._vtu.content(fields))
        return f'<DataSet timestep="{t!r}" part="0" file={quoteattr(f"{stem}.vtu")}/>\n'

    def _index(self, entries: str) -> str:
        return f'<VTKFile type="Collection" version="1.0">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'


class XdmfSeries(Series):
    """XDMF with the numbers in HDF5 files and the mesh stored once. A `single` field has no time."""

    suffix = ".xdmf"
    single = False

    @cached_property
    def _mesh(self) -> str:
        from fem.mesh.formats.xdmf import TOPOLOGIES

        grid, file = self._grid, f"{self._parts}/mesh.h5"
        self._write(file, _hdf5({"points": grid.points, "cells": grid.cells, **grid.regions}))
        count, width = grid.cells.shape
        return (
            f'<Geometry GeometryType="XYZ">{_item(file, "points", grid.points)}</Geometry>\n'
            f'<Topology TopologyType="{TOPOLOGIES[grid.name][0]}" NumberOfElements="{count}" NodesPerElement="{width}">'
            f"{_item(file, 'cells', grid.cells)}</Topology>\n{_attributes(file, grid.regions, 'Cell')}"
        )

    def _add(self, stem: str, t: float, fields: Fields, written: bool) -> str:
        if not written:
            self._write(f"{stem}.h5", _hdf5(fields))
        time = "" if self.single else f'<Time Value="{t!r}"/>\n'
        values = _attributes(f"{stem}.h5", fields, "Node" if self._grid.location == "point" else "Cell")
        return f'<Grid Name="fields" GridType="Uniform">\n{time}{self._mesh}{values}</Grid>\n'

    def _index(self, entries: str) -> str:
        if not self.single:
            entries = f'<Grid Name="series" GridType="Collection" CollectionType="Temporal">\n{entries}</Grid>\n'
        return f'<Xdmf Version="3.0">\n<Domain>\n{entries}</Domain>\n</Xdmf>\n'


def _item(file: str, key: str, values: Any) -> str:
    shape = " ".join(map(str, values.shape))
    return (
        f'<DataItem DataType="{_number_type(values)}" Precision="{values.itemsize}" Dimensions="{shape}" Format="HDF">'
        f"{escape(file)}:/{key}</DataItem>"
    )


def _attributes(file: str, arrays: Mapping[str, Any], centre: str) -> str:
    return "".join(
        f'<Attribute Name="{name}" AttributeType="Scalar" Center="{centre}">{_item(file, name, values)}</Attribute>\n'
        for name, values in arrays.items()
    )


def _hdf5(arrays: Mapping[str, Any]) -> bytes:
    """Built in memory, since the HDF5 library does not recover from a full disk."""
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["content"] = SIGNATURE
        for name, values in arrays.items():
            file.create_dataset(name, data=values)
    return image.getvalue()
