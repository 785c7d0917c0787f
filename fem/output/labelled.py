"""Draws a mesh's groups, and puts each name where its group can be seen.

Each view is drawn twice. In the second, a group's number is its colour, which tells the pixels that it has.
"""

from collections.abc import Iterator
from textwrap import fill, shorten
from typing import Any

import numpy as np
import pyvista
from matplotlib.colors import to_rgb
from scipy import ndimage

from fem.arrays import Floats
from fem.errors import listing
from fem.output.archive import Arrays, Header
from fem.output.figures import encoded, name_axes, new_figure, styled
from fem.output.look import INK, PALE, PALETTE
from fem.output.scene import aim, behind_lines, creases
from fem.output.stills import off_screen, plane_shape, snapshot, triad

_MOST_LABELS = 90
_FONT = 8.5
_MARGIN = 0.75
"""Inches round each view, for labels."""


def groups(header: Header, body: Arrays, views: Iterator[Arrays]) -> bytes:
    names, captions, flat = header["names"], header["captions"], header["flat"]
    low, high = body["points"].min(axis=0), body["points"].max(axis=0)
    shape, stretch = plane_shape(low, high) if flat else (0.85, 1.0)
    points = body["points"] * [1, stretch, 1]
    crowd = float(np.clip(np.sqrt(len(names) / 14), 1, 2.4))
    width = crowd * (min(6.4, 5 / shape) if flat else 3.6)
    margin = crowd * (_MARGIN if flat else 0.35)
    columns = len(captions)
    cell = np.array([width, width * shape]) + 2 * margin
    edge = np.array([0.8, 0.5]) if flat else np.array([0.1, 0.55])
    size = np.maximum(cell * [columns, 1] + edge + [0.1, 0.25 + 0.35 * bool(header["title"])], [5, 0])
    edge[0] = (size[0] - cell[0] * columns + edge[0] - 0.1) / 2
    colours = _colours(header)
    seen: set[int] = set()
    with styled():
        figure = new_figure(size[0], size[1], header["title"])
        figure.set_layout_engine("none")
        for index, (caption, view) in enumerate(zip(captions, views, strict=True)):
            image, numbers = _drawn(points, view, colours, width, shape)
            corner = edge + cell * [index, 0]
            axes = figure.add_axes((*corner / size, *cell / size))
            middle, reach = ((low + high)[:2] / 2, 0.51 * (high - low)[:2]) if flat else (np.zeros(2), np.ones(2))
            extent: Any = np.column_stack([middle - reach, middle + reach]).ravel()
            axes.imshow(image, extent=extent, aspect="auto", interpolation="hanning")
            reach = reach * cell / (cell - 2 * margin)
            axes.set(xlim=middle[0] + reach[0] * np.array([-1, 1]), ylim=middle[1] + reach[1] * np.array([-1, 1]))
            if flat:
                name_axes(axes, *header["axes"])
            else:
                axes.set_axis_off()
                axes.set_title(caption, y=0.96)
                triad(axes, view["eye"])
            anchors = {n: margin + at * (cell - 2 * margin) for n, at in _anchors(numbers).items() if n < len(names)}
            anchors = {n: at for n, at in anchors.items() if crowd == 1 or n not in seen}
            seen |= set(anchors)
            _label(axes, 72 * cell, [(names[n], 72 * at, colours[n]) for n, at in anchors.items()])
        hidden = [name for number, name in enumerate(names) if number not in seen]
        notes = [f"Not seen here: {listing(hidden, most=8)}."] * bool(hidden) + [header["size"]] * (not flat)
        place = (0.5, 1 - (0.2 + 0.35 * bool(header["title"])) / size[1]) if flat else (0.5, 0.1 / size[1])
        figure.text(*place, "\n".join(fill(note, 120) for note in notes), ha="center", fontsize=8, color="#566372")
        return encoded(figure)


def _colours(header: Header) -> Floats:
    """One for each group, and last the one for what has no group."""
    sides, flat = header["boundaries"], header["flat"]
    strong = np.array([to_rgb(PALETTE[at % len(PALETTE)]) for at in range(len(header["names"]))]).reshape(-1, 3)
    if not flat:
        return np.vstack([0.3 + 0.7 * strong, to_rgb("#d5dae0")])
    pale = [to_rgb(PALE[at % len(PALE)]) for at in range(len(header["names"]) - sides)]
    return np.vstack([strong[:sides], *pale, to_rgb("#eef1f5")])


