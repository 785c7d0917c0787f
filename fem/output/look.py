"""What a view shows and in which colours, checked before anything is drawn."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fem.errors import InputError, nearest

INK = "#1d2733"
PALETTE = ("#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#17becf", "#e377c2", "#bcbd22", "#8c564b", "#6b7fd7")
PALE = ("#cfe3f5", "#fde2c2", "#d3ecd0", "#f7d0d0", "#e4d9f0", "#cdeff2", "#f8dcef", "#eeeec0", "#e6d6d1", "#d9ddf3")
EYE = (1.0, -1.35, 0.95)
"""The direction from which a solid is seen, with z up."""

Plane = tuple[int, float]


@dataclass(frozen=True, kw_only=True)
class Look:
    """`clip` and `slices` hold planes as an axis and a position. What lies before all planes of `clip` is cut away.

    `warp` is the height of one unit of the field; 0 leaves a plane mesh flat.
    """

    limits: Sequence[float]
    colormap: str
    edges: bool = False
    clip: Sequence[Plane] = ()
    slices: Sequence[Plane] = ()
    isosurfaces: Sequence[float] = ()
    arrows: bool = False
    streamlines: bool = False
    strongest: float = 1.0
    """The flux that gets an arrow of full length."""
    warp: float = 0.0
    revolve: bool = False


def planes(stated: str | Sequence[str], bounds: Any, key: str) -> list[Plane]:
    """Planes from "x", which passes through the middle, or "z=0.01"."""
    found = []
    for text in stated.split(",") if isinstance(stated, str) else stated:
        match = re.fullmatch(r"\s*([xyz])\s*(?:=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?))?\s*", str(text).lower())
        if match is None:
            raise InputError(f'"{text}" is no plane. Write "x", "y" or "z" for the middle, or "z=0.01".', key=key)
        axis = "xyz".index(match[1])
        low, high = bounds[:, axis]
        at = (low + high) / 2 if match[2] is None else float(match[2])
        if not low <= at <= high:
            raise InputError(f"this misses the mesh, in which {match[1]} runs from {low:g} to {high:g}.", key=key)
        # A plane that holds a whole face, as one on the boundary does, cuts no cell cleanly.
        found.append((axis, float(at + 1e-6 * (high - low) * (1 if at <= (low + high) / 2 else -1))))
    return found


def colour_range(low: float, high: float, *, oscillates: bool) -> tuple[tuple[float, float], bool]:
    """The limits of the colours, and whether they are centred on zero. A slight overshoot does not make a sign."""
    largest = max(-low, high)
    if oscillates or min(-low, high) > 0.03 * largest:
        return (-largest or -1.0, largest or 1.0), True
    if high - low <= 1e-9 * largest:
        return (low - (0.01 * largest or 1), high + (0.01 * largest or 1)), False
    return (low, high), False


def checked_limits(limits: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError("give two numbers, the lower one first.", key="limits")
    return low, high


def checked_colormap(name: str) -> str:
    from matplotlib import colormaps

    if name not in colormaps:
        raise InputError(f'Matplotlib has no colour map "{name}".{nearest(name, colormaps)}', key="colormap")
    return name
