"""The suite is complete, passes where the solvers are right, and fails where they are made wrong."""

from dataclasses import replace

import pytest

import fem
from fem import threads
from fem.mesh import mapping
from fem.shipped import shipped_cases
from fem.solution import job
from fem.solution.known import exact_field
from fem.studies import suite
from fem.studies.expectation import read_expectation
from tests.exact.catalogue import BENCHMARKS, CATALOGUE

SHIPPED = shipped_cases("verification")


def verify(*names, method="fe", overrides=None):
    return suite.run_suite(suite.plan(names, method=method, overrides=overrides))


def missed(verdict):
    return {check.name for trial in verdict.trials for check in trial.checks if not check.passed}


@pytest.mark.parametrize("name", [*CATALOGUE, *BENCHMARKS])
def test_each_classical_problem_has_its_case(name):
    family, _, point, t, value = (CATALOGUE | BENCHMARKS)[name]
    case = fem.load_case(SHIPPED[name])
    assert (case.exact.solution, case.time and case.time.end) == (family, t)
    assert (case.table["quantity"]["probe"]["at"], read_expectation(case).expected) == (point, {"probe": value})


def test_no_case_is_held_loosely_or_without_a_source():
    for path in SHIPPED.values():
        expectation = read_expectation(fem.load_case(path))
        assert expectation.source
        assert (expectation.tolerance or 0) <= (1e-2 if expectation.skip else 1e-3)
    for body in ("disk", "annulus", "cylinder", "sphere"):
        assert {f"order-{body}-{kind}" for kind in ("dirichlet", "neumann", "robin")} <= set(SHIPPED)


@pytest.mark.parametrize("name", ["half-space-step", "half-space-flux", "burning-front", "infinite-rod", "telegraph"])
def test_the_field_vanishes_where_an_unbounded_body_is_cut(name):
    case = fem.load_case(SHIPPED[name])
    assert abs(exact_field(case.exact, case.problem).value(case.mesh.bounds[1:], case.time.end)) < 1e-8


SOUND = ["rod-newton-cooling", "cylinder-quench-radial", "apple-radial", "order-disk-dirichlet", "nafems-t2"]


@pytest.mark.parametrize("name", [*SOUND, "modes-slab-fixed-robin", "dalembert", "order-annulus-robin"])
def test_sound_solvers_pass(name):
    (verdict,) = verify(name, method=None)
    assert verdict.passed and all(trial.checks for trial in verdict.trials)


@pytest.mark.parametrize("method", ["fe", "fv"])
def test_a_flipped_robin_sign_is_caught(monkeypatch, method):
    resolve = job.resolve

    def flipped(problem):
        setup = resolve(problem)
        gain = fem.expressions.constant(-1.0)
        return replace(setup, conditions=tuple(replace(c, transfer=c.transfer and gain) for c in setup.conditions))

    monkeypatch.setattr(job, "resolve", flipped)
    assert missed(*verify("rod-newton-cooling", method=method)) >= {"l2", "max", "probe"}


@pytest.mark.parametrize("name", ["cylinder-quench-radial", "apple-radial"])
def test_a_dropped_radial_weight_is_caught(monkeypatch, name):
    for coordinates in ("axisymmetric", "spherical"):
        monkeypatch.setitem(mapping.RADIAL_POWER, coordinates, 0)
    assert missed(*verify(name)) >= {"l2", "h1", "max", "probe"}


def test_straight_cells_on_a_curved_boundary_are_caught(monkeypatch):
    resolve = job.resolve
    monkeypatch.setattr(job, "resolve", lambda problem: resolve(replace(problem, mesh=problem.mesh.straightened())))
    for verdict in verify("order-disk-*"):
        assert "l2 order at degree 2" in missed(verdict) and "l2 order at degree 1" not in missed(verdict)


def test_a_wrong_eigenvalue_is_caught():
    assert missed(*verify("modes-slab-robin-unit", overrides={"verify.eigenvalues": [0.7402, 11.8]})) == {
        "eigenvalue_1"
    }


def test_a_solve_that_falls_short_is_a_miss():
    (verdict,) = verify("nafems-t2", overrides={"solver.max_newton_iterations": 1})
    assert not verdict.passed and "Newton" in verdict.trials[0].failure


def test_a_place_can_be_left_out():
    wrong = {"exact": {"expression": "where(r < 0.2, 9, (1 - r^2)/4)"}}
    assert not verify("rod-with-source-radial", overrides=wrong)[0].passed
    exclude = {"verify.exclude": {"where": "r < 0.2", "why": "It is wrong there."}}
    assert verify("rod-with-source-radial", overrides=wrong | exclude)[0].passed


def test_processes_give_what_one_does(monkeypatch):
    names = "nafems-t2", "annulus-radial"
    alone = verify(*names)
    monkeypatch.setattr(suite, "_CASES_PER_WORKER", 1)
    monkeypatch.setattr(suite, "_BYTES_PER_WORKER", 1)
    monkeypatch.setattr(threads, "count", lambda: 2)
    assert [verdict.trials[0].checks for verdict in verify(*names)] == [verdict.trials[0].checks for verdict in alone]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"verify.tolerence": 1}, 'Did you mean "tolerance"'),
        ({"verify.expected": {"prob": 1}}, 'Did you mean "probe"'),
        ({"verify.tolerance": -1}, "must be positive"),
        ({"verify.skip": {"h2": "No."}}, 'unknown key "h2"'),
        ({"verify.exclude": {"where": "x < 1"}}, '"why" is missing'),
        ({"verify.exclude": {"where": "x < 1", "why": "All."}}, "leaves nothing"),
        ({"verify.eigenvalues": [1]}, "needs a count"),
        ({"verify.methods": []}, "at least one"),
        ({"verify.order": {"levels": 1}}, "from 2 to 12"),
        ({"verify": None, "exact": None}, "nothing to verify"),
    ],
)
def test_bad_tables_are_refused(overrides, message):
    with pytest.raises(fem.InputError, match=message):
        verify("nafems-t2", overrides=overrides)
