"""All that the solvers do with vectors and matrices beyond adding them, so that another back end can stand in."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from fem.arrays import Floats, Ints, Matrix
from fem.effort import Effort
from fem.errors import InputError
from fem.solvers.linear.sparse import is_shared, multiply

Item = TypeVar("Item")
Vector = TypeVar("Vector", Floats, Ints)


class LinearSolver(Protocol):
    def solve(self, right: Floats, within: float = 0.0) -> Floats:
        """A new x that is 0 in the held rows and has A x = right in the others. Raises if it does not converge.

        An error in x `within` this much is good enough, even if it is above the relative tolerance.
        """


@dataclass(frozen=True, eq=False)
class Algebra:
    """Linear algebra within one process.

    `dimension` is the mesh's, which sets the cost of a factorisation. `coarse` gives the prolongation from degree 1.

    Across processes, each has the unknowns of its own cells. A field has the same value in every copy of an unknown.
    Matrices, residuals and weights are partial: the copies add up. Every process must call the same methods in turn.
    """

    dimension: int
    method: str = "auto"
    tolerance: float = 1e-10
    max_iterations: int | None = None
    relaxation: float | None = None
    coarse: Callable[[], Matrix] | None = None
    effort: Effort = field(default_factory=Effort)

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
        """A solver for a matrix whose `held` unknowns stay at zero.

        The hints say that it is a `mass` matrix, or that of a time `step`, and how many solves are sure to come.
        """
        from fem.solvers.linear.choice import Chosen

        return Chosen(self, matrix, held, symmetric=symmetric, definite=definite, mass=mass, step=step, repeats=repeats)

    def check_method(self, *, symmetric: bool, mass: bool) -> None:
        """Refuse a method that the matrix rules out. That of a `mass` matrix is always chosen for the user."""
        if self.method == "cg" and not (symmetric or mass):
            raise InputError('"cg" needs a symmetric positive definite matrix. Use "auto".', key="[solver] linear")

    def multiply(self, matrix: Matrix, vector: Floats, plus: Floats | None = None) -> Floats:
        return multiply(matrix, vector, self.effort, plus)

    def sum(self, vector: Floats) -> float:
        return float(vector.sum())

    def max(self, vector: Floats) -> float:
        return float(vector.max(initial=-np.inf))

    def extent(self, vector: Floats) -> tuple[float, float]:
        """The least entry and the greatest."""
        return -self.max(-vector.min(initial=np.inf, keepdims=True)), self.max(vector)

    def spread(self, vector: Floats) -> float:
        bottom, top = self.extent(vector)
        return top - bottom

    def median(self, vector: Floats) -> float:
        return float(np.median(vector))

    def gather(self, totals: Floats) -> Floats:
        """Add up totals that each process formed over its own share."""
        return totals

    def completed(self, partial: Floats, rows: Ints | None = None) -> Floats:
        """A partial vector, or these `rows` of one, with the other processes' parts added."""
        return partial

    def owned(self, vector: Vector) -> Vector:
        """The entries of a field that this process counts, so that each is counted once."""
        return vector

    def gross(self, partial: Floats) -> float:
        """The sum of the magnitudes in a partial vector."""
        return self.sum(np.abs(self.owned(self.completed(partial))))

    def among(self, rows: Ints) -> Ints:
        """Rising rows, with those that other processes name."""
        return rows

    def any(self, truth: object) -> bool:
        """Whether this holds in any process. Ask before a branch that they must all take."""
        return bool(truth)

    def collect(self, items: list[Item]) -> list[Item]:
        """The items of all processes."""
        return items

    def together(self) -> AbstractContextManager[None]:
        """An error inside is raised in every process, so that all can recover from it."""
        return nullcontext()

    def sum_by(self, labels: Ints, vector: Floats) -> Floats:
        """Sums for the labels 0, 1, ...; entries labelled -1 are left out."""
        return np.bincount(labels + 1, vector, minlength=1)[1:].astype(float)

    def pieces(self, matrix: Matrix) -> Ints:
        """The connected piece of each unknown."""
        from scipy.sparse.csgraph import connected_components

        if is_shared(matrix):
            # Each row's first and last coupling nearly always suffice to show that there is one piece.
            ends = matrix.indices[np.column_stack([matrix.indptr[:-1], matrix.indptr[1:] - 1]).ravel()]
            few = type(matrix)((np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2)), shape=matrix.shape)
            if connected_components(few, directed=False, return_labels=False) == 1:
                return np.zeros(matrix.shape[0], dtype=np.int32)
        # On a symmetric pattern the strong components are the same, and need no transpose.
        return np.asarray(connected_components(matrix, connection="strong" if is_shared(matrix) else "weak")[1])

    def first_rows(self, labels: Ints) -> Ints:
        """One row for each of the labels 0, 1, ..."""
        values, rows = np.unique(labels, return_index=True)
        return rows[values >= 0]
