"""The mesh: straight cells of one type, the curvature of those that have any, and named groups."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError, listing, nearest
from fem.mesh import topology
from fem.mesh.reference import CELLS, ReferenceCell, lagrange
from fem.mesh.topology import Facets

Coordinates = Literal["cartesian", "axisymmetric", "spherical"]
EXTERIOR = "exterior"


@dataclass(frozen=True, eq=False)
class Curvature:
    """The cells that are curved, in rising order, and all their degree-2 nodes (cell, node, axis)."""

    cells: Ints
    nodes: Floats


class Geometry(Protocol):
    """The true shape behind a generated mesh."""

    @property
    def size(self) -> float:
        """The typical edge length that was asked for."""

    def remesh(self, factor: float) -> "Mesh":
        """A new mesh with every size times `factor` and the same group names."""

    def snap(self, points: Floats, reach: Floats) -> Floats:
        """Move nodes of boundary or interface facets, (facet, node, axis), onto the true surface of each facet.

        Nodes on a crease stay on it. No node moves farther than its facet's `reach`.
        """


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """An immutable unstructured mesh.

    `points` (vertex, axis) holds the corners only, each used by a cell. `cells` (cell, corner) is in VTK's corner
    order, positively oriented. Groups may overlap. `warnings` says what was repaired or looks wrong.
    """

    points: Floats
    cells: Ints
    cell_type: str
    regions: Mapping[str, Ints] = field(default_factory=dict, kw_only=True)
    boundaries: Mapping[str, Facets] = field(default_factory=dict, kw_only=True)
    node_sets: Mapping[str, Ints] = field(default_factory=dict, kw_only=True)
    coordinates: Coordinates = field(default="cartesian", kw_only=True)
    curvature: Curvature | None = field(default=None, kw_only=True)
    geometry: Geometry | None = field(default=None, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        allowed = {"cartesian": (1, 2, 3), "axisymmetric": (1, 2), "spherical": (1,)}
        if self.coordinates not in allowed:
            raise InputError(
                f'there are no "{self.coordinates}" coordinates.{nearest(self.coordinates, allowed)}'
                f" There are: {listing(allowed)}."
            )
        if self.dimension not in allowed[self.coordinates]:
            raise InputError(f"{self.coordinates} coordinates do not fit a {self.dimension}D mesh.")
        if self.coordinates != "cartesian" and self.bounds[0, 0] < -1e-9 * self.extent:
            raise InputError(
                f"in {self.coordinates} coordinates the first coordinate is the radius, but the mesh reaches down to"
                f" {self.bounds[0, 0]:.6g}. Mesh only the side where it is not negative."
            )

    def __repr__(self) -> str:
        return (
            f"Mesh({len(self.cells)} {self.cell_type} cells, regions: {listing(self.regions)},"
            f" boundaries: {listing(self.boundary_names)})"
        )

    @property
    def reference(self) -> ReferenceCell:
        return CELLS[self.cell_type]

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the box round the vertices."""
        return np.array([[axis.min() for axis in self.points.T], [axis.max() for axis in self.points.T]])

    @property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    @cached_property
    def exterior(self) -> Facets:
        return topology.pair_sides(self.cells, self.reference)[0]

    @property
    def boundary_names(self) -> list[str]:
        return list(dict.fromkeys([*self.boundaries, EXTERIOR]))

    def boundary(self, name: str) -> Facets:
        """The facets of a named boundary. Letter case matters only between names that differ in nothing else."""
        name = find_name(name, self.boundary_names, "boundary")
        return self.exterior if name == EXTERIOR and name not in self.boundaries else self.boundaries[name]

    def region(self, name: str) -> Ints:
        """The cells of a named region."""
        return self.regions[find_name(name, self.regions, "region")]

    def facet_corners(self, facets: Facets) -> Ints:
        return topology.facet_corners(self.cells, self.reference, facets)

    def both_sides(self, facets: Facets) -> tuple[Facets, Facets]:
        """Facets as seen from their lower-numbered cell, and from the other one (cell -1 on the exterior)."""
        return topology.find_facets(self.cells, self.reference, self.facet_corners(facets))

    @cached_property
    def curved_index(self) -> Ints:
        """Each cell's row in `curvature`, or -1 where it is straight."""
        index = np.full(len(self.cells), -1, dtype=np.int32)
        if self.curvature is not None:
            index[self.curvature.cells] = np.arange(len(self.curvature.cells))
        return index

    def quadratic_nodes(self, cells: Ints) -> Floats:
        """All degree-2 nodes (cell, node, axis) of some cells, curved or not."""
        corners = self.points[self.cells[cells]]
        nodes = corners[:, :1] + lagrange(self.cell_type, 2).corner_weights @ (corners - corners[:, :1])
        if self.curvature is not None:
            rows = self.curved_index[cells]
            nodes[rows >= 0] = self.curvature.nodes[rows[rows >= 0]]
        return np.asarray(nodes)

    def straightened(self) -> "Mesh":
        """The same mesh with straight cells."""
        return self if self.curvature is None else replace(self, curvature=None)


def find_name(name: str, names: Iterable[str], kind: str) -> str:
    """The group that a user means by `name`."""
    names = list(names)
    name = str(name)
    if name in names:
        return name
    alike = [known for known in names if _folded(known) == _folded(name)]
    if len(alike) == 1:
        return alike[0]
    if alike:
        raise InputError(f'the {kind} "{name}" could be any of {listing(alike)}. Spell it exactly.')
    raise InputError(f'the mesh has no {kind} "{name}".{nearest(name, names)} It has: {listing(names)}.')


def _folded(name: str) -> str:
    from unicodedata import normalize

    return normalize("NFC", name).strip().casefold()
