"""Compiled loops of assembly. Those with `low` and `high` do that range of cells or rows, on one thread."""

import numpy as np

from fem.arrays import Floats, Ints
from fem.compiled import kernel

_index = np.uint64


@kernel
def factors(
    points: Floats, corners: Ints, slopes: Floats, coefficient: Floats, gradients: int, out: Floats, low: int, high: int
) -> None:
    """The coefficient (cell, point, component) carried to the reference cell, times the Jacobian's determinant.

    `slopes` (point, corner, axis) belong to the cells' map, and the form takes this many `gradients`. An axis of length
    1 stands for all cells or all points. The Jacobian is padded to 3 by 3 with the identity.
    """
    size = points.shape[1]
    j, cofactors, determinant = np.eye(3), np.empty((3, 3)), 1.0
    for cell in range(low, high):
        row = cell if coefficient.shape[0] > 1 else 0
        for point in range(out.shape[1]):
            if point < slopes.shape[0]:
                for axis in range(size):
                    origin = points[corners[cell, 0], axis]
                    x = y = z = 0.0
                    for corner in range(1, corners.shape[1]):
                        offset = points[corners[cell, corner], axis] - origin
                        x += offset * slopes[point, corner, 0]
                        y += offset * slopes[point, corner, 1]
                        z += offset * slopes[point, corner, 2]
                    j[axis, 0], j[axis, 1], j[axis, 2] = x, y, z
                for axis, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                    cofactors[0, axis] = j[b, 1] * j[c, 2] - j[b, 2] * j[c, 1]
                    cofactors[1, axis] = j[b, 2] * j[c, 0] - j[b, 0] * j[c, 2]
                    cofactors[2, axis] = j[b, 0] * j[c, 1] - j[b, 1] * j[c, 0]
                determinant = j[0, 0] * cofactors[0, 0] + j[1, 0] * cofactors[0, 1] + j[2, 0] * cofactors[0, 2]
            column = point if coefficient.shape[1] > 1 else 0
            if gradients == 0:
                out[cell, point, 0] = coefficient[row, column, 0] * determinant
            elif gradients == 1:
                for a in range(size):
                    total = 0.0
                    for axis in range(size):
                        total += cofactors[a, axis] * coefficient[row, column, axis]
                    out[cell, point, a] = total
            elif coefficient.shape[2] == 1:
                weight = coefficient[row, column, 0] / determinant
                for a in range(size):
                    for b in range(size):
                        total = 0.0
                        for axis in range(3):
                            total += cofactors[a, axis] * cofactors[b, axis]
                        out[cell, point, a * size + b] = weight * total
            else:
                for a in range(size):
                    for b in range(size):
                        total = 0.0
                        for axis in range(size):
                            for other in range(size):
                                entry = coefficient[row, column, axis * size + other]
                                total += cofactors[a, axis] * entry * cofactors[b, other]
                        out[cell, point, a * size + b] = total / determinant


@kernel
def scatter(starts: Ints, columns: Ints, nodes: Ints, local: Floats, values: Floats, low: int, high: int) -> None:
    """Add element matrices (cell, entry) into the rows from `low` to `high`, which no other thread writes."""
    count, places = nodes.shape[1], np.empty(len(starts), dtype=np.uint32)
    for cell in range(len(nodes)):
        for test in range(count):
            row = nodes[cell, test]
            if low <= row < high:
                first, last = _index(starts[row]), _index(starts[row + 1])
                for entry in range(first, last):
                    places[columns[entry]] = entry - first
                for trial in range(count):
                    values[first + places[nodes[cell, trial]]] += local[cell, test * count + trial]


@kernel
def cells_of_nodes(nodes: Ints, starts: Ints, cells: Ints) -> None:
    """List the cells at each node. `starts` comes in as the end of each node's list."""
    for cell in range(len(nodes)):
        for local in range(nodes.shape[1]):
            node = nodes[cell, local]
            starts[node] -= 1
            cells[starts[node]] = cell


@kernel
def neighbours(nodes: Ints, starts: Ints, cells: Ints, seen: Ints, counts: Ints, out: Ints, low: int, high: int) -> int:
    """List, one node after another, those that share a cell with it. Returns the length of the list."""
    length = _index(0)
    for node in range(low, high):
        first = length
        for entry in range(starts[node], starts[node + 1]):
            cell = cells[entry]
            for local in range(nodes.shape[1]):
                other = nodes[cell, local]
                out[length] = other
                length += _index(seen[other] != node)
                seen[other] = node
        counts[node] = length - first
    return int(length)


@kernel
def transpose(found: Ints, counts: Ints, places: Ints, columns: Ints, low: int, high: int) -> None:
    """Enter each node in its neighbours' rows, which leaves the rows of a symmetric pattern sorted."""
    entry = 0
    for node in range(low, high):
        for _ in range(counts[node]):
            row = found[entry]
            columns[places[row]] = node
            places[row] += 1
            entry += 1
