"""The map from reference cells into space, and integration over cells and facets."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem.arrays import Floats, Ints
from fem.mesh.mesh import Mesh
from fem.mesh.quadrature import rule
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets

Support = Ints | Facets | None
"""Where an integral runs: over some cells, over facets, or over every cell."""

RADIAL_POWER = {"cartesian": 0, "axisymmetric": 1, "spherical": 2}
RADIAL_FACTOR = {"cartesian": 1.0, "axisymmetric": 2 * np.pi, "spherical": 4 * np.pi}
_POINTS_PER_PATCH = 2**17


@dataclass(frozen=True, eq=False)
class Patch:
    """Points in some cells. Arrays run (cell, point, ...), with one point where all of a cell's share the value.

    `reference` is (point, axis) if it is the same in every cell, else (cell, point, axis). With `weights` the patch
    is a quadrature rule: over the cells, or over their side number `side`. `rows` are the cells' places in the support.
    """

    mesh: Mesh
    cells: Ints
    reference: Floats
    weights: Floats | None = None
    side: int | None = None
    rows: Ints | None = None

    @cached_property
    def curved(self) -> bool:
        return self.mesh.curvature is not None and bool((self.mesh.curved_index[self.cells] >= 0).any())

    @property
    def affine(self) -> bool:
        return self.mesh.reference.simplex and not self.curved

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        # Offsets from a corner keep their digits on a part far from the origin.
        mesh = self.mesh
        nodes = mesh.quadratic_nodes(self.cells) if self.curved else mesh.points.take(mesh.cells[self.cells], axis=0)
        return nodes[:, :1], nodes - nodes[:, :1]

    @cached_property
    def _tables(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def shapes(self, degree: int) -> tuple[Floats, Floats]:
        """The values and reference gradients of the shape functions of one degree at the patch's points."""
        if degree not in self._tables:
            self._tables[degree] = lagrange(self.mesh.cell_type, degree).tabulate(self.reference)
        return self._tables[degree]

    @property
    def _shapes(self) -> tuple[Floats, Floats]:
        return self.shapes(2 if self.curved else 1)

    @cached_property
    def points(self) -> Floats:
        origin, offsets = self._nodes
        shapes = self._shapes[0]
        return np.asarray(
            origin + (_weighted(shapes[..., None], offsets)[..., 0] if shapes.ndim == 2 else shapes @ offsets)
        )

    @cached_property
    def jacobian(self) -> Floats:
        """∂x_i/∂ξ_j, as (cell, point, i, j)."""
        offsets = self._nodes[1]
        return offsets.transpose(0, 2, 1)[:, None, :, 1:] if self.affine else _weighted(self._shapes[1], offsets)

    @cached_property
    def _cofactors(self) -> Floats:
        return cofactors(self.jacobian)

    @cached_property
    def determinant(self) -> Floats:
        return np.asarray((self.jacobian[..., 0] * self._cofactors[..., 0]).sum(axis=-1))

    @cached_property
    def inverse(self) -> Floats:
        """∂ξ_j/∂x_i, as (cell, point, j, i): reference gradients times this are gradients in space."""
        return np.asarray(self._cofactors.swapaxes(-1, -2) / self.determinant[..., None, None])

    @cached_property
    def _area_vectors(self) -> Floats:
        return np.asarray(self._cofactors @ self.mesh.reference.side_normals[self.side])

    @cached_property
    def normals(self) -> Floats:
        """Unit normals out of the cells."""
        return np.asarray(self._area_vectors / np.linalg.norm(self._area_vectors, axis=-1, keepdims=True))

    @cached_property
    def plain_dx(self) -> Floats:
        """The measure that each point stands for, in the mesh's own space."""
        assert self.weights is not None
        scale = self.determinant if self.side is None else np.linalg.norm(self._area_vectors, axis=-1)
        return np.asarray(scale * self.weights)

    @cached_property
    def dx(self) -> Floats:
        """The measure that each point stands for, over the whole body of revolution."""
        if self.mesh.coordinates == "cartesian":
            return self.plain_dx
        return self.plain_dx * radial_weight(self.mesh, self.points)


