"""The solvers' algebra across ranks. Products with matrices need no messages: they take fields to partial vectors."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fem.arrays import Bools, Floats, Ints, Matrix
from fem.mesh import topology
from fem.parallel.krylov import Krylov, Tally
from fem.parallel.layout import Layout
from fem.solvers.linear.algebra import Algebra, Item, LinearSolver, Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedAlgebra(Algebra):
    layout: Layout
    tally: Tally = field(default_factory=Tally)

    def solver(
        self,
        matrix: Matrix,
        held: Ints,
        *,
        symmetric: bool,
        definite: bool = True,
        mass: bool = False,
        step: bool = False,
        repeats: int = 1,
    ) -> LinearSolver:
        return Krylov(
            self, self.layout, self.tally, matrix, held, symmetric=symmetric, definite=definite, mass=mass, step=step
        )

    def sum(self, vector: Floats) -> float:
        return float(self.gather(np.array([vector.sum()]))[0])

    def max(self, vector: Floats) -> float:
        return self.layout.team.max(super().max(vector))

    def median(self, vector: Floats) -> float:
        """Of numbers that are not negative. Their bits sort as they do, so bisection finds it without moving them."""
        bits, count = np.sort(np.abs(vector).view(np.int64)), int(self.sum(np.array([len(vector)])))
        wanted = np.array([(count + 1) // 2, count // 2 + 1])
        low, high = np.zeros(2, dtype=np.int64), np.full(2, np.inf).view(np.int64)
        while (low < high).any():
            middle = low + (high - low) // 2
            enough = self.gather(np.searchsorted(bits, middle, side="right").astype(float)) >= wanted
            low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
        return float(high.view(float).mean())

    def gather(self, totals: Floats) -> Floats:
        return self.layout.team.sum(totals)

    def completed(self, partial: Floats, rows: Ints | None = None) -> Floats:
        if rows is None:
            return self.layout.completed(partial)
        whole = np.zeros(len(self._owned))
        whole[rows] = partial
        return self.completed(whole)[rows]

    def owned(self, vector: Vector) -> Vector:
        return vector[self._owned]

    def among(self, rows: Ints) -> Ints:
        marks = np.zeros(len(self._owned))
        marks[rows] = 1
        return np.flatnonzero(self.completed(marks))

    def any(self, truth: object) -> bool:
        return self.layout.team.max(float(bool(truth))) > 0

    def collect(self, items: list[Item]) -> list[Item]:
        return [item for some in self.layout.team.everyone(items) for item in some]

    def together(self) -> AbstractContextManager[None]:
        return self.layout.team.together()

    def sum_by(self, labels: Ints, vector: Floats) -> Floats:
        sums = super().sum_by(labels, vector)
        return self.gather(np.pad(sums, (0, int(self.layout.team.max(len(sums))) - len(sums))))

    def pieces(self, matrix: Matrix) -> Ints:
        team, local = self.layout.team, super().pieces(matrix)
        counts = team.everyone(int(local.max()) + 1)
        labels = local + sum(counts[: team.rank])
        owners = self.completed(np.where(self._owned, labels, 0.0)).astype(np.int64)
        links = np.unique(np.column_stack([labels, owners])[~self._owned], axis=0)
        return topology.pieces(np.concatenate(team.everyone(links)), sum(counts))[labels]

    def first_rows(self, labels: Ints) -> Ints:
        numbering = self.layout.numbering
        first = np.full(int(self.max(labels.astype(float))) + 2, numbering.total)
        np.minimum.at(first, labels + 1, numbering.numbers)
        return np.flatnonzero(np.isin(numbering.numbers, np.min(self.layout.team.everyone(first), axis=0)[1:]))

    @cached_property
    def _owned(self) -> Bools:
        return self.layout.numbering.owned
