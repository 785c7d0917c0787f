"""Expected cells and facets are counted by hand on a 4 by 4 grid."""

import numpy as np
import pytest

from fem.errors import BadValue, InputError
from fem.mesh import shapes
from fem.mesh.mapping import centres, measures
from fem.model import Dirichlet, Heat, Laplace, Neumann, Periodic, Problem, Quantity, Region, Robin, Table, Term, Wave
from fem.model.resolve import resolve
from tests.model.grids import square

CELLS = np.arange(16)
CENTRES = centres(square())[:, None]


def setup(equation=None, mesh=None, **parts):
    return resolve(Problem(mesh or square(), equation or Laplace(), **parts))


def counts(**parts):
    return {condition.name: len(condition.facets) for condition in setup(**parts).conditions}


def test_canonical_form():
    heat = setup(Heat(source="0*x", velocity=[0, 0]), boundaries={"left": Robin(2)})
    assert heat.conductivity.shape == ()
    assert heat.capacity.pieces[0][0].constant == 1
    assert heat.source is heat.velocity is heat.inertia is heat.initial is heat.conditions[0].ambient is None
    assert "exterior" not in vars(heat.mesh)
    wave = setup(Wave(3, density=2, damping=5), regions={"lower": Region(speed=1)}, initial="Steady")
    assert wave.conductivity.at(CELLS, CENTRES)[:, 0].tolist() == [2] * 8 + [18] * 8
    assert (wave.inertia.pieces[0][0].constant, wave.capacity.pieces[0][0].constant, wave.initial) == (2, 5, "steady")


def test_later_regions_override_key_by_key():
    regions = {
        "lower": {"conductivity": [2, 3], "source": 1},
        "strip": {"where": "x < 0.25", "source": 7, "initial": 9},
    }
    result = setup(Heat(5), regions=regions)
    assert result.source.at(CELLS, CENTRES)[:, 0].tolist() == [7, 1, 1, 1] * 2 + [7, 0, 0, 0] * 2
    assert result.initial.at(CELLS, CENTRES)[:, 0].tolist() == [9, 0, 0, 0] * 4
    assert result.conductivity.at(CELLS, CENTRES)[[0, 15], 0].tolist() == [[[2, 0], [0, 3]], [[5, 0], [0, 5]]]
    assert result.mesh.region("strip").tolist() == [0, 4, 8, 12]


def test_varying_data_keep_their_bounds():
    for equation, cause in [
        (Heat([[1, "2*x"], ["2*x", 1]]), r"not positive definite at \(0.625"),
        (Heat([[1, "x/9"], ["y/9", 1]]), "not symmetric"),
        (Wave("x - 0.5"), "speed: must be positive"),
    ]:
        with pytest.raises(BadValue, match=cause):
            setup(equation).conductivity.at(CELLS, CENTRES)


def test_conductivity_vanishes_only_in_a_flow():
    assert setup(Heat(0, velocity=[1, 0])).conductivity.pieces[0][0].constant == 0
    with pytest.raises(InputError, match="must be positive"):
        setup(Heat(0), regions={"lower": {"velocity": [1, 0]}})


def test_table_use_is_recorded_for_each_resolution():
    problem = Problem(square(), Wave(Table([[0, 1], [0.5, 2]], of="x")))
    first = resolve(problem)
    first.conductivity.at(CELLS, CENTRES)
    assert "x = 0.875" in first.data[0].warnings()[0]
    assert resolve(problem).data[0].warnings() == []


def test_overlaps():
    boundaries = {"left": Dirichlet(1), "exterior": Dirichlet(0), "patch": Neumann(1, where="x == 0 and y > 0.5")}
    assert counts(boundaries=boundaries) == {"left": 2, "exterior": 12, "patch": 2}
    with pytest.raises(InputError, match=r"\[boundary.left\].*applies nowhere.*boundary.all"):
        setup(boundaries={"left": Dirichlet(1), "all": Neumann(1, where="x < 2")})


def test_selectors():
    with pytest.raises(InputError, match=r"\[region.a\] where: no cell"):
        setup(regions={"a": {"where": "x > 1"}})
    with pytest.raises(InputError, match="true or false"):
        setup(regions={"a": {"where": "x - 1"}})
    assert "which it replaces" in setup(boundaries={"top": Dirichlet(0, where="x < 0.5")}).warnings[0]


@pytest.mark.parametrize("where", ["x == 0.7", "x >= 0.7", "not x < 0.7"])
def test_equality_takes_a_whole_face_despite_rounding(where):
    mesh = shapes.box(width=0.6, depth=1, height=1, origin=[0.1, 0, 0], size=0.3)
    (condition,) = setup(mesh=mesh, boundaries={"end": Dirichlet(0, where=where)}).conditions
    assert measures(mesh, condition.facets).sum() == pytest.approx(1)


def test_the_axis_is_no_part_of_the_exterior():
    assert counts(mesh=square("axisymmetric"), boundaries={"exterior": Dirichlet(0)}) == {"exterior": 12}
    assert "radius 0" in setup(mesh=square("axisymmetric"), boundaries={"left": Dirichlet(0)}).warnings[0]


def test_interior_surfaces():
    (sheet,) = setup(boundaries={"middle": Neumann(1)}).conditions
    assert sheet.interior.tolist() == [True] * 4
    assert sheet.facets.cell.tolist() == [1, 5, 9, 13]
    with pytest.raises(InputError, match="runs through it"):
        setup(boundaries={"middle": Robin(1)})


def test_a_node_set_holds_its_facets_and_its_lone_vertices():
    (pins,) = setup(boundaries={"PINS": Dirichlet(1)}).conditions
    assert (len(pins.facets), pins.vertices.tolist()) == (1, [12])


def test_periodic_pairs():
    boundaries = {"exterior": Dirichlet(0), "left": Periodic("right"), "right": Periodic("left")}
    result = setup(boundaries=boundaries)
    outside, pair = result.conditions
    assert (len(outside.facets), pair.shift.tolist()) == (8, [-1, 0])
    assert centres(result.mesh, pair.facets) + pair.shift == pytest.approx(centres(result.mesh, pair.partner))


@pytest.mark.parametrize(
    ("mesh", "boundaries", "cause"),
    [
        (square(warp=0.02), {"left": Periodic("right")}, "is no facet of the partner"),
        (square(), {"left": Periodic("top")}, "is no facet of the partner"),
        (square(), {"left": Periodic("left")}, "opposite side"),
        (square(), {"left": Periodic("right"), "right": Dirichlet(0)}, "takes no other condition"),
        (square("axisymmetric"), {"left": Periodic("right")}, "in the radius"),
    ],
)
def test_periodic_refusals(mesh, boundaries, cause):
    with pytest.raises(InputError, match=cause):
        setup(mesh=mesh, boundaries=boundaries)


def test_quantities_and_terms():
    from skfem import LinearForm

    form = LinearForm(lambda v, w: v)
    quantities = {"p": Quantity("point", at=["a/2", 0], of="u"), "q": {"kind": "Flow-Out", "boundary": "TOP"}}
    result = setup(quantities=quantities, parameters={"a": 1}, terms=[form, Term(form, region="lower")])
    point, flow = result.measurements.values()
    assert (point.at.tolist(), point.of, flow.kind, len(flow.boundary)) == ([0.5, 0], None, "flow_out", 4)
    assert (result.forms[0].support, len(result.forms[1].support)) == (None, 8)
