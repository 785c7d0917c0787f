"""The finite-volume discretisation."""

from functools import cached_property

import numpy as np
from scipy.sparse import diags_array

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.base import Discretisation, FaceFlows
from fem.discrete.pointwise import ONE, Pointwise, product
from fem.errors import InputError
from fem.fv.constraints import lone_vertices
from fem.fv.equation import Equation
from fem.fv.field import CellField, Reconstruction
from fem.fv.grid import Grid
from fem.fv.local import Rule
from fem.fv.neighbours import at
from fem.fv.stepping import Stepping
from fem.mesh.mapping import Patch
from fem.mesh.topology import Facets
from fem.model import Solver, Time
from fem.model.setup import Coefficient, Setup
from fem.solvers.massless import damped_rows
from fem.solvers.state import State
from fem.solvers.system import System


class FiniteVolumes(Discretisation):
    """One value for each cell, which stores heat, and one for each face, which makes the flows on its sides agree.

    `scheme` is the time scheme if the user named one. `modes` need a linear advection scheme.
    """

    location, degree = "cell", 1

    def __init__(self, setup: Setup, solver: Solver, scheme: str | None = None, *, modes: bool = False) -> None:
        if setup.forms:
            raise InputError(
                'a scikit-fem form is a term of finite elements. Use method = "fe", or state the term by coefficients.',
                key=setup.forms[0].key,
            )
        if modes and solver.advection == "limited" and setup.velocity is not None:
            raise InputError('modes need a linear scheme: "central" or "upwind".', key="[solver] advection")
        self.setup, self.solver, self.mesh = setup, solver, setup.mesh
        tensor = bool(setup.conductivity.shape) or (setup.kind == "wave" and setup.velocity is not None)
        self.grid = Grid(setup, bulging=not tensor)
        self._volumes = Rule(self.grid, ONE).integrals(0.0)
        advection = solver.advection or ("central" if modes else "limited")
        self.equation = Equation(self, self.grid, self._volumes[: self.grid.count], advection, tensor=tensor)
        self._stepping = None if self.equation.advection is None else Stepping(self.equation, scheme)
        self._reconstruction = Reconstruction(setup, self.equation)
        self._outflows: tuple[State, Floats] | None = None

    @cached_property
    def system(self) -> System:
        equation, stepping = self.equation, self._stepping
        periodic = any(condition.kind == "periodic" for condition in self.setup.conditions)
        return System(
            len(self._volumes),
            lambda: self._volumes,
            equation.terms,
            self.algebra(None if periodic else self.grid.from_vertices),
            equation.capacity,
            equation.inertia,
            equation.constraints,
            definite=self.lowest_reaction() >= 0,
            landmarks=self.landmarks,
            unlimited=equation.upwind_terms if equation.limited else None,
            massless=equation.massless,
            step_limit=None if stepping is None else stepping.limit,
            before_step=None if stepping is None else stepping.announce,
        )

    def suited(self, time: Time, u: Floats) -> Time:
        return time if self._stepping is None else self._stepping.suited(time, u)

    @property
    def positions(self) -> Floats:
        return self.grid.centres

    @property
    def cell_unknowns(self) -> Ints:
        return np.arange(self.grid.count)

    def field(self, state: State) -> CellField:
        return CellField(self._reconstruction, state.u, state.t)

    def unit_mass(self) -> Matrix:
        return diags_array(self._volumes, format="csr")

    def project(self, data: Coefficient) -> Floats:
        grid, mesh = self.grid, self.mesh
        if not data.variables and len(data.pieces) == 1:
            return np.full(grid.size, data.pieces[0][0].constant)
        stored = self.setup.inertia if self.setup.kind == "wave" else self.setup.capacity
        weight = ONE if stored is None or "u" in stored.variables else Pointwise.of(stored)
        weighted = product(weight, Pointwise.of(data))
        rule = Rule(grid, weighted)
        parts = list(rule.pieces(0.0))
        top, bottom = (rule.sums(lambda p, f=f: f.value(p, 0.0, None), parts) for f in (weighted, weight))  # type: ignore[misc]
        # Each cell looks at its faces from just inside, so that a face on a jump takes the mean.
        reference = mesh.reference
        middles = reference.vertices[reference.side_corners].mean(axis=1)
        inside = reference.centre + (1 - 1e-12) * (middles - reference.centre)
        seen = np.broadcast_to(data.on(Patch(mesh, self.cell_unknowns, inside)), grid.faces.shape)
        faces = grid.faces.ravel()
        return np.asarray((top + np.bincount(faces, seen.ravel())) / (bottom + np.bincount(faces)))

    def interpolate(self, data: Coefficient) -> Floats:
        return self.project(data)

    def flow_out(self, state: State, facets: Facets, region: Ints | None = None) -> float:
        sides = [side[side.cell >= 0] for side in self.mesh.both_sides(facets)]
        slots = np.concatenate([self.grid.slots(side) for side in sides])
        if region is not None:
            slots = slots[np.isin(slots // self.grid.sides, region)]
        return float(at(self._flows(state), slots).sum())

    def face_flows(self, state: State) -> FaceFlows:
        grid, flows = self.grid, self._flows(state)
        slots, twins = grid.owners, at(grid.twins, grid.owners)
        return FaceFlows(
            centres=grid.middles(grid.facets(slots)),
            normals=at(grid.normals, slots),
            areas=np.linalg.norm(at(grid.areas, slots), axis=1),
            cells=np.column_stack([slots, twins]) // grid.sides,
            flows=at(flows, slots),
            arrivals=np.where(twins >= 0, -at(flows, twins), at(flows, slots)),
        )

    def warnings(self) -> list[str]:
        return [
            f"[boundary.{condition.name}] holds single vertices, where finite volumes have no value. The nearest face"
            " is held instead."
            for condition in self.setup.conditions
            if self.mesh.dimension > 1 and len(lone_vertices(self.grid, condition))
        ]

    def _flows(self, state: State) -> Floats:
        if self._outflows is None or self._outflows[0] is not state:
            if self._stepping is not None:
                self._stepping.announce(0.0)
            flows = self.equation.outflows(state.u, state.t)
            if state.t == 0 and state.span is not None:
                flows = flows + self._unmet(state)
            self._outflows = state, flows
        return self._outflows[1]

    def _unmet(self, state: State) -> Floats:
        """For each slot, what its face's condition asks beyond the flow. An initial field need not meet conditions."""
        system, faces = self.system, self.grid.faces
        rows = np.setdiff1d(system.massless, damped_rows(system, state.u, state.t))
        unmet = np.zeros(system.size)
        unmet[rows] = system.residual(state.u, state.t)[rows]
        return np.asarray(unmet[faces] / np.bincount(faces.ravel())[faces])
