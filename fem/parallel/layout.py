"""From a rank's own vectors and matrices to PETSc's, in which each row lives on one rank, and back."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from fem.arrays import Floats, Matrix
from fem.errors import InputError
from fem.parallel.numbering import Numbering
from fem.parallel.team import Team


class Layout:
    def __init__(self, team: Team, numbering: Numbering) -> None:
        self.team, self.numbering = team, numbering
        _require_indices(numbering.total, "unknowns")
        self._numbers = numbering.numbers.astype(PETSc.IntType)
        self._sizes = int(numbering.owned.sum()), numbering.total
        self._local = PETSc.Vec().createSeq(len(self._numbers), comm=PETSc.COMM_SELF)
        team.roll_call()
        self._global = PETSc.Vec().createMPI(self._sizes)
        wanted = PETSc.IS().createGeneral(self._numbers, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._global, wanted, self._local, None)

    def add(self, partial: Floats, into: Any) -> None:
        """Put the sum of the ranks' partial vectors into a PETSc vector."""
        self._local.array[:] = partial
        self.team.roll_call()
        into.zeroEntries()
        self._scatter.scatter(self._local, into, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def completed(self, partial: Floats) -> Floats:
        self.add(partial, self._global)
        return self.spread(self._global)

    def spread(self, vector: Any) -> Floats:
        """A PETSc vector's values at this rank's unknowns."""
        self._scatter.scatter(vector, self._local, PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        return np.array(self._local.array_r)

    def matrix(self, partial: Matrix) -> Any:
        """The sum of the ranks' partial matrices. Only the rows on the cuts travel."""
        team, numbering, numbers = self.team, self.numbering, self._numbers
        ghosts = np.flatnonzero(~numbering.owned)
        away = partial[ghosts].tocoo()
        rows, columns = numbers[ghosts[away.row]], numbers[away.col]
        owners = np.searchsorted(numbering.starts, rows, side="right") - 1
        going = (np.flatnonzero(owners == rank) for rank in range(team.size))
        arrived = team.swap([(away.data[which], rows[which], columns[which]) for which in going])
        values, rows, columns = map(np.concatenate, zip(*arrived, strict=True))
        own = partial[np.flatnonzero(numbering.owned)]
        own = csr_array((own.data, numbers[own.indices], own.indptr), shape=self._sizes)
        own.sort_indices()
        rows = rows - int(numbering.starts[team.rank])
        own = own + csr_array((values, (rows, columns)), shape=self._sizes)  # This drops the zeros too.
        return self._created(own, self._sizes)

    def prolongation(self, up: Matrix, free: Floats) -> Any:
        """From the free vertices to the free unknowns, given that from all of a rank's. None if no vertex is free."""
        team, owned, entries = self.team, self.numbering.owned, up.tocoo()
        vertices, whole = np.empty(up.shape[1], dtype=np.int64), entries.data > 1 - 1e-9
        vertices[entries.col[whole]] = entries.row[whole]
        mine = vertices[owned[vertices] & (free[vertices] > 0)]
        counts = team.everyone(len(mine))
        if not sum(counts):
            return None
        numbers: Floats = np.zeros(len(free))
        numbers[mine] = sum(counts[: team.rank]) + np.arange(len(mine))
        numbers = self.completed(numbers)
        kept = owned[entries.row] & (free[entries.row] * free[vertices][entries.col] > 0)
        places = (np.cumsum(owned) - 1)[entries.row[kept]], numbers[vertices].astype(np.int64)[entries.col[kept]]
        own = csr_array((entries.data[kept], places), shape=(self._sizes[0], sum(counts)))
        return self._created(own, (len(mine), sum(counts)))

    def _created(self, own: Matrix, columns: tuple[int, int]) -> Any:
        _require_indices(own.nnz, "matrix entries on one rank")
        arrays = (*(part.astype(PETSc.IntType, copy=False) for part in (own.indptr, own.indices)), own.data)
        self.team.roll_call()
        PETSc.garbage_cleanup()  # Objects that span ranks are freed only when all ask for it.
        return PETSc.Mat().createAIJ((self._sizes, columns), csr=arrays)


def _require_indices(count: int, what: str) -> None:
    if count > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{count:,} {what} need a PETSc that is configured --with-64-bit-indices.")
