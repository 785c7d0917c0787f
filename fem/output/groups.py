"""A picture of a mesh with its regions and boundaries, each under its name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem.arrays import Ints
from fem.mesh.mesh import Mesh
from fem.mesh.topology import Facets
from fem.output.archive import Arrays
from fem.output.drawing import axis_names, lattice_for, size_text
from fem.output.figures import encoded, new_figure, styled
from fem.output.grid import Lattice
from fem.output.look import EYE, INK, PALE, PALETTE
from fem.output.renderer import Renderer

_BELOW = (-1.0, 1.35, -0.95)
_MOST_EDGES = 150_000
"""Segments beyond which the edges would only darken the picture."""


def groups_picture(mesh: Mesh, title: str, renderer: Renderer, boundaries: Mapping[str, Facets] | None = None) -> bytes:
    """Where groups overlap the smaller one shows, and groups that are the same share a label."""
    sides = mesh.boundaries if boundaries is None else boundaries
    keyed = _merged({name: facets.keys for name, facets in sides.items()})
    regions = _merged(mesh.regions)
    if mesh.dimension == 1:
        return _line_picture(mesh, title, regions, keyed)
    lattice = lattice_for(mesh, 1) if mesh.curvature is not None else Lattice(mesh, 1)
    names = [*keyed, *(f"region {name}" if name in keyed or name.isdecimal() else name for name in regions)]
    cell_numbers = _numbers(np.arange(len(mesh.cells)), regions, len(keyed))
    if mesh.dimension == 2:
        facets = Facets.from_keys(np.unique(np.concatenate([mesh.exterior.keys, *keyed.values()])))
        faces = lattice.cells.reshape(len(mesh.cells), -1, mesh.cells.shape[1])
        plane = _view((0, 0, 1), faces, cell_numbers, lattice.edges())
        views = {"": plane | _part("lines", lattice.sides(facets), _numbers(facets.keys, keyed, 0))}
    else:
        skin = lattice.sides(mesh.exterior), _numbers(mesh.exterior.keys, keyed, 0), lattice.edges()
        views = {"from above": _view(EYE, *skin), "from below": _view(_BELOW, *skin)}
        if len(regions) > 1:
            middles = sum(mesh.points[corner, :2] for corner in mesh.cells.T) / mesh.cells.shape[1]
            before = (middles - mesh.bounds[:, :2].mean(axis=0)) * EYE[:2] > 0
            rim = mesh.rim(np.flatnonzero(~before.all(axis=1) | before.all()))
            views["regions, cut open"] = _view(EYE, lattice.sides(rim), cell_numbers[rim.cell], lattice.edges(rim))
        else:
            names = list(keyed)
    header = {"title": title, "names": names, "boundaries": len(keyed), "captions": list(views)}
    header |= {"axes": axis_names(mesh), "size": size_text(mesh), "flat": mesh.dimension == 2}
    return renderer.draw("groups", header, {"points": lattice.points}, views.values())


def _merged(groups: Mapping[str, Ints]) -> dict[str, Ints]:
    alike: dict[bytes, list[str]] = {}
    for name, members in groups.items():
        if len(members):
            alike.setdefault(np.sort(members).astype(np.int64).tobytes(), []).append(name)
    return {" = ".join(names): groups[names[0]] for names in alike.values()}


def _numbers(items: Ints, groups: Mapping[str, Ints], first: int) -> Ints:
    """For each item, the number of the smallest group that has it, or -1."""
    numbers = np.full(len(items), -1, dtype=np.int32)
    for number, members in sorted(enumerate(groups.values(), first), key=lambda pair: -len(pair[1])):
        numbers[np.isin(items, members)] = number
    return numbers


def _part(kind: str, pieces: Ints, numbers: Ints) -> Arrays:
    return {kind: pieces.reshape(-1, pieces.shape[2]), f"{kind}_numbers": np.repeat(numbers, pieces.shape[1])}


def _view(eye: Any, faces: Ints, numbers: Ints, edges: Ints) -> Arrays:
    shown = edges if len(edges) <= _MOST_EDGES else edges[:0]
    return {"eye": np.array(eye), "edges": shown, **_part("faces", faces, numbers)}


def _line_picture(mesh: Mesh, title: str, regions: Mapping[str, Ints], boundaries: Mapping[str, Ints]) -> bytes:
    ends = np.sort(mesh.points[mesh.cells, 0], axis=1)
    with styled():
        figure = new_figure(7.5, 2.2, title)
        axes = figure.add_subplot(xlabel=axis_names(mesh)[0], yticks=[], ylim=(-1.2, 1.6))
        axes.spines["left"].set_visible(False)
        for index, (name, cells) in enumerate(regions.items()):
            spans = np.column_stack([ends[cells, 0], np.ptp(ends[cells], axis=1)])
            axes.broken_barh(spans.tolist(), (-0.3, 0.6), color=PALE[index % len(PALE)])
            axes.text(np.median(ends[cells]), -0.5, name, ha="center", va="top")
        axes.plot(mesh.points[:, 0], np.zeros(len(mesh.points)), "|", color=INK, markeredgewidth=0.6)
        for index, (name, keys) in enumerate(boundaries.items()):
            colour = PALETTE[index % len(PALETTE)]
            for x in mesh.points[mesh.facet_corners(Facets.from_keys(keys[:20])), 0].ravel():
                axes.plot([x], [0], "o", color=colour)
                axes.text(x, 0.45 + 0.45 * (index % 3 == 2), name, ha="center", color=colour)
        axes.margins(x=0.08)
        return encoded(figure)
