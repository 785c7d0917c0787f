"""Round trips through files and libraries keep cells, groups and curvature. Measures are checked against VTK's."""

import meshio
import numpy as np
import pytest
import pyvista
import skfem

from fem.errors import InputError
from fem.mesh.build import Group, RawMesh, build_mesh, to_simplices
from fem.mesh.describe import describe, quality
from fem.mesh.export import vtk_cells
from fem.mesh.mesh import Mesh
from fem.mesh.read import read_mesh
from fem.mesh.topology import pair_sides

KINDS = [skfem.MeshLine, skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex]


def random_mesh(kind, curved, seed):
    """A warped grid with random groups that overlap, some of them on interior facets."""
    rng = np.random.default_rng(seed)
    plain = Mesh.from_skfem(kind().refined(3 if kind is skfem.MeshLine else 1))
    points, cells, name = vtk_cells(plain, 1 + curved)
    points = points[:, : plain.dimension]
    points = points + 0.05 * np.sin(points @ rng.uniform(1, 2, (plain.dimension,) * 2))
    raw = RawMesh(points * 10.0 ** rng.integers(-6, 4), [(name, cells)])
    exterior, interior, _ = pair_sides(plain.cells, plain.reference)
    for title in ("7", 'Wärme & <"Kälte"> 1'):
        raw.groups.append(Group(title, {0: rng.choice(len(cells), 3, replace=False)}))
    for title, facets in (("7", exterior), ("inner face", interior), ("b", exterior)):
        raw.add(plain.reference.side_name, plain.facet_corners(facets[rng.choice(len(facets), 3)]), title)
    if plain.dimension > 1:
        raw.add("vertex", np.array([[0]]), "probe")
    return build_mesh(raw)


def assert_same(one, other, *, node_sets=True):
    a, b = describe(one), describe(other)
    for key in ("cells", "nodes", "cell_type", "curved_cells", "warnings"):
        assert a[key] == b[key]
    for key in ("measure", "regions", "boundaries"):
        assert a[key] == pytest.approx(b[key], rel=1e-11, abs=0)
    for kind, centres in a["centres"].items():
        for name, centre in centres.items():
            assert b["centres"][kind][name] == pytest.approx(centre, abs=1e-11 * one.extent)
    for name in one.node_sets if node_sets else ():
        assert np.array_equal(one.points[one.node_sets[name]], other.points[other.node_sets[name]])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", [1, 2])
def test_round_trips(tmp_path, kind, curved, seed):
    mesh = random_mesh(kind, curved, seed)
    assert (mesh.curvature is not None) == curved
    for suffix in ("msh", "vtu", "vtk", "xdmf"):
        mesh.save(tmp_path / f"pièce 1.{suffix}")
        assert_same(mesh, read_mesh(tmp_path / f"pièce 1.{suffix}"))
    assert_same(mesh, Mesh.from_meshio(mesh.to_meshio()))
    assert_same(mesh, Mesh.from_pyvista(mesh.to_pyvista()))
    if not (curved and kind is skfem.MeshLine):
        assert_same(mesh, Mesh.from_skfem(mesh.to_skfem()), node_sets=False)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_scikit_fem_measures_the_same(kind):
    mesh = random_mesh(kind, True, 3)
    theirs = mesh.to_skfem()
    one = skfem.Functional(lambda w: 1.0 + 0 * w.x[0])
    basis = skfem.Basis(theirs, theirs.elem(), elements="7", intorder=6)
    assert one.assemble(basis) == pytest.approx(describe(mesh)["regions"]["7"], rel=1e-9)
    middles = theirs.p[:, theirs.facets[:, theirs.boundaries["b"]]].mean(axis=(1, 2))
    assert middles == pytest.approx(mesh.points[mesh.facet_corners(mesh.boundary("b"))].mean(axis=(0, 1)))


