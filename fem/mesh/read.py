"""Read a mesh file, or have a geometry file meshed."""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from fem.errors import FemError, InputError, blame, listing, nearest
from fem.mesh.build import build_mesh
from fem.mesh.formats.source import check_file
from fem.mesh.mesh import Coordinates, Mesh
from fem.mesh.raw import RawMesh
from fem.text import no_such_file

GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".brp", ".stl")
# The module of fem.mesh.formats that reads each suffix.
_READERS = {
    **dict.fromkeys((".msh", ".msh2", ".msh4", ".gmsh"), "msh"),
    ".inp": "abaqus",
    **dict.fromkeys((".mesh", ".meshb"), "medit"),
    **dict.fromkeys((".vtk", ".vtu", ".vtp", ".vts", ".vtr", ".vti"), "vtk"),
    **dict.fromkeys((".xdmf", ".xmf"), "xdmf"),
    **dict.fromkeys((".bdf", ".nas", ".fem", ".dat"), "nastran"),
    ".su2": "su2",
    **dict.fromkeys((".med", ".rmed", ".mmed"), "med"),
    **dict.fromkeys((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), "exodus"),
}
MESH_SUFFIXES = tuple(_READERS)


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    size: Any = None,
    coordinates: Coordinates = "cartesian",
    parameters: Mapping[str, float] | None = None,
) -> Mesh:
    """Read a mesh with its groups, or mesh a geometry file. The suffix gives the format.

    Lengths are multiplied by `scale`. `size`, the edge length as a number or an expression of position that may use
    `parameters`, is for geometry files only.
    """
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    with blame(file=path):
        _check_path(path)
        if suffix in GEOMETRY_SUFFIXES:
            from fem.mesh.cad import mesh_geometry_file

            return mesh_geometry_file(path, scale=scale, size=size, coordinates=coordinates, parameters=parameters)
        if suffix not in _READERS:
            # A suffix that is merely similar, as .xml is to .xmf, is another format's and no slip of the fingers.
            slips = [known for known in (*_READERS, *GEOMETRY_SUFFIXES) if sorted(known) == sorted(suffix)]
            raise InputError(
                f'the suffix "{suffix}" is not that of a known format.{nearest(suffix, slips)} Meshes:'
                f" {listing(_READERS, most=len(_READERS))}. Geometry: {listing(GEOMETRY_SUFFIXES)}."
                " Gmsh or meshio can convert most others."
            )
        if size is not None:
            raise InputError("this file is already a mesh, so a size cannot apply to it. Leave it out.", key="size")
        return build_mesh(_read_raw(path, _READERS[suffix]), scale=scale, coordinates=coordinates)


def _check_path(path: Path) -> None:
    try:
        if not path.exists():
            raise InputError(no_such_file(path))
        if path.is_dir():
            raise InputError("this is a folder, not a file.")
        check_file(path)
        with path.open("rb") as file:
            start = file.read(32)
    except (OSError, ValueError) as error:
        raise InputError(f"the file cannot be opened: {getattr(error, 'strerror', error)}.") from None
    if not start:
        raise InputError("the file is empty.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError('this is a Git LFS pointer and not the file itself. Fetch that with "git lfs pull".')


def _read_raw(path: Path, reader: str) -> RawMesh:
    module = import_module(f"fem.mesh.formats.{reader}")
    try:
        raw: RawMesh = module.read(path)
    except FemError:
        raise
    except MemoryError:
        raise InputError("the file is damaged, or its mesh does not fit in memory.") from None
    except Exception as error:
        # A damaged file can trip a parser, ours or a library's, in any way at all.
        cause = str(error)[:200] or type(error).__name__
        raise InputError(
            f"the file is cut off, damaged, or not in the format that its suffix says ({cause})."
        ) from error
    return raw
