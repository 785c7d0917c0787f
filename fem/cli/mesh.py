"""`fem mesh`."""

from contextlib import ExitStack
from math import floor, log10
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fem.cli import terminal
from fem.cli.options import Json, NoOutput, Out, Sets, check_output, overrides
from fem.errors import InputError, blame
from fem.text import legible

if TYPE_CHECKING:
    from fem.mesh.mesh import Mesh

_MEASURES = ("count", "length", "area", "volume")


def mesh(
    file: Annotated[Path, typer.Argument(help="A mesh, a geometry file or a case file.")],
    size: Annotated[str | None, typer.Option(help="The edge length for geometry: a number or an expression.")] = None,
    scale: Annotated[float | None, typer.Option(help="Multiply a file's lengths, as by 0.001 for millimetres.")] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the mesh as .msh, .vtu or .xdmf.")] = None,
    sets: Sets = None,
    json: Json = False,
    out: Out = None,
    no_output: NoOutput = False,
) -> None:
    """Describe a mesh: its cells, their quality, and its regions and boundaries, which it draws with their names."""
    from fem.mesh.describe import describe

    check_output(no_output, out=out, save=save)
    changes = overrides([*(sets or ()), *([] if size is None else [f"mesh.size={size}"])])
    changes |= {} if scale is None else {"mesh.scale": scale}
    if save is not None and save.exists():
        raise InputError("this exists already. Move it, or choose another name.", file=str(save))
    picture, drawing, notes = None, not no_output, []
    with terminal.working(), ExitStack() as stack:
        if drawing:
            from fem.output.folder import ResultFolder, default_folder
            from fem.output.renderer import NoPicture, Renderer

            renderer = stack.enter_context(Renderer())
            try:
                place = out or default_folder(f"{file.stem}-mesh")
                folder = stack.enter_context(ResultFolder(place, ("result.json", "mesh.png")))
                renderer.start()
            except InputError as error:
                if out is not None:
                    raise
                # The description is what was asked for, and needs no folder.
                drawing, notes = False, [f"No picture was drawn. {error}"]
        found = _load(file, changes)
        description = describe(found)
        description["warnings"] += notes
        if save is not None:
            found.save(save)
        if drawing:
            from fem.output.groups import groups_picture
            from fem.output.tables import json_text

            try:
                picture = folder.write("mesh.png", groups_picture(found, legible(file.name), renderer))
            except NoPicture as error:
                description["warnings"].append(str(error))
            folder.write("result.json", json_text(description))
    terminal.warn(description["warnings"])
    if json:
        terminal.print_json(description)
        return
    _print(description, found.extent)
    for path in filter(None, (picture, save)):
        print(f"\nWrote {terminal.plain(path)}")


def _load(file: Path, changes: dict[str, Any]) -> "Mesh":
    from fem.mesh.read import read_mesh
    from fem.model.case import load_case_mesh
    from fem.model.fields import check_keys, positive

    if file.suffix.lower() == ".toml":
        return load_case_mesh(file, overrides=changes)
    with blame(key="--set"):
        check_keys(changes, ("mesh.size", "mesh.scale", "mesh.coordinates"))
    keys = {key.removeprefix("mesh."): value for key, value in changes.items()}
    with blame(file=file, key="scale"):
        keys["scale"] = positive(keys.get("scale", 1))
    return read_mesh(file, **keys)


def _print(description: dict[str, Any], extent: float) -> None:
    dimension, quality = description["dimension"], description["quality"]
    low, high = description["bounds"]

    def place(point: list[float]) -> str:
        return "(" + ", ".join(f"{round(x, 4 - floor(log10(extent))) + 0.0:.12g}" for x in point) + ")"

    curved = f" ({description['curved_cells']:,} curved)" if description["curved_cells"] else ""
    print(
        f"{dimension}D {description['coordinates']} mesh: {description['cells']:,} {description['cell_type']} cells"
        f"{curved}, {description['nodes']:,} vertices, {_MEASURES[dimension]} {description['measure']:.6g}"
    )
    print(f"From {place(low)} to {place(high)}")
    print(
        f"Cell quality, from 0 (flat) to 1 (regular): median {quality['median']:.2f}, worst {quality['min']:.2f}"
        f" at {place(quality['worst_at'])}"
    )
    for key, kind, measure in (("regions", "region", dimension), ("boundaries", "boundary", dimension - 1)):
        centres = description["centres"][key]
        rows = [
            (name, f"{size:.6g}", place(centres[name]) if name in centres else "")
            for name, size in description[key].items()
        ]
        if rows:
            print()
            terminal.print_table((kind, _MEASURES[measure], "centre"), rows)
    if description["node_sets"]:
        print()
        terminal.print_table(("node set", "vertices"), description["node_sets"].items())
