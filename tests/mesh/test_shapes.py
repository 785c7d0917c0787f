"""Expected measures are those of elementary geometry."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from math import pi

import numpy as np
import pytest

from fem.errors import FemError, InputError
from fem.mesh import gmsh_session, shapes
from fem.mesh.mapping import Patch, centres, measures
from fem.mesh.reference import lagrange

ROUND = {"inner_radius": 1, "outer_radius": 2}
SHAPES = {
    "slab": ({"length": 2, "start": -1}, 2, {"left": 1, "right": 1}),
    "rectangle": ({"width": 2, "height": 3}, 6, {"left": 3, "right": 3, "bottom": 2, "top": 2}),
    "disk": ({"radius": 2}, 4 * pi, {"outer": 4 * pi}),
    "annulus": (ROUND, 3 * pi, {"inner": 2 * pi, "outer": 4 * pi}),
    "polygon": ({"points": [[0, 0], [0, 3], [4, 0]]}, 6, {"edge_0": 3, "edge_1": 5, "edge_2": 4}),
    "box": (
        {"width": 1, "depth": 2, "height": 3},
        6,
        {"left": 6, "right": 6, "front": 3, "back": 3, "bottom": 2, "top": 2},
    ),
    "cylinder": ({"radius": 1, "height": 3}, 3 * pi, {"side": 6 * pi, "bottom": pi, "top": pi}),
    "tube": (ROUND | {"height": 1}, 3 * pi, {"inner": 2 * pi, "outer": 4 * pi, "bottom": 3 * pi, "top": 3 * pi}),
    "sphere": ({"radius": 1}, 4 * pi / 3, {"outer": 4 * pi}),
    "shell": (ROUND, 28 * pi / 3, {"inner": 4 * pi, "outer": 16 * pi}),
}
PLATE = {"shape": "rectangle", "width": 2, "height": 1, "region": "plate"}


def boundary_measures(mesh):
    return {name: measures(mesh, facets).sum() for name, facets in mesh.boundaries.items()}


def least_jacobian(mesh):
    return Patch(mesh, np.arange(len(mesh.cells)), lagrange(mesh.cell_type, 5).nodes).determinant.min()


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("size", "tolerance"), [(None, 1e-4), (100, 1e-2)])
def test_measures_and_names(name, size, tolerance):
    keys, volume, sides = SHAPES[name]
    mesh = getattr(shapes, name)(**keys, size=size)
    assert measures(mesh).sum() == pytest.approx(volume, rel=tolerance)
    assert boundary_measures(mesh) == pytest.approx(sides, rel=tolerance)
    assert not mesh.warnings
    assert least_jacobian(mesh) > 0
    low, high = {1: (100, 100), 2: (1000, 3000), 3: (5000, 15000)}[mesh.dimension] if size is None else (1, 500)
    assert low <= len(mesh.cells) <= high


def test_sides_are_where_their_names_say():
    mesh = shapes.box(width=1, depth=2, height=3, origin=[10, 20, 30], size=1)
    for name, axis, value in [("left", 0, 10), ("right", 0, 11), ("front", 1, 20), ("back", 1, 22), ("top", 2, 33)]:
        assert centres(mesh, mesh.boundary(name))[:, axis] == pytest.approx(value)


def test_only_cells_on_the_curve_are_curved():
    mesh = shapes.disk(size=0.2)
    assert set(mesh.curvature.cells) == set(mesh.exterior.cell)
    assert np.linalg.norm(centres(mesh, mesh.exterior), axis=1) == pytest.approx(1, abs=1e-14)
    assert shapes.rectangle(size=0.5).curvature is None


@pytest.mark.parametrize(("length", "size", "cells"), [(1, 0.1, 10), (0.3, 0.1, 3), (1, 0.3, 4), (2.1, 0.3, 7)])
def test_slab_is_uniform(length, size, cells):
    x = np.sort(shapes.slab(length=length, start=2, size=size).points[:, 0])
    assert x == pytest.approx(np.linspace(2, 2 + length, cells + 1), abs=1e-15)


@pytest.mark.parametrize(("shape", "inner"), [("annulus", 0.9), ("annulus", 0.9999), ("tube", 0.98), ("shell", 0.95)])
def test_thin_walls_are_not_tangled(shape, inner):
    mesh = getattr(shapes, shape)(inner_radius=inner, outer_radius=1, size=2)
    volume = 4 / 3 * pi * (1 - inner**3) if shape == "shell" else pi * (1 - inner**2)
    assert measures(mesh).sum() == pytest.approx(volume, rel=1e-3)
    assert least_jacobian(mesh) > 0
    assert not mesh.warnings


@pytest.mark.parametrize(("radius", "offset"), [(1e-6, 0), (1, 1e6), (1e5, 0)])
def test_any_scale_and_place_give_the_unit_mesh(radius, offset):
    mesh = shapes.disk(radius=radius, origin=[offset, -offset], size=radius / 10)
    assert measures(mesh).sum() == pytest.approx(pi * radius**2, rel=1e-6)
    assert len(mesh.curvature.cells) == 63


@pytest.mark.parametrize("size", [0.23, "0.1 + 0.2*y*(1 - y)"])
@pytest.mark.parametrize("shape", [shapes.rectangle, shapes.box])
def test_opposite_sides_match(shape, size):
    mesh = shape(size=size)
    for pair in (("left", "right"), ("bottom", "top")):
        one, other = (centres(mesh, mesh.boundary(name)) for name in pair)
        shifted = one + other.mean(axis=0) - one.mean(axis=0)
        assert np.linalg.norm(shifted[:, None] - other, axis=2).min(axis=1).max() < 1e-10


@pytest.mark.parametrize("size", ["h * (1 + 9*x)", lambda x: 0.01 * (1 + 9 * x)])
def test_size_follows_a_function(size):
    mesh = shapes.rectangle(size=size, parameters={"h": 0.01})
    lengths = np.sqrt(measures(mesh) * 4 / np.sqrt(3)) / (0.01 * (1 + 9 * centres(mesh)[:, 0]))
    assert np.quantile(lengths, [0.05, 0.95]) == pytest.approx(0.95, abs=0.2)


def test_geometry_pickles_and_remeshes():
    mesh = shapes.annulus(size="0.1 + 0.1*r")
    geometry = pickle.loads(pickle.dumps(mesh.geometry))
    assert np.array_equal(geometry.remesh(1).points, mesh.points)
    finer = geometry.remesh(0.5)
    assert len(finer.cells) == pytest.approx(4 * len(mesh.cells), rel=0.15)
    assert finer.geometry.size == pytest.approx(geometry.size / 2)


def test_threads_get_the_same_mesh():
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: shapes.sphere(size=0.4), range(3))
    assert all(np.array_equal(first.cells, other.cells) for other in others)


def test_parts_have_regions_interfaces_and_holes():
    core = {"shape": "disk", "radius": 0.25, "origin": [0.5, 0.5], "region": "core"}
    notch = {"shape": "disk", "radius": "a", "origin": [2, 1], "subtract": True, "name": "notch"}
    mesh = shapes.parts([PLATE, core, notch], size=0.1, parameters={"a": 0.5})
    assert measures(mesh, mesh.region("core")).sum() == pytest.approx(pi / 16, rel=1e-4)
    assert measures(mesh, mesh.region("plate")).sum() == pytest.approx(2 - pi / 8, rel=1e-4)
    sides = {"left": 1, "right": 0.5, "bottom": 2, "top": 1.5}
    expected = sides | {f"plate.{name}": length for name, length in sides.items()}
    expected |= {"core.outer": pi / 2, "plate-core": pi / 2, "notch": pi / 4, "notch.outer": pi / 4}
    assert boundary_measures(mesh) == pytest.approx(expected, rel=1e-4)
    assert len(mesh.exterior) == sum(len(mesh.boundary(name)) for name in [*sides, "notch"])


def test_a_side_is_plain_only_where_parts_agree():
    tower = {"shape": "rectangle", "width": 1, "height": 2, "origin": [2, 0], "region": "tower"}
    found = boundary_measures(shapes.parts([PLATE, tower], size=0.5))
    assert "top" not in found
    assert [found[name] for name in ("bottom", "right", "plate.top", "plate-tower")] == pytest.approx([3, 2, 2, 1])


def test_layered_slab_and_overlapping_pieces_of_one_region():
    layers = [
        {"shape": "slab", "length": 3, "region": "brick"},
        {"shape": "slab", "length": 0.5, "start": 1, "region": "foam"},
    ]
    mesh = shapes.parts(layers, size=0.25)
    assert np.sort(mesh.points[:, 0]) == pytest.approx(np.linspace(0, 3, 13), abs=1e-15)
    assert np.sort(centres(mesh, mesh.boundary("brick-foam"))[:, 0]) == pytest.approx([1, 1.5])
    mesh = shapes.parts([PLATE, PLATE | {"origin": [1, 0.5]}], size=0.5)
    assert measures(mesh, mesh.region("plate")).sum() == pytest.approx(3.5)


def test_a_crease_between_curved_surfaces_is_followed():
    # What a hole leaves of a ball depends only on its height: πh³/6.
    hole = {"shape": "cylinder", "radius": 0.6, "height": 4, "origin": [0, 0, -2], "subtract": True}
    mesh = shapes.parts([{"shape": "sphere", "radius": 1, "region": "ring"}, hole], size=0.25)
    assert measures(mesh).sum() == pytest.approx(pi * 1.6**3 / 6, rel=2e-4)


def test_a_cusp_is_never_tangled():
    touching = {"shape": "disk", "radius": 0.5, "origin": [1, 0.5], "region": "core"}
    mesh = shapes.parts([PLATE, touching], size=0.1)
    assert least_jacobian(mesh) > 0
    assert measures(mesh, mesh.region("core")).sum() == pytest.approx(pi / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: shapes.disk(radius=0), r"\[mesh\] radius: must be positive"),
        (lambda: shapes.disk(radius=float("nan")), "radius"),
        (lambda: shapes.disk(origin=[0, 0, 0]), "origin: the disk is 2D"),
        (lambda: shapes.annulus(inner_radius=2), "less than outer_radius"),
        (lambda: shapes.disk(size=0), "size.*positive"),
        (lambda: shapes.disk(size="x"), "size.*positive"),
        (lambda: shapes.rectangle(size="x - 1e-9"), "size.*positive"),
        (lambda: shapes.sphere(size=1e-5), "size: a mesh of about .* memory"),
        (lambda: shapes.slab(size=1e-300), "memory"),
        (lambda: shapes.rectangle(size="1e-7*(1 + x)"), "memory"),
        (lambda: shapes.disk(coordinates="axisymmetric", size=1), "radius"),
        (lambda: shapes.polygon(points=[[0, 0], [1, 1], [1, 0], [0, 1]]), "edge_0 meets edge_2"),
        (lambda: shapes.polygon(points=[[0, 0], [1, 0], [2, 0]]), "meets"),
        (lambda: shapes.polygon(points=[[0, 0], [1], [2, 0]]), "points"),
        (lambda: shapes.parts([PLATE | {"widht": 1}]), 'Did you mean "width"'),
        (lambda: shapes.parts([PLATE | {"shape": "disc"}]), 'Did you mean "disk"'),
        (lambda: shapes.parts([PLATE | {"subtract": True}]), "either a region"),
        (lambda: shapes.parts([PLATE, {"shape": "sphere", "radius": 1, "region": "a"}]), "3D"),
        (lambda: shapes.parts([PLATE, PLATE | {"region": "b"}]), 'nothing of the region "plate"'),
        (lambda: shapes.parts([PLATE, {"shape": "disk", "radius": 1, "origin": [9, 9], "subtract": True}]), "overlaps"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_missing_library_is_named(monkeypatch):
    def fail(name):
        raise OSError("libGLU.so.1: cannot open shared object file")

    monkeypatch.setattr(gmsh_session, "import_module", fail)
    with pytest.raises(FemError, match=r"libGLU.*apt-get install libglu1-mesa"):
        shapes.disk()


def test_meshing_is_silent_and_leaves_meshio_for_later():
    code = """if True:
        import sys
        from fem.mesh import shapes
        shapes.box(size=0.5)
        assert "meshio" not in sys.modules
        import pygmsh
        with pygmsh.geo.Geometry() as geometry:
            geometry.add_rectangle(0, 1, 0, 1, 0)
            assert type(geometry.generate_mesh()) is sys.modules["meshio"].Mesh
    """
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
