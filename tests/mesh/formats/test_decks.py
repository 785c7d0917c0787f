"""Small files written to each format's manual. The meshes are unit squares and cubes, whose measures are plain."""

import h5py
import meshio
import numpy as np
import pytest
import pyvista
from scipy.io import netcdf_file
from vtkmodules.vtkIOExodus import vtkExodusIIWriter

from fem.errors import InputError
from fem.mesh.describe import describe
from fem.mesh.read import read_mesh

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]], dtype=float)
SQUARE = CUBE[:4, :2]
ABAQUS_CUBE = (
    "*Node\n"
    + "".join(f"{10 * n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(CUBE, 1))
    + "*Element, type=DC3D8, elset=Body\n5, 10, 20, 30, 40,\n 50, 60, 70, 80\n"
)


@pytest.fixture
def read(tmp_path):
    def read_text(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return describe(read_mesh(tmp_path / name))

    return read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_abaqus_assembly(tmp_path, read, encoding):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "Cube.inp").write_text(ABAQUS_CUBE)
    deck = """*Heading
** *Node, in a comment
*Part, name=Cube
*INCLUDE, INPUT=parts\\cube.INP
*Nset, nset=Base, generate
10, 40, 10
*End Part
*Assembly, name=A
*Instance, name=One, part=cube
*End Instance
*Instance, name="Two", part=Cube
 5., 0., 0.
 5., 0., 0., 5., 0., 1., 90.
*End Instance
*Elset, elset=_hot, internal, instance=Two
 5,
*Surface, type=ELEMENT,
  name="Heiße Seite"
_HOT, S4
*Surface, name=skin
One.Body,
*Surface, name=both, combine=union
skin, skin
*Nset, nset=tip
One.70, Two.70
*End Assembly
*Node Output
NT
"""
    found = read("model.INP", deck.replace("\n", "\r\n"), encoding)
    assert found["regions"] == pytest.approx(dict.fromkeys(["One", "Two", "One.Body", "Two.Body", "_hot"], 1))
    assert found["boundaries"] == pytest.approx(
        {"Heiße Seite": 1, "skin": 6, "both": 6, "One.Base": 1, "Two.Base": 1, "exterior": 12}
    )
    assert found["centres"]["boundaries"]["Heiße Seite"] == pytest.approx([4.5, 1, 0.5])
    assert found["node_sets"]["tip"] == 2
    assert found["warnings"] == []


def test_abaqus_faces_and_data_files(tmp_path, read):
    (tmp_path / "nodes.txt").write_text(ABAQUS_CUBE.split("*")[1].removeprefix("Node\n"))
    surfaces = "".join(f"*SURFACE, NAME=s{n}\n5, S{n}\n" for n in range(1, 7))
    deck = "*NODE, INPUT=nodes.txt, NSET=all\n*" + ABAQUS_CUBE.split("*")[2] + surfaces
    found = read("cube.inp", deck + "*ELSET, ELSET=many, GENERATE\n1, 999999999999\n")
    centres = [[1, 1, 0], [1, 1, 2], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]]
    assert 2 * np.array([found["centres"]["boundaries"][f"s{n}"] for n in range(1, 7)]) == pytest.approx(
        np.array(centres)
    )
    assert found["node_sets"] == {"all": 8}
    assert found["regions"]["many"] == pytest.approx(1)


def test_nastran_fields_and_coordinate_systems(read):
    """A tetrahedron with legs of 2, 2 and 10, whose nodes come in every style."""
    deck = """SOL 153
CEND
BEGIN BULK
$ a comment
CORD2C,4,,0.,0.,0.,0.,0.,1.,+C
+C,1.,0.,0.
GRID           1              0.      0.      0.
grid,20,,.2+1,0.,0.
GRID*                300               4              2.             90.*G
*G                    0.
GRID\t4000\t\t0.\t0.\t1000.-2
CTETRA         1      12       1      20     300    4000
CTRIA3,2,3,1,20,300
ENDDATA
"""
    found = read("part.nas", deck)
    assert found["regions"] == pytest.approx({"12": 40 / 6})
    assert found["boundaries"]["3"] == pytest.approx(2)


def test_su2_zones_and_markers(read):
    zone = """IZONE= {0}
NDIME= 2
NPOIN= 4 4
{0} 0 0\n{0}.5 0 1\n{0}.5 1 2\n{0} 1 3
% cells
NELEM=1
9 0 1 2 3 0
NMARK= 1
MARKER_TAG= hot wall
MARKER_ELEMS= 1
3 0 3
"""
    found = read("zones.su2", "NZONE= 2\n" + zone.format(1) + zone.format(2))
    assert found["regions"] == pytest.approx({"1": 0.5, "2": 0.5})
    assert found["boundaries"]["hot wall"] == pytest.approx(2)