@pytest.mark.parametrize("kind", [*KINDS[1:], skfem.MeshWedge1])
def test_scikit_fem_groups(tmp_path, kind):
    theirs = skfem.MeshTri().refined(1) * skfem.MeshLine() if kind is skfem.MeshWedge1 else kind().refined(1)
    axes = range(theirs.dim())
    theirs = theirs.with_boundaries({f"low{a}": lambda x, a=a: x[a] == 0 for a in axes})
    theirs = theirs.with_boundaries({f"high{a}": lambda x, a=a: x[a] == 1 for a in axes})
    meshes = [Mesh.from_skfem(theirs)]
    if kind is not skfem.MeshWedge1:
        theirs.save(tmp_path / "theirs.vtu")
        meshes.append(read_mesh(tmp_path / "theirs.vtu"))
    for found in map(describe, meshes):
        for axis in axes:
            for name, at in ((f"low{axis}", 0), (f"high{axis}", 1)):
                assert found["boundaries"][name] == pytest.approx(1)
                assert found["centres"]["boundaries"][name][axis] == pytest.approx(at)


def test_pyvista_grids_and_material_arrays():
    grid = pyvista.ImageData(dimensions=(3, 3, 4), spacing=(1, 2, 3))
    grid.cell_data["stress"] = np.arange(12.0)
    grid.cell_data["batch"] = np.arange(12) % 2
    grid.cell_data["MaterialIds"] = np.arange(12) // 8 + 4
    found = describe(Mesh.from_pyvista(grid, scale=0.5))
    assert found["regions"] == pytest.approx({"4": 6, "5": 3, "batch:0": 4.5, "batch:1": 4.5})
    assert Mesh.from_pyvista(grid).to_pyvista().volume == pytest.approx(grid.volume)
    with pytest.raises(InputError, match="curved surface with no volume"):
        Mesh.from_pyvista(pyvista.Sphere())
    with pytest.raises(InputError, match="expected a meshio mesh"):
        Mesh.from_meshio(grid)


@pytest.mark.parametrize("kind", [skfem.MeshQuad, skfem.MeshHex])
def test_to_simplices_keeps_groups_and_curvature(kind):
    mesh = random_mesh(kind, True, 4)
    split = to_simplices(mesh)
    assert split.reference.simplex
    assert np.array_equal(split.points, mesh.points)
    before, after = describe(mesh), describe(split)
    for key in ("measure", "regions", "boundaries"):
        assert after[key] == pytest.approx(before[key], rel=1e-3, abs=0)
    assert abs(after["measure"] - before["measure"]) < abs(
        describe(split.straightened())["measure"] - before["measure"]
    )


def test_saving_spares_other_files(tmp_path):
    mesh = random_mesh(skfem.MeshTri, False, 1)
    (tmp_path / "data.h5").write_text("measurements")
    with pytest.raises(InputError, match="holds something else"):
        mesh.save(tmp_path / "data.xdmf")
    with pytest.raises(InputError, match="cannot be saved"):
        mesh.save(tmp_path / "data.doc")
    assert [file.name for file in tmp_path.iterdir()] == ["data.h5"]
    for _ in range(2):
        mesh.save(tmp_path / "mesh.xdmf")
    assert len(meshio.xdmf.read(tmp_path / "mesh.xdmf").cells[0]) == len(mesh.cells)


def test_quality_of_known_shapes():
    """A right isosceles triangle has 4√3·area / Σedge² = √3/2, and a 2 by 1 rectangle 2·2 / (4 + 1)."""
    regular = [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]
    for name, points, expected in (
        ("triangle", [[0, 0], [1, 0], [0, 1]], 3**0.5 / 2),
        ("quad", [[0, 0], [2, 0], [2, 1], [0, 1]], 0.8),
        ("tetra", regular, 1),
    ):
        mesh = build_mesh(RawMesh(np.array(points), [(name, np.arange(len(points))[None])]))
        assert quality(mesh) == pytest.approx([expected])
        assert describe(mesh)["quality"]["worst_at"] == pytest.approx(np.mean(points, axis=0))
