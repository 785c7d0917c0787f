"""Cut every cell into 2, 4 or 8 at its degree-2 nodes."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from fem.arrays import Floats, Ints
from fem.mesh.mesh import Mesh
from fem.mesh.nodes import number_nodes
from fem.mesh.reference import lagrange


@dataclass(frozen=True, eq=False)
class Pieces:
    """New cells in the order of their parents. Old vertices keep their numbers, and there are now `count`.

    A cell's corners are `weights[pattern]` (corner, parent's corner) in terms of its parent's degree-1 functions.
    """

    cells: Ints
    count: int
    parent: Ints
    pattern: Ints
    weights: Floats


# Each diagonal of the octahedron inside a tetrahedron, and the ring of mid-nodes round it.
_DIAGONALS = {(4, 9): (5, 6, 7, 8), (5, 7): (4, 6, 9, 8), (6, 8): (4, 5, 9, 7)}
_SIMPLEX_CHILDREN = {
    "line": [(0, 2), (2, 1)],
    "triangle": [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    "tetra": [(0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3)]
    + [(*diagonal, ring[k - 1], ring[k]) for diagonal, ring in _DIAGONALS.items() for k in range(4)],
}


def subdivide(mesh: Mesh) -> Pieces:
    numbers, count = number_nodes(mesh, 2)
    children = _children(mesh.cell_type)
    pattern = np.tile(np.arange(2**mesh.dimension, dtype=np.int8), (len(mesh.cells), 1))
    if mesh.cell_type == "tetra":
        # Cutting along the shortest diagonal keeps cells from growing flatter level by level.
        nodes = mesh.quadratic_nodes(np.arange(len(mesh.cells)))
        lengths = [((nodes[:, one] - nodes[:, other]) ** 2).sum(axis=1) for one, other in _DIAGONALS]
        # Round-off must not settle a tie: a cell is cut the same way whichever part of the mesh it is refined with.
        shortest = np.argmax(np.array(lengths) <= (1 + 1e-8) * np.min(lengths, axis=0), axis=0)
        pattern[:, 4:] += 4 * shortest.astype(np.int8)[:, None]
    parent = np.repeat(np.arange(len(mesh.cells), dtype=np.int32), pattern.shape[1])
    cells = numbers[parent[:, None], children[pattern.ravel()]]
    return Pieces(cells, count, parent, pattern.ravel(), lagrange(mesh.cell_type, 2).corner_weights[children])


@cache
def _children(cell_type: str) -> Ints:
    """The degree-2 nodes at the corners of each possible child, positively oriented."""
    element = lagrange(cell_type, 2)
    if element.cell.simplex:
        children = np.array(_SIMPLEX_CHILDREN[cell_type], dtype=np.int8)
        flipped = np.linalg.det(element.nodes[children[:, 1:]] - element.nodes[children[:, :1]]) < 0
        children[flipped, :2] = children[flipped, 1::-1]
        return children
    corners = (np.array(list(product((0, 1), repeat=element.cell.dimension)))[:, None] + element.cell.vertices) / 2
    return np.asarray(np.abs(corners[:, :, None] - element.nodes).sum(axis=-1).argmin(axis=-1), dtype=np.int8)
