"""How much a flow carries through each face for each unit of u."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from fem.arrays import Floats, Ints
from fem.discrete.pointwise import Evaluate, Pointwise
from fem.fv.grid import Grid, dot
from fem.fv.neighbours import at
from fem.mesh.mapping import Patch, patches


class Carrier:
    """∫ b·n over the true faces of some slots, for a vector b. Where two materials meet, the mean of both sides.

    The quadrature is of high order: a flow without divergence must have none in any cell, or it makes new extrema.
    """

    def __init__(self, grid: Grid, data: Pointwise, slots: Ints) -> None:
        self._data, self._count = data, len(slots)
        twins = at(grid.twins, slots)
        differ = np.zeros(len(slots), dtype=bool)
        for source in data.sources:
            if source.piece_of is not None:
                differ |= (twins >= 0) & (source.piece_of[slots // grid.sides] != source.piece_of[twins // grid.sides])
        rows = np.append(np.arange(len(slots)), np.flatnonzero(differ))
        shares = np.append(np.where(differ, 0.5, 1), np.full(differ.sum(), -0.5))
        order = {1: 0, 2: 7, 3: 5}[grid.mesh.dimension] if "position" in data.variables else 0
        self._parts: Callable[[], Iterator[tuple[Patch, Ints, Floats]]] = lambda: (
            (patch, rows[patch.rows], (shares[patch.rows, None] * patch.dx)[..., None] * patch.normals)
            for patch in patches(grid.mesh, grid.facets(np.append(slots, twins[differ])), order)
        )
        self._kept = list(self._parts()) if data.variables - {"position"} else []
        self._linear = lru_cache(maxsize=3)(lambda t: self._sums(data.value, t, None))

    def rates(self, t: float, values: Floats) -> Floats:
        """With u at `values` on the faces."""
        if "u" in self._data.variables:
            return self._sums(self._data.value, t, values)
        return self._linear(t if "t" in self._data.variables else 0.0)

    def slopes(self, t: float, values: Floats) -> Floats:
        """The derivative of the rates by u."""
        return self._sums(self._data.slope, t, values)

    def speeds(self, t: float, values: Floats) -> Floats:
        """The derivative of rate · u by u."""
        rates = self.rates(t, values)
        return rates + values * self.slopes(t, values) if "u" in self._data.variables else rates

    def _sums(self, evaluate: Evaluate, t: float, values: Floats | None) -> Floats:
        total = np.zeros(self._count)
        for patch, rows, areas in self._kept or self._parts():
            level = None if values is None else np.broadcast_to(values[rows, None], areas.shape[:2])
            np.add.at(total, rows, dot(evaluate(patch, t, level), areas).sum(axis=1))
        return total
