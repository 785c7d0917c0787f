"""A limit on diffusive flows, so that they make no new extrema beside limited advection.

No linear flux is both consistent and monotone on every mesh. Here a cell may lose through a face no more than in
proportion to its height above the lowest value round it, and gain likewise. A smooth field feels this at extrema only.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import diags_array

from fem.arrays import Floats, Ints, Matrix
from fem.fv.diffusion import Diffusion
from fem.fv.grid import dot
from fem.fv.neighbours import Neighbours, at, saturate
from fem.solvers.terms import Term

_REACH = 2.0
"""A two-point flux takes at most half of this room, and is left alone."""


class Monotone(Term):
    """Takes back what flows beyond the limit. `sourced` gives the faces that have a source at a time, and no limit."""

    nonlinear, symmetric = True, False

    def __init__(self, diffusion: Diffusion, neighbours: Neighbours, sourced: Callable[[float], Ints]) -> None:
        self._diffusion, self._neighbours, self._sourced = diffusion, neighbours, sourced
        self._grid = grid = neighbours.grid
        self.varies = diffusion.varies
        first = grid.twins > np.arange(grid.twins.size).reshape(grid.twins.shape)
        slots = np.flatnonzero((neighbours.inner & first) | neighbours.walls[grid.faces])
        self._inner, self._faces = at(neighbours.inner, slots), at(grid.faces, slots)
        self._slots = np.stack([slots, np.where(self._inner, at(grid.twins, slots), slots)])
        self._cells = self._slots // grid.sides
        self._spread = (neighbours.pick(self._cells[0]) - neighbours.pick(at(neighbours.beyond, slots))).T.tocsr()
        self._fixed: Floats | None = None

    def conductances(self, u: Floats, t: float) -> Floats:
        """The room in each slot for a unit of height."""
        if self._fixed is not None:
            return self._fixed
        fluxes = self._conormals(self._diffusion.conductivity(u, t))
        found = _REACH * np.sqrt(dot(fluxes, fluxes)) / self._grid.depths
        self._fixed = None if self._diffusion.nonlinear or self.varies else found
        return np.asarray(found)

    def residual(self, u: Floats, t: float) -> Floats:
        return np.asarray(self._spread @ self._taken(u, t))

    def outflows(self, u: Floats, t: float) -> Floats:
        """The change to the flow out of each slot."""
        taken, result = self._taken(u, t), np.zeros(self._grid.twins.size)
        result[self._slots[1]], result[self._slots[0]] = -taken, taken
        return result.reshape(self._grid.twins.shape)

    def jacobian(self, u: Floats, t: float) -> Matrix:
        neighbours, grid = self._neighbours, self._grid
        flows, room, side = self._limits(u, t)
        _, by_flow, by_room = saturate(np.abs(flows), room)
        links = np.flatnonzero((by_flow < 1) & (flows != 0))
        slots, cells, signs = self._slots[side[links], links], self._cells[side[links], links], np.sign(flows[links])
        drained = (signs > 0) == (side[links] == 0)
        bounds = np.where(drained, *(neighbours.highest_unknown(sign * u)[cells] for sign in (-1, 1)))
        conductances = at(self.conductances(u, t), slots)
        rooms = diags_array(conductances * (2.0 * drained - 1)) @ (neighbours.pick(cells) - neighbours.pick(bounds))
        if self._diffusion.nonlinear:
            fluxes = at(self._conormals(self._diffusion.conductivity(u, t)), slots)
            growth = dot(fluxes, at(self._conormals(self._diffusion.slope(u, t)), slots)) / dot(fluxes, fluxes)
            rooms += diags_array(room[links] * growth) @ neighbours.pick(cells)
        taken = diags_array(signs * by_room[links]) @ rooms
        if len(links):
            taken += diags_array(by_flow[links] - 1) @ self._diffusion.derivative(
                u, t, grid.facets(self._slots[0, links])
            )
        return (self._spread[:, links] @ taken).tocsr()

    def _taken(self, u: Floats, t: float) -> Floats:
        flows, room, _ = self._limits(u, t)
        return np.where(
            np.abs(flows) > 0.75 * room, np.sign(flows) * room * saturate(np.abs(flows), room)[0] - flows, 0
        )

    def _limits(self, u: Floats, t: float) -> tuple[Floats, Floats, Ints]:
        """Each flow, its room, and whether the near cell (0) or the far one (1) sets that."""
        flows = at(self._diffusion.outflows(u, t), self._slots[0])
        flows[np.isin(self._faces, self._sourced(t))] = 0
        lows, highs = self._neighbours.bounds(u)
        level, drained = u[self._cells], np.stack([flows > 0, (flows > 0) != self._inner])
        heights = np.where(drained, level - lows[self._cells], highs[self._cells] - level)
        rooms = self.conductances(u, t).ravel()[self._slots] * heights
        return flows, rooms.min(axis=0), rooms.argmin(axis=0)

    def _conormals(self, conductivity: Floats) -> Floats:
        areas = self._grid.areas
        return np.asarray(areas * conductivity[:, None, None] if conductivity.ndim == 1 else areas @ conductivity)
