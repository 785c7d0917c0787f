"""Error bars against known answers: each must hold, and none may be idle."""

import numpy as np
import pytest
from numpy import pi

import fem
from fem import Dirichlet, Heat, Laplace, Modes, Poisson, Problem, Quantity, Robin, Solver, Time, Wave, shapes
from fem.shipped import shipped_cases

COLD = {"exterior": Dirichlet(0)}


def holds(estimate, exact, tolerance):
    error = np.abs(np.asarray(estimate.value) - exact)
    assert estimate.converged
    assert np.all(error <= estimate.error)
    assert np.all(np.asarray(estimate.error) <= tolerance)
    assert np.max(estimate.error) < 100 * error.max()


def test_the_curved_boundary_is_part_of_the_error():
    """Degree 2 holds u = (1 - r²)/4 exactly, so the geometry is all that is wrong."""
    quantities = {
        "heat": Quantity("integral", tolerance=1e-6),
        "loss": Quantity("flow_out", boundary="outer", tolerance=1e-5),
    }
    solution = fem.solve(
        Problem(shapes.disk(radius=1, size=0.7), Poisson(source=1), boundaries=COLD, quantities=quantities)
    )
    holds(solution.quantities["heat"], pi / 8, 1e-6)
    holds(solution.quantities["loss"], pi, 1e-5)


def test_a_ball():
    quantities = {"mean": Quantity("mean"), "peak": Quantity("max")}
    problem = Problem(shapes.sphere(radius=1, size=0.9), Poisson(source=6), boundaries=COLD, quantities=quantities)
    solution = fem.solve(problem, tolerance=3e-3)
    holds(solution.quantities["mean"], 0.4, 3.1e-3)
    holds(solution.quantities["peak"], 1, 3.1e-3)


def test_a_re_entrant_corner_is_refined_locally():
    """The L-shaped membrane's published first eigenvalue. Uniform meshes need over a million unknowns for this."""
    mesh = shapes.polygon(points=[[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]], size=0.5)
    solution = fem.solve(Problem(mesh, Wave(), boundaries=COLD), modes=Modes(1, tolerance=1e-4))
    holds(solution.eigenvalues, 9.639723844, 1e-4)
    assert solution.unknowns < 15_000


def test_a_junction_of_materials_converges_slowly_and_is_still_inside_its_bar():
    """By Keller's duality a square chequerboard conducts like the geometric mean of its materials."""
    quarters = [
        {"shape": "rectangle", "width": 1, "height": 1, "origin": [i, j], "region": "ab"[(i + j) % 2]}
        for i in (0, 1)
        for j in (0, 1)
    ]
    problem = Problem(
        shapes.parts(quarters, size=0.5),
        Laplace(),
        regions={"a": {"conductivity": 25}},
        boundaries={"hot": Dirichlet(1, where="x == 0"), "cold": Dirichlet(0, where="x == 2")},
        quantities={"flow": Quantity("flow_out", boundary="cold", tolerance=0.02)},
    )
    holds(fem.solve(problem).quantities["flow"], 5, 0.02)


def test_time_steps_are_part_of_the_error():
    """A uniform body cools as exp(-t) on any mesh."""
    problem = Problem(
        shapes.slab(length=1, size=0.5), Heat(reaction=1), initial=1, quantities={"u": Quantity("mean", tolerance=2e-3)}
    )
    solution = fem.solve(problem, time=Time(2, step=0.5, outputs=[1], scheme="backward-euler"))
    assert list(solution.times) == [1, 2]
    holds(solution.quantities["u"], np.exp(-solution.times), 2e-3)


@pytest.mark.parametrize("method", ["fe", "fv"])
def test_a_quench_at_several_times(method):
    quantities = {
        "u": Quantity("point", at=[0.3], tolerance=1e-4),
        "q": Quantity("flow_out", boundary="left", tolerance=1e-3),
    }
    problem = Problem(shapes.slab(length=1, size=0.25), Heat(), boundaries=COLD, initial=1, quantities=quantities)
    solution = fem.solve(problem, time=Time(0.1, outputs=[0.01]), method=method)
    odd = pi * np.arange(1, 99, 2)
    decay = np.exp(-np.outer(solution.times, odd**2))
    holds(solution.quantities["u"], 4 * decay @ (np.sin(0.3 * odd) / odd), 1e-4)
    holds(solution.quantities["q"], 4 * decay.sum(axis=1), 1e-3)


def test_a_wave_with_kinks():
    """d'Alembert's formula gives 0.3."""
    quantities = {"u": Quantity("point", at=[0.3], tolerance=1e-3)}
    problem = Problem(
        shapes.slab(length=1, size=0.15),
        Wave(),
        boundaries=COLD,
        initial="max(0, 1 - 4*abs(x - 0.5))",
        quantities=quantities,
    )
    holds(fem.solve(problem, time=Time(0.1)).quantities["u"], 0.3, 1e-3)


def test_a_nonlinear_problem_and_a_thin_layer():
    ends = {"left": Dirichlet(0), "right": Dirichlet(1)}
    quantities = {"q": Quantity("flow_out", boundary="left")}
    mesh = shapes.slab(length=1, size=0.25)
    steep = fem.solve(
        Problem(mesh, Heat(conductivity="exp(4*u)"), boundaries=ends, quantities=quantities), tolerance=1e-5
    )
    holds(steep.quantities["q"], np.expm1(4) / 4, 1.4e-4)
    quantities = {"q": Quantity("flow_out", boundary="right", tolerance=0.1)}
    thin = fem.solve(Problem(mesh, Poisson(reaction=1e8), boundaries=ends, quantities=quantities))
    holds(thin.quantities["q"], -1e4, 0.1)
    assert thin.unknowns < 200


