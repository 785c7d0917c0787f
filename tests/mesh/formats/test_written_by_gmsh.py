"""Files of every format that Gmsh writes. Expected measures are Gmsh's own integrals of its Jacobians."""

import subprocess
import sys
from contextlib import contextmanager
from itertools import product

import gmsh
import meshio
import numpy as np
import pytest

from fem.errors import InputError
from fem.mesh.describe import describe
from fem.mesh.mesh import Mesh
from fem.mesh.read import read_mesh


@contextmanager
def pipe(cells, order=1, *, incomplete=False, **options):
    """A quarter of a pipe in two layers, with overlapping groups and an interface."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        geo = gmsh.model.geo
        line = geo.addLine(geo.addPoint(1, 0, 0), geo.addPoint(2, 0, 0))
        geo.mesh.setTransfiniteCurve(line, 3)
        square = cells in ("quad", "hexahedron")
        _, base, *_ = geo.revolve([(1, line)], 0, 0, 0, 0, 0, 1, np.pi / 2, [3], recombine=square)
        if cells in ("triangle", "quad"):
            groups = {(1, 7, "start"): [line], (2, 1, "all of it"): [base[1]], (2, 9, ""): [base[1]]}
        else:
            middle, low, *_ = geo.extrude([base], 0, 0, 1, [1], recombine=cells != "tetra")
            _, high, *_ = geo.extrude([middle], 0, 0, 2, [1], recombine=cells != "tetra")
            groups = {
                (2, 7, "start"): [base[1]],
                (2, 1, "interface"): [middle[1]],
                (3, 1, "all of it"): [low[1], high[1]],
                (3, 9, ""): [high[1]],
            }
        geo.synchronize()
        for (dimension, tag, name), entities in groups.items():
            gmsh.model.addPhysicalGroup(dimension, entities, tag, name)
        for name, value in {"ElementOrder": order, "SecondOrderIncomplete": incomplete, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        yield {key[2] or str(key[1]): sum(gmsh_measure(key[0], tag) for tag in tags) for key, tags in groups.items()}
    finally:
        gmsh.finalize()


def gmsh_measure(dimension, tag):
    total = 0
    for kind in gmsh.model.mesh.getElementTypes(dimension, tag):
        points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
        determinants = gmsh.model.mesh.getJacobians(kind, points, tag)[1]
        total += (np.abs(determinants).reshape(-1, len(weights)) @ weights).sum()
    return total


def group_measures(mesh):
    found = describe(mesh)
    return {name: value for name, value in {**found["boundaries"], **found["regions"]}.items() if name != "exterior"}


def assert_only_splits(mesh):
    assert [warning for warning in mesh.warnings if "were split" not in warning] == []


CELLS = ["triangle", "quad", "tetra", "hexahedron", "wedge"]


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize(("order", "incomplete"), [(1, False), (2, False), (2, True)])
def test_every_msh_version(tmp_path, cells, order, incomplete):
    with pipe(cells, order, incomplete=incomplete) as expected:
        for version, binary in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]:
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", binary)
            gmsh.write(str(tmp_path / "pipe.msh"))
            mesh = read_mesh(tmp_path / "pipe.msh")
            assert group_measures(mesh) == pytest.approx(expected, rel=1e-9)
            assert (mesh.curvature is not None) == (order == 2)
            assert_only_splits(mesh)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("option", ["SaveAll", "SaveParametric", "partition", "sparse"])
def test_msh_options(tmp_path, option, binary):
    with pipe("tetra", 2, Binary=binary) as expected:
        if option == "partition":
            gmsh.model.mesh.partition(3)
        elif option == "sparse":
            tags = gmsh.model.mesh.getNodes()[0]
            gmsh.model.mesh.renumberNodes(tags, 10**5 - 97 * tags)
        else:
            gmsh.option.setNumber(f"Mesh.{option}", 1)
        gmsh.write(str(tmp_path / "pipe.msh"))
    mesh = read_mesh(tmp_path / "pipe.msh")
    assert group_measures(mesh) == pytest.approx(expected, rel=1e-9)
    assert mesh.warnings == ()


@pytest.mark.parametrize("options", [{"MshFileVersion": 1}, {"MshFileVersion": 2.2, "SaveParametric": 1}])
def test_old_msh(tmp_path, options):
    with pipe("tetra", **options) as expected:
        gmsh.write(str(tmp_path / "pipe.msh"))
    assert group_measures(read_mesh(tmp_path / "pipe.msh"))["9"] == pytest.approx(expected["9"])


@pytest.mark.parametrize(
    ("cells", "order", "incomplete"),
    [*((cells, order, False) for cells in CELLS[:4] for order in (3, 4)), ("triangle", 3, True), ("quad", 3, True)],
)
def test_higher_orders_are_reduced(tmp_path, cells, order, incomplete):
    with pipe(cells, order, incomplete=incomplete) as expected:
        gmsh.write(str(tmp_path / "pipe.msh"))
    mesh = read_mesh(tmp_path / "pipe.msh")
    # Parabolas through arcs of 30 degrees miss 2e-4 of the area, and chords 5e-2.
    assert group_measures(mesh) == pytest.approx(expected, rel=5e-4)
    assert f"order {order} were reduced" in mesh.warnings[0]


@pytest.mark.parametrize(
    ("suffix", "cells", "order", "incomplete"),
    [
        *product(["inp", "med", "vtk", "bdf", "su2"], CELLS, [1], [False]),
        *product(["inp", "med", "vtk", "bdf"], CELLS, [2], [False, True]),
        *product(["mesh"], CELLS[:4], [1], [False]),
        *product(["mesh"], ["triangle", "tetra"], [2], [False]),
    ],
)
def test_other_formats(tmp_path, suffix, cells, order, incomplete):
    path = tmp_path / f"pipe.{suffix}"
    with pipe(cells, order, incomplete=incomplete, BdfFieldFormat=2) as expected:
        gmsh.write(str(path))
    mesh = read_mesh(path)
    assert describe(mesh)["measure"] == pytest.approx(expected["all of it"], rel=1e-7)
    # Gmsh leaves in its own order the complete cells that a format has no type for.
    if order == 1 or incomplete or (suffix != "bdf" and (suffix, cells) != ("inp", "wedge")):
        assert_only_splits(mesh)
    if suffix in ("inp", "med", "su2"):
        assert group_measures(mesh)["start"] == pytest.approx(expected["start"], rel=1e-7)


@pytest.mark.parametrize("field", [0, 1])
def test_nastran_free_and_small_fields(tmp_path, field):
    with pipe("hexahedron", 2, incomplete=True, BdfFieldFormat=field) as expected:
        gmsh.write(str(tmp_path / "pipe.bdf"))
    assert describe(read_mesh(tmp_path / "pipe.bdf"))["measure"] == pytest.approx(expected["all of it"], rel=1e-5)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_groups_come_through_meshio(tmp_path, version):
    with pipe("tetra", 2, MshFileVersion=version) as expected:
        gmsh.write(str(tmp_path / "pipe.msh"))
    found = group_measures(Mesh.from_meshio(meshio.gmsh.read(tmp_path / "pipe.msh")))
    for name in ("start", "interface", "all of it"):
        assert found[name] == pytest.approx(expected[name])


@pytest.mark.parametrize("cells", ["quad", "tetra", "hexahedron"])
def test_gmsh_and_meshio_read_what_we_save(tmp_path, cells):
    with pipe(cells, 2) as expected:
        gmsh.write(str(tmp_path / "theirs.msh"))
        read_mesh(tmp_path / "theirs.msh").save(tmp_path / "ours.msh")
        gmsh.clear()
        gmsh.open(str(tmp_path / "ours.msh"))
        found = {
            gmsh.model.getPhysicalName(*group) or str(group[1]): sum(
                gmsh_measure(group[0], tag) for tag in gmsh.model.getEntitiesForPhysicalGroup(*group)
            )
            for group in gmsh.model.getPhysicalGroups()
        }
    assert found == pytest.approx(expected)
    assert "start" in meshio.gmsh.read(tmp_path / "ours.msh").cell_sets


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *(("msh", {"MshFileVersion": version, "Binary": binary}) for version in (2.2, 4.1) for binary in (0, 1)),
        *((suffix, {}) for suffix in ("med", "mesh", "su2", "vtk")),
        ("vtk", {"Binary": 1}),
    ],
)
def test_a_cut_off_file_is_refused(tmp_path, suffix, options, capfd):
    path = tmp_path / f"pipe.{suffix}"
    with pipe("tetra", **options):
        gmsh.write(str(path))
    data, cells = path.read_bytes(), len(read_mesh(path).cells)
    refused = 0
    for length in np.random.default_rng(1).integers(1, len(data) - 20, 60):
        path.write_bytes(data[:length])
        try:
            # A file that ends between two lists cannot be told from a whole one.
            assert len(read_mesh(path).cells) == cells
        except InputError as error:
            assert error.file == str(path)
            refused += 1
    assert refused >= (60 if suffix == "msh" else 55)
    assert capfd.readouterr() == ("", "")


def test_a_small_msh_file_needs_no_heavy_import(tmp_path):
    with pipe("tetra"):
        gmsh.write(str(tmp_path / "pipe.msh"))
    script = (
        "import sys; from fem.mesh.read import read_mesh; read_mesh(sys.argv[1]);"
        "print([name for name in ('gmsh', 'meshio', 'numba', 'vtkmodules') if name in sys.modules])"
    )
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "pipe.msh"], capture_output=True, text=True)
    assert run.stdout.strip() == "[]"


@pytest.mark.parametrize("incomplete", [False, True])
@pytest.mark.parametrize("cells", ["triangle", "quad", "tetra", "hexahedron"])
def test_second_order_medit(tmp_path, cells, incomplete):
    with pipe(cells, 2, incomplete=incomplete) as expected:
        gmsh.write(str(tmp_path / "a.mesh"))
    assert describe(read_mesh(tmp_path / "a.mesh"))["measure"] == pytest.approx(expected["all of it"], rel=1e-6)
