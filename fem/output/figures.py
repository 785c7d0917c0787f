"""The house style of Matplotlib figures. None of this touches pyplot's or the user's settings."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fem.output.look import INK, PALETTE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 150


@contextmanager
def styled() -> Iterator[None]:
    """Build figures inside this. Users' text is never read as mathematics or TeX."""
    import matplotlib
    from cycler import cycler

    style: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "font.size": 10,
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "axes.formatter.useoffset": True,
        "axes.formatter.offset_threshold": 6,
        "axes.formatter.use_mathtext": False,
        "grid.color": "#e3e8ee",
        "legend.frameon": False,
        **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"), INK),
    }
    with matplotlib.rc_context(style):
        yield


def new_figure(width: float, height: float, title: str = "") -> "Figure":
    """A figure, sized in inches, that needs no display."""
    from textwrap import fill, shorten

    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), dpi=DPI, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    if title:
        figure.suptitle(fill(shorten(title, 240, placeholder="…"), int(9 * width)), fontsize=12, fontweight="bold")
    return figure


def name_axes(axes: Any, across: str, up: str) -> None:
    """A single letter stays upright."""
    axes.set_xlabel(across)
    axes.set_ylabel(up, rotation=90 * (len(up) > 1), labelpad=8)


def encoded(figure: "Figure", kind: str = "png") -> bytes:
    import warnings

    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(content, format=kind, dpi=DPI)
    return content.getvalue()


def gif(figures: Iterable["Figure"], count: int) -> bytes:
    """An animation of `count` figures that lasts some five seconds. Its layout is that of the first."""
    from PIL import Image

    pictures = []
    for figure in figures:
        picture = Image.open(io.BytesIO(encoded(figure))).convert("RGB")
        figure.set_layout_engine("none")
        smaller = picture.resize((picture.width * 2 // 3, picture.height * 2 // 3))
        # The default method spends its colours on large areas, and leaves the colour bar in bands.
        pictures.append(smaller.quantize(255, Image.Quantize.MAXCOVERAGE))
    content = io.BytesIO()
    pause = min(max(5000 // count, 40), 800)
    pictures[0].save(content, "GIF", save_all=True, append_images=pictures[1:], duration=pause, loop=0)
    return content.getvalue()