def test_a_source_that_falls_between_the_quadrature_points_is_found():
    source = "exp(-((x - 0.37)^2 + (y - 0.58)^2) / 0.002^2) / (pi * 0.002^2)"
    quantities = {"loss": Quantity("flow_out", boundary="exterior", tolerance=1e-3)}
    problem = Problem(
        shapes.rectangle(width=1, height=1, size=0.4), Poisson(source=source), boundaries=COLD, quantities=quantities
    )
    assert abs((loss := fem.solve(problem).quantities["loss"]).value - 1) <= loss.error <= 1e-3


def test_a_spent_budget_leaves_an_honest_bar():
    """The double sine series gives 0.06129869."""
    quantities = {"u": Quantity("point", at=[0.3, 0.4], tolerance=1e-10)}
    problem = Problem(
        shapes.rectangle(width=1, height=1, size=0.4), Poisson(source=1), boundaries=COLD, quantities=quantities
    )
    with pytest.raises(fem.ConvergenceError, match="max_unknowns") as caught:
        fem.solve(problem, solver=Solver(max_unknowns=500))
    best = caught.value.solution
    assert best.unknowns <= 500
    assert not best.converged
    assert abs(best.quantities["u"].value - 0.06129869) < best.quantities["u"].error < 1e-4


def test_quantities_with_no_limit_are_not_given_a_bar():
    """The value at a point source is infinite, and half a radius away it is ln 2/2π."""
    quantities = {
        "at": Quantity("point", at=[0, 0], tolerance=0.5),
        "near": Quantity("point", at=[0.5, 0], tolerance=1e-3),
    }
    source = [fem.PointSource([0, 0], 1)]
    problem = Problem(
        shapes.disk(radius=1, size=0.5), Laplace(), boundaries=COLD, point_sources=source, quantities=quantities
    )
    with pytest.raises(fem.ConvergenceError, match='"at" is not converging') as caught:
        fem.solve(problem)
    found = caught.value.solution
    assert found.to_dict()["quantities"]["at"] | {"value": 0} == {"value": 0, "error": None, "converged": False}
    holds(found.quantities["near"], np.log(2) / (2 * pi), 1e-3)


def test_the_flow_across_a_jump_is_not_converging():
    problem = Problem(
        shapes.rectangle(width=1, height=1, size=0.4),
        Laplace(),
        boundaries={"top": Dirichlet(1), "left": Dirichlet(0), "right": Robin(transfer=1)},
        quantities={"q": Quantity("flow_out", boundary="top")},
    )
    with pytest.raises(fem.ConvergenceError, match="not converging"):
        fem.solve(problem, tolerance=1e-2)


def test_iso_10211_case_2_from_the_default_mesh():
    expected = {"flow": 9.5, "top_left": 7.1, "top_right": 0.8, "bottom_left": 16.8, "bottom_right": 18.3}
    overrides = {"mesh.size": None, **{f"quantity.{name}.tolerance": 0.005 for name in expected}}
    solution = fem.solve(fem.load_case(shipped_cases("verification")["iso-10211-case-2"], overrides=overrides))
    for name, value in expected.items():
        assert abs(solution.quantities[name].value - value) + solution.quantities[name].error < 0.1


def test_a_tolerance_needs_something_to_apply_to():
    problem = Problem(shapes.slab(length=1), Laplace(), boundaries=COLD)
    with pytest.raises(fem.InputError, match="no quantity"):
        fem.solve(problem, tolerance=1e-3)
    with pytest.raises(fem.InputError, match="between 0 and 1"):
        fem.solve(problem, tolerance=-1)


@pytest.mark.parametrize("edge", [0.26, 0.377])
def test_a_selection_that_ends_inside_a_cell(edge):
    """Two slabs in series. Halving the cells need not move the edge of the region at all."""
    problem = Problem(
        shapes.slab(length=1, size=0.25),
        Laplace(),
        regions={"metal": fem.Region(where=f"x > {edge}", conductivity=10)},
        boundaries={"left": Dirichlet(1), "right": Dirichlet(0)},
        quantities={"q": Quantity("flow_out", boundary="right", tolerance=1e-4)},
    )
    flow = fem.solve(problem).quantities["q"]
    assert abs(flow.value - 1 / (edge + (1 - edge) / 10)) <= flow.error <= 1e-4


def test_selections_on_curves():
    """A core of another material, and by the mean-value property an arc held cold."""
    mesh, centre = shapes.disk(radius=1, size=0.4), {"u": Quantity("point", at=[0, 0], tolerance=2e-3)}
    core = {"core": fem.Region(where="r < 0.5", conductivity=20)}
    problem = Problem(mesh, Poisson(source=4), regions=core, boundaries=COLD, quantities=centre)
    holds(fem.solve(problem).quantities["u"], 0.75 + 0.25 / 20, 2e-3)
    rim = {"outer": Dirichlet(1), "arc": Dirichlet(0, where="x > cos(0.5)")}
    holds(fem.solve(Problem(mesh, Laplace(), boundaries=rim, quantities=centre)).quantities["u"], 1 - 0.5 / pi, 2e-3)


def test_a_struck_drum_in_reduced_coordinates():
    """A jump in the initial rate, whose ripples would reach the probe. The Bessel series gives 0.40827."""
    problem = Problem(
        shapes.slab(length=1, size=0.125, coordinates="axisymmetric"),
        Wave(),
        boundaries={"right": Dirichlet(0)},
        initial=fem.Initial(rate="where(r < 0.25, 16/pi, 0)"),
        quantities={"u": Quantity("point", at=[0.5], tolerance=1e-3)},
    )
    probe = fem.solve(problem, time=Time(0.6)).quantities["u"]
    assert abs(probe.value[0] - 0.40827) <= probe.error[0] <= 1e-3
