"""Global numbers and positions for the Lagrange nodes of any degree."""

import numpy as np

from fem.arrays import Floats, Ints
from fem.mesh.mapping import Patch
from fem.mesh.mesh import Mesh
from fem.mesh.reference import lagrange
from fem.mesh.topology import number_entities


def number_nodes(mesh: Mesh, degree: int) -> tuple[Ints, int]:
    """The number of every node (cell, node), and how many there are. Vertices keep their numbers."""
    if degree == 1:
        return mesh.cells, len(mesh.points)
    element = lagrange(mesh.cell_type, degree)
    corners = mesh.cells.shape[1]
    numbers: Ints = np.empty((len(mesh.cells), len(element.nodes)), dtype=np.int32)
    numbers[:, :corners] = mesh.cells
    total = len(mesh.points)
    entities: Ints
    for width in sorted({len(owner) for owner in element.owners} - {1}):
        owners = list(dict.fromkeys(owner for owner in element.owners if len(owner) == width))
        if width == corners:
            entities, count = np.arange(len(mesh.cells))[:, None], len(mesh.cells)
        else:
            entities, count = number_entities(mesh.cells, np.array(owners))
        inside = [[node for node, known in enumerate(element.owners) if known == owner] for owner in owners]
        for column, (owner, nodes) in enumerate(zip(owners, inside, strict=True)):
            places = _places(mesh.cells[:, owner], element.corner_weights[np.ix_(nodes, owner)], degree)
            numbers[:, nodes] = total + entities[:, column, None] * len(nodes) + places
        total += count * len(inside[0])
    return numbers, total


def _places(vertices: Ints, weights: Floats, degree: int) -> Ints:
    """Order the nodes inside an edge or face in a way that every cell round it agrees on."""
    if len(weights) == 1:
        return np.zeros((1, 1), dtype=int)
    ranks = vertices.argsort(axis=1).argsort(axis=1)
    codes = (degree**2 + 1.0) ** ranks @ weights.T
    return np.asarray(codes.argsort(axis=1).argsort(axis=1))


def node_positions(mesh: Mesh, degree: int, numbers: Ints, count: int) -> Floats:
    """Where the numbered nodes lie."""
    if degree == 1:
        return mesh.points
    corners = mesh.cells.shape[1]
    inner = lagrange(mesh.cell_type, degree).nodes[corners:]
    positions = np.empty((count, mesh.dimension))
    positions[: len(mesh.points)] = mesh.points
    # Curved cells come last: their word on a shared node stands.
    for cells in (np.flatnonzero(mesh.curved_index < 0), np.flatnonzero(mesh.curved_index >= 0)):
        for start in range(0, len(cells), 2**15):
            part = cells[start : start + 2**15]
            positions[numbers[part, corners:]] = Patch(mesh, part, inner).points
    return positions
