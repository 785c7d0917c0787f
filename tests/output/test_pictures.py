"""Views, plots and the report. Pictures are checked by the colours at known places."""

import io
import re
from html import unescape

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

import fem
from fem.output import views
from fem.output.drawing import Drawing
from fem.output.groups import groups_picture
from fem.output.labelled import _anchors
from fem.output.look import colour_range
from fem.output.renderer import Renderer
from fem.output.report import _flows, solve_report
from fem.output.stills import _Sheet
from fem.output.window import window
from tests.output.problems import rising, solved, unit_mesh


@pytest.fixture(scope="module")
def renderer():
    with Renderer() as renderer:
        yield renderer


@pytest.fixture(scope="module")
def square():
    return solved()


@pytest.fixture(scope="module")
def cube():
    return solved("tetra", degree=1)


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")) / 255


def actors(drawing, index=-1):
    plotter = window(drawing, index % 3, off_screen=True)
    parts = {name: actor.mapper.dataset for name, actor in plotter.actors.items() if name.startswith("field ")}
    plotter.close()
    return {name.removeprefix("field "): part for name, part in parts.items()}


def test_the_colours_hold_over_time(square, renderer):
    """u = 3x + t runs from 0 to 5, so at t = 0.5 the square spans a tenth to seven tenths of the colours."""
    image = pixels(views.still(Drawing(square), [1], renderer))
    row = image[len(image) // 2]
    coloured = np.flatnonzero(np.ptp(row, axis=1) > 0.3)
    body = row[max(np.split(coloured, np.flatnonzero(np.diff(coloured) > 1) + 1), key=len)]
    scale = colormaps["plasma"](np.linspace(0, 1, 256))[:, :3]
    shares = np.linalg.norm(body[:, None] - scale, axis=2).argmin(axis=1) / 255
    assert shares[3:-3] == pytest.approx(np.linspace(0.1, 0.7, len(body))[3:-3], abs=0.015)


def test_signed_fields_are_centred_on_zero():
    assert colour_range(-1, 4, oscillates=False) == ((-4, 4), True)
    assert colour_range(0, 4, oscillates=True) == ((-4, 4), True)
    assert colour_range(-0.01, 4, oscillates=False) == ((-0.01, 4), False)
    low, high = colour_range(20, 20, oscillates=False)[0]
    assert low < 20 < high


def test_a_solid_shows_its_inside(cube):
    """With a quarter gone, the unit cube keeps 4.5 of its skin and shows two faces of 0.5."""
    parts = actors(Drawing(cube))
    assert [parts[name].area for name in ("skin", "face 0", "face 1")] == pytest.approx([4.5, 0.5, 0.5], rel=1e-4)
    assert parts["face 0"]["u"] == pytest.approx(3.5, rel=1e-4)


def test_slices_isosurfaces_and_flux_lie_where_they_should(cube):
    parts = actors(Drawing(cube, slices="z=0.25", isosurfaces=[2.6], arrows=True, streamlines=True, edges=True))
    assert parts["part 0"].points[:, 2] == pytest.approx(0.25, abs=1e-5)
    assert parts["part 1"].points[:, 0] == pytest.approx(0.2)
    for flux in (parts["paths 0"]["GlyphVector"], parts["paths 1"]["flux"]):
        assert np.abs(flux[:, 1:]).max() < 1e-6 < -flux[:, 0].max()


def test_membranes_are_lifted_and_slices_revolved(square):
    sheet = actors(Drawing(square, warp=2.0))["sheet"]
    assert sheet.points[:, 2] == pytest.approx(2 * (3 * sheet.points[:, 0] + 2 - 2.5))
    mesh = fem.Mesh.from_skfem(unit_mesh("triangle").to_skfem(), coordinates="axisymmetric")
    rod = fem.solve(fem.Problem(mesh, fem.Heat(), initial=1), time=fem.Time(1, outputs=3))
    assert actors(Drawing(rod, revolve=True))["swept"].area == pytest.approx(0.75 * 4 * np.pi, rel=1e-2)


def test_curved_cells_are_drawn_curved():
    disk = fem.shapes.disk(radius=1, size=0.7)
    drawing = Drawing(fem.solve(fem.Problem(disk, fem.Laplace(), boundaries={"outer": fem.Dirichlet(1)})))
    a, b, c = np.moveaxis(drawing.body["points"][drawing.body["cells"]], 1, 0)
    assert np.cross(b - a, c - a)[:, 2].sum() / 2 == pytest.approx(np.pi, rel=6e-3)


@pytest.mark.parametrize("cell_type", ["line", "hexahedron"])
def test_an_animation_has_a_frame_for_each_output(cell_type, renderer):
    drawing = Drawing(solved(cell_type, method="fv"))
    assert Image.open(io.BytesIO(views.animation(drawing, renderer))).n_frames == 3


@pytest.mark.parametrize("cell_type", ["line", "quad", "tetra"])
def test_groups_are_drawn_in_their_colours(cell_type, renderer):
    regions = {"$near": fem.Region(where="x < 0.5"), "far": fem.Region(where="x > 0.5")}
    mesh = fem.solve(rising(cell_type, regions=regions), degree=1).mesh
    red, _, blue = pixels(groups_picture(mesh, "$\\oops{$", renderer)).reshape(-1, 3).T
    assert (blue > red + 0.3).sum() > 50 and (red > blue + 0.3).sum() > 50


def test_a_label_points_inside_its_group():
    numbers = np.full((100, 100), -1)
    numbers[10:90, 10:90], numbers[25:75, 25:75], numbers[95] = 0, 1, 2
    anchors = _anchors(numbers)
    assert {number: numbers[int(100 - 100 * y), int(100 * x)] for number, (x, y) in anchors.items()} == {0: 0, 1: 1}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"slices": "x"}, "needs a solid"),
        ({"revolve": True}, r"\(r, z\)"),
        ({"egdes": True}, 'mean "edges"'),
        ({"colormap": "viridus"}, 'mean "viridis"'),
        ({"limits": (2, 1)}, "lower one first"),
        ({"screenshot": "u.docx"}, "must end in"),
        ({"t": 0.7}, "not an output time"),
    ],
)
def test_a_view_that_cannot_be_is_refused(square, options, cause):
    with pytest.raises(fem.InputError, match=cause):
        square.plot(**options)


