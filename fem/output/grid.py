"""A discretisation as points and cells that VTK knows, for field files and for drawing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import permutations, product
from typing import Any, Literal

import numpy as np

from fem.arrays import Floats, Ints
from fem.discrete.base import Discretisation
from fem.mesh.export import VTK_TYPES
from fem.mesh.kinds import KINDS
from fem.mesh.mapping import Patch
from fem.mesh.mesh import Mesh
from fem.mesh.nodes import node_positions, number_nodes
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets

_CELLS_PER_PATCH = 2**15


@dataclass(frozen=True, eq=False)
class Grid:
    """Points with three coordinates and cells of meshio's type `name`. A field's values lie at `location`."""

    points: Floats
    cells: Ints
    name: str
    location: Literal["point", "cell"]
    regions: dict[str, Ints] = field(default_factory=dict)
    """Arrays on the cells that tell the regions."""

    def to_pyvista(self) -> Any:
        import pyvista

        grid = pyvista.UnstructuredGrid({VTK_TYPES[self.name]: self.cells.astype(np.int64)}, self.points.copy())
        for name, values in self.regions.items():
            grid.cell_data[name] = values
        return grid


def value_rows(discrete: Discretisation) -> Ints:
    """For each cell and reference node, its row in a field's values. Values in cells have one node."""
    if discrete.location == "cell":
        return np.arange(len(discrete.mesh.cells))[:, None]
    return np.asarray(discrete.space.nodes)  # type: ignore[attr-defined]


def field_grid(discrete: Discretisation) -> Grid:
    """The grid that holds a field's values as they are. Above degree 2, each cell is cut up along its nodes."""
    mesh, pieces = discrete.mesh, 1
    if discrete.location == "cell":
        points, cells = mesh.points, mesh.cells
    else:
        points, cells = discrete.positions, value_rows(discrete)
        if discrete.degree > 2:
            local = sub_cells(mesh.cell_type, discrete.degree)
            cells, pieces = cells[:, local].reshape(-1, local.shape[1]), len(local)
    regions: dict[str, Ints] = {}
    if mesh.regions:
        # Smaller regions come last, so that one inside another shows.
        number = np.full(len(mesh.cells), -1, dtype=np.int32)
        for index, members in sorted(enumerate(mesh.regions.values()), key=lambda pair: -len(pair[1])):
            number[members] = index
        regions["region"] = np.repeat(number, pieces)
    return Grid(in_space(points), cells, KINDS[mesh.cell_type].type_name(cells.shape[1]), discrete.location, regions)


def in_space(vectors: Floats) -> Floats:
    """Points or vectors with three components."""
    padded = np.zeros((*vectors.shape[:-1], 3))
    padded[..., : vectors.shape[-1]] = vectors
    return padded


@cache
def sub_cells(cell_type: str, degree: int) -> Ints:
    """The straight cells (piece, corner) between the nodes of one degree, positively oriented."""
    element = lagrange(cell_type, degree)
    cell, size = element.cell, element.cell.dimension
    lattice = np.rint(element.nodes * degree).astype(int)
    if cell.simplex:
        # In cumulative coordinates the simplex is one of Kuhn's, and the small ones of the lattice fill it.
        keys = np.cumsum(lattice, axis=1)
        steps = np.eye(size, dtype=int)
        shapes = [np.cumsum([0 * steps[0], *steps[list(order)]], axis=0) for order in permutations(range(size))]
    else:
        keys, shapes = lattice, [np.array(cell.corners)]
    node_at = {tuple(key): node for node, key in enumerate(keys.tolist())}
    found = (
        [node_at.get(tuple(corner), -1) for corner in (shape + start).tolist()]
        for start, shape in product(product(range(degree), repeat=size), shapes)
    )
    pieces = np.array([piece for piece in found if min(piece) >= 0])
    if cell.simplex:
        inverted = np.linalg.det(lattice[pieces[:, 1:]] - lattice[pieces[:, :1]]) < 0
        pieces[inverted, :2] = pieces[inverted, 1::-1]
    return pieces


class Lattice:
    """A mesh cut into straight pieces, `parts` along each edge, so that curved cells and fields look curved."""

    def __init__(self, mesh: Mesh, parts: int) -> None:
        self.mesh, self.parts = mesh, parts
        self.element = lagrange(mesh.cell_type, parts)
        self.nodes, self.size = number_nodes(mesh, parts)
        self.points = in_space(node_positions(mesh, parts, self.nodes, self.size))

    @property
    def cells(self) -> Ints:
        local = sub_cells(self.mesh.cell_type, self.parts)
        return self.nodes if self.parts == 1 else self.nodes[:, local].reshape(-1, local.shape[1])

    def sides(self, facets: Facets) -> Ints:
        """The pieces (facet, piece, corner) of some facets."""
        reference = self.mesh.reference
        every = sub_cells(reference.name, self.parts)[:, reference.side_corners].reshape(-1, len(reference.sides[0]))
        local = np.array([every[np.isin(every, nodes).all(axis=1)] for nodes in self.element.side_nodes])
        return np.asarray(self.nodes[facets.cell[:, None, None], local[facets.side]])

    def edges(self, facets: Facets | None = None) -> Ints:
        """Segments (segment, end) along the mesh's own edges. Of a solid, those on `facets` or on its exterior."""
        mesh, weights = self.mesh, self.element.corner_weights
        segments = []
        for first, second in mesh.reference.edges:
            on = np.flatnonzero(weights[:, first] + weights[:, second] > 1 - 1e-9)
            cells = self.nodes
            if mesh.dimension == 3:
                facets = mesh.exterior if facets is None else facets
                sides = [at for at, side in enumerate(mesh.reference.sides) if first in side and second in side]
                cells = cells[facets.cell[np.isin(facets.side, sides)]]
            chains = cells[:, on[np.argsort(weights[on, second])]]
            segments.append(np.stack([chains[:, :-1], chains[:, 1:]], axis=-1).reshape(-1, 2))
        return np.concatenate(segments)

    def sample(self, on: Callable[[Patch], Floats]) -> Floats:
        """Values or vectors at the points, from a function that gives them on a patch."""
        values = None
        for patch in self._patches():
            part = on(patch)
            if values is None:
                values = np.empty((self.size, *part.shape[2:]))
            values[self.nodes[patch.cells]] = part
        assert values is not None
        return values

    def _patches(self) -> Iterator[Patch]:
        # One cell at each point is enough.
        holder = np.empty(self.size, dtype=np.int64)
        holder[self.nodes] = np.arange(len(self.nodes))[:, None]
        cells = np.flatnonzero(np.bincount(holder))
        for start in range(0, len(cells), _CELLS_PER_PATCH):
            yield Patch(self.mesh, cells[start : start + _CELLS_PER_PATCH], self.element.nodes)
