"""What readers share in turning a file's cells into blocks."""

from collections.abc import Iterator

import numpy as np

from fem.arrays import Floats, Ints
from fem.mesh.kinds import KINDS, Kind, entities, kind_of
from fem.mesh.raw import RawMesh, by_label
from fem.mesh.reference import Entities

PATRAN_EDGES = {"hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74", "wedge": "01 12 20 03 14 25 34 45 53"}
"""Nastran and Exodus list a solid's upright edges before its top ones."""


def add_cells(raw: RawMesh, name: str, cells: Ints, *names: str, owners: str | None = None) -> int:
    """Append cells of the kind `name`, whose nodes after the corners lie between `owners` if not in VTK's order.

    Nodes past the largest size that the kind knows are left out. A mid-edge node given as -1 is put halfway.
    """
    kind = KINDS[name]
    most = kind.corners + len(owners.split()) if owners else kind.sizes[-1]
    size = max((size for size in kind.sizes if size <= min(most, cells.shape[1])), default=kind.corners)
    cells = cells[:, kind.node_order(entities(owners)[: size - kind.corners])] if owners else cells[:, :size]
    absent = cells[:, kind.corners :] < 0
    if absent.all():
        cells = cells[:, : kind.corners]
    elif absent.any():
        if absent[:, len(kind.edges) :].any():
            return add_cells(raw, name, cells[:, : kind.corners + len(kind.edges)], *names)
        row, edge = np.nonzero(absent)
        cells = cells.copy()
        ends = cells[row[:, None], np.array(kind.edges)[edge]]
        cells[row, kind.corners + edge] = add_nodes(raw, raw.points[ends].mean(axis=1))
    return raw.add(kind.type_name(cells.shape[1]), cells, *names)


def add_nodes(raw: RawMesh, points: Floats) -> Ints:
    """Append nodes and return their rows."""
    start = len(raw.points)
    raw.points = np.concatenate([raw.points, points])
    return np.arange(start, len(raw.points))


def complete_size(name: str, order: int) -> int:
    """The number of nodes in a Lagrange cell."""
    n = order + 1
    triangle = n * (n + 1) // 2
    solids = {"tetra": triangle * (n + 2) // 3, "wedge": triangle * n, "pyramid": triangle * (2 * n + 1) // 3}
    return {"line": n, "triangle": triangle, "quad": n**2, "hexahedron": n**3, **solids}[name]


def add_reduced(raw: RawMesh, kind: Kind, nodes: Ints, order: int, edges: Entities, *names: str) -> int:
    """Append cells of a higher order, whose corners are followed by the nodes along `edges`, as second-order ones."""
    inner = kind.corners + np.arange(len(edges) * (order - 1)).reshape(len(edges), -1)
    along = np.column_stack([np.array(edges)[:, 0], inner, np.array(edges)[:, 1]])
    # The polynomial through an edge's evenly spaced nodes, at the middle of the edge.
    steps = np.arange(order + 1)
    weights = np.array([np.prod((order / 2 - steps[steps != k]) / (k - steps[steps != k])) for k in steps])
    positions = raw.points[nodes[:, along]]
    middles = positions[:, :, 0] + weights @ (positions - positions[:, :, :1])
    added = add_nodes(raw, middles.reshape(-1, raw.points.shape[1])).reshape(len(nodes), len(edges))
    raw.notices.append(f"cells of order {order} were reduced to second order, through the middles of their edges.")
    cells = np.column_stack([nodes[:, : kind.corners], added])[:, kind.node_order(edges)]
    return raw.add(kind.type_name(cells.shape[1]), cells, *names)


def add_sides(raw: RawMesh, block: int, rows: Ints, corners: tuple[int, ...], name: str) -> None:
    """Add to a group one side, given by its local corners, of some cells of a block."""
    side = ("vertex", "line", "triangle", "quad")[len(corners) - 1]
    raw.add(side, raw.blocks[block][1][rows[:, None], np.array(corners)], name)


def by_block(starts: list[int], cells: Ints) -> Iterator[tuple[int, Ints]]:
    """Turn numbers that run through blocks, which begin at `starts`, into rows of each."""
    for block, entries in by_label(np.searchsorted(starts, cells, side="right") - 1):
        yield block, cells[entries] - starts[block]


def top_dimension(raw: RawMesh) -> int:
    return max((kind_of(name).dimension for name, cells in raw.blocks if len(cells)), default=0)
