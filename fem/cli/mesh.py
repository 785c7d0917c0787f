"""`fem mesh`."""

from pathlib import Path
from typing import Annotated

import typer

from fem.cli import terminal
from fem.cli.options import Json, Sets, overrides


def mesh(
    file: Annotated[Path, typer.Argument(help="A mesh, a geometry file or a case file.")],
    size: Annotated[str | None, typer.Option(help="The edge length for geometry: a number or an expression.")] = None,
    sets: Sets = None,
    json: Json = False,
) -> None:
    """Describe a mesh: its cells, their quality, and its regions and boundaries."""
    from fem.mesh.describe import describe
    from fem.model.case import load_case_mesh

    with terminal.working():
        description = describe(load_case_mesh(file, overrides=overrides(sets)))
    terminal.print_json(description)
