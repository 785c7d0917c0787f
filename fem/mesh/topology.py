"""Who touches whom: facets, numbered edges and faces, connected pieces. Works on corner indices alone."""

from dataclasses import dataclass
from functools import reduce
from threading import Lock

import numpy as np

from fem import threads
from fem.arrays import Bools, Ints
from fem.mesh.reference import ReferenceCell


@dataclass(frozen=True, eq=False)
class Facets:
    """Sides of cells. An interior facet is listed once, from either of its cells."""

    cell: Ints
    side: Ints

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, which: Ints | Bools | slice) -> "Facets":
        return Facets(self.cell[which], self.side[which])

    @property
    def keys(self) -> Ints:
        """One integer for each (cell, side), for set operations."""
        return self.cell.astype(np.int64) * 8 + self.side

    @staticmethod
    def from_keys(keys: Ints) -> "Facets":
        return Facets(keys // 8, keys % 8)


def row_keys(rows: Ints) -> Ints:
    """One integer for each row, equal for rows that hold the same non-negative numbers in any order."""
    pairs = rows.shape[1] == 2
    rows = np.array([np.minimum(*rows.T), np.maximum(*rows.T)]).T if pairs else np.sort(rows, axis=1)
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def number_entities(cells: Ints, local: Ints) -> tuple[Ints, int]:
    """Number the edges or faces whose local corners are the rows of `local`: (cell, entity) numbers, and how many."""
    keys = row_keys(cells.take(local, axis=1).reshape(-1, local.shape[1]))
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits < 64:
        # A plain sort of the keys with their places packed in is several times quicker than an argsort.
        keys = np.sort(keys << bits | np.arange(len(keys)))
        order, keys = keys & (2**bits - 1), keys >> bits
    else:
        order = np.argsort(keys)
        keys = keys[order]
    fresh, numbers = np.diff(keys, prepend=-1) > 0, np.empty(len(keys), dtype=np.int64)
    numbers[order] = fresh.cumsum() - 1
    return numbers.reshape(len(cells), len(local)), int(fresh.sum())


def facet_corners(cells: Ints, reference: ReferenceCell, facets: Facets) -> Ints:
    """The vertices (facet, corner) of each facet."""
    return cells[facets.cell[:, None], reference.side_corners[facets.side]]


def pair_sides(cells: Ints, reference: ReferenceCell) -> tuple[Facets, Facets, Facets]:
    """Every facet: the exterior ones, then the interior ones as seen from one cell and from the other."""
    count, corners = reference.side_corners.shape
    keys = row_keys(cells[:, reference.side_corners].reshape(-1, corners))
    order = np.argsort(keys)
    keys = keys[order]
    shared = np.flatnonzero(keys[1:] == keys[:-1])
    first, second = order[shared], order[shared + 1]
    alone = np.ones(len(keys), dtype=bool)
    alone[first] = alone[second] = False
    exterior, one, other = np.flatnonzero(alone), np.minimum(first, second), np.maximum(first, second)
    return Facets(*np.divmod(exterior, count)), Facets(*np.divmod(one, count)), Facets(*np.divmod(other, count))


def sides_within(cells: Ints, reference: ReferenceCell, vertices: Ints) -> Facets:
    """Every cell side, so interior ones twice, whose corners are all among `vertices`."""
    marked = np.zeros(max(int(cells.max()), int(vertices.max(initial=0))) + 1, dtype=np.uint8)
    marked[vertices] = 1
    bits = np.zeros(len(cells), dtype=np.uint8)

    def mark(span: slice) -> None:
        for corner, flags in enumerate(marked.take(cells[span].T)):
            bits[span] |= flags << corner

    threads.in_chunks(mark, len(cells), 10)
    near = np.flatnonzero(bits)
    masks = (1 << reference.side_corners).sum(axis=1).astype(np.uint8)
    cell, side = np.nonzero(bits[near, None] & masks == masks)
    return Facets(near[cell], side)


def find_facets(cells: Ints, reference: ReferenceCell, corners: Ints) -> tuple[Facets, Facets]:
    """The cell sides with the given vertices (facet, corner), from the lower-numbered cell and from the higher.

    The cell is -1 where there is none: in both for vertices that are no facet, in the second for an exterior facet.
    """
    sides = sides_within(cells, reference, corners.ravel())
    keys = row_keys(np.concatenate([facet_corners(cells, reference, sides), corners]))
    known, wanted = keys[: len(sides)], keys[len(sides) :]
    order = np.argsort(known, kind="stable")
    start = np.searchsorted(known[order], wanted)
    padded = np.append(known[order], [-1, -1])
    cell, side = np.append(sides.cell[order], [-1, -1]), np.append(sides.side[order], [0, 0])
    first, second = (Facets(np.where(padded[at] == wanted, cell[at], -1), side[at]) for at in (start, start + 1))
    return first, second


def pieces(cells: Ints, count: int) -> Ints:
    """The connected piece that each of `count` nodes belongs to, numbered from 0."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, rest = np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
    graph = coo_array((np.ones(len(rest), dtype=bool), (first, rest)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _vertex_hashes(count: int) -> Ints:
    """A fixed, odd, random-looking 64-bit number for each vertex. Their product tells sets of vertices apart."""
    hashes = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        hashes = (hashes ^ hashes >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(hashes ^ hashes >> np.uint64(31) | np.uint64(1))


def survey_sides(cells: Ints, reference: ReferenceCell) -> tuple[Facets, Facets]:
    """The exterior facets of positively oriented cells, and the sides that another cell meets from the same side.

    It takes a fraction of the time and memory of `pair_sides`, since it sorts little more than the exterior.
    """
    sides = _unmatched_sides(cells, reference)
    corners = facet_corners(cells, reference, sides)
    keys = 2 * np.unique(row_keys(corners), return_inverse=True)[1]
    keys += _turn(list(corners.T)) if corners.shape[1] > 1 else sides.side
    counts = np.bincount(keys, minlength=2 * len(keys))
    return sides[counts[keys] + counts[keys ^ 1] == 1], sides[counts[keys] > 1]


def _unmatched_sides(cells: Ints, reference: ReferenceCell) -> Facets:
    """Every side that lacks exactly one partner, and a few others, with their partners.

    Each side adds its hash to a slot, negated if it turns the other way. Partners cancel, and leave their slots empty.
    """
    hashes, count = _vertex_hashes(int(cells.max()) + 1), len(reference.sides)
    bits = max(12, (len(cells) * count).bit_length() - 2)
    sums = np.zeros(2**bits, dtype=np.int64)
    slots = np.empty((count, len(cells)), dtype=np.int32)
    adding = Lock()

    def enter(span: slice) -> None:
        corners = np.ascontiguousarray(cells[span].T)
        values = hashes.take(corners)
        for number, side in enumerate(reference.sides):
            product = reduce(np.multiply, (values[corner] for corner in side))
            turn = _turn([corners[corner] for corner in side]) if len(side) > 1 else np.bool_(number)
            slot = slots[number, span] = (product >> np.uint64(64 - bits)).view(np.int64)
            signed = product.view(np.int64) * (1 - 2 * turn.astype(np.int8))
            with adding:
                np.add.at(sums, slot, signed)

    threads.in_chunks(enter, len(cells), 50)
    filled = sums != 0
    return Facets.from_keys(
        np.sort(np.concatenate([np.flatnonzero(filled[row]) * 8 + n for n, row in enumerate(slots)]))
    )


def _turn(cycle: list[Ints]) -> Bools:
    """Which way round a facet's vertices are listed. Its two cells see it opposite ways."""
    if len(cycle) == 2:
        return cycle[0] < cycle[1]
    if len(cycle) == 3:
        return np.asarray((cycle[0] < cycle[1]) ^ (cycle[1] < cycle[2]) ^ (cycle[2] < cycle[0]))
    a, b, c, d = cycle
    return np.asarray((a < c) ^ (b < d) ^ (np.minimum(a, c) < np.minimum(b, d)))


def children_of(cells: Ints, parents: Ints) -> Ints:
    """The cells that came from `cells`, given every cell's parent in rising order."""
    starts, ends = np.searchsorted(parents, cells), np.searchsorted(parents, cells, side="right")
    counts = ends - starts
    return np.asarray(np.repeat(ends - np.cumsum(counts), counts) + np.arange(counts.sum()))
