"""A problem resolved against its mesh, in the one form that every discretisation takes.

    inertia D²u + capacity u_t + ∇·(capacity velocity u − conductivity ∇u) + reaction u = source

For waves `capacity` holds the damping, `conductivity` is density·speed², and the velocity enters D = ∂/∂t + velocity·∇
in place of the divergence.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.expressions.datum import Datum, Variable
from fem.mesh.mapping import Patch, Support
from fem.mesh.mesh import Mesh
from fem.mesh.topology import Facets

STEFAN_BOLTZMANN = 5.670374419e-8


@dataclass(frozen=True, eq=False)
class Coefficient:
    """A scalar, vector or matrix that may differ from one region to the next.

    `pieces[piece]` lists the components row by row; `piece_of` gives each cell's piece, or is None if there is one.
    """

    pieces: tuple[tuple[Datum, ...], ...]
    piece_of: Ints | None = None
    shape: tuple[int, ...] = ()

    @staticmethod
    def of(datum: Datum) -> "Coefficient":
        return Coefficient(((datum,),))

    def __iter__(self) -> Iterator[Datum]:
        return (datum for piece in self.pieces for datum in piece)

    @cached_property
    def variables(self) -> frozenset[Variable]:
        return frozenset().union(*(datum.variables for datum in self))

    @cached_property
    def slope(self) -> "Coefficient":
        """The derivative by u."""
        return Coefficient(tuple(tuple(d.slope() for d in piece) for piece in self.pieces), self.piece_of, self.shape)

    @cached_property
    def _constants(self) -> Floats:
        return np.array([[datum.constant for datum in piece] for piece in self.pieces], dtype=float)

    def split(self, cells: Ints) -> Iterator[tuple[tuple[Datum, ...], Ints | slice]]:
        """Each piece present among some cells, with the rows of those that have it."""
        if self.piece_of is None:
            yield self.pieces[0], slice(None)
            return
        which = self.piece_of[cells]
        for piece in np.unique(which):
            yield self.pieces[piece], np.flatnonzero(which == piece)

    def at(self, cells: Ints, points: Floats, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Values (cell, point, *shape) at points (cell, point, axis) that lie in `cells`."""
        values = np.empty((*points.shape[:2], len(self.pieces[0])))
        for piece, rows in self.split(cells):
            for component, datum in enumerate(piece):
                values[rows, :, component] = datum(points[rows], t, None if u is None else u[rows])
        return values.reshape(*points.shape[:2], *self.shape)

    def on(self, patch: Patch, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Values that broadcast to (cell, point, *shape), without work for each point where they are constant."""
        if self.variables:
            return self.at(patch.cells, patch.points, t, u)
        values = self._constants if self.piece_of is None else self._constants[self.piece_of[patch.cells]]
        return values.reshape(-1, 1, *self.shape)


@dataclass(frozen=True, eq=False)
class Condition:
    """One boundary condition. No two share a facet. Data that are absent or zero are None.

    "flux" stands for Neumann and Robin alike. `value` serves "dirichlet" and "far_field". `vertices` are held by a
    Dirichlet condition on a node set. A periodic boundary plus `shift` is its `partner`, facet for facet.
    """

    name: str
    kind: Literal["dirichlet", "flux", "periodic", "absorbing", "far_field"]
    facets: Facets
    """Interior facets are given from their lower-numbered cell."""
    interior: Bools
    value: Datum | None = None
    flux_in: Datum | None = None
    transfer: Datum | None = None
    ambient: Datum | None = None
    emissivity: Datum | None = None
    capacity: Datum | None = None
    mass: Datum | None = None
    vertices: Ints | None = None
    partner: Facets | None = None
    shift: Floats | None = None
    supply: Any = None
    """A further flux in that depends on the normal, as a `Pointwise`. Manufactured solutions set it."""

    @property
    def data(self) -> list[Datum]:
        data = (self.value, self.flux_in, self.transfer, self.ambient, self.emissivity, self.capacity, self.mass)
        return [datum for datum in data if datum is not None]


@dataclass(frozen=True, eq=False)
class PointLoad:
    """A point source. Its coordinates depend on t alone; `strength` is the total, also for a ring round the axis."""

    key: str
    at: tuple[Datum, ...]
    strength: Datum

    def position(self, t: float) -> Floats:
        return np.array([datum(np.zeros((1, len(self.at))), t)[0] for datum in self.at])


@dataclass(frozen=True, eq=False)
class UserForm:
    """A scikit-fem `BilinearForm` on the left of the equation, or a `LinearForm` on the right."""

    key: str
    form: Any
    support: Support


@dataclass(frozen=True, eq=False)
class Measurement:
    """A quantity to report. `of` is None for u itself; for "flow_out", `region` names the side that is left."""

    kind: Literal["point", "integral", "mean", "max", "min", "flow_out"]
    key: str
    at: Floats | None = None
    of: Datum | None = None
    region: Ints | None = None
    boundary: Facets | None = None
    tolerance: float | None = None

    @property
    def support(self) -> Support:
        return self.region if self.boundary is None else self.boundary


@dataclass(frozen=True, eq=False)
class Setup:
    """Coefficients that are absent or zero everywhere are None.

    `mesh` is the problem's mesh plus the regions and boundaries that `where` selects, under their tables' names.
    """

    mesh: Mesh
    kind: Literal["laplace", "poisson", "heat", "wave"]
    conductivity: Coefficient
    capacity: Coefficient | None
    inertia: Coefficient | None
    velocity: Coefficient | None
    reaction: Coefficient | None
    source: Coefficient | None
    conditions: tuple[Condition, ...]
    point_loads: tuple[PointLoad, ...]
    forms: tuple[UserForm, ...]
    initial: Coefficient | Literal["steady"] | None
    initial_rate: Coefficient | None
    measurements: Mapping[str, Measurement]
    warnings: tuple[str, ...] = ()

    @property
    def data(self) -> list[Datum]:
        """Every datum of the equation, the conditions and the point sources."""
        coefficients = (self.conductivity, self.capacity, self.inertia, self.velocity, self.reaction, self.source)
        return [
            *(datum for coefficient in coefficients if coefficient is not None for datum in coefficient),
            *(datum for condition in self.conditions for datum in condition.data),
            *(datum for load in self.point_loads for datum in (*load.at, load.strength)),
        ]

    @property
    def flux_exterior(self) -> Facets:
        """The exterior facets whose flux is stated: by a Neumann or Robin condition, or as zero by having none."""
        others = (side for c in self.conditions if c.kind != "flux" for side in (c.facets, c.partner))
        taken = np.concatenate([[], *(side.keys for side in others if side is not None)])
        return self.mesh.exterior[~np.isin(self.mesh.exterior.keys, taken)]

    @property
    def every_datum(self) -> list[Datum]:
        """`data`, and those of the initial state and the measurements."""
        starts = (start for start in (self.initial, self.initial_rate) if isinstance(start, Coefficient))
        measured = (measurement.of for measurement in self.measurements.values() if measurement.of is not None)
        return [*self.data, *(datum for start in starts for datum in start), *measured]
