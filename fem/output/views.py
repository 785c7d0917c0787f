"""Showing a solution: in a file, in a notebook, or in a window."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem.errors import InputError, listing
from fem.model.fields import check_keys
from fem.output import plots
from fem.output.drawing import Drawing, spread
from fem.output.figures import encoded, gif
from fem.output.folder import write_whole
from fem.output.renderer import Renderer
from fem.solution.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STILLS = ("png", "jpg", "jpeg", "pdf", "svg")
MOST_FRAMES = 200

File = str | os.PathLike[str]


def file_type(path: File, known: Sequence[str] = STILLS) -> str:
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in known:
        raise InputError(f"the name of a picture must end in one of: {listing(known)}.", file=str(path))
    return kind


def still(drawing: Drawing, indices: Sequence[int], renderer: Renderer, kind: str = "png") -> bytes:
    """One picture of some times or modes."""
    solution = drawing.solution
    if solution.mesh.dimension == 1:
        return encoded(plots.profile(solution, plots.Line(solution), indices), kind)
    return renderer.draw("still", drawing.header(indices, kind), drawing.body, drawing.frames(indices))


def animation(drawing: Drawing, renderer: Renderer) -> bytes:
    solution = drawing.solution
    if len(solution._states) < 2:
        raise InputError("an animation needs several output times or modes, and this solution has one field.")
    indices = spread(len(solution._states), MOST_FRAMES)
    if solution.mesh.dimension == 1:
        return gif(plots.moving_profile(solution, indices, drawing.look.limits), len(indices))
    return renderer.draw("animation", drawing.header(indices), drawing.body, drawing.frames(indices))


def has_display() -> bool:
    declined = getattr(sys.modules.get("pyvista"), "OFF_SCREEN", False)
    if declined or os.environ.get("PYVISTA_OFF_SCREEN", "").lower() == "true":
        return False
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _display(png: bytes) -> None:
    from importlib import import_module

    notebook = import_module("IPython.display")
    notebook.display(notebook.Image(png))


def _nowhere() -> None:
    warnings.warn('There is no display to show this on. Write it to a file with screenshot="u.png".', stacklevel=4)


def plot(solution: Solution, t: Any, mode: Any, screenshot: File | None, show: bool, options: dict[str, Any]) -> Any:
    """See `Solution.plot`."""
    check_keys(options, list(signature(Drawing).parameters)[1:])
    drawing = Drawing(solution, **options)
    several = solution.mesh.dimension == 1 or t is not None or mode is not None
    indices = plots.chosen(solution, t, mode) if several else [solution._index(None, None)]
    with Renderer() as renderer:
        if screenshot is not None:
            kind = file_type(screenshot, (*STILLS, "gif"))
            picture = animation(drawing, renderer) if kind == "gif" else still(drawing, indices, renderer, kind)
            return write_whole(Path(screenshot).expanduser(), picture)
        if solution.mesh.dimension == 1:
            return deliver(plots.profile(solution, plots.Line(solution), indices), None, show)
        if show and _in_notebook() and not find_spec("trame"):
            return _display(still(drawing, indices, renderer))
        if show and not (_in_notebook() or has_display()):
            return _nowhere()
        renderer.draw("probe", {}, {})
    from fem.output.window import window

    plotter = window(drawing, indices[-1], off_screen=not (_in_notebook() or has_display()))
    return plotter.show() if show else plotter


def deliver(figure: "Figure", screenshot: File | None, show: bool) -> Any:
    """Write a Matplotlib figure to a file, or else show it where there is somewhere to.

    It is returned, unless a notebook has shown it and would then do so twice.
    """
    if screenshot is not None:
        write_whole(Path(screenshot).expanduser(), encoded(figure, file_type(screenshot)))
    elif show and _in_notebook():
        return _display(encoded(figure))
    elif show and has_display():
        from matplotlib import pyplot

        figure.set_dpi(100)
        pyplot.figure(figure)
        pyplot.show()
    elif show:
        _nowhere()
    return figure
