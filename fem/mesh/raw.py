"""A mesh as a file or another library holds it, before any repair or check."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError


class Group(NamedTuple):
    """Named cells: for each block number, the rows of that block, or None for all of them."""

    name: str
    rows: Mapping[int, Ints | None]


@dataclass(eq=False)
class RawMesh:
    """Nodes (node, axis), and blocks of cells of any dimension: (meshio's type name, nodes in VTK's order from 0).

    Groups that share a name and a dimension are joined. `notices` end up in the mesh's warnings.
    """

    points: Floats
    blocks: list[tuple[str, Ints]] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def add(self, cell_type: str, cells: Ints, *names: str) -> int:
        """Append a block, all of which belongs to the named groups, and return its number."""
        self.blocks.append((cell_type, cells))
        self.groups.extend(Group(name, {len(self.blocks) - 1: None}) for name in names)
        return len(self.blocks) - 1


def by_label(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct label, in rising order, with the rows that carry it."""
    order = np.argsort(labels, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(rows):
            yield int(labels[rows[0]]), rows


def distinct(numbers: Ints) -> Ints:
    """The distinct numbers in rising order. Several times quicker than `np.unique`, which hashes them first."""
    numbers = numbers.ravel()
    if (numbers[1:] > numbers[:-1]).all():
        return numbers
    numbers = np.sort(numbers)
    return np.asarray(numbers[np.append(True, numbers[1:] != numbers[:-1])])


class Numbering:
    """Turns the labels that a file gives its nodes or cells, however sparse, into rows."""

    def __init__(self, labels: Ints, what: str = "node") -> None:
        self._what = what
        self._count = len(labels)
        self._low, self._high = (int(labels.min()), int(labels.max())) if len(labels) else (0, -1)
        self._consecutive = self._high - self._low + 1 == len(labels) and bool((labels[1:] > labels[:-1]).all())
        self._table: Ints | None = None
        if self._consecutive:
            return
        if self._high - self._low < 8 * len(labels):
            self._table = np.full(self._high - self._low + 1, -1, dtype=np.int32)
            self._table[labels - self._low] = np.arange(len(labels))
        else:
            self._order = np.argsort(labels, kind="stable")
            self._sorted = labels[self._order]

    def find(self, labels: Ints) -> Ints:
        """The row of each label, or -1. Of a label given twice, the later row counts."""
        if not self._count:
            return np.full(labels.shape, -1, dtype=np.int32)
        inside = not labels.size or (labels.min() >= self._low and labels.max() <= self._high)
        known = labels if inside else np.clip(labels.astype(np.int64), self._low, self._high)
        if self._consecutive:
            rows = np.subtract(known, self._low, out=np.empty(known.shape, dtype=np.int32), casting="unsafe")
        elif self._table is not None:
            rows = self._table[known - self._low]
        else:
            at = np.searchsorted(self._sorted, known, side="right") - 1
            rows = np.where(self._sorted[at] == known, self._order[at], -1).astype(np.int32)
        return np.asarray(rows if inside else np.where(known == labels, rows, -1))

    def rows(self, labels: Ints) -> Ints:
        """The row of each label, all of which must exist."""
        rows = self.find(labels)
        if rows.min(initial=0) < 0:
            raise InputError(f"the file refers to {self._what} {labels[rows < 0][0]}, which it does not define.")
        return rows
