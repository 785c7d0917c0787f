"""The equation and its conditions, term by term."""

from functools import cached_property

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.discrete.base import REACTION, SOURCE, Discretisation
from fem.discrete.exchange import exchange
from fem.discrete.point_source import PointTerm
from fem.discrete.pointwise import Pointwise, derive
from fem.fv.advection import Advection
from fem.fv.constraints import dirichlet
from fem.fv.diffusion import Diffusion
from fem.fv.grid import Grid
from fem.fv.local import Rule, diagonal, load, storage
from fem.fv.medium import Medium, slackened
from fem.fv.monotone import Monotone
from fem.fv.neighbours import Neighbours
from fem.mesh.mapping import Patch
from fem.model.setup import Coefficient, Condition
from fem.solvers.terms import Storage, Term

_TRACE = 1e-14
"""The inverse cell Péclet number that stands in for no conduction, so that every face keeps an equation."""


class Equation:
    """The parts of R, of C and of M. `resting` are the terms of R but for the heat that a flow carries."""

    def __init__(self, discrete: Discretisation, grid: Grid, volumes: Floats, scheme: str, *, tensor: bool) -> None:
        self._setup = setup = discrete.setup
        self.grid, self.constraints = grid, dirichlet(grid, setup)
        self.capacity: list[Storage] = [] if setup.capacity is None else [storage(grid, setup.capacity, None)]
        self.inertia: list[Storage] = [] if setup.inertia is None else [storage(grid, setup.inertia, None)]
        self._held = np.isin(np.arange(grid.size), self.constraints.rows)
        self.resting: list[Term] = []
        self.advection: Advection | None = None
        self._medium: Medium | None = None
        conductivity = Pointwise.of(setup.conductivity)
        if setup.velocity is not None and setup.kind == "wave":
            conductivity, self._medium = slackened(setup), Medium(setup, grid, volumes, self._held)
            drift, gyroscopic = self._medium.parts()
            self.resting.append(drift)
            self.capacity.append(gyroscopic)
        elif setup.velocity is not None:
            self.advection = Advection(setup, self._neighbours(), scheme)
            conductivity = self._never_zero(conductivity, tensor)
        self.diffusion = Diffusion(grid, conductivity, tensor=tensor, symmetrise=setup.kind == "wave")
        self.resting.append(self.diffusion.term())
        if setup.reaction is not None:
            self.resting.append(diagonal(grid, Pointwise.of(setup.reaction), None, REACTION))
        if setup.source is not None:
            self.resting.append(load(grid, Pointwise.of(setup.source), None, SOURCE))
        self._stores = np.arange(grid.size) < grid.count
        for condition in setup.conditions:
            if condition.kind not in ("dirichlet", "periodic") and len(condition.facets):
                self._add(condition)
        self._points = [PointTerm(discrete, point, grid.size, self._stencil) for point in setup.point_loads]
        self.resting += self._points
        self.terms = self.resting + ([] if self.advection is None else self.advection.terms())
        self.monotone: Monotone | None = None
        conducts = any(datum.constant != 0 for datum in setup.conductivity)
        self.limited = self.advection is not None and scheme == "limited"
        if self.advection is not None and self.limited and conducts and grid.mesh.dimension > 1:
            self.monotone = Monotone(self.diffusion, self.advection.neighbours, self._sourced)
            self.terms.append(self.monotone)

    @property
    def massless(self) -> Ints:
        """The free faces that store nothing."""
        return np.setdiff1d(np.flatnonzero(~self._stores), self.constraints.rows)

    def upwind_terms(self) -> list[Term]:
        assert self.advection is not None
        return self.resting + Advection(self._setup, self.advection.neighbours, "upwind").terms()

    def outflows(self, u: Floats, t: float) -> Floats:
        """The whole flow out of each slot."""
        flows = self.diffusion.outflows(u, t)
        for part in (self.advection, self._medium, self.monotone):
            if part is not None:
                flows = flows + part.outflows(u, t)
        for point in self._points:
            # The share of a point source that a face takes has come there from the source's cell.
            cells = point.rows(t)[:1]
            flows[cells] -= point.residual(u, t)[self.grid.faces[cells]]
        return flows

    def peclet(self, u: Floats, t: float) -> Floats:
        """capacity · speed · width / conductivity for each cell, with the least conductivity of any direction."""
        assert self.advection is not None
        conductivity = self.diffusion.conductivity(u, t)
        if conductivity.ndim > 1:
            conductivity = np.maximum(np.linalg.eigvalsh(conductivity)[:, 0], 1e-300)
        capacity, speed = self.advection.speed(u, t)
        return np.asarray(capacity * speed * self.grid.widths / conductivity)

    def swept(self, u: Floats, t: float) -> Bools:
        """The cells in which the flow outweighs diffusion."""
        return self.peclet(u, t) > 2

    def _add(self, condition: Condition) -> None:
        grid, facets, account = self.grid, condition.facets, f"[boundary.{condition.name}]"
        law = exchange(self._setup, condition)
        if law.conductance is not None:
            self.resting.append(diagonal(grid, law.conductance, facets, account))
        self.resting += [load(grid, supply, facets, account) for supply in law.supplies]
        if condition.capacity is not None:
            self.capacity.append(storage(grid, Coefficient.of(condition.capacity), facets))
        elif law.capacity is not None:
            self.capacity.append(diagonal(grid, law.capacity, facets, None))
        if law.mass is not None:
            self.inertia.append(diagonal(grid, law.mass, facets, None))
        stored = law.mass if self._setup.kind == "wave" else law.capacity
        if stored is not None:
            rule = Rule(grid, stored, facets)
            self._stores |= (rule.sums(lambda _: np.ones(1)) if "u" in stored.variables else rule.integrals(0.0)) > 0

    def _neighbours(self) -> Neighbours:
        stated = self._held.copy()
        stated[self._exchanging] = True
        return Neighbours(self.grid, self._held, stated)

    @cached_property
    def _exchanging(self) -> Ints:
        """The faces with a flux condition."""
        sets = [c.facets for c in self._setup.conditions if c.kind != "dirichlet" and (c.data or c.supply)]
        return np.concatenate([np.zeros(0, dtype=int), *(self.grid.faces[facets.cell, facets.side] for facets in sets)])

    def _sourced(self, t: float) -> Ints:
        return np.concatenate([self._exchanging, *(point.rows(t) for point in self._points)])

    def _never_zero(self, conductivity: Pointwise, tensor: bool) -> Pointwise:
        assert self.advection is not None
        grid, scale = self.grid, 1.0
        if "u" not in self.advection.data.variables:
            capacity, speed = self.advection.speed(np.zeros(grid.size), 0.0)
            scale = float((capacity * speed).max()) or float(capacity.min())
        trace = _TRACE * scale * grid.widths.min() * (np.eye(grid.mesh.dimension) if tensor else 1)
        return derive(lambda _, value: value + trace, conductivity)

    def _stencil(self, patch: Patch) -> tuple[Ints, Floats]:
        """Shares of the cell and of the faces that the point lies towards, whose centre of weight is the point."""
        grid, cell = self.grid, patch.cells[0]
        way, slopes = patch.points[0, 0] - grid.centres[cell], grid.slopes[cell]
        shares = np.maximum(2 * way @ slopes, 0)
        shares += (way - shares @ grid.offsets[cell]) @ slopes
        shares *= self._conducting[cell]
        return np.append(cell, grid.faces[cell]), np.append(1 - shares.sum(), shares)

    @cached_property
    def _conducting(self) -> Bools:
        """The cells whose faces can pass on a share of a point source, which only diffusion does."""
        if self.advection is None:
            return np.ones(self.grid.count, dtype=bool)
        if self.diffusion.nonlinear or self.advection.data.variables & {"t", "u"}:
            return np.zeros(self.grid.count, dtype=bool)
        zero = np.zeros(self.grid.size)
        return np.asarray(~self.swept(zero, 0.0))
