"""VTK's legacy and XML files, through VTK itself: meshio's readers skip cells and pieces that they do not know."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from fem.arrays import Ints
from fem.errors import InputError
from fem.mesh.export import VTK_TYPES, vtk_cells
from fem.mesh.formats.cells import add_cells, add_reduced, complete_size
from fem.mesh.formats.labels import add_cell_arrays, add_node_arrays, group_arrays
from fem.mesh.formats.numbers import Numbers
from fem.mesh.formats.source import decode_name, text_bytes
from fem.mesh.kinds import KINDS, entities
from fem.mesh.mesh import Mesh
from fem.mesh.raw import RawMesh, by_label

_NAMES = {number: name for name, number in VTK_TYPES.items()}
_ALIGNED = {8: ("quad", [0, 1, 3, 2]), 11: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
_LAGRANGE = {
    68: ("line", "01"),
    69: ("triangle", "01 12 20"),
    70: ("quad", "01 12 32 03"),
    71: ("tetra", "01 12 20 03 13 23"),
    72: ("hexahedron", "01 12 32 03 45 56 76 47 04 15 26 37"),
    73: ("wedge", "01 12 20 34 45 53 03 14 25"),
}
_XML = {
    ".vtu": "UnstructuredGrid",
    ".vtp": "PolyData",
    ".vts": "StructuredGrid",
    ".vtr": "RectilinearGrid",
    ".vti": "ImageData",
}
_POLY_VERTEX, _POLY_LINE, _POLYGON = 2, 4, 7


def read(path: Path) -> RawMesh:
    from vtkmodules import vtkIOXML
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader: Any
    with _complaints_raised("the file is cut off, damaged, or not a VTK file"):
        if kind := _XML.get(path.suffix.lower()):
            reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
            reader.SetFileName(str(path))
        else:
            data = text_bytes(path)
            reader = vtkDataSetReader()
            reader.ReadFromInputStringOn()
            reader.SetBinaryInputString(data, len(data))
            reader.ReadAllScalarsOn()
            reader.ReadAllFieldsOn()
        reader.Update()
    if reader.GetOutput() is None:
        raise InputError("the file holds no mesh.")
    return from_dataset(reader.GetOutput())


def write(mesh: Mesh, path: Path) -> None:
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    if path.suffix.lower() == ".vtu":
        writer = vtkXMLUnstructuredGridWriter()
        writer.SetDataModeToBinary()
    else:
        writer = vtkUnstructuredGridWriter()
        writer.SetFileTypeToBinary()
    # VTK's XML writer copies names into its attributes as they are.
    writer.SetInputData(to_grid(mesh, escape if path.suffix.lower() == ".vtu" else str))
    writer.SetFileName(str(path))
    with _complaints_raised("the file cannot be written"):
        writer.Write()


@contextmanager
def _complaints_raised(message: str) -> Iterator[None]:
    """VTK prints its errors and carries on with what it has. Raise them instead."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(before)
    output = window.GetOutput() or ""
    for complaint in (output if isinstance(output, str) else decode_name(output)).split("\n\n"):
        if complaint.strip() and "file version" not in complaint.lower():
            cause = re.sub(r"^.*?\(0x\w+\): ", "", complaint.strip().splitlines()[-1])
            raise InputError(f"{message} ({cause[:200].strip()}).")


