"""Cells of one kind on their way into a mesh: their corners, and the second-order nodes of those that are curved."""

from dataclasses import dataclass

import numpy as np

from fem import threads
from fem.arrays import Bools, Floats, Ints
from fem.mesh.kinds import Kind
from fem.mesh.topology import row_keys

# A node is off its straight place if it is farther than this share of its edge or face, and than rounding explains.
_STRAIGHT = 1e-8
_CHUNK = 2**14


@dataclass(eq=False)
class CellSet:
    """`curved` rises. `bulges` (curved cell, node, axis) is how far each node is off its straight place."""

    kind: Kind
    corners: Ints
    curved: Ints
    bulges: Floats

    @staticmethod
    def straight(kind: Kind, corners: Ints, axes: int) -> "CellSet":
        return CellSet(kind, corners, np.zeros(0, dtype=int), np.zeros((0, len(kind.owners), axes)))

    @staticmethod
    def from_nodes(kind: Kind, cells: Ints, points: Floats) -> "CellSet":
        """Take cells of first or second order. Nodes that they lack are put where they change nothing."""
        corners = cells[:, : kind.corners]
        if cells.shape[1] == kind.corners:
            return CellSet.straight(kind, corners, points.shape[1])
        curved, bulges = [], []
        for start in range(0, len(cells), _CHUNK):
            part = _bulges(kind, points[cells[start : start + _CHUNK, : len(kind.owners)]])
            rows = np.flatnonzero(part.any(axis=(1, 2)))
            curved.append(start + rows)
            bulges.append(part[rows])
        return CellSet(kind, corners, np.concatenate(curved), np.concatenate(bulges))

    @staticmethod
    def join(sets: list["CellSet"]) -> "CellSet":
        if len(sets) == 1:
            return sets[0]
        starts = np.cumsum([0] + [len(one.corners) for one in sets])
        return CellSet(
            sets[0].kind,
            np.concatenate([one.corners for one in sets]),
            np.concatenate([one.curved + start for one, start in zip(sets, starts, strict=False)]),
            np.concatenate([one.bulges for one in sets]),
        )

    def take(self, rows: Ints) -> "CellSet":
        index = np.full(len(self.corners), -1)
        index[self.curved] = np.arange(len(self.curved))
        curved = np.flatnonzero(index[rows] >= 0)
        return CellSet(self.kind, self.corners[rows], curved, self.bulges[index[rows[curved]]])

    def nodes(self, points: Floats) -> Floats:
        """All second-order nodes of the curved cells."""
        corners = points[self.corners[self.curved]]
        nodes = corners[:, :1] + (self.kind.weights @ (corners - corners[:, :1]) + self.bulges)
        nodes[:, : self.kind.corners] = corners
        return np.asarray(nodes)

    def mirror(self, which: Bools) -> None:
        """Turn some cells inside out."""
        order = {"line": (1, 0), "triangle": (0, 2, 1), "quad": (0, 3, 2, 1), "tetra": (0, 2, 1, 3)}.get(
            self.kind.name, (4, 5, 6, 7, 0, 1, 2, 3)
        )
        self.corners = np.where(which[:, None], self.corners[:, order], self.corners)
        bent = which[self.curved]
        self.bulges[bent] = self.bulges[bent][:, self.kind.relabelled(order)]

    def without_repeats(self) -> tuple["CellSet", Ints]:
        """Each cell once, and the new row of each old one."""
        _, first, inverse = np.unique(row_keys(self.corners), return_index=True, return_inverse=True)
        return self.take(np.sort(first)), first.argsort().argsort()[inverse]

    def collapsed(self) -> Bools:
        """Which cells name a corner twice, as a prism stored as a hexahedron does."""
        found = np.zeros(len(self.corners), dtype=bool)
        for one, other in self.kind.edges:
            found |= self.corners[:, one] == self.corners[:, other]
        return found


def _bulges(kind: Kind, nodes: Floats) -> Floats:
    rounding = 8 * np.finfo(float).eps * np.abs(nodes).max()
    nodes = nodes - nodes[:, :1]
    bulges = np.zeros((len(nodes), len(kind.owners), nodes.shape[2]))
    for node, owner in enumerate(kind.owners[kind.corners :], kind.corners):
        bulges[:, node] = _implied(kind, node, bulges)
        if node < nodes.shape[1]:
            rest = nodes[:, node] - nodes[:, owner].mean(axis=1) - bulges[:, node]
            size = np.abs(nodes[:, owner[0]] - nodes[:, owner[len(owner) // 2]]).max(axis=1)
            bulges[:, node] += rest * (np.abs(rest).max(axis=1) > _STRAIGHT * size + rounding).reshape(-1, 1)
    return bulges


def _implied(kind: Kind, node: int, bulges: Floats) -> Floats:
    """The bulge in the middle of a face or a hexahedron that blends those round it, as serendipity cells do."""
    owner = set(kind.owners[node])
    shares = {4: {2: 0.5}, 8: {2: -0.25, 4: 0.5}}.get(len(owner), {})
    total = np.zeros_like(bulges[:, 0])
    for index, other in enumerate(kind.owners):
        if set(other) < owner and len(other) in shares:
            total += shares[len(other)] * bulges[:, index]
    return total


def bend_like_neighbours(straight: CellSet, others: list[CellSet]) -> CellSet:
    """Give first-order cells the curved edges that they share with second-order ones, so that no gap opens."""
    kind = straight.kind
    ends = np.concatenate([one.corners[one.curved][:, np.array(one.kind.edges)].reshape(-1, 2) for one in others])
    known = np.concatenate(
        [one.bulges[:, one.kind.corners :][:, : len(one.kind.edges)].reshape(-1, one.bulges.shape[2]) for one in others]
    )
    keys = row_keys(np.concatenate([ends, straight.corners[:, np.array(kind.edges)].reshape(-1, 2)]))
    numbers = np.unique(keys, return_inverse=True)[1]
    table = np.zeros((numbers.max() + 1, known.shape[1]))
    table[numbers[: len(ends)]] = known
    edges = numbers[len(ends) :].reshape(len(straight.corners), -1)
    curved = np.flatnonzero(np.abs(table).sum(axis=1)[edges].any(axis=1))
    bulges = np.zeros((len(curved), len(kind.owners), known.shape[1]))
    bulges[:, kind.corners : kind.corners + len(kind.edges)] = table[edges[curved]]
    for node in range(kind.corners + len(kind.edges), len(kind.owners)):
        bulges[:, node] = _implied(kind, node, bulges)
    return CellSet(kind, straight.corners, curved, bulges)


def signed_volumes(points: Floats, simplices: Ints) -> Floats:
    """The Jacobian determinant of each straight simplex."""
    axes = np.ascontiguousarray(points.T)
    result = np.empty(len(simplices))

    def measure(span: slice) -> None:
        corners = np.ascontiguousarray(simplices[span].T, dtype=np.intp)
        x, *rest = (values[1:] - values[0] for values in (axis.take(corners) for axis in axes))
        if len(rest) == 2:
            y, z = rest
            volumes = sum(x[i] * (y[i - 2] * z[i - 1] - y[i - 1] * z[i - 2]) for i in range(3))
        else:
            volumes = x[0] * rest[0][1] - x[1] * rest[0][0] if rest else x[0]
        result[span] = volumes

    threads.in_chunks(measure, len(simplices), 30)
    return result
