"""∇·(capacity velocity u): the value that a flow carries through each face, by four schemes."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from fem.arrays import Bools, Floats, Ints, Matrix
from fem.discrete.base import CARRIED
from fem.discrete.pointwise import Pointwise, product
from fem.fv.carrier import Carrier
from fem.fv.grid import Centres, dot
from fem.fv.neighbours import Neighbours, at, saturate
from fem.model.setup import Setup
from fem.solvers.terms import Operator, Term

_AHEAD = 0.8
"""The share of the way to the extreme ahead that a value may go. With all of it, it would not depend on its cell."""


class Advection:
    """Heat carried along links: one for each face between two cells, and one for each slot on a boundary.

    A link offers two values, from its near and its far side, each an unknown plus a rise. The flow picks the one
    upstream. `step` is the time step, which Lax-Wendroff needs.
    """

    def __init__(self, setup: Setup, neighbours: Neighbours, scheme: str) -> None:
        assert setup.capacity is not None and setup.velocity is not None
        self.scheme, self.neighbours, self.step = scheme, neighbours, 0.0
        self._grid = grid = neighbours.grid
        self._capacity, self._velocity = Pointwise.of(setup.capacity), Pointwise.of(setup.velocity)
        self.data = product(self._capacity, self._velocity)
        every = np.arange(grid.twins.size)
        self._slots = slots = every[~neighbours.inner.ravel() | (grid.twins.ravel() > every)]
        self._carrier = Carrier(grid, self.data, slots)
        self._inner, self._twins = at(neighbours.inner, slots), at(grid.twins, slots)
        self._near, self._far = slots // grid.sides, at(neighbours.beyond, slots)
        self._open = ~at(neighbours.trusted, slots)
        self._bases = np.append(self._near, np.where(self._open, self._near, self._far))
        self._centres = Centres.of(grid)
        self._last: tuple[Floats, float, float, Floats] | None = None
        self._drifted: tuple[float, Matrix] | None = None
        self.nonlinear = scheme == "limited" or "u" in self.data.variables
        self.varies = scheme == "lax-wendroff" or "t" in self.data.variables

    def terms(self) -> list[Term]:
        """What moves within the body, and what crosses its boundary."""
        pick, inside = self.neighbours.pick, (self._twins >= 0).astype(float)
        moved = diags_array(inside) @ (pick(self._near) - pick(self._far))
        terms: list[Term] = [_Carried(self, moved.T.tocsr(), None)]
        if not inside.all():
            terms.append(_Carried(self, (diags_array(1 - inside) @ pick(self._near)).T.tocsr(), CARRIED))
        if self.nonlinear or self.varies:
            return terms
        zero = np.zeros(self._grid.size)
        return [Operator(partial(p.jacobian, zero), varies=False, symmetric=False, account=p.account) for p in terms]

    def flows(self, u: Floats, t: float) -> Floats:
        """Along each link, from its near side."""
        if self._last is None or self._last[0] is not u or self._last[1:3] != (t, self.step):
            shares = self._shares(u, t)
            offered = u[self._bases] + self._rises(u, t)
            values = (shares * offered).reshape(2, -1).sum(axis=0)
            self._last = u, t, self.step, self._carrier.rates(t, values) * values
        return self._last[3]

    def derivative(self, u: Floats, t: float) -> Matrix:
        shares, count = self._shares(u, t), len(self._slots)
        values = (shares * (u[self._bases] + self._rises(u, t))).reshape(2, -1).sum(axis=0)
        used = np.flatnonzero(shares)
        weights = shares[used] * self._carrier.speeds(t, values)[used % count]
        chosen = csr_array((weights, (used % count, used)), shape=(count, 2 * count))
        rises = self._unlimited(u, t) @ self.neighbours.extension
        if self.scheme == "limited":
            rises = self._limited_derivative(u, rises)
        return chosen @ (self.neighbours.pick(self._bases) + rises)

    def outflows(self, u: Floats, t: float) -> Floats:
        """The flow out of each slot."""
        flows, result = self.flows(u, t), np.zeros(self._grid.twins.size)
        result[self._slots] = flows
        result[self._twins[self._inner]] = -flows[self._inner]
        return result.reshape(self._grid.twins.shape)

    def throughput(self, u: Floats, t: float) -> Floats:
        """For each cell, the rate at which changes in u leave it or, if more, reach it."""
        count, size = self._grid.count, self._grid.size
        speeds = self._carrier.speeds(t, u[self._near])
        if "u" in self.data.variables:
            others = self._carrier.speeds(t, u[self._bases[len(speeds) :]])
            speeds = np.where(np.abs(others) > np.abs(speeds), others, speeds)
        forth, back = np.maximum(speeds, 0), np.maximum(-speeds, 0)
        leaving, coming = (
            np.bincount(self._near, a, size) + np.bincount(self._far, b, size)
            for a, b in ((forth, back), (back, forth))
        )
        return np.asarray(np.maximum(leaving, coming)[:count])

    def _shares(self, u: Floats, t: float) -> Floats:
        """The weights of the near values, then of the far ones."""
        near, far = u[self._bases].reshape(2, -1)
        speeds = self._carrier.speeds(t, near)
        forth = (speeds >= 0).astype(float)
        if "u" in self.data.variables:
            # Waves that meet make a shock, which moves as Rankine and Hugoniot say; waves that part leave a fan.
            others = self._carrier.speeds(t, far)
            shock = (self._carrier.rates(t, far) * far - self._carrier.rates(t, near) * near) * (far - near) >= 0
            forth = np.where(speeds >= 0, np.where(others >= 0, 1.0, shock), np.where(others > 0, 0.5, 0.0))
        return np.append(forth, 1 - forth)

    def _rises(self, u: Floats, t: float) -> Floats:
        rises = self._unlimited(u, t) @ (self.neighbours.extension @ u)
        if self.scheme != "limited":
            return np.asarray(rises)
        bottoms, tops = self.neighbours.bounds(u)
        room = self._room(u, rises, tops[self._cells], bottoms[self._cells])[0]
        return np.asarray(np.sign(rises) * room * saturate(np.abs(rises), room)[0])

    def _room(self, u: Floats, rises: Floats, tops: Floats, bottoms: Floats) -> tuple[Floats, Floats]:
        """How large each rise may be, and the factor (plus for the top, minus for the bottom) of the gap that sets it.

        The cell downstream must get no value beyond those round this one. And this one must not be drained past them:
        it sends out no more above its own value than that is above the lowest.
        """
        level, rising = u[self._cells], rises > 0
        above, below = tops - level, level - bottoms
        ahead, behind = _AHEAD * np.where(rising, above, below), np.where(rising, below, above)
        by_ahead = np.where(self._inner_twice, ahead < behind, self._entering)
        return np.where(by_ahead, ahead, behind), np.where(by_ahead, _AHEAD, -1) * np.where(rising, 1, -1)

    def _limited_derivative(self, u: Floats, unlimited: Matrix) -> Matrix:
        neighbours, rises = self.neighbours, unlimited @ u
        tops, bottoms = (neighbours.highest_unknown(sign * u)[self._cells] for sign in (1, -1))
        room, factors = self._room(u, rises, u[tops], u[bottoms])
        _, by_rise, by_room = saturate(np.abs(rises), room)
        gaps = neighbours.pick(np.where(factors > 0, tops, bottoms)) - neighbours.pick(self._cells)
        return diags_array(by_rise) @ unlimited + diags_array(by_room * np.sign(rises) * factors) @ gaps

    @cached_property
    def _cells(self) -> Ints:
        """The cell whose surroundings bound each rise."""
        return np.append(self._near, np.where(self._inner, self._far, self._near))

    @cached_property
    def _inner_twice(self) -> Bools:
        return np.append(self._twins >= 0, self._twins >= 0)

    @cached_property
    def _entering(self) -> Bools:
        return np.repeat([False, True], len(self._slots))

    def _unlimited(self, u: Floats, t: float) -> Matrix:
        if self.scheme != "lax-wendroff" or not self.step:
            return self._fixed
        if self._drifted is None or self._drifted[0] != self.step or self._velocity.variables & {"t", "u"}:
            self._drifted = self.step, self._fixed + self.step / 2 * self._drift(u, t)
        return self._drifted[1]

    def _drift(self, u: Floats, t: float) -> Matrix:
        """−velocity·∇u on each face: the rate at which the flow changes the value there."""
        velocity = self._velocity.value(self._centres, t, u[: self._grid.count, None])[:, 0]
        velocity = np.broadcast_to(velocity, self._grid.centres.shape)
        back = -velocity[self._cells].reshape(2, len(self._slots), -1).mean(axis=0)
        inner = diags_array(1.0 * self._inner) @ self.neighbours.interpolated(self._slots, back)
        return vstack([inner + diags_array(1.0 * ~self._inner) @ self.neighbours.along(self._near, back), inner])

    @cached_property
    def _fixed(self) -> Matrix:
        """The rises before any limit. A flow that enters where no condition is stated brings the face's own value."""
        neighbours, slots = self.neighbours, self._slots
        if self.scheme == "upwind":
            return csr_array((2 * len(slots), neighbours.extension.shape[0]))
        twins = np.where(self._inner, self._twins, slots)
        # A third of the central value and two thirds of the upstream one make the scheme third order on even cells.
        central = (1 / 3 if self.scheme == "limited" else 1.0) * self._inner
        shares = (central, 1 - central), (central + self._open, self._inner - central)
        return vstack(
            [
                diags_array(between) @ neighbours.interpolated(side) + diags_array(own) @ neighbours.extrapolated(side)
                for side, (between, own) in zip((slots, twins), shares, strict=True)
            ],
            format="csr",
        )

    def speed(self, u: Floats, t: float) -> tuple[Floats, Floats]:
        """The capacity and the speed in each cell."""
        level = u[: self._grid.count, None]
        velocity = self._velocity.value(self._centres, t, level)[:, 0]
        return self._capacity.value(self._centres, t, level)[:, 0], np.sqrt(dot(velocity, velocity))


class _Carried(Term):
    """The flows along links, added into rows."""

    symmetric = False

    def __init__(self, advection: Advection, spread: Matrix, account: str | None) -> None:
        self._advection, self._spread, self.account = advection, spread, account
        self.nonlinear, self.varies = advection.nonlinear, advection.varies

    def residual(self, u: Floats, t: float) -> Floats:
        return np.asarray(self._spread @ self._advection.flows(u, t))

    def jacobian(self, u: Floats, t: float) -> Matrix:
        return (self._spread @ self._advection.derivative(u, t)).tocsr()