def _drawn(points: Floats, view: Arrays, colours: Floats, width: float, shape: float) -> tuple[Any, Any]:
    """The picture, and each pixel's group or -1."""
    flat = "lines" in view
    faces = pyvista.PolyData.from_regular_faces(points, view["faces"])
    low, high = points.min(axis=0), points.max(axis=0)
    lifted = points + np.array([0, 0, 1e-3 * np.linalg.norm(high - low) * flat])

    def lines(segments: Any) -> Any:
        return pyvista.PolyData(lifted, lines=pyvista.CellArray.from_regular_cells(segments))

    plotter = off_screen(width, width * shape)
    images = []
    codes = np.roll(np.arange(len(colours))[:, None] >> [0, 8, 16] & 255, -1, axis=0)
    for table, final in ((codes, False), (255 * colours, True)):
        table = table.astype(np.uint8)
        light = {"ambient": 0.62, "diffuse": 0.42} if final and not flat else {"lighting": False}
        shades = table[view["faces_numbers"]]
        behind_lines(plotter.add_mesh(faces.copy(), scalars=shades, rgb=True, name="faces", **light))
        if final and len(view["edges"]):
            plotter.add_mesh(lines(view["edges"]), color=INK, opacity=0.2, lighting=False)
        if flat:
            named = view["lines_numbers"] >= 0
            shades = np.where(named[:, None] | (not final), table[view["lines_numbers"]], np.uint8(110))
            actor = plotter.add_mesh(lines(view["lines"]), scalars=shades, rgb=True, line_width=6, name="rim", **light)
            actor.position = (0, 0, lifted[0, 2])
        elif final and (outline := creases(faces)).n_points:
            plotter.add_mesh(outline, color=INK, line_width=1.3, lighting=False)
        aim(plotter, points, view["eye"].tolist())
        images.append(snapshot(plotter))
    plotter.close()
    numbers = images[0].astype(int) @ [1, 256, 256**2] - 1
    return images[1], np.where(numbers < len(colours) - 1, numbers, -1)


def _anchors(numbers: Any) -> dict[int, Floats]:
    """For each group that shows, a place well inside it and near its middle, as shares of the width and height."""
    boxes = {number: box for number, box in enumerate(ndimage.find_objects(numbers + 1)) if box is not None}
    areas = np.bincount(numbers[numbers >= 0], minlength=1)
    anchors = {}
    for number in sorted(boxes, key=lambda number: -areas[number])[:_MOST_LABELS]:
        box = boxes[number]
        depth = ndimage.distance_transform_cdt(np.pad(numbers[box] == number, 1))[1:-1, 1:-1]
        if depth.max() < 2:
            continue  # A face that is turned away may leak a line of pixels at its edge.
        deep = np.argwhere(depth >= 0.6 * depth.max())
        # Off the middle, so that groups with one centre do not all point at one spot.
        aimed = deep.mean(axis=0) + 0.6 * deep.std(axis=0) * [np.cos(2.4 * number), np.sin(2.4 * number)]
        row, column = deep[np.linalg.norm(deep - aimed, axis=1).argmin()] + [box[0].start, box[1].start] + 0.5
        anchors[number] = np.array([column / numbers.shape[1], 1 - row / numbers.shape[0]])
    return anchors


def _label(axes: Any, room: Floats, labels: list[tuple[str, Floats, Floats]]) -> None:
    """Put each name near its anchor, on the outward side if that is free. Lengths are in points."""
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ways = np.column_stack([np.cos(turns), np.sin(turns)])
    taken = [(anchor, np.full(2, 3.0)) for _, anchor, _ in labels]
    for name, anchor, colour in labels:
        text = name if len(name) <= 40 else shorten(name, 40, placeholder="…") if " " in name[:39] else f"{name[:39]}…"
        half = np.array([0.3 * _FONT * len(text) + 4, _FONT])
        outward = (anchor - room / 2) / room**2
        gaps = np.array([10, 22, 38, 58, 85, 120])[:, None, None]
        places = anchor + ways * (gaps + half)
        cost = gaps[..., 0] - 12 * ways @ (outward / (np.linalg.norm(outward) or 1))
        cost = cost + 500 * ((places < half) | (places > room - half)).any(axis=-1)
        for centre, extent in taken:
            cost += 200 * (np.abs(places - centre) < half + extent).all(axis=-1)
        place = places.reshape(-1, 2)[cost.argmin()]
        taken.append((place, half))
        axes.annotate(
            text,
            anchor / room,
            place / room,
            xycoords="axes fraction",
            ha="center",
            va="center",
            fontsize=_FONT,
            bbox={"boxstyle": "round,pad=0.25", "facecolor": 0.65 + 0.35 * colour, "edgecolor": 0.85 * colour},
            arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0},
        )
        axes.plot(*anchor / room, ".", color=INK, markersize=3, transform=axes.transAxes)
