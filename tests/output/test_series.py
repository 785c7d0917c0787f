"""Field files, as VTK and meshio read them, against u = 3x + t."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import pyvista

import fem
from fem.mesh.reference import CELLS, lagrange
from fem.output.grid import sub_cells
from tests.output.problems import KINDS, solved, unit_mesh

SPACES = [(kind, {"degree": 2}) for kind in KINDS] + [
    ("tetra", {"degree": 1}),
    ("line", {"degree": 3}),
    ("triangle", {"degree": 3}),
    ("quad", {"degree": 3}),
    ("triangle", {"method": "fv"}),
]


def check(grid, t):
    places = grid.points if "u" in grid.point_data else grid.cell_centers().points
    assert grid["u"] == pytest.approx(3 * places[:, 0] + t, abs=1e-7)
    sizes = grid.compute_cell_sizes()
    measures = sizes["Length"] + sizes["Area"] + sizes["Volume"]
    assert measures.min() > 0
    assert measures.sum() == pytest.approx(1)


@pytest.mark.parametrize(("cell_type", "options"), SPACES)
def test_vtk_reads_every_output(tmp_path, cell_type, options):
    solution = solved(cell_type, **options)
    check(solution.to_pyvista(0.5), 0.5)
    assert ("u" in solution.to_pyvista().cell_data) == ("method" in options)
    for name in ("a & b.pvd", "a & b.xdmf"):
        solution.save(tmp_path / name)
        reader = pyvista.get_reader(tmp_path / name)
        assert list(reader.time_values) == [0, 0.5, 2]
        for t in reader.time_values:
            reader.set_active_time_value(t)
            grid = reader.read()
            check(grid[0] if isinstance(grid, pyvista.MultiBlock) else grid, t)


def test_meshio_reads_them_too(tmp_path):
    solution = solved()
    solution.save(tmp_path / "u.vtu", 0.5)
    ElementTree.parse(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    assert mesh.point_data["u"] == pytest.approx(3 * mesh.points[:, 0] + 0.5)
    solution.save(tmp_path / "u.xdmf")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "u.xdmf") as reader:
        points, _ = reader.read_points_cells()
        t, on_points, _ = reader.read_data(2)
    assert on_points["u"] == pytest.approx(3 * points[:, 0] + t) and t == 2
    steady = fem.solve(fem.Problem(unit_mesh("quad"), fem.Laplace(), boundaries={"exterior": fem.Dirichlet("y")}))
    steady.save(tmp_path / "u.xdmf")
    mesh = meshio.read(tmp_path / "u.xdmf")
    assert mesh.point_data["u"] == pytest.approx(mesh.points[:, 1])
    assert len(list((tmp_path / "u_xdmf").glob("*.h5"))) == 2


@pytest.mark.parametrize("cell_type", KINDS)
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_sub_cells_fill_the_cell(cell_type, degree):
    cell, pieces = CELLS[cell_type], sub_cells(cell_type, degree)
    corners = lagrange(cell_type, degree).nodes[pieces]
    spanning = [cell.corners.index(tuple(axis)) for axis in np.eye(cell.dimension)]
    assert np.linalg.det(corners[:, spanning] - corners[:, :1]) == pytest.approx(degree**-cell.dimension)
    assert len({frozenset(piece) for piece in pieces.tolist()}) == degree**cell.dimension


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(fem.InputError, match="The formats are"):
        solved("line").save(tmp_path / "u.docx")
