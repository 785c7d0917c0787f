"""Write a mesh, whole or not at all."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

from fem.errors import InputError, blame, listing
from fem.mesh.formats import msh_writer, vtk, xdmf
from fem.mesh.mesh import Mesh

_WRITERS = {".msh": msh_writer.write, ".vtu": vtk.write, ".vtk": vtk.write, ".xdmf": xdmf.write, ".xmf": xdmf.write}


def save_mesh(mesh: Mesh, path: str | os.PathLike[str]) -> None:
    path = Path(path).expanduser()
    with blame(file=path):
        write = _WRITERS.get(path.suffix.lower())
        if write is None:
            raise InputError(f'a mesh cannot be saved as "{path.suffix}". The formats are: {listing(_WRITERS)}.')
        try:
            if write is xdmf.write:
                xdmf.check_target(path)
            path.parent.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=path.parent, prefix=".saving-") as folder:
                write(mesh, Path(folder, path.name))
                # The named file comes last, once what it refers to is in place.
                for file in sorted(Path(folder).iterdir(), key=lambda file: file.name == path.name):
                    file.replace(path.parent / file.name)
        except OSError as error:
            raise InputError(f"the file cannot be written: {error.strerror or error}.") from None
