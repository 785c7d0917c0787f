"""One number for each node, whichever ranks have a copy of it. Copies are matched by topology, never by position."""

from dataclasses import dataclass

import numpy as np

from fem.arrays import Bools, Ints
from fem.mesh.mesh import Mesh
from fem.mesh.reference import lagrange
from fem.parallel.team import Team

_NONE = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Numbering:
    """A node is `owned` by the lowest rank that has it. Rank r numbers its own in order, from `starts[r]`."""

    numbers: Ints
    owned: Bools
    shared: Bools
    starts: Ints

    @property
    def total(self) -> int:
        return int(self.starts[-1])


def number_by_keys(team: Team, size: int, rows: Ints, keys: Ints) -> Numbering:
    """Number `size` nodes, of which only `rows` can be on other ranks too. Copies have equal `keys` (row, entry)."""
    # All copies of a key meet on one rank, so no rank sees more than its share of the interfaces.
    meeting = (keys.sum(axis=1) % 1_000_003) % team.size
    sent = [np.flatnonzero(meeting == rank) for rank in range(team.size)]
    arrived = team.swap([keys[which] for which in sent])
    distinct, which = np.unique(np.concatenate(arrived), axis=0, return_inverse=True)
    which, ends = which.ravel(), np.cumsum([len(part) for part in arrived])[:-1]

    def least(values: Ints) -> Ints:
        lowest, answer = np.full(len(distinct), _NONE), np.empty(len(rows), dtype=np.int64)
        np.minimum.at(lowest, which, np.concatenate(team.swap([values[part] for part in sent])))
        answer[np.concatenate(sent)] = np.concatenate(team.swap(np.split(lowest[which], ends)))
        return answer

    mine = np.full(len(rows), team.rank)
    first, last = least(mine), -least(-mine)
    owned, shared = np.ones(size, dtype=bool), np.zeros(size, dtype=bool)
    owned[rows], shared[rows] = first == team.rank, first != last
    starts = np.cumsum([0, *team.everyone(int(owned.sum()))])
    numbers = np.where(owned, starts[team.rank] + np.cumsum(owned) - 1, _NONE)
    numbers[rows] = least(numbers[rows])
    return Numbering(numbers, owned, shared, starts)


def number_shared(team: Team, mesh: Mesh, vertices: Numbering, degree: int, nodes: Ints, size: int) -> Numbering:
    """Number the `nodes` (cell, node) of one degree. Each is known by its weights on the vertices round it."""
    parts = degree**mesh.dimension
    weights = np.rint(parts * lagrange(mesh.cell_type, degree).corner_weights).astype(np.int64)
    on_cut = vertices.shared[mesh.cells]
    near = np.flatnonzero(on_cut.any(axis=1))
    cell, node = np.nonzero(~(~on_cut[near] @ (weights > 0).T))
    rows, first = np.unique(nodes[near[cell], node], return_index=True)
    corners, weights = vertices.numbers[mesh.cells[near[cell[first]]]], weights[node[first]]
    return number_by_keys(team, size, rows, np.sort(np.where(weights > 0, corners * (parts + 1) + weights, -1), axis=1))
