"""Point sources, fixed or moving."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.base import Discretisation
from fem.errors import InputError, blame
from fem.mesh.mapping import Patch
from fem.model.setup import PointLoad
from fem.solvers.terms import Term

Stencil = Callable[[Patch], tuple[Ints, Floats]]
"""For a patch of one point: the rows that share a source there, and their shares, which also give u at the point."""


class PointTerm(Term):
    """A source at a point, counted only while it is within `region`, if that is given."""

    def __init__(
        self, discrete: Discretisation, source: PointLoad, size: int, stencil: Stencil, region: Ints | None = None
    ) -> None:
        self._discrete, self._source, self._size, self._stencil, self._region = discrete, source, size, stencil, region
        self._moves = any("t" in datum.variables for datum in source.at)
        self._place = lru_cache(maxsize=2)(self._find)
        self.account = source.key
        self.nonlinear = "u" in source.strength.variables

    def _find(self, t: float) -> tuple[Floats, Ints, Floats]:
        point = self._source.position(t)[None]
        nowhere = point, np.zeros(0, dtype=int), np.zeros(0)
        try:
            with blame(key=f"{self._source.key} at"):
                cells, reference = self._discrete.locator.locate(point)
        except InputError as error:
            if not self._moves:
                raise
            if not self.nonlinear and self._source.strength(point, t)[0] == 0:
                return nowhere
            error.message = f"at t = {t:.6g} {error.message} Give the source a strength of 0 while it is outside."
            raise
        if cells[0] < 0 or (self._region is not None and cells[0] not in self._region):
            return nowhere
        return point, *self._stencil(Patch(self._discrete.mesh, cells, reference[:, None]))

    def rows(self, t: float) -> Ints:
        """The rows that share the source."""
        return self._place(t if self._moves else 0.0)[1]

    def residual(self, u: Floats, t: float) -> Floats:
        point, rows, shares = self._place(t if self._moves else 0.0)
        vector = np.zeros(self._size)
        np.add.at(vector, rows, -shares * self._source.strength(point, t, np.array([shares @ u[rows]]))[0])
        return vector

    def jacobian(self, u: Floats, t: float) -> Matrix | None:
        if not self.nonlinear:
            return None
        point, rows, shares = self._place(t if self._moves else 0.0)
        slope = self._source.strength.slope()(point, t, np.array([shares @ u[rows]]))[0]
        places = np.repeat(rows, len(rows)), np.tile(rows, len(rows))
        return csr_array((-slope * np.outer(shares, shares).ravel(), places), shape=(self._size, self._size))
