"""Orders come from the theory of each method, and limits from closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import fem
from fem import memory, shapes
from fem.studies import ladder

HELD = {"exterior": fem.Dirichlet(0)}
MEAN = {"mean": fem.Quantity("mean")}
DECAY = "exp(-pi^2*t)*sin(pi*x)"


def bar(equation, size=0.125, **rest):
    return fem.Problem(shapes.slab(size=size), equation, **{"boundaries": HELD, "quantities": MEAN, **rest})


def sine(**rest):
    return bar(fem.Poisson(source="pi^2*sin(pi*x)"), **rest)


def warned(study, words):
    return any(words in warning for warning in study.warnings)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_space(degree):
    study = fem.converge(sine(size=0.25), exact="sin(pi*x)", degree=degree)
    assert [level.size for level in study.levels] == [0.25, 0.125, 0.0625, 0.03125]
    assert (study.orders["l2"], study.orders["h1"]) == pytest.approx((degree + 1, degree), abs=0.05)


def test_extrapolation_on_a_curved_body_beats_the_finest_level():
    problem = fem.Problem(shapes.disk(size=0.4), fem.Poisson(source=1), boundaries=HELD, quantities=MEAN)
    study = fem.converge(problem, degree=1)
    mean = study.quantities["mean"]
    assert study.orders is None and study.levels[0].errors is None and not study.warnings
    assert 10 * abs(mean.value - 1 / 8) < abs(mean.finest - 1 / 8) < mean.error < 2 * abs(mean.finest - 1 / 8)


def test_an_imported_mesh_keeps_its_groups_and_curvature():
    mesh = replace(shapes.annulus(size=0.2), geometry=None)
    boundaries = {"inner": fem.Dirichlet(1), "outer": fem.Dirichlet(0)}
    flow = {"flow": fem.Quantity("flow_out", boundary="outer")}
    study = fem.converge(fem.Problem(mesh, fem.Laplace(), boundaries=boundaries, quantities=flow), levels=3)
    assert study.quantities["flow"].value == pytest.approx(2 * np.pi / np.log(2), rel=3e-4)


def test_a_coarse_time_step_does_not_spoil_a_study_in_space():
    time = fem.Time(0.1, step=0.05, scheme="backward-euler")
    study = fem.converge(bar(fem.Heat(), initial="sin(pi*x)"), exact=DECAY, time=time)
    assert study.orders["l2"] == pytest.approx(3, abs=0.05)
    mean = study.quantities["mean"]
    assert abs(mean.value - 2 / np.pi * np.exp(-(np.pi**2) / 10)) <= mean.error < 1e-7


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        ("backward-euler", 1),
        ("crank-nicolson", 2),
        ("esdirk", 4),
        ("explicit", 1),
        ("newmark", 2),
        ("leapfrog", 2),
        ("suzuki", 4),
    ],
)
def test_a_coarse_mesh_does_not_spoil_a_study_in_time(scheme, order):
    wave = scheme in ("newmark", "leapfrog", "suzuki")
    problem = bar(fem.Wave() if wave else fem.Heat(), size=0.25, initial="sin(pi*x)")
    exact, time = "cos(pi*t)*sin(pi*x)" if wave else DECAY, fem.Time(0.7 if wave else 0.2, scheme=scheme)
    study = fem.converge(problem, refine="time", exact=exact, time=time, degree=1, levels=3)
    assert (study.orders["l2"], study.quantities["mean"].order) == pytest.approx((order, order), abs=0.15)


def test_degree():
    study = fem.converge(sine(), exact="sin(pi*x)", refine="degree")
    errors = np.array([level.errors["l2"] for level in study.levels])
    assert [level.degree for level in study.levels] == [1, 2, 3, 4]
    assert (errors[1:] < errors[:-1] / 20).all() and study.orders["l2"] is None


def test_eigenvalues():
    study = fem.converge(bar(fem.Wave(), quantities={}), modes=fem.Modes(2), degree=1)
    for mode, found in enumerate(study.quantities.values(), 1):
        assert abs(found.value - (mode * np.pi) ** 2) < found.error / 20


def test_the_value_at_a_point_source_diverges():
    at = {"peak": fem.Quantity("point", at=[0, 0])}
    parts = [{"shape": "rectangle", "width": 1, "height": 1, "region": "plate"}]
    problem = fem.Problem(
        shapes.parts(parts, size=0.5),
        fem.Laplace(),
        boundaries={"top": fem.Dirichlet(0)},
        point_sources=[fem.PointSource([0, 0], 1)],
        quantities=at,
    )
    study = fem.converge(problem)
    assert warned(study, '"peak" diverges') and study.to_dict()["quantities"]["peak"]["error"] is None


def test_a_solution_that_the_elements_hold_is_round_off():
    study = fem.converge(bar(fem.Poisson(source=2)), exact="x*(1 - x)")
    assert study.orders["l2"] is None and study.quantities["mean"].status == "round-off"
    assert warned(study, "The error has hit round-off")


def test_a_wrong_exact_solution_and_a_singular_one_are_told():
    assert warned(fem.converge(sine(), exact="1.01*sin(pi*x)"), "does not fall")
    assert warned(
        fem.converge(bar(fem.Poisson(source="-0.75/sqrt(x)")), exact="x^1.5 - x"), "a smooth solution gives 3"
    )


def test_with_nothing_to_report_the_field_is_measured():
    assert fem.converge(sine(quantities={})).quantities["rms of u"].value == pytest.approx(0.5**0.5)


def test_fewer_levels_where_memory_is_short(monkeypatch):
    mesh = replace(shapes.slab(size=0.01), geometry=None)
    problem = fem.Problem(mesh, fem.Poisson(source="exp(x)"), boundaries=HELD)
    need = ladder.Job(problem).bytes_estimate()
    monkeypatch.setattr(memory, "available", lambda: 10 * need)
    study = fem.converge(problem)
    assert len(study.levels) == 3 and warned(study, "Only 3 of 4 levels")
    monkeypatch.setattr(memory, "available", lambda: 2 * need)
    with pytest.raises(fem.InputError, match="a second level would need"):
        fem.converge(problem)


def test_generated_geometry_starts_coarser_to_stay_within_a_budget():
    study = fem.converge(sine(size=1 / 64), solver=fem.Solver(max_unknowns=300))
    assert [level.size for level in study.levels] == [1 / 16, 1 / 32, 1 / 64, 1 / 128]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 1}, "from 2 to 12"),
        ({"refine": "spcae"}, 'Did you mean "space"'),
        ({"refine": "time"}, r"no \[time\]"),
        ({"refine": "degree", "method": "fv"}, "no degree"),
        ({"refine": "degree", "levels": 5}, "goes up to 4"),
        ({"exact": "x", "manufactured": "x"}, "not both"),
        ({"exact": "x", "modes": fem.Modes()}, "no field"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fem.InputError, match=message):
        fem.converge(sine(), **options)
