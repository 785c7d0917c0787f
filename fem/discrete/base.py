"""The interface of a discretisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fem.arrays import Bools, Floats, Ints, Matrix
from fem.effort import Effort
from fem.errors import ConvergenceError, InputError
from fem.expressions.datum import Datum, Landmark
from fem.mesh.locate import Locator
from fem.mesh.mapping import Patch, middles
from fem.mesh.mesh import Mesh
from fem.mesh.topology import Facets
from fem.model import Solver, Time
from fem.model.setup import Coefficient, Setup
from fem.solvers.linear import Algebra
from fem.solvers.state import State
from fem.solvers.system import System

SOURCE, REACTION, CARRIED, MEDIUM = "source", "reaction", "carried", "moving medium"
"""Names of accounts. A boundary condition's is `[boundary.NAME]`."""


class Field(ABC):
    """A discrete function. `values` belong to its discretisation's `positions`."""

    values: Floats

    @abstractmethod
    def on(self, patch: Patch) -> Floats:
        """Values (cell, point)."""

    @abstractmethod
    def gradient_on(self, patch: Patch) -> Floats:
        """Gradients (cell, point, axis)."""


@dataclass(frozen=True, eq=False)
class FaceFlows:
    """The flow through every face of a mesh, diffusive plus carried, one row for each face.

    `cells` holds the cell that `normals` point out of, then the other one, or -1 on the exterior. `flows` leave the
    first and `arrivals` reach the second; they differ only where a sheet source or a held value lies between.
    """

    centres: Floats
    normals: Floats
    areas: Floats
    cells: Ints
    flows: Floats
    arrivals: Floats


class Discretisation(ABC):
    """A problem made discrete. `mesh` has the cells of `setup.mesh`, straightened if the method does not curve them."""

    setup: Setup
    solver: Solver
    mesh: Mesh
    degree: int
    location: Literal["point", "cell"]

    @property
    @abstractmethod
    def system(self) -> System: ...

    @property
    @abstractmethod
    def positions(self) -> Floats:
        """Where a field's values lie."""

    @property
    @abstractmethod
    def cell_unknowns(self) -> Ints:
        """One unknown of each cell."""

    @abstractmethod
    def field(self, state: State) -> Field: ...

    @abstractmethod
    def project(self, data: Coefficient) -> Floats:
        """The unknowns that best stand for a function of position, with its heat content kept."""

    @abstractmethod
    def interpolate(self, data: Coefficient) -> Floats:
        """Unknowns that stand for a function of position and stay within its range."""

    @abstractmethod
    def unit_mass(self) -> Matrix:
        """The mass matrix of a capacity of 1."""

    @abstractmethod
    def flow_out(self, state: State, facets: Facets, region: Ints | None = None) -> float:
        """The total flow through facets: out of the body, or out of the cells of `region`."""

    def face_flows(self, state: State) -> FaceFlows:
        raise InputError('only finite volumes have a flow through each face. Solve with method = "fv".')

    def suited(self, time: Time, u: Floats) -> Time:
        """The settings for a run from `u`, with what the user left open filled in if the usual does not suit."""
        return time

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh, self.setup.mesh)

    def marked_anywhere(self, vertices: Bools) -> Bools:
        """Marks on the vertices, with those that other processes have made."""
        return vertices

    def warnings(self) -> list[str]:
        return []

    def algebra(self, coarse: Callable[[], Matrix] | None = None, effort: Effort | None = None) -> Algebra:
        solver = self.solver
        return Algebra(
            self.mesh.dimension,
            solver.linear,
            solver.linear_tolerance,
            solver.max_iterations,
            solver.relaxation,
            coarse,
            effort or Effort(),
        )

    def landmarks(self, low: float, high: float) -> list[Landmark]:
        return landmarks(self.setup, low, high)

    def lowest_reaction(self) -> float:
        """The least reaction in any cell at t = 0; unknown (−inf) where it changes or the user adds terms."""
        reaction = self.setup.reaction
        if self.setup.forms or any("u" in datum.variables for datum in self.setup.data):
            return -np.inf
        if reaction is None:
            return 0.0
        if "t" in reaction.variables:
            return -np.inf
        return -self.algebra().max(-reaction.on(middles(self.mesh)))


def landmarks(setup: Setup, low: float, high: float) -> list[Landmark]:
    """The features in time of all data, each seen from where it applies."""
    mesh = setup.mesh
    places = {
        datum: mesh.facet_corners(condition.facets).ravel()
        for condition in setup.conditions
        for datum in condition.data
        if len(condition.facets) and "t" in datum.variables
    }
    marks: set[Landmark] = set()
    for datum in setup.data:
        if "t" in datum.variables:
            points = mesh.points[places[datum]] if datum in places else mesh.points
            marks.update(datum.landmarks("t", low, high, points[:: max(1, len(points) // 64)]))
    return sorted(marks, key=lambda mark: mark.at)


def held_values(datum: Datum, points: Floats, t: float) -> Floats:
    """Dirichlet values. If the datum mentions u, they are the roots of u = value(u)."""
    if "u" not in datum.variables:
        return datum(points, t)
    u = np.ones(points.shape[:-1])
    for _ in range(100):
        slope = 1 - datum.slope()(points, t, u)
        if not slope.all():
            raise InputError("u = value has no single solution for u.", key=datum.key)
        step = (datum(points, t, u) - u) / slope
        u = u + step
        if (np.abs(step) <= 1e-13 * np.abs(u)).all():
            return u
    raise ConvergenceError("Newton's method found no u with u = value.", key=datum.key)
