"""The files are written here by Gmsh or by hand. Expected measures are those of elementary geometry."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from math import pi
from pathlib import Path

import gmsh
import numpy as np
import pygmsh
import pytest
import pyvista

from fem.errors import InputError
from fem.mesh import shapes
from fem.mesh.cad import mesh_geometry_file
from fem.mesh.mapping import centres, measures
from fem.mesh.mesh import Mesh
from fem.mesh.refine import refine

SQUARE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
QUARTER = """
Point(1) = {X, X, 0, R/4}; Point(2) = {X + R, X, 0, R/4}; Point(3) = {X, X + R, 0, R/4};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1}; Curve Loop(1) = {1:3}; Plane Surface(1) = {1};
"""


@contextmanager
def own_gmsh():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh.model.occ
    finally:
        gmsh.finalize()


def cad_file(path, build):
    with own_gmsh() as occ:
        build(occ)
        occ.synchronize()
        gmsh.write(str(path))
    return path


def drilled(occ, unit=1.0, x=0.0):
    box = occ.addBox(x, 0, 0, 40 * unit, 30 * unit, 10 * unit)
    occ.cut([(3, box)], [(3, occ.addCylinder(x + 15 * unit, 15 * unit, 0, 0, 0, 10 * unit, 5 * unit))])


@pytest.fixture
def geo(tmp_path):
    def mesh(text, **options):
        (tmp_path / "é part.geo").write_bytes(text if isinstance(text, bytes) else text.encode())
        return mesh_geometry_file(tmp_path / "é part.geo", **options)

    return mesh


def total(mesh, name=None):
    return measures(mesh, None if name is None else mesh.boundary(name)).sum()


@pytest.mark.parametrize(("suffix", "metre"), [(".step", 1e-3), (".iges", 1e-3), (".brep", 1)])
def test_cad_arrives_in_metres_with_stable_names(suffix, metre, tmp_path, capfd):
    path = cad_file(tmp_path / f"part{suffix}", drilled)
    capfd.readouterr()
    mesh = mesh_geometry_file(path, size=5 * metre)
    assert capfd.readouterr().out == ""
    assert total(mesh) == pytest.approx((12000 - 250 * pi) * metre**3, rel=1e-4)
    areas = [300, 100 * pi, 400, 1200 - 25 * pi, 1200 - 25 * pi, 400, 300]
    assert [total(mesh, f"face_{n}") / metre**2 for n in range(1, 8)] == pytest.approx(areas, rel=1e-3)


@pytest.mark.parametrize(("unit", "x"), [(1e-4, 0), (1, 1e7), (1e4, 0)])
def test_tiny_and_distant_cad(unit, x, tmp_path):
    mesh = mesh_geometry_file(cad_file(tmp_path / "a.brep", lambda occ: drilled(occ, unit, x)), size=5 * unit)
    assert total(mesh) == pytest.approx((12000 - 250 * pi) * unit**3, rel=1e-4)
    assert mesh.bounds[0] == pytest.approx([x, 0, 0], abs=1e-6 * unit)


def test_step_in_inches(tmp_path):
    path = cad_file(tmp_path / "a.step", lambda occ: occ.addBox(0, 0, 0, 1, 1, 1))
    inch = (
        "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );\n"
        "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);\n"
        "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#9002 = "
    )
    path.write_text(path.read_text().replace("( LENGTH_UNIT() NAMED", inch + "( LENGTH_UNIT() NAMED"))
    assert total(mesh_geometry_file(path, size=0.02)) == pytest.approx(0.0254**3)


def test_assemblies_are_glued(tmp_path):
    path = cad_file(tmp_path / "a.step", lambda occ: (occ.addBox(2, 0, 0, 1, 1, 1), occ.addBox(0, 0, 0, 2, 2, 2)))
    mesh = mesh_geometry_file(path, size=1e-3)
    assert total(mesh, "exterior") == pytest.approx((24 + 6 - 2) * 1e-6)
    assert [measures(mesh, mesh.region(f"solid_{n}")).sum() for n in (1, 2)] == pytest.approx([8e-9, 1e-9])
    assert not mesh.warnings


def test_iges_with_a_cavity_and_an_open_shell(tmp_path):
    def hollow(occ):
        occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addBox(1, 1, 1, 1, 1, 1))])

    def open_box(occ):
        occ.remove([(3, occ.addBox(0, 0, 0, 1, 1, 1))])
        occ.remove([(2, 1)])

    assert total(mesh_geometry_file(cad_file(tmp_path / "a.igs", hollow), size=1e-3)) == pytest.approx(26e-9)
    with pytest.raises(InputError, match="do not close"):
        mesh_geometry_file(cad_file(tmp_path / "b.igs", open_box))


def test_cad_refines_onto_its_faces_after_its_file_is_gone(tmp_path):
    path = cad_file(tmp_path / "a.brep", lambda occ: occ.addSphere(0, 0, 0, 1, angle1=0))
    mesh = pickle.loads(pickle.dumps(mesh_geometry_file(path, size=0.5)))
    path.unlink()
    errors = [abs(total(one) - 2 * pi / 3) for one in (mesh, refine(mesh).mesh)]
    assert errors[1] < errors[0] / 12
    assert mesh.geometry.remesh(0.7).boundaries.keys() == mesh.boundaries.keys()


def stl_text(*blocks):
    text = ""
    for name, triangles in blocks:
        loops = ("".join("vertex {} {} {}\n".format(*corner) for corner in corners) for corners in triangles)
        text += f"solid {name}\n"
        text += "".join(f"facet normal 0 0 0\nouter loop\n{loop}endloop\nendfacet\n" for loop in loops)
        text += f"endsolid {name}\n"
    return text


def skin(mesh):
    return mesh.points[mesh.facet_corners(mesh.exterior)]


def test_stl_keeps_edges_names_and_cavities(tmp_path):
    outer, inner = skin(shapes.box(width=3, depth=3, height=3, size=9)), skin(shapes.box(origin=[1, 1, 1], size=9))
    outer[::3] = outer[::3, ::-1]
    (path := tmp_path / "a.STL").write_text(stl_text(("wall", outer), ("void", inner)))
    mesh = mesh_geometry_file(path, size=0.006, scale=0.01)
    assert [total(mesh) * 1e6, total(mesh, "wall") * 1e4, total(mesh, "void") * 1e4] == pytest.approx([26, 54, 6])
    assert sum(name.startswith("face_") for name in mesh.boundaries) == 12
    assert centres(mesh, mesh.boundary("face_1"))[:, 0] == pytest.approx(0)
    path.write_text(stl_text(("", outer[1:])))
    with pytest.raises(InputError, match="has a hole at"):
        mesh_geometry_file(path)


def test_binary_stl_of_a_cylinder(tmp_path):
    faceted = shapes.cylinder(size=0.2).straightened()
    records = np.zeros(len(faceted.exterior), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    records["corners"] = skin(faceted)
    (path := tmp_path / "a.stl").write_bytes(
        b"solid".ljust(80) + len(records).to_bytes(4, "little") + records.tobytes()
    )
    mesh = mesh_geometry_file(path, size=0.3)
    assert len(mesh.boundaries) == 3
    assert total(mesh) == pytest.approx(total(faceted), rel=3e-3)
    assert total(refine(mesh).mesh) == pytest.approx(total(faceted), rel=1e-3)


def test_geo_keeps_its_groups_and_structure(geo):
    extras = """Transfinite Curve{1:4} = 5; Transfinite Surface{1}; Recombine Surface{1};
        Physical Curve("hot") = {4}; Physical Curve(7) = {1, 2}; Physical Surface("plate") = {1};
        Physical Point("tip") = {3};"""
    mesh = geo(SQUARE + extras, scale=2)
    assert (mesh.cell_type, len(mesh.cells), list(mesh.regions)) == ("quad", 16, ["plate"])
    assert [total(mesh, "hot"), total(mesh, "7")] == pytest.approx([2, 4])
    assert mesh.points[mesh.node_sets["tip"]].tolist() == [[2, 2]]
    assert len(mesh.geometry.remesh(0.5).cells) == 64
    assert len(mesh.geometry.remesh(0.7).cells) > 16
    solid = geo(SQUARE + extras + "Extrude {0, 0, 1} { Surface{1}; Layers{3}; Recombine; }")
    assert (solid.cell_type, len(solid.cells)) == ("hexahedron", 48)


def test_geo_sizes(geo):
    def edge(mesh):
        return len(mesh.boundary("edge_1"))

    own = SQUARE + "MeshSize{:} = 0.1001;"
    assert [edge(geo(own)), edge(geo(own, size=0.0501)), edge(geo(own).geometry.remesh(0.5))] == [10, 20, 20]
    assert edge(geo(SQUARE, size=0.5001)) == 2
    assert 1000 < len(geo(SQUARE).cells) < 3000
    with pytest.raises(InputError, match="memory"):
        geo(SQUARE + "MeshSize{:} = 1e-7;")


@pytest.mark.parametrize("factory", ["", 'SetFactory("OpenCASCADE");'])
@pytest.mark.parametrize(("radius", "offset"), [(1, 0), (1e-6, 0), (1, 1e6)])
def test_geo_is_curved_and_refines_onto_its_curves(geo, factory, radius, offset):
    mesh = geo(f"{factory} R = {radius}; X = {offset};" + QUARTER)
    errors = [abs(total(one) / (pi * radius**2 / 4) - 1) for one in (mesh, refine(mesh).mesh)]
    assert errors[0] < 1e-5
    assert errors[1] < errors[0] / 12


@pytest.mark.parametrize(
    "body",
    [
        'SetFactory("OpenCASCADE"); Box(1) = {-1, -1, 0, 3, 3, 1}; Disk(9) = {0, 0, 0, 0.5};'
        "BooleanFragments{Volume{1}; Delete;}{Surface{9}; Delete;} Physical Surface(1) = {9};",
        'SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 0, 0, 1, 0.8}; Fillet{1}{3}{0.3}'
        "Physical Surface(1) = Surface In BoundingBox{-1, -1, -0.01, 1, 1, 0.01};",
    ],
)
def test_a_round_border_between_tangent_faces_is_followed(geo, body):
    mesh = geo(body, size=0.3)
    errors = [abs(total(one, "1") / (pi / 4) - 1) for one in (mesh, refine(mesh).mesh)]
    assert errors[0] < 1e-3
    assert errors[1] < errors[0] / 12


def test_a_cone_is_meshed_up_to_its_tip(geo):
    mesh = geo('SetFactory("OpenCASCADE"); Cone(1) = {0, 0, 0, 0, 0, 1, 1, 0};', size=0.4)
    assert total(mesh) == pytest.approx(pi / 3, rel=3e-4)
    assert len(mesh.cells) < 3000


def test_outlines_that_cross_are_refused(geo):
    with pytest.raises(InputError, match=r"curves 2 and 4 of surface 1 cross at \(0, 0.25, 0\)"):
        geo(SQUARE.replace("{1, 1, 0}", "{-1, 0.5, 0}"))


def test_iges_with_poles(tmp_path):
    def die(occ):
        occ.fillet([occ.addBox(0, 0, 0, 1000, 1000, 1000)], range(1, 13), [200])

    volume = 0.6**3 + 6 * 0.6**2 * 0.2 + 3 * 0.6 * pi * 0.2**2 + 4 / 3 * pi * 0.2**3
    assert total(mesh_geometry_file(cad_file(tmp_path / "a.igs", die), size=0.4)) == pytest.approx(volume, rel=1e-3)


def test_a_failure_to_mesh_prints_nothing(geo, capfd):
    boxes = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.5, 0.4, 0.3, 1, 1, 1};'
    with pytest.raises(InputError, match="could not be meshed"):
        geo(
            boxes + "Delete { Volume{1, 2}; } Surface Loop(5) = {1:6}; Surface Loop(6) = {7:12}; Volume(3) = {5, 6};",
            size=0.5,
        )
    assert capfd.readouterr().out == ""


def test_stl_with_no_sharp_edge(tmp_path):
    faceted = shapes.sphere(size=0.3).straightened()
    (tmp_path / "a.stl").write_text(stl_text(("", skin(faceted))))
    mesh = mesh_geometry_file(tmp_path / "a.stl", size=0.3)
    assert list(mesh.boundaries) == ["face_1"]
    assert total(mesh) == pytest.approx(total(faceted), rel=5e-3)


def test_built_in_ruled_surface(geo):
    mesh = geo("R = 1; X = 0;" + QUARTER + "Extrude {0, 0, 1} { Surface{1}; }")
    assert total(mesh) == pytest.approx(pi / 4, rel=2e-5)


def test_geo_as_saved_on_windows_and_in_another_plane(geo):
    text = (SQUARE + 'Rotate {{1, 0, 0}, {0, 0, 0}, Pi/2} { Surface{1}; }\nPhysical Curve("côté") = {1};').replace(
        "\n", "\r\n"
    )
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert total(geo(text.encode(encoding), size=0.5), "côté") == pytest.approx(1)


@pytest.mark.parametrize(
    "attack",
    [
        'SystemCall "touch {mark}";',
        '/* */ System "touch {mark}";',
        'a = 1e5;NonBlockingSystemCall "touch {mark}";',
        'Include "inner.geo";',
        'Merge "inner.geo";',
        'Merge "inner.msh";',
        'Merge "inner.txt";',
        'Include StrCat("inner", ".geo");',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch {mark}"; Background Field = 1;',
        "If (0)\n a = \" EndIf SystemCall 'touch {mark}'; \";\nEndIf",
        'a = "' + "x" * 1100 + "; SystemCall 'touch {mark}';\";",
        'Include "é part.geo";',
    ],
)
def test_scripts_cannot_run_programs(geo, attack, tmp_path):
    mark = tmp_path / "mark"
    for suffix in ("geo", "msh", "txt"):
        (tmp_path / f"inner.{suffix}").write_text(f'SystemCall "touch {mark}";\n')
    with pytest.raises(InputError, match=r"shell|program|merged|plain file name|string|itself"):
        geo(SQUARE + attack.format(mark=mark))
    assert not mark.exists()


def test_scripts_write_nothing_and_neighbours_do_not_run(geo, tmp_path, capfd):
    mark = tmp_path / "mark"
    (tmp_path / "é part.geo.opt").write_text(f'SystemCall "touch {mark}";\n')
    (tmp_path / "square.inc").write_text(SQUARE)
    text = f"""General.Terminal = 1; // SystemCall in a comment
        Include "square.inc"; Physical Curve("Cooling System") = {{1}};
        Printf("x") > "{mark}"; Mesh 2; Save "{mark}.msh"; Exit;"""
    assert total(geo(text, size=0.5), "Cooling System") == pytest.approx(1)
    assert not list(tmp_path.glob("mark*"))
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("suffix", [".step", ".iges", ".brep", ".stl"])
def test_data_files_are_not_scripts(suffix, tmp_path):
    (path := tmp_path / f"a{suffix}").write_text(f'SystemCall "touch {tmp_path / "mark"}";\n')
    with pytest.raises(InputError, match=f"a{suffix}: this is not"):
        mesh_geometry_file(path)
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize("suffix", [".step", ".iges", ".brep"])
def test_cut_off_cad(suffix, tmp_path):
    path = cad_file(tmp_path / f"a{suffix}", drilled)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="cut off"):
        mesh_geometry_file(path)


def test_the_users_model_and_options_survive_failures_and_threads(geo):
    alone = shapes.disk(size=0.3)
    with own_gmsh() as occ:
        gmsh.model.add("mine")
        occ.addRectangle(0, 0, 0, 1, 1)
        occ.synchronize()
        options = {"Mesh.MeshSizeMax": 0.123456789012345678, "Mesh.RecombineAll": 1, "General.NumThreads": 2}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.mesh.generate(2)
        before = gmsh.model.list(), gmsh.model.mesh.getNodes()[1].tolist()
        with pytest.raises(InputError, match=r"é part\.geo.*line 2"):
            geo("Point(1) = {0, 0, 0};\nLine(1) = {1, ;")
        assert total(geo(SQUARE + "Mesh.Algorithm = 5;", size=0.5)) == pytest.approx(1)
        with ThreadPoolExecutor(1) as pool:
            assert np.array_equal(pool.submit(shapes.disk, size=0.3).result().points, alone.points)
        assert gmsh.model.getCurrent() == "mine"
        assert (gmsh.model.list(), gmsh.model.mesh.getNodes()[1].tolist()) == before
        assert {name: gmsh.option.getNumber(name) for name in options} == options
        assert gmsh.option.getNumber("Mesh.Algorithm") == 6


def test_from_pygmsh_with_opencascade_and_a_callback():
    with pygmsh.occ.Geometry() as geometry:
        body = geometry.boolean_difference(geometry.add_box([0, 0, 0], [2, 2, 2]), geometry.add_ball([0, 0, 0], 1))
        geometry.add_physical(body, "body")
        geometry.set_mesh_size_callback(lambda *_: 0.4)
        mesh = Mesh.from_pygmsh(geometry)
    assert len(mesh.cells) < 1500
    for finer in (refine(mesh).mesh, mesh.geometry.remesh(0.4)):
        # The geometry is of fourth order, so half the size leaves about a sixteenth of the error.
        assert abs(measures(finer, finer.region("body")).sum() - (8 - pi / 6)) < abs(total(mesh) - (8 - pi / 6)) / 10
        assert abs(total(finer, "face_2") - pi / 2) < abs(total(mesh, "face_4") - pi / 2) / 10


def test_from_pygmsh():
    with pygmsh.geo.Geometry() as geometry:
        circle = geometry.add_circle([0, 0, 0], 1, mesh_size=0.3)
        geometry.add_physical(circle.plane_surface, "plate")
        geometry.add_physical(circle.curve_loop.curves[0], "third")
        mesh, finer = Mesh.from_pygmsh(geometry), Mesh.from_pygmsh(geometry, size=0.1)
        assert set(geometry.generate_mesh(dim=2).cell_sets) == {"plate", "third"}
    assert [len(one.boundary("third")) for one in (mesh, finer)] == [7, 21]
    assert total(mesh, "third") == pytest.approx(2 * pi / 3, rel=2e-5)
    for factor in (0.5, 0.6):
        other = pickle.loads(pickle.dumps(mesh.geometry)).remesh(factor)
        assert total(other, "third") == pytest.approx(2 * pi / 3, rel=2e-6)
        assert list(other.regions) == ["plate"]
    with pytest.raises(InputError, match="closed"):
        Mesh.from_pygmsh(geometry)


def test_heat_sink():
    mesh = mesh_geometry_file(Path(__file__).parents[2] / "meshes" / "heat-sink.geo")
    assert total(mesh) == pytest.approx(0.05 * (0.05 * 0.005 + 7 * 0.002 * 0.025))
    assert total(mesh, "chip") == pytest.approx(0.02**2)
    assert sum(map(len, mesh.boundaries.values())) == len(mesh.exterior)


def test_iges_is_the_first_cad_file_of_a_process(tmp_path):
    path = cad_file(tmp_path / "inch.iges", lambda occ: occ.addBox(0, 0, 0, 1, 1, 1))
    path.write_text(path.read_text().replace(",2,2HMM,", ",1,2HIN,"))
    script = "import fem, sys; print(fem.read_mesh(sys.argv[1], size=0.02).bounds[1][0])"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(0.0254)


def test_an_stl_is_not_blamed_for_an_earlier_failure(geo, tmp_path):
    pyvista.Cube().triangulate().save(tmp_path / "cube.stl")
    with pytest.raises(InputError, match="syntax"):
        geo("Point(1) = = ;")
    assert total(mesh_geometry_file(tmp_path / "cube.stl", size=0.5)) == pytest.approx(1)


def test_a_background_view_sets_the_sizes(geo, tmp_path):
    (tmp_path / "sizes.pos").write_text('View "sizes" { SQ(-1,-1,0, 2,-1,0, 2,2,0, -1,2,0){.05, .05, .05, .05}; };')
    mesh = geo(SQUARE + 'Merge "sizes.pos";\nBackground Mesh View[0];\nMesh.Algorithm = 6;')
    assert measures(mesh, mesh.boundary("exterior")) == pytest.approx(0.05, rel=0.06)


@pytest.mark.parametrize(
    ("build", "volume"),
    [(lambda occ: occ.addSphere(0, 0, 0, 3), 36 * pi), (lambda occ: occ.addCone(0, 0, 0, 0, 0, 4, 3, 0), 12 * pi)],
)
def test_iges_of_a_whole_sphere_or_cone(tmp_path, build, volume):
    mesh = mesh_geometry_file(cad_file(tmp_path / "a.igs", build), size=1.5e-3)
    assert total(mesh) == pytest.approx(volume * 1e-9, rel=2e-3)
