"""The mesh: straight cells of one type, the curvature of those that have any, and named groups."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any, Literal, Protocol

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
        if "exterior" in vars(self) and np.isin(facets.keys, self.exterior.keys).all():
            return facets, Facets(np.full(len(facets), -1), facets.side)
        return topology.find_facets(self.cells, self.reference, self.facet_corners(facets))

    def rim(self, cells: Ints) -> Facets:
        """The facets round some cells, as seen from inside."""
        facets = topology.pair_sides(self.cells[cells], self.reference)[0]
        return Facets(cells[facets.cell], facets.side)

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

    @staticmethod
    def from_pygmsh(
        geometry: object,
        *,
        size: float | str | Callable[..., object] | None = None,
        coordinates: Coordinates = "cartesian",
        parameters: Mapping[str, float] | None = None,
    ) -> "Mesh":
        """Mesh a pygmsh geometry, inside its `with` block. Its physical groups become regions and boundaries."""
        from fem.mesh.cad import mesh_pygmsh
        from fem.mesh.sizing import Size

        return mesh_pygmsh(geometry, Size(size, coordinates, parameters))

    def straightened(self) -> "Mesh":
        """The same mesh with straight cells."""
        return self if self.curvature is None else replace(self, curvature=None)

    @classmethod
    def from_meshio(cls, mesh: Any, *, scale: float = 1.0, coordinates: Coordinates = "cartesian") -> "Mesh":
        """Take a `meshio.Mesh`. Its cell sets, point sets and arrays of whole numbers become groups."""
        from fem.mesh import build, convert

        return build.build_mesh(convert.from_meshio(mesh), scale=scale, coordinates=coordinates)

    @classmethod
    def from_skfem(cls, mesh: Any, *, scale: float = 1.0, coordinates: Coordinates = "cartesian") -> "Mesh":
        """Take a scikit-fem mesh with its subdomains and boundaries."""
        from fem.mesh import build, convert

        return build.build_mesh(convert.from_skfem(mesh), scale=scale, coordinates=coordinates)

    @classmethod
    def from_pyvista(cls, mesh: Any, *, scale: float = 1.0, coordinates: Coordinates = "cartesian") -> "Mesh":
        """Take a PyVista data set. Its arrays of whole numbers become groups."""
        from fem.mesh import build, convert

        return build.build_mesh(convert.from_pyvista(mesh), scale=scale, coordinates=coordinates)

    def to_meshio(self) -> Any:
        """A `meshio.Mesh`: a block of cells, then one of the boundaries' facets, with groups as cell and point sets."""
        from fem.mesh import convert

        return convert.to_meshio(self)

    def to_skfem(self) -> Any:
        """A scikit-fem mesh with subdomains and boundaries, of second order if this one is curved."""
        from fem.mesh import convert

        return convert.to_skfem(self)

    def to_pyvista(self) -> Any:
        """A `pyvista.UnstructuredGrid` with the arrays "region:NAME", "boundary:NAME" and "nodes:NAME"."""
        from fem.mesh import convert

        return convert.to_pyvista(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the mesh with its groups and curvature as .msh, .vtu, .vtk or .xdmf."""
        from fem.mesh.save import save_mesh

        save_mesh(self, path)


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