@pytest.mark.parametrize("suffix", ["mesh", "meshb", "vtu", "vtk", "xdmf"])
def test_mixed_files_from_meshio(tmp_path, suffix):
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]]), ("line", [[0, 3], [1, 2]])]
    theirs = meshio.Mesh(np.vstack([CUBE[:4], [2, 0, 0]]), cells, cell_data={"medit:ref": [[4], [5], [4, 8]]})
    theirs.write(tmp_path / f"mixed.{suffix}")
    found = describe(read_mesh(tmp_path / f"mixed.{suffix}"))
    assert found["regions"] == pytest.approx({"4": 1, "5": 0.5})
    assert found["boundaries"] == pytest.approx({"4": 1, "8": 1, "exterior": 4 + 2**0.5})


def test_xdmf_with_a_grid_of_facet_tags(tmp_path, read):
    with h5py.File(tmp_path / "heavy.h5", "w") as file:
        file["xy"] = SQUARE
    text = """<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY Heavy "heavy.h5">]>
<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain><DataItem Name="xy" Format="HDF">&Heavy;:/xy</DataItem>
<Grid><Topology TopologyType="triangle"><DataItem NumberType="Int">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="xy"]</DataItem></Geometry>
<Set Name="upper" SetType="Cell"><DataItem NumberType="Int">1</DataItem></Set></Grid>
<Grid><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine"><DataItem NumberType="Int">0 2 0 1</DataItem></Topology>
<Attribute Name="facet_tags" Center="Cell"><DataItem>3 4</DataItem></Attribute></Grid></Domain></Xdmf>"""
    found = read("tags.xdmf", text)
    assert found["regions"] == pytest.approx({"upper": 0.5})
    assert found["boundaries"] == pytest.approx({"3": 2**0.5, "4": 1, "exterior": 4})


@pytest.mark.parametrize("cell", ["QuadraticHexahedron", "QuadraticWedge", "QuadraticTetra"])
def test_exodus_from_vtk(tmp_path, cell):
    """The reference cell under z -> z (1 + x), which second-order cells hold exactly."""
    import vtkmodules.vtkCommonDataModel as models

    reference = getattr(models, f"vtk{cell}")()
    points = np.reshape(reference.GetParametricCoords(), (-1, 3))
    points[:, 2] *= 1 + points[:, 0]
    grid = pyvista.UnstructuredGrid([len(points), *range(len(points))], [reference.GetCellType()], points)
    writer = vtkExodusIIWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "cell.exo"))
    writer.Write()
    found = describe(read_mesh(tmp_path / "cell.exo"))
    exact = {"QuadraticWedge": 2 / 3, "QuadraticTetra": 5 / 24}.get(cell, 1.5)
    assert found["measure"] == pytest.approx(exact)


