"""Repairs, splits and refusals. Expected measures are those of boxes, or integrals worked by hand."""

from itertools import product

import numpy as np
import pytest
import skfem

from fem.errors import InputError
from fem.mesh.build import Group, RawMesh, build_mesh, to_simplices
from fem.mesh.describe import describe
from fem.mesh.export import vtk_cells
from fem.mesh.kinds import KINDS
from fem.mesh.mesh import Mesh
from fem.mesh.topology import pair_sides

GRIDS = {
    "line": skfem.MeshLine,
    "triangle": skfem.MeshTri,
    "quad": skfem.MeshQuad,
    "tetra": skfem.MeshTet,
    "hexahedron": skfem.MeshHex,
}
PLACES = [(1, 0), (1e-6, 0), (1, 1e6), (1e6, 0)]


def grid(name, count=3, degree=1):
    """The points and cells of the unit box."""
    dimension, ticks = KINDS[name].dimension, np.linspace(0, 1, count + 1)
    theirs = skfem.MeshLine(ticks) if name == "line" else GRIDS[name].init_tensor(*[ticks] * dimension)
    points, cells, _ = vtk_cells(Mesh.from_skfem(theirs), degree)
    return points[:, :dimension], cells.copy()


def union(name, *parts):
    starts = np.cumsum([0] + [len(points) for points, _ in parts])
    cells = np.concatenate([cells + start for (_, cells), start in zip(parts, starts, strict=False)])
    return RawMesh(np.concatenate([points for points, _ in parts]), [(name, cells)])


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize(("scale", "offset"), PLACES)
def test_harmless_faults_are_repaired(name, scale, offset):
    points, cells = grid(name, degree=2)
    kind, rng = KINDS[name], np.random.default_rng(0)
    mirror = (4, 5, 6, 7, 0, 1, 2, 3) if name == "hexahedron" else (1, 0, 3, 2) if name == "quad" else (1, 0, 2, 3)
    cells[::2] = cells[::2, kind.relabelled(mirror[: kind.corners])]
    spare = np.vstack([np.pad(points, ((0, 0), (0, 3 - kind.dimension)), constant_values=5), [[9, np.nan, 9]]])
    raw = RawMesh(spare * scale + offset)
    raw.add(kind.type_name(cells.shape[1]), rng.permutation(cells), "all")
    raw.add(kind.type_name(cells.shape[1]), cells[:2], "twice")
    mesh = build_mesh(raw)
    found = describe(mesh)
    assert (found["cells"], found["nodes"], found["curved_cells"]) == (len(cells), 4**kind.dimension, 0)
    assert found["regions"]["all"] == pytest.approx(scale**kind.dimension, rel=1e-8, abs=0)
    assert len(mesh.regions["twice"]) == 2
    assert mesh.warnings == ()
    assert np.array_equal(mesh.exterior.keys, pair_sides(mesh.cells, mesh.reference)[0].keys)


def test_a_mesh_in_another_plane():
    points, cells = grid("triangle")
    mesh = build_mesh(RawMesh(np.insert(points * [1, 2], 1, 7, axis=1), [("triangle", cells)]))
    assert mesh.bounds.tolist() == [[0, 0], [1, 2]]
    assert "x and z" in mesh.warnings[0]
    with pytest.raises(InputError, match="tilted plane"):
        build_mesh(RawMesh(np.column_stack([points, points[:, 0]]), [("triangle", cells)]))


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize(("scale", "offset"), PLACES)
def test_tangled_and_flat_cells_are_located(name, scale, offset):
    points, cells = grid(name)
    node = np.abs(points - 1 / 3).sum(axis=1).argmin()
    points[node] = [0.95, 0.9, 0.87][: points.shape[1]]
    with pytest.raises(InputError, match=r"tangled") as error:
        build_mesh(RawMesh(points * scale + offset, [(name, cells)]))
    assert "cell at (" in str(error.value)
    points, cells = grid(name)
    points[np.isclose(points[:, 0], 1 / 3), 0] = 0
    with pytest.raises(InputError, match=r"cell at \(.*it has zero"):
        build_mesh(RawMesh(points * scale + offset, [(name, cells)]))


@pytest.mark.parametrize("name", ["triangle", "tetra", "hexahedron"])
def test_very_thin_cells_are_not_faults(name):
    points, cells = grid(name)
    assert build_mesh(RawMesh(points * [1, 1e-6, 1e-6][: points.shape[1]], [(name, cells)])).warnings == ()


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize(("scale", "offset"), PLACES)
@pytest.mark.parametrize(("shift", "size", "verb"), [(1, 1, "touch"), (1, 0.3, "touch"), (1.01, 1, ""), (0.3, 0.3, "")])
def test_parts_that_share_no_nodes(name, scale, offset, shift, size, verb):
    points, cells = grid(name, 4)
    raw = union(name, grid(name), (points * size + [shift, 0.21, 0.17][: points.shape[1]], cells))
    raw.points = raw.points * scale + offset
    warnings = build_mesh(raw).warnings
    assert len(warnings) == (shift <= 1)
    assert all(f"{verb or 'overlap'} but share no nodes" in warning for warning in warnings)


@pytest.mark.parametrize("name", GRIDS)
def test_a_cavity_and_an_island_in_it_are_sound(name):
    points, cells = grid(name, 5)
    rings = np.abs(points[cells].mean(axis=1) - 0.5).max(axis=1)
    assert build_mesh(RawMesh(points, [(name, cells[(rings < 0.1) | (rings > 0.3)])])).warnings == ()


