"""The finite-element discretisation."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.base import Discretisation
from fem.discrete.pointwise import ONE, Pointwise, product
from fem.errors import InputError
from fem.fe.assemble import Integral
from fem.fe.constraints import dirichlet, shared_unknowns
from fem.fe.equation import Equation
from fem.fe.flows import Flow
from fem.fe.space import Function, Space
from fem.fe.terms import bilinear, load_vector
from fem.mesh.mapping import Patch, measures, middles
from fem.mesh.topology import Facets
from fem.model import Solver
from fem.model.setup import Coefficient, Setup
from fem.solvers.state import State, rates
from fem.solvers.system import System
from fem.solvers.terms import Reduced


class FiniteElements(Discretisation):
    """Continuous Lagrange elements. Cells are curved from degree 2 up. `explicit` schemes lump the mass at degree 1."""

    location = "point"

    def __init__(self, setup: Setup, solver: Solver, degree: int, *, explicit: bool = False) -> None:
        self.setup, self.solver, self.degree = setup, solver, degree
        if solver.lumped and degree > 1:
            raise InputError("only degree 1 has a lumped mass. Set solver.degree = 1.", key="[solver] lumped")
        linear = not any("u" in datum.variables for datum in setup.data)
        self._lumped = explicit and degree == 1 and linear if solver.lumped is None else solver.lumped
        self.mesh = setup.mesh if degree > 1 else setup.mesh.straightened()
        self.space = Space(self.mesh, degree)
        self._unknown_of = shared_unknowns(self.space, setup)
        self._equation = Equation(self, self.space, lumped=self._lumped)
        self._parts = cache(self._equation.parts)
        self._flows: dict[tuple[object, ...], Flow] = {}
        self._rates: tuple[State, tuple[Floats | None, Floats | None]] | None = None

    @cached_property
    def system(self) -> System:
        parts = self._parts()
        streamline = self._equation.streamline
        coarse = cache(self.space.from_degree_one) if self.degree > 1 and self._unknown_of is None else None
        return System(
            self.space.size if self._unknown_of is None else int(self._unknown_of.max()) + 1,
            lambda: self._gathered(load_vector(Integral(self.space, None, self.degree), ONE, 0.0)),
            self._reduced(parts.terms),
            self.algebra(coarse, self.space.effort),
            self._reduced(parts.capacity),
            self._reduced(parts.inertia),
            dirichlet(self.space, self.setup, self._unknown_of, self.algebra()),
            definite=self.lowest_reaction() >= 0,
            landmarks=self.landmarks,
            stable_step=None if streamline is None else lambda u, t: streamline.stable_step(self._on_nodes(u), t),
        )

    @property
    def positions(self) -> Floats:
        return self.space.positions

    @property
    def cell_unknowns(self) -> Ints:
        first = self.space.nodes[:, 0]
        return first if self._unknown_of is None else self._unknown_of[first]

    def field(self, state: State) -> Function:
        return Function(self.space, self._on_nodes(state.u))

    def unit_mass(self) -> Matrix:
        return self._mass(ONE)

    def project(self, data: Coefficient) -> Floats:
        if self._lumped or (not data.variables and len(data.pieces) == 1):
            return self.interpolate(data)
        weight = self._weight
        weighted = product(weight, Pointwise.of(data))
        right = self._gathered(load_vector(Integral(self.space, None, 2 * self.degree + 2), weighted, 0.0))
        mass, guess = self._mass(weight), self.interpolate(data)
        return guess + self.system.algebra.solver(mass, np.zeros(0, dtype=int), symmetric=True, mass=True).solve(
            right - mass @ guess
        )

    def interpolate(self, data: Coefficient) -> Floats:
        if not data.variables and len(data.pieces) == 1:
            return np.full(self.system.size, data.pieces[0][0].constant)
        # Each cell looks at its nodes from just inside, so that a node on a jump takes a weighted mean.
        mesh, nodes = self.mesh, self.space.nodes
        inside = mesh.reference.centre + (1 - 1e-12) * (self.space.element.nodes - mesh.reference.centre)
        cells = np.arange(len(mesh.cells))
        centres = middles(mesh)
        weights = np.broadcast_to(measures(mesh)[:, None] * self._weight.value(centres, 0.0, None), nodes.shape)
        values = data.on(Patch(mesh, cells, inside))
        sums = [self._gathered(np.bincount(nodes.ravel(), (weights * factor).ravel())) for factor in (values, 1)]
        completed = self.algebra().completed
        return completed(sums[0]) / completed(sums[1])

    def flow_out(self, state: State, facets: Facets, region: Ints | None = None) -> float:
        own = facets.keys.tobytes(), None if region is None else region.tobytes()
        key = (*own, *self.algebra().collect([hash(own)]))  # Two flows may differ in another process alone.
        if key not in self._flows:
            equation = (
                self._equation if region is None else Equation(self, self.space, lumped=self._lumped, region=region)
            )
            whole = self._parts if region is None else cache(equation.parts)
            self._flows[key] = Flow(self.setup, self.space, equation, whole, facets, region, self.algebra())
        if self._rates is None or self._rates[0] is not state:
            first, second = (None if rate is None else self._on_nodes(rate) for rate in rates(self.system, state))
            self._rates = state, (first, second)
        return self._flows[key](self._on_nodes(state.u), state.t, self._rates[1])

    @property
    def cell_rows(self) -> Ints:
        """The unknowns (cell, node) of each cell."""
        return self.space.nodes if self._unknown_of is None else self._unknown_of[self.space.nodes]

    @property
    def _weight(self) -> Pointwise:
        """The capacity or density, by which an initial field is weighed."""
        weight = self.setup.inertia if self.setup.kind == "wave" else self.setup.capacity
        return ONE if weight is None or "u" in weight.variables else Pointwise.of(weight)

    def _mass(self, weight: Pointwise) -> Matrix:
        part = self._reduced([bilinear(self.space, "mass", weight, None, None, lumped=self._lumped)])[0]
        return part.matrix(np.zeros(0), 0.0)

    def _on_nodes(self, u: Floats) -> Floats:
        return u if self._unknown_of is None else u[self._unknown_of]

    def _gathered(self, vector: Any) -> Floats:
        return np.asarray(vector if self._unknown_of is None else np.bincount(self._unknown_of, vector))

    def _reduced(self, parts: list[Any]) -> list[Any]:
        if self._unknown_of is None:
            return parts
        size = self.space.size
        prolongation = csr_array((np.ones(size), (np.arange(size), self._unknown_of)))
        return [Reduced.of(part, prolongation) for part in parts]