def test_exodus_blocks_and_sets(tmp_path):
    arrays = {"coord": CUBE.T, "connect1": [np.arange(1, 9)], "eb_prop1": [10], "node_ns1": [1, 2, 3, 4]}
    arrays |= {"ns_names": np.frombuffer(b"floor\0\0\0", "S1")[None], "ss_prop1": np.arange(11, 17)}
    arrays |= {f"{kind}_ss{n}": [n if kind == "side" else 1] for n in range(1, 7) for kind in ("elem", "side")}
    with netcdf_file(tmp_path / "classic.e", "w") as classic, h5py.File(tmp_path / "hdf.e", "w") as hdf:
        for name, given in arrays.items():
            values = hdf[name] = np.asarray(given)
            for axis, length in enumerate(values.shape):
                classic.createDimension(f"{name}{axis}", length)
            code = {"f": "d", "i": "i", "S": "c"}[values.dtype.kind]
            classic.createVariable(name, code, [f"{name}{axis}" for axis in range(values.ndim)])[:] = values
        classic.variables["connect1"].elem_type = hdf["connect1"].attrs["elem_type"] = "hex8"
    for name in ("classic.e", "hdf.e"):
        found = describe(read_mesh(tmp_path / name))
        assert found["regions"] == pytest.approx({"10": 1})
        centres = [found["centres"]["boundaries"][key] for key in (*map(str, range(11, 17)), "floor")]
        expected = [[1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1], [1, 1, 0], [1, 1, 2], [1, 1, 0]]
        assert 2 * np.array(centres) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("cell", ["Triangle", "Quadrilateral", "Tetra", "Hexahedron", "Wedge"])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_lagrange_cells_from_vtk(tmp_path, cell, order):
    import vtkmodules.vtkCommonDataModel as models
    from vtkmodules.vtkFiltersSources import vtkCellTypeSource

    source = vtkCellTypeSource()
    source.SetCellType(getattr(models, f"vtkLagrange{cell}")().GetCellType())
    source.SetCellOrder(order)
    source.SetOutputPrecision(1)
    source.Update()
    pyvista.wrap(source.GetOutput()).save(tmp_path / "cells.vtu")
    mesh = read_mesh(tmp_path / "cells.vtu")
    assert describe(mesh)["measure"] == pytest.approx(1)
    assert mesh.curvature is None


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", "includes itself"),
        ("a.inp", "*INCLUDE, INPUT=.\n", "not a plain file"),
        ("a.inp", ABAQUS_CUBE + "*NGEN\n1, 5\n", "NGEN is not supported"),
        ("a.inp", ABAQUS_CUBE.replace("DC3D8", "U7"), '"U7" are not supported'),
        ("a.inp", ABAQUS_CUBE[:-5], "cut off"),
        ("a.inp", ABAQUS_CUBE.replace("70, 80", "70, 81"), "node 81"),
        ("a.inp", "*PARAMETER\nw = open('ran', 'w')\n*NODE\n1, <w>, 0\n", "only numbers"),
        ("a.bdf", "BEGIN BULK\nGRID,1,,0.,0.,0.\n", "cut off"),
        ("a.msh", 'SystemCall "touch ran";\n', "not a Gmsh mesh"),
        ("a.msh", "", "empty"),
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n99999999999999\n1 0 0 0\n$EndNodes\n", "cut off"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM's own"),
        ("a.exo", "version https://git-lfs.example/spec/v1\n", "LFS pointer"),
        ("a.xml", "1", r"known format\. Meshes.*can convert"),
        ("a.mhs", "1", 'Did you mean ".msh"'),
        *((f"a.{suffix}", "<words> 1 2", ".") for suffix in ("vtk", "vtu", "xdmf", "med", "e", "su2", "meshb", "nas")),
    ],
)
def test_refusals_name_the_file(tmp_path, monkeypatch, capfd, read, name, text, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message) as error:
        read(name, text)
    assert error.value.file == str(tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == [name]
    assert capfd.readouterr() == ("", "")


def test_limits(tmp_path, read, monkeypatch):
    for level in range(20):
        (tmp_path / f"{level}.inp").write_text(f"*INCLUDE, INPUT={level + 1}.inp\n" * 10)
    (tmp_path / "20.inp").write_text("**\n")
    monkeypatch.setattr("fem.mesh.formats.source.MOST_INCLUDES", 100)
    with pytest.raises(InputError, match="pass a limit"):
        read_mesh(tmp_path / "0.inp")
    monkeypatch.setattr("fem.mesh.formats.source.LARGEST_FILE", 10)
    with pytest.raises(InputError, match="the limit is"):
        read("large.inp", ABAQUS_CUBE)


def test_paths_and_options(tmp_path):
    (tmp_path / "cube.inp").write_text(ABAQUS_CUBE)
    assert describe(read_mesh(str(tmp_path / "cube.inp"), scale=0.1))["measure"] == pytest.approx(1e-3)
    with pytest.raises(InputError, match=r'Did you mean "cube\.inp"'):
        read_mesh(tmp_path / "cub.inp")
    with pytest.raises(InputError, match="already a mesh"):
        read_mesh(tmp_path / "cube.inp", size=0.1)
    with pytest.raises(InputError, match="positive"):
        read_mesh(tmp_path / "cube.inp", scale=0)


@pytest.mark.parametrize("suffix", [".vti", ".vtr", ".vts", ".vtp"])
def test_vtk_xml_files_of_every_kind(tmp_path, suffix):
    image = pyvista.ImageData(dimensions=(4, 3, 1), spacing=(1, 2, 1))
    image.cell_data["material"] = np.array([1, 1, 2, 1, 1, 2])
    grid = image.cast_to_structured_grid()
    surface = pyvista.PolyData(grid.points, grid.cast_to_unstructured_grid().cells)
    surface.cell_data["material"] = image["material"]
    {".vti": image, ".vtr": image.cast_to_rectilinear_grid(), ".vts": grid, ".vtp": surface}[suffix].save(
        tmp_path / f"a{suffix}"
    )
    assert describe(read_mesh(tmp_path / f"a{suffix}"))["regions"] == pytest.approx({"1": 8, "2": 4})


@pytest.mark.parametrize(
    ("name", "head", "node", "middle", "cell"),
    [
        ("a.inp", "*NODE\n", "{},{}.,{}.", "*ELEMENT, TYPE=CPS4\n", "{},"),
        ("a.bdf", "", "GRID,{},,{}.,{}.,0.", "", "CQUAD4,{},1,"),
    ],
)
def test_a_cut_shows_in_the_nodes_that_are_left_over(read, name, head, node, middle, cell):
    nodes = head + "".join(node.format(n + 1, n // 2, n % 2) + "\n" for n in range(22)) + middle
    cells = [cell.format(n) + f"{2 * n - 1},{2 * n + 1},{2 * n + 2},{2 * n}" for n in range(1, 11)]
    whole = read(name, nodes + "\n".join(cells))
    assert (whole["measure"], whole["warnings"]) == (pytest.approx(10), [])
    assert "12 of its 22 nodes" in read(name, nodes + "\n".join(cells[:4]) + "\n")["warnings"][0]
    with pytest.raises(InputError, match="cut off"):
        read(name, nodes + "\n".join(cells[:4]))
