"""Pictures for files. PyVista draws each view off screen; Matplotlib sets the axes, the colour bar and the words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyvista

from fem.output.archive import Arrays, Header
from fem.output.figures import DPI, encoded, gif, name_axes, new_figure, styled
from fem.output.look import EYE, Look
from fem.output.scene import Scene

_WIDTH = 7.2
"""Inches that the views take up together."""
_SLENDEREST = 14
"""A plane body that is longer than this, for its width, is drawn stretched."""
_FINENESS = 1.5
"""Views are drawn this much larger than they are shown, which smooths their lines."""


def off_screen(width: float, height: float) -> Any:
    """A plotter for a view of so many inches."""
    size = [max(8, round(side * DPI * _FINENESS)) for side in (width, height)]
    plotter = pyvista.Plotter(off_screen=True, notebook=False, window_size=size, lighting="light kit")
    plotter.set_background("white")
    plotter.disable_anti_aliasing()
    return plotter


def snapshot(plotter: Any) -> Any:
    plotter.reset_camera_clipping_range()
    plotter.render()
    image = plotter.screenshot(return_img=True)
    if not image.any():
        raise RuntimeError("OpenGL drew nothing.")
    return image


def plane_shape(low: Any, high: Any) -> tuple[float, float]:
    """The height over the width at which a plane body is drawn, and by how much that stretches y."""
    true = float((high - low)[1] / (high - low)[0])
    shape = min(max(true, 1 / _SLENDEREST), _SLENDEREST)
    return shape, shape / true


def triad(axes: Any, eye: Any) -> None:
    """The directions of x, y and z, in the corner of a view from `eye`."""
    towards = np.array(eye) / np.linalg.norm(eye)
    across = np.cross([0, 0, 1], towards) / np.hypot(*towards[:2])
    inset = axes.inset_axes((0, 0, 0.15, 0.15), xlim=(-1.3, 1.3), ylim=(-1.1, 1.5), aspect="equal")
    inset.set_axis_off()
    for name, x, y in zip("xyz", across, np.cross(towards, across), strict=True):
        inset.plot([0, x], [0, y], color="#566372", linewidth=1)
        inset.text(1.3 * x, 1.3 * y, name, ha="center", va="center", fontsize=8, color="#566372")


class _Sheet:
    """Views of one scene side by side, under one title and beside one colour bar."""

    def __init__(self, header: Header, body: Arrays, panels: int) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        look = Look(**header["look"])
        low, high = body["points"].min(axis=0), body["points"].max(axis=0)
        flat = Scene(body, look).flat
        shape, self._aspect = plane_shape(low, high) if flat else (0.82, 1.0)
        self._scene = Scene({**body, "points": body["points"] * [1, self._aspect, 1]}, look, self._aspect)
        columns = min(range(1, panels + 1), key=lambda n: abs(np.log(-(-panels // n) * shape / n / 0.75)) + panels % n)
        rows = -(-panels // columns)
        width = min(_WIDTH / columns, 0.8 * _WIDTH / rows / shape)
        self._plotter = off_screen(width, width * shape)
        wide = rows * shape < 0.3 * columns
        across, down = (
            columns * (width + 0.25) + (0.7 if wide else 1.7),
            rows * (width * shape + 0.35) + 0.9 + 0.7 * wide,
        )
        self.figure = new_figure(max(across, 5), down, header["title"])
        self.figure.set_layout_engine("compressed")
        grid = self.figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True)
        self._axes = list(grid.flat)
        middle, reach = (low + high)[:2] / 2, 0.51 * (high - low)[:2]
        self._extent = np.column_stack([middle - reach, middle + reach]).ravel().tolist() if flat else None
        for index, axes in enumerate(self._axes):
            if flat and index < panels:
                name_axes(axes, *header["axes"])
                axes.locator_params(nbins=int(np.clip(1.5 * width, 1, 7)), axis="x", min_n_ticks=2)
                axes.label_outer()
            else:
                axes.set_axis_off()
        colours = ScalarMappable(Normalize(look.limits[0], look.limits[1]), look.colormap)
        place = "bottom" if wide else "right"
        bar = self.figure.colorbar(colours, ax=grid, location=place, shrink=0.75, aspect=28, pad=0.03)
        (bar.set_label if wide else bar.ax.set_title)(header["label"])
        if not flat:
            triad(grid[-1, 0], EYE)
            self.figure.supxlabel(header["size"], fontsize=8.5, color="#566372")

    def show(self, panel: int, caption: str, frame: Arrays) -> None:
        self._scene.draw(self._plotter, frame)
        self._scene.aim(self._plotter)
        axes = self._axes[panel]
        for image in list(axes.images):
            image.remove()
        axes.imshow(snapshot(self._plotter), extent=self._extent, aspect=self._aspect, interpolation="hanning")
        axes.set_title(caption)

    def close(self) -> None:
        self._plotter.close()


def still(header: Header, body: Arrays, frames: Iterator[Arrays]) -> bytes:
    with styled():
        sheet = _Sheet(header, body, len(header["captions"]))
        for panel, (caption, frame) in enumerate(zip(header["captions"], frames, strict=True)):
            sheet.show(panel, caption, frame)
        sheet.close()
        return encoded(sheet.figure, header["file_type"])


def animation(header: Header, body: Arrays, frames: Iterator[Arrays]) -> bytes:
    with styled():
        sheet = _Sheet(header, body, 1)

        def figures() -> Iterator[Any]:
            for caption, frame in zip(header["captions"], frames, strict=True):
                sheet.show(0, caption, frame)
                yield sheet.figure

        content = gif(figures(), len(header["captions"]))
        sheet.close()
        return content


def probe(*_: object) -> bytes:
    """Draw something small, which fails or aborts where OpenGL does not work, and loads what drawing needs."""
    plotter = off_screen(0.1, 0.1)
    plotter.add_mesh(pyvista.Triangle(), scalars=np.arange(3.0), show_scalar_bar=False)
    snapshot(plotter)
    plotter.close()
    return encoded(new_figure(1, 1, "u"))
