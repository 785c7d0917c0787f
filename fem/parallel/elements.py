"""Finite elements on one rank's cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from fem.arrays import Bools, Floats, Ints, Matrix
from fem.effort import Effort
from fem.expressions.datum import Landmark
from fem.fe.elements import FiniteElements
from fem.mesh.locate import Locator
from fem.mesh.mesh import Mesh
from fem.model.setup import Setup
from fem.parallel.algebra import SharedAlgebra
from fem.parallel.layout import Layout
from fem.parallel.numbering import Numbering, number_shared
from fem.parallel.team import Team
from fem.solution.job import Job


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedJob(Job):
    """A job on one rank's part. `marks` are the features in time of the data on all parts."""

    team: Team
    setup: Setup
    vertices: Numbering
    marks: list[Landmark]

    def discretise(self) -> "SharedElements":
        return SharedElements(self)


class SharedElements(FiniteElements):
    """The same forms, kernels and conditions as in one process, with an algebra that spans the ranks."""

    def __init__(self, job: SharedJob) -> None:
        self.job = job
        super().__init__(job.setup, job.solver, job.degree)
        vars(self.mesh).update(exterior=job.setup.mesh.exterior, bounds=job.setup.mesh.bounds)

    @cached_property
    def shared(self) -> SharedAlgebra:
        team, space, solver = self.job.team, self.space, self.solver
        numbering = number_shared(team, self.mesh, self.job.vertices, self.degree, space.nodes, space.size)
        return SharedAlgebra(
            self.mesh.dimension,
            solver.linear,
            solver.linear_tolerance,
            solver.max_iterations,
            coarse=cache(space.from_degree_one) if self.degree > 1 else None,
            effort=space.effort,
            layout=Layout(team, numbering),
        )

    def algebra(self, coarse: Callable[[], Matrix] | None = None, effort: Effort | None = None) -> SharedAlgebra:
        return self.shared

    def landmarks(self, low: float, high: float) -> list[Landmark]:
        return self.job.marks

    def marked_anywhere(self, vertices: Bools) -> Bools:
        nodes = self.space.vertex_nodes
        return np.isin(nodes, self.shared.among(nodes[vertices]))

    @cached_property
    def locator(self) -> Locator:
        return _SharedLocator(self.job.team, self.mesh, self.setup.mesh)


class _SharedLocator(Locator):
    """Gives each point to the one rank whose cells it is nearest to. For the other ranks its cell is -1."""

    def __init__(self, team: Team, mesh: Mesh, curved: Mesh) -> None:
        super().__init__(mesh, curved)
        self._team = team

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        cells, reference = self.find(points)
        gaps, found = np.full(len(points), np.inf), cells >= 0
        if found.any():
            gaps[found] = np.minimum(self.invert(cells[found], points[found])[1], 1e300)
        every = np.array(self._team.everyone(gaps))
        if (lost := np.isinf(every.min(axis=0))).any():
            super().locate(points[lost])
        return np.where(every.argmin(axis=0) == self._team.rank, cells, -1), reference
