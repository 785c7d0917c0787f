"""`fem view`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fem.cli import terminal
from fem.errors import InputError


def _option(words: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=words, metavar=metavar, show_default=False)


def view(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help='A folder that "fem solve" wrote.')],
    screenshot: Annotated[Path | None, _option("Write a picture, or a .gif, and open no window.", "FILE")] = None,
    time: Annotated[float | None, _option("The output time to show; by default the last.", "T")] = None,
    mode: Annotated[int | None, _option("The mode to show, from 0.", "N")] = None,
    edges: Annotated[bool, _option("Draw the edges of the cells.", None, "--edges")] = False,
    clip: Annotated[str | None, _option('Cut a solid open: "x", "z=0.01", "x,y", or "none".', "PLANES")] = None,
    slices: Annotated[str | None, _option('Show only these planes: "x,y,z" or "z=0.1,z=0.2".', "PLANES")] = None,
    isosurfaces: Annotated[str | None, _option('A count such as "5", or values: "20.0,60.0".', "LEVELS")] = None,
    arrows: Annotated[bool, _option("Draw the flux as arrows.", None, "--arrows")] = False,
    streamlines: Annotated[bool, _option("Draw lines along the flux.", None, "--streamlines")] = False,
    warp: Annotated[bool, _option("Lift a plane mesh by the field, like a membrane.", None, "--warp")] = False,
    revolve: Annotated[bool, _option("Turn an (r, z) mesh round its axis.", None, "--revolve")] = False,
    limits: Annotated[str | None, _option("The ends of the colour bar.", "LOW,HIGH")] = None,
    colormap: Annotated[str | None, _option("The name of a Matplotlib colour map.", "NAME")] = None,
) -> None:
    """Open a result in PyVista, or write a picture of it."""
    from fem.output.load import load_result
    from fem.output.views import has_display

    solution = load_result(folder)
    terminal.warn(solution.warnings)
    if screenshot is None and not has_display():
        raise InputError("there is no display to open a window on. Write a picture with --screenshot FILE.")
    levels = isosurfaces or "0"
    options = {
        "edges": edges,
        "clip": False if clip == "none" else clip,
        "slices": slices or False,
        "isosurfaces": int(levels) if levels.isdecimal() else _numbers(levels, "--isosurfaces"),
        "arrows": arrows,
        "streamlines": streamlines,
        "warp": warp,
        "revolve": revolve,
        "limits": limits and _numbers(limits, "--limits"),
        "colormap": colormap,
    }
    if screenshot is None:
        solution.plot(time, mode=mode, show=True, off_screen=False, screenshot=None, **options)
        return
    with terminal.working():
        solution.plot(time, mode=mode, show=True, off_screen=True, screenshot=screenshot, **options)
    print(f"Wrote {terminal.plain(screenshot)}")


def _numbers(text: str, key: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f'expected numbers with commas between them, not "{text}".', key=key) from None
