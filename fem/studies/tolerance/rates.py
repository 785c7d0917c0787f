"""How much of a cell's error is left after its edges are halved, as measured from round to round.

Subdividing the mesh shows only the share 1 − θ of the error. For a smooth field θ is 1/4 or less; at a corner it is
about 0.4; at a junction of materials it may be 0.9; and where a quantity has no limit it is 1.
"""

import numpy as np

from fem.arrays import Floats, Ints
from fem.mesh.mapping import measures
from fem.mesh.mesh import Mesh

_SMOOTH, _UNKNOWN, _WORST = 0.25, 0.75, 0.98


class Rates:
    """θ for each cell of the current mesh, for one goal."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._rates = np.full(len(mesh.cells), np.nan)
        self._before: tuple[Mesh, Ints, Floats] | None = None
        self._shares: Floats | None = None
        self.rounds = 0
        """How many refinements have been observed."""

    def unseen(self) -> Floats:
        """For each cell, the error left on the subdivided mesh over the error that subdividing removed."""
        rates = np.nan_to_num(self._rates, nan=_SMOOTH if self.rounds else _UNKNOWN).clip(_SMOOTH, _WORST)
        return np.asarray(rates / (1 - rates))

    def move(self, mesh: Mesh, parent: Ints) -> None:
        """Go on to a refinement of the mesh."""
        self._before = None if self._shares is None else (self._mesh, parent, self._shares)
        self._mesh, self._rates, self._shares = mesh, self._rates[parent], None

    def observe(self, shares: Floats, *, local: bool) -> None:
        """Take this round's shares of the error. If they are `local`, each vertex's cells are judged on their own."""
        self._shares = shares
        if self._before is None:
            return
        old, parent, before = self._before
        self._before = None
        self.rounds += 1
        halvings = np.zeros(len(before))
        np.maximum.at(halvings, parent, np.log2(measures(old)[parent] / measures(self._mesh)) / old.dimension)
        groups = old.cells if local else np.zeros((len(before), 1), dtype=int)
        was, now, depth = (
            np.bincount(groups.ravel(), np.repeat(values, groups.shape[1]))
            for values in (before + 1e-300, np.bincount(parent, shares), before * halvings)
        )
        depth = np.asarray(depth / was)
        # Faint shares are noise, and cells that were barely cut say little.
        told = (depth > 0.6) & (was > 1e-3 * was.max())
        measured = np.where(told, (np.minimum(now, 4 * was) / was + 1e-9) ** (1 / np.maximum(depth, 0.6)), np.nan)
        leading = np.take_along_axis(groups, was[groups].argmax(axis=1)[:, None], axis=1)[:, 0]
        fresh = np.minimum(measured[leading][parent], 1.1)
        blended = np.where(np.isnan(self._rates), fresh, (fresh + self._rates) / 2)
        self._rates = np.where(np.isnan(fresh), self._rates, blended)