def to_grid(mesh: Mesh, spell: Callable[[str], str] = str) -> Any:
    """A `vtkUnstructuredGrid` with one cell for each of the mesh's, and its groups as marks."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkUnstructuredGrid

    plain = vtk_cells(mesh)
    grid, points, cells = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(plain.points, deep=True))
    offsets = np.arange(0, plain.cells.size + 1, plain.cells.shape[1])
    cells.SetData(*(numpy_to_vtk(array.astype(np.int64), deep=True) for array in (offsets, plain.cells.ravel())))
    grid.SetPoints(points)
    grid.SetCells(numpy_to_vtk(np.full(len(plain.cells), plain.vtk_type, dtype=np.uint8), deep=True), cells)
    targets = grid.GetCellData(), grid.GetPointData()
    for target, arrays in zip(targets, group_arrays(mesh, len(plain.points)), strict=True):
        for name, values in arrays.items():
            array = numpy_to_vtk(values, deep=True)
            array.SetName(spell(name))
            target.AddArray(array)
    return grid


def from_dataset(dataset: Any) -> RawMesh:
    """The cells and groups of any VTK data set."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if not dataset.GetNumberOfCells() or not dataset.GetNumberOfPoints():
        raise InputError("the mesh has no cells. If it comes from a file, that may be cut off.")
    grid = dataset
    if not dataset.IsA("vtkUnstructuredGrid"):
        from vtkmodules.vtkFiltersCore import vtkAppendFilter

        append = vtkAppendFilter()
        append.AddInputData(dataset)
        append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
        append.Update()
        grid = append.GetOutput()
    raw = RawMesh(np.array(vtk_to_numpy(grid.GetPoints().GetData()), dtype=float))
    offsets, nodes = (
        vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
    )
    try:
        types = grid.GetCellTypes()
    except TypeError:
        types = grid.GetCellTypesArray()  # Before VTK 9.6.
    if types is None or types.GetNumberOfTuples() != len(offsets) - 1:
        raise InputError("the file is cut off: its cells have no types.")
    origins: dict[int, Ints] = {}
    for key, rows in by_label(np.diff(offsets).astype(np.int64) * 256 + vtk_to_numpy(types)):
        size, vtk_type = divmod(key, 256)
        if size:
            block = _add(raw, vtk_type, nodes[offsets[rows, None] + np.arange(size)])
            origins[block] = np.repeat(rows, len(raw.blocks[block][1]) // len(rows))
    arrays = _arrays(grid.GetCellData()).items()
    add_cell_arrays(raw, {name: {block: values[rows] for block, rows in origins.items()} for name, values in arrays})
    add_node_arrays(raw, _arrays(grid.GetPointData()))
    return raw


def _arrays(data: Any) -> dict[str, Numbers]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    found = {}
    for array in map(data.GetArray, range(data.GetNumberOfArrays())):
        if array is not None and array.GetNumberOfComponents() == 1 and not array.IsA("vtkBitArray"):
            name = array.GetName() or ""
            found[name if isinstance(name, str) else decode_name(name)] = vtk_to_numpy(array)
    return found


def _add(raw: RawMesh, vtk_type: int, cells: Ints) -> int:
    size = cells.shape[1]
    if vtk_type in _NAMES:
        return raw.add(_NAMES[vtk_type], cells)
    if vtk_type in _ALIGNED:
        return raw.add(_ALIGNED[vtk_type][0], cells[:, _ALIGNED[vtk_type][1]])
    if vtk_type == _POLY_VERTEX:
        return raw.add("vertex", cells.reshape(-1, 1))
    if vtk_type == _POLY_LINE:
        return raw.add("line", np.stack([cells[:, :-1], cells[:, 1:]], axis=2).reshape(-1, 2))
    if vtk_type == _POLYGON and size in (3, 4):
        return raw.add("triangle" if size == 3 else "quad", cells)
    if vtk_type in _LAGRANGE:
        name, edges = _LAGRANGE[vtk_type]
        order = next((order for order in range(1, 11) if complete_size(name, order) == size), 0)
        if order > 2:
            return add_reduced(raw, KINDS[name], cells, order, entities(edges))
        if order:
            return add_cells(raw, name, cells)
    what = {6: "triangle strips", 7: "polygons", 42: "polyhedra"}.get(vtk_type, f"cells of VTK's type {vtk_type}")
    raise InputError(f"{what} with {size} nodes are not supported. Divide them into triangles or tetrahedra first.")
