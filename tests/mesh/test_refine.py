"""Expected values come from geometry, and orders from the theory of isoparametric elements (Ciarlet and Raviart)."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from fem.errors import InputError
from fem.mesh import shapes
from fem.mesh.mapping import Patch, centres, measures, patches
from fem.mesh.mesh import Curvature, Mesh
from fem.mesh.nodes import number_nodes
from fem.mesh.reference import CELLS, lagrange
from fem.mesh.refine import refine
from fem.mesh.topology import Facets


def warp(points):
    return points + 0.1 * points[..., ::-1] ** 2


def warped_cell(cell_type):
    """The reference cell under a quadratic map, with a boundary for each side."""
    cell = CELLS[cell_type]
    return Mesh(
        warp(cell.vertices),
        np.arange(len(cell.corners))[None],
        cell_type,
        boundaries={str(side): Facets(np.array([0]), np.array([side])) for side in range(len(cell.sides))},
        curvature=Curvature(np.array([0]), warp(lagrange(cell_type, 2).nodes)[None]),
    )


def quality(mesh):
    corners, edges = mesh.points[mesh.cells], np.array(mesh.reference.edges)
    squares = ((corners[:, edges[:, 0]] - corners[:, edges[:, 1]]) ** 2).sum(axis=2).mean(axis=1)
    return (np.linalg.det(corners[:, 1:] - corners[:, :1]) / squares ** (mesh.dimension / 2)).min()


def touching(mesh, point):
    return (np.abs(mesh.points[mesh.cells] - point).max(axis=2) < 1e-15).any(axis=1)


@pytest.mark.parametrize(
    ("cell_type", "local"),
    [(name, False) for name in ("line", "triangle", "quad", "tetra", "hexahedron")]
    + [(name, True) for name in ("line", "triangle", "tetra")],
)
def test_children_follow_the_quadratic_map(cell_type, local):
    mesh = warped_cell(cell_type)
    flat = replace(mesh, points=mesh.reference.vertices, curvature=None)
    for _ in range(2):
        mesh = refine(mesh, [0] if local else None, bisections=3).mesh
    assert local or len(mesh.cells) == 4**mesh.dimension
    # Undo the map: every cell must then be straight.
    nodes = unwarped = mesh.quadratic_nodes(np.arange(len(mesh.cells)))
    for _ in range(40):
        unwarped = unwarped + nodes - warp(unwarped)
    straight = lagrange(cell_type, 2).corner_weights @ unwarped[:, : mesh.cells.shape[1]]
    assert unwarped == pytest.approx(straight, abs=1e-13)
    points = np.empty_like(mesh.points)
    points[mesh.cells] = unwarped[:, : mesh.cells.shape[1]]
    mesh = replace(mesh, points=points, curvature=None)
    assert measures(mesh).min() > 0
    assert measures(mesh).sum() == pytest.approx(measures(flat).sum())
    assert sum(map(len, mesh.boundaries.values())) == len(mesh.exterior)
    for name, side in flat.boundaries.items():
        assert np.average(centres(mesh, mesh.boundary(name)), 0, measures(mesh, mesh.boundary(name))) == pytest.approx(
            centres(flat, side)[0]
        )


@pytest.mark.parametrize("local", [False, True])
def test_groups_and_parents(local):
    block = {"shape": "box", "width": 1, "depth": 1, "height": 1}
    mesh = shapes.parts([block | {"region": "a"}, block | {"region": "b", "origin": [1, 0, 0]}], size=0.6)
    mesh = replace(mesh, node_sets={"edge": np.flatnonzero(np.abs(mesh.points[:, 1:]).max(axis=1) < 1e-12)})
    result = refine(mesh, np.random.default_rng(1).random(len(mesh.cells)) < 0.4 if local else None, bisections=2)
    fine = result.mesh
    assert np.bincount(result.parent, measures(fine)) == pytest.approx(measures(mesh))
    assert np.array_equal(fine.points[: len(mesh.points)], mesh.points)
    assert np.array_equal(fine.region("b"), np.flatnonzero(centres(fine)[:, 0] > 1))
    assert centres(fine, fine.boundary("a-b"))[:, 0] == pytest.approx(1)
    assert [measures(fine, fine.boundary(name)).sum() for name in ("a-b", "exterior")] == pytest.approx([1, 10])
    assert np.array_equal(fine.node_sets["edge"], np.flatnonzero(np.abs(fine.points[:, 1:]).max(axis=1) < 1e-12))
    assert fine.geometry.size == pytest.approx(0.6 * (len(mesh.cells) / len(fine.cells)) ** (1 / 3))


def test_subdivided_tetrahedra_keep_their_quality():
    meshes = [shapes.box(size=0.9)]
    for _ in range(3):
        meshes.append(refine(meshes[-1]).mesh)
    # The first cut makes new shapes; a wrong choice of diagonal would go on losing quality at every level.
    assert quality(meshes[3]) > 0.5 * quality(meshes[0])
    assert quality(meshes[3]) > 0.98 * quality(meshes[2])


@pytest.mark.parametrize(("shape", "corner"), [(shapes.rectangle, 0), (shapes.box, 0), (shapes.cylinder, [1, 0, 0])])
def test_forty_rounds_towards_a_corner(shape, corner):
    mesh = first = shape(size=0.5)
    for _ in range(40):
        mesh = refine(mesh, touching(mesh, corner)).mesh
    assert measures(mesh)[touching(mesh, corner)].max() < 2.0**-38
    assert quality(mesh) > 0.3 * quality(first)
    assert len(mesh.exterior) == sum(map(len, mesh.boundaries.values()))
    assert len(mesh.cells) < len(first.cells) + 3000
    assert not mesh.warnings


@pytest.mark.parametrize("shape", [shapes.rectangle, shapes.box])
def test_periodic_sides_stay_matching(shape):
    mesh, random = shape(size=0.5), np.random.default_rng(2)
    pairs = [("left", "right"), ("bottom", "top"), ("front", "back")][: mesh.dimension]
    for _ in range(6):
        periodic = [tuple(map(mesh.boundary, pair)) for pair in pairs]
        mesh = refine(mesh, random.random(len(mesh.cells)) < 0.15, periodic=periodic).mesh
    assert measures(mesh, mesh.exterior).sum() == pytest.approx(2 * mesh.dimension)
    for pair in pairs:
        one, other = (centres(mesh, mesh.boundary(name)) for name in pair)
        assert len(one) == len(other)
        assert np.linalg.norm((one - one.mean(0))[:, None] - (other - other.mean(0)), axis=2).min(1).max() < 1e-10


def test_thin_ring_stays_untangled_and_on_its_circles():
    mesh = shapes.annulus(inner_radius=0.99, size=1)
    for marked in (None, np.arange(50), None):
        mesh = refine(mesh, marked, bisections=4).mesh
    assert Patch(mesh, np.arange(len(mesh.cells)), lagrange("triangle", 5).nodes).determinant.min() > 0
    assert np.linalg.norm(centres(mesh, mesh.boundary("inner")), axis=1) == pytest.approx(0.99, abs=1e-14)
    assert measures(mesh).sum() == pytest.approx(pi * (1 - 0.99**2), rel=1e-6)


def exact(points):
    return (1 - (points**2).sum(axis=-1)) * np.exp(points[..., 0])


def poisson_error(mesh, degree):
    """The L2 error in u = (1 - r²) exp(x), which is held at 0 on the mesh's own boundary."""
    element, (numbers, count) = lagrange(mesh.cell_type, degree), number_nodes(mesh, degree)
    matrix, load, rules = coo_array((count, count)), np.zeros(count), list(patches(mesh, None, 2 * degree + 2))
    for patch in rules:
        values, gradients = element.tabulate(patch.reference)
        gradients, nodes, x = gradients @ patch.inverse, numbers[patch.cells], patch.points[..., 0]
        blocks = np.einsum("cq,cqia,cqja->cij", patch.dx, gradients, gradients, optimize=True)
        rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
        matrix += coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (count, count))
        np.add.at(load, nodes, (patch.dx * ((2 * mesh.dimension + 4 * x) * np.exp(x) - exact(patch.points))) @ values)
    held = numbers[mesh.exterior.cell[:, None], element.side_nodes[mesh.exterior.side]]
    free, u = np.setdiff1d(np.arange(count), held), np.zeros(count)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    u[free] = splu(matrix.tocsc()[free][:, free], **options).solve(load[free])
    squares = [p.dx * (u[numbers[p.cells]] @ element.values(p.reference).T - exact(p.points)) ** 2 for p in rules]
    return np.sqrt(sum(square.sum() for square in squares))


@pytest.mark.parametrize(
    ("shape", "size", "degree"), [(shapes.disk, 0.2, 2), (shapes.disk, 0.2, 3), (shapes.sphere, 0.55, 2)]
)
def test_order_on_subdivided_round_bodies(shape, size, degree):
    coarse = refine(shape(size=size)).mesh
    order = np.log2(poisson_error(coarse, degree) / poisson_error(refine(coarse).mesh, degree))
    assert order == pytest.approx(degree + 1, abs=0.15)


def test_a_straightened_mesh_stays_straight_on_the_true_boundary():
    mesh = refine(shapes.disk(size=0.5).straightened()).mesh
    assert mesh.curvature is None
    assert np.linalg.norm(mesh.points[mesh.facet_corners(mesh.exterior)], axis=2) == pytest.approx(1)


def test_bad_marks():
    mesh = shapes.rectangle(size=1)
    assert refine(mesh, []).mesh is mesh
    for marked in ([99], [-1], [0.5], [True]):
        with pytest.raises(InputError, match="mark cells"):
            refine(mesh, marked)
    with pytest.raises(InputError, match="triangles or tetrahedra"):
        refine(warped_cell("quad"), [0])