def _weighted(shapes: Floats, offsets: Floats) -> Floats:
    """Sums (cell, point, i, j) over nodes, of offsets (cell, node, i) times shapes ([cell,] point, node, j)."""
    if shapes.ndim == 4 or len(offsets) < 64 or shapes.size > 2**14:
        return np.asarray(offsets.transpose(0, 2, 1)[:, None] @ shapes)
    # One large product is several times quicker than a tiny one for each cell.
    count, nodes, axes = offsets.shape
    table = np.einsum("qnj,ki->nkqij", shapes, np.eye(axes)).reshape(nodes * axes, -1)
    return np.asarray(offsets.reshape(count, -1) @ table).reshape(count, len(shapes), axes, -1)


def radial_weight(mesh: Mesh, points: Floats) -> Floats:
    """1, 2πr or 4πr²."""
    return np.asarray(RADIAL_FACTOR[mesh.coordinates] * np.abs(points[..., 0]) ** RADIAL_POWER[mesh.coordinates])


def cofactors(matrices: Floats) -> Floats:
    """Cofactor matrices of a stack of matrices of size 1 to 3; far quicker than LAPACK one by one."""
    size = matrices.shape[-1]
    if size == 1:
        return np.ones_like(matrices)
    if size == 2:
        return np.asarray(matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]]))
    result = np.empty(matrices.shape)
    for i, j in np.ndindex(3, 3):
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        result[..., i, j] = matrices[..., a, c] * matrices[..., b, d] - matrices[..., a, d] * matrices[..., b, c]
    return result


def patches(mesh: Mesh, support: Support, order: int, *, most: int = _POINTS_PER_PATCH) -> Iterator[Patch]:
    """Quadrature over a support, in patches of at most `most` points that are all straight or all curved.

    A polynomial of degree `order` is integrated exactly on straight simplices; other cells, and the radial weight,
    get a higher rule.
    """
    reference = mesh.reference
    order += RADIAL_POWER[mesh.coordinates] + (0 if reference.simplex else mesh.dimension - 1)
    cells = support.cell if isinstance(support, Facets) else np.arange(len(mesh.cells)) if support is None else support
    sides: list[int | None] = list(range(len(reference.sides))) if isinstance(support, Facets) else [None]
    curved = np.zeros(len(cells), dtype=bool) if mesh.curvature is None else mesh.curved_index[cells] >= 0
    for side in sides:
        on_side = support.side == side if isinstance(support, Facets) else True
        for bent in (False, True):
            rows = np.flatnonzero((curved == bent) & on_side)
            if not len(rows):
                continue
            raised = order + (mesh.dimension if reference.simplex else 2) * bent
            points, weights = rule(reference.name if side is None else reference.side_name, raised)
            if side is not None:
                points = reference.on_side(side, points)
            step = max(1, most // len(weights))
            for start in range(0, len(rows), step):
                part = rows[start : start + step]
                yield Patch(mesh, cells[part], points, weights, side, part)


def middles(mesh: Mesh) -> Patch:
    """One point in the middle of every cell."""
    return Patch(mesh, np.arange(len(mesh.cells)), mesh.reference.centre[None])


def support_size(mesh: Mesh, support: Support) -> int:
    return len(mesh.cells) if support is None else len(support)


def measures(mesh: Mesh, support: Support = None, *, revolved: bool = False) -> Floats:
    """The length, area or volume of each cell or facet; with `revolved`, of what it sweeps round the axis."""
    result = np.empty(support_size(mesh, support))
    for patch in patches(mesh, support, 2 if isinstance(support, Facets) else 1):
        result[patch.rows] = (patch.dx if revolved else patch.plain_dx).sum(axis=1)
    return result


def centres(mesh: Mesh, support: Support = None) -> Floats:
    """Where the middle of the reference cell, or of its side, lands for each cell or facet."""
    result = np.empty((support_size(mesh, support), mesh.dimension))
    reference = mesh.reference
    for patch in patches(mesh, support, 0):
        corners = reference.vertices if patch.side is None else reference.vertices[reference.side_corners[patch.side]]
        result[patch.rows] = Patch(mesh, patch.cells, corners.mean(axis=0, keepdims=True)).points[:, 0]
    return result