@pytest.mark.parametrize("seed", range(6))
def test_mixed_solids_split_conformingly(seed):
    """Columns of hexahedra, prisms, collapsed hexahedra and pyramids, shaken inside the unit cube and renumbered."""
    rng = np.random.default_rng(seed)
    points, cells = grid("hexahedron", 4)
    column = (points[cells].mean(axis=1)[:, 0] * 4).astype(int)
    inside = ((points > 0) & (points < 1)).all(axis=1, keepdims=True)
    cube = np.array(list(product((0, 1), repeat=3)))[[0, 4, 6, 2, 1, 5, 7, 3]]
    upright = np.abs((points[cells] - points[cells].min(axis=1)[:, None])[:, None] * 4 - cube[:, None]).sum(axis=3)
    cells = np.take_along_axis(cells, upright.argmin(axis=2), axis=1)
    # More than this could turn a prism's base over.
    points = points + inside * rng.uniform(-0.06, 0.06, points.shape)
    tips = len(points) + np.arange(16)
    points = np.vstack([points, points[cells[column == 3]].mean(axis=1)])
    pyramids = [np.column_stack([cells[column == 3][:, face], tips]) for face in KINDS["hexahedron"].faces]
    halves = np.array([[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]])
    numbers = rng.permutation(len(points))
    raw = RawMesh(points[np.argsort(numbers)])
    raw.add("hexahedron", numbers[cells[column == 0]], "first")
    raw.add("wedge", numbers[cells[column == 1][:, halves].reshape(-1, 6)])
    raw.add("hexahedron", numbers[cells[column == 2][:, halves[:, [0, 1, 2, 2, 3, 4, 5, 5]]].reshape(-1, 8)])
    raw.add("pyramid", numbers[np.vstack(pyramids)])
    raw.add("quad", numbers[cells[column == 0][:, [0, 3, 7, 4]]], "left")
    found = describe(build_mesh(raw))
    assert found["measure"] == pytest.approx(1)
    assert found["boundaries"] == pytest.approx({"left": 1, "exterior": 6})
    assert found["regions"]["first"] == pytest.approx(0.25, rel=0.2)
    assert len(found["warnings"]) == 1


def test_distorted_hexahedra_are_split_from_their_centres():
    points, cells = grid("hexahedron", 8)
    inside = ((points > 0) & (points < 1)).all(axis=1, keepdims=True)
    points = points + inside * np.random.default_rng(0).uniform(-0.04, 0.04, points.shape)
    mesh = to_simplices(build_mesh(RawMesh(points, [("hexahedron", cells)])))
    assert len(mesh.points) > len(points)
    found = describe(mesh)
    assert (found["measure"], found["boundaries"]["exterior"]) == pytest.approx((1, 6))


def test_a_thin_warped_layer_splits():
    points, cells = grid("hexahedron")
    points = np.column_stack([points[:, :2], 1e-4 * points[:, 2] + 0.2 * points[:, 0] * points[:, 1]])
    numbers = np.random.default_rng(0).permutation(len(points))
    mesh = to_simplices(build_mesh(RawMesh(points[np.argsort(numbers)], [("hexahedron", numbers[cells])])))
    assert describe(mesh)["measure"] == pytest.approx(1e-4)


def test_a_straight_cell_follows_its_curved_neighbour():
    """The shared edge is a parabola with a bulge of 0.15, which moves an area of 2/3 · 0.15."""
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1.15, 0.5], [0.5, 1], [0, 0.5], [2, 0.5]])
    raw = RawMesh(points)
    raw.add("quad8", np.arange(8)[None], "quad")
    raw.add("triangle", np.array([[1, 8, 2]]), "triangle")
    assert describe(build_mesh(raw))["regions"] == pytest.approx({"quad": 1.1, "triangle": 0.4})


def test_nodes_in_another_order_are_put_right():
    points, cells = grid("tetra", degree=2)
    mesh = build_mesh(RawMesh(points, [("tetra10", cells[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]])]))
    assert mesh.curvature is None
    assert "another format's order" in mesh.warnings[0]


def test_node_sets_points_and_strays():
    points, cells = grid("triangle")
    left = np.flatnonzero(points[:, 0] == 0)
    raw = RawMesh(np.vstack([points, [5, 5]]), [("triangle", cells)], [Group("empty", {0: left[:0]})], {"left": left})
    raw.add("vertex", left[:2, None], "two points")
    raw.add("line", np.array([[0, len(points)]]), "strut")
    found = describe(build_mesh(raw))
    assert found["boundaries"] == pytest.approx({"left": 1, "exterior": 4})
    assert found["node_sets"] == {"two points": 2, "left": 4}
    assert all("strut" in warning for warning in found["warnings"])
    assert found["warnings"]


@pytest.mark.parametrize(
    ("points", "block", "message"),
    [
        ([[0, 0], [1, 0], [0, 1]], ("triangle", [[0, 1, 3]]), "does not exist"),
        ([[0, 0], [1, 0], [0, 1]], ("triangle", [[0, 1, -1]]), "does not exist"),
        ([[0, 0], [1, 0], [0, np.inf]], ("triangle", [[0, 1, 2]]), "not a finite"),
        ([[0, 0], [1, 0], [0, 1]], ("polygon", [[0, 1, 2]]), "not supported"),
        ([[0, 0], [1, 0], [0, 1]], ("vertex", [[0]]), "no cells"),
        ([[0, 0], [1, 0], [0, 1], [2, 3]], ("quad", [[0, 1, 2, 3]]), "tangled"),
    ],
)
def test_refusals(points, block, message):
    with pytest.raises(InputError, match=message):
        build_mesh(RawMesh(np.array(points), [block]))