def test_profiles_and_histories_show_the_numbers(square):
    figure = square.plot_profile([-1, 0.5], [1, 0.5], t=0.5, exact="3*x", show=False)
    x, u = figure.axes[0].lines[0].get_data()
    assert np.isnan(u[x < -0.01]).all()
    assert u[x >= 0] == pytest.approx(3 * x[x >= 0] + 0.5)
    assert figure.axes[1].lines[0].get_ydata()[x >= 0] == pytest.approx(0.5)
    assert square.plot_history(show=False).axes[0].lines[0].get_ydata() == pytest.approx([1.5, 2, 3.5])


def test_the_report_tells_every_boundary_and_flow(square):
    """3 comes in at x = 1 and leaves at x = 0, and what the source gives is stored."""
    rows = [
        [unescape(re.sub("<.*?>", "", cell)) for cell in re.findall("<td.*?</td>", row)]
        for row in re.findall("<tr>.*?</tr>", solve_report(square, {}))
    ]
    for row in (
        ["rest of the exterior", "insulated", "no condition was given", "2"],
        ["through right", "3", ""],
        ["through left", "", "3"],
        ["by the source", "1", ""],
        ["into storage", "", "1"],
        ["total", "4", "4"],
    ):
        assert row in rows


def test_what_a_boundary_stores_is_counted_once():
    """With u = 3x + t, a boundary of capacity 2 that is given 5 keeps 2 and passes on 3."""
    boundaries = {"right": fem.Neumann(5, capacity=2, where="x == 1"), "left": fem.Dirichlet("t", where="x == 0")}
    flows = _flows(fem.solve(rising("line", boundaries=boundaries), time=fem.Time(1)))
    assert flows == pytest.approx({"through right": -3, "through left": 3, "by the source": -1, "into storage": 1})


def test_a_narrow_panel_has_ticks_enough_to_give_its_scale():
    problem = fem.Problem(
        fem.shapes.disk(radius=0.178, size=0.1), fem.Laplace(), boundaries={"outer": fem.Dirichlet(1)}
    )
    drawing = Drawing(fem.solve(problem))
    sheet = _Sheet(drawing.header([0]), drawing.body, 6)
    sheet.close()
    axes = sheet.figure.axes[0]
    axes.set_xlim(-0.18, 0.18)
    assert (np.abs(axes.get_xticks()) <= 0.18).sum() >= 2
