"""Time stepping of the heat equation, against separable solutions and the conservation of energy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy import pi

import fem
from fem import Dirichlet, Heat, Neumann, Problem, Time, shapes
from fem.solvers.heat import SCHEMES

COLD_ENDS = {"left": Dirichlet(0), "right": Dirichlet(0)}


@pytest.fixture(scope="module")
def slab():
    return shapes.slab(length=1, size=0.02)


def test_the_default_scheme_is_l_stable():
    rows = SCHEMES["esdirk"].rows
    for z in [-1e9, *(1j * np.geomspace(1e-2, 1e4, 50))]:
        stages = [1.0]
        for row in rows:
            stages.append((1 + z * np.dot(row[:-1], stages)) / (1 - z * row[-1]))
        assert abs(stages[-1]) <= (1e-6 if z == -1e9 else 1 + 1e-12)


@pytest.mark.parametrize(
    ("scheme", "order"), [("esdirk", 4), ("backward-euler", 1), ("crank-nicolson", 2), ("explicit", 1)]
)
def test_order(scheme, order):
    """A uniform body with u' = cos(t) - u and u(0) = 0 has u = (cos t + sin t - exp(-t))/2."""
    problem = Problem(shapes.slab(length=10, size=5), Heat(reaction=1, source="cos(t)"))
    exact = (np.cos(1) + np.sin(1) - np.exp(-1)) / 2
    errors = [fem.solve(problem, time=Time(1, step=step, scheme=scheme)).at([3])[0] - exact for step in (0.05, 0.025)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_no_ringing_after_a_sudden_step(slab):
    problem = Problem(slab, Heat(), boundaries={"left": Dirichlet(1)})
    for time in (Time(0.1, outputs=20), Time(0.1, outputs=20, step=0.005)):
        solution = fem.solve(problem, time=time)
        history = np.array([solution.at(np.linspace(0, 1, 101), t) for t in solution.times])
        assert history.min() > -1e-3
        assert history.max() < 1 + 1e-3
        assert np.diff(history, axis=0).min() > -1e-3


@pytest.mark.parametrize(
    "pulse",
    [
        "where(t > 3.3 and t < 3.3001, 1e4, 0)",
        "exp(-((t - 3.3)/1e-5)^2) / (1e-5*sqrt(pi))",
        fem.Table([[0, 0], [3.3, 0], [3.301, 1e3], [3.302, 0], [10, 0]], of="t"),
        lambda t: 100 * (np.abs(t - 3.3) < 0.005),
    ],
)
@pytest.mark.parametrize("step", [None, 1.0])
def test_a_short_pulse_is_not_stepped_over(slab, pulse, step):
    """Each pulse brings one unit of heat into an insulated body."""
    solution = fem.solve(Problem(slab, Heat(), boundaries={"left": Neumann(pulse)}), time=Time(10, step=step))
    assert solution.mean() == pytest.approx(1, rel=1e-3)
    assert solution.energy["put_in"][-1] == pytest.approx(solution.energy["stored"][-1], rel=1e-9)


def test_a_held_value_that_jumps_later_gives_the_same_quench(slab):
    """The series of odd sines has 0.38393427 at x = 0.3, a time of 0.1 after the quench."""
    ends = dict.fromkeys(COLD_ENDS, Dirichlet("where(t < 2, 1, 0)"))
    solution = fem.solve(Problem(slab, Heat(), boundaries=ends, initial=1), time=Time(2.1, outputs=[0, 2]))
    assert list(solution.times) == [0, 2, 2.1]
    assert [solution.at([0.3], t)[0] for t in solution.times] == pytest.approx([1, 1, 0.38393427], abs=1e-5)
    assert solution.energy["lost"][-1] == pytest.approx(1 - solution.mean(), abs=1e-9)


def test_flow_and_energy_of_a_decaying_sine(slab):
    solution = fem.solve(
        Problem(slab, Heat(capacity=2), boundaries=COLD_ENDS, initial="sin(pi*x)"), time=Time(0.2, outputs=4)
    )
    decay = np.exp(-(pi**2) * solution.times / 2)
    assert [solution.flow_out("left", t) for t in solution.times] == pytest.approx(pi * decay, rel=1e-4)
    assert solution.energy["lost"] == pytest.approx(4 / pi * (1 - decay), rel=1e-4)
    assert solution.balance < 1e-10
    with pytest.raises(fem.InputError, match="not an output time"):
        solution.at([0.5], t=0.07)


def test_coefficients_that_change_with_time(slab):
    """capacity u' = -conductivity π² u for the amplitude of the first sine."""
    problem = Problem(slab, Heat(capacity="1 + t", conductivity=0.1), boundaries=COLD_ENDS, initial="sin(pi*x)")
    assert fem.solve(problem, time=Time(1)).at([0.5])[0] == pytest.approx(2 ** (-0.1 * pi**2), abs=1e-5)
    problem = replace(problem, equation=Heat(conductivity="0.2*t + 0.01"))
    assert fem.solve(problem, time=Time(1)).at([0.5])[0] == pytest.approx(np.exp(-0.11 * pi**2), abs=1e-5)


def test_a_steady_start(slab):
    ends = {"left": Dirichlet("where(t > 0, 0, 1)"), "right": Dirichlet("where(t > 0, 0, 1)")}
    solution = fem.solve(Problem(slab, Heat(), boundaries=ends, initial="steady"), time=Time(0.1))
    assert solution.at([0.3])[0] == pytest.approx(0.38393427, abs=1e-5)


def test_two_bodies_brought_together_share_their_heat(slab):
    regions = {"hot": {"where": "x < 0.4", "capacity": 9, "initial": 100}}
    solution = fem.solve(Problem(slab, Heat(), regions=regions), time=Time(100))
    assert solution.at([0.9])[0] == pytest.approx(360 / 4.2, rel=1e-7)


def test_a_moving_point_source_leaves_its_heat():
    source = fem.PointSource(["0.2 + 0.6*t", 0.5], "2*t")
    problem = Problem(shapes.rectangle(width=1, height=1, size=0.2), Heat(), point_sources=[source])
    assert fem.solve(problem, time=Time(1, tolerance=1e-3)).integral() == pytest.approx(1, rel=1e-9)
    with pytest.raises(fem.InputError, match=r"at t = .* outside the mesh"):
        fem.solve(problem, time=Time(2, tolerance=1e-3))


@pytest.mark.parametrize("cells", [20, 500])
def test_the_explicit_limit_is_half_the_square_of_the_spacing(cells):
    limit = 0.5 / cells**2
    problem = Problem(shapes.slab(length=1, size=1 / cells), Heat(), boundaries=COLD_ENDS, initial="sin(pi*x)")
    solution = fem.solve(problem, time=Time(100 * limit, step=limit, scheme="explicit"), degree=1)
    assert solution.steps == 100
    # At the limit the scheme replaces each value by the mean of its neighbours.
    assert solution.at([0.5])[0] == pytest.approx(np.cos(pi / cells) ** 100, rel=1e-9)
    with pytest.raises(fem.InputError, match=f"stability limit.*{limit:.6g}"):
        fem.solve(problem, time=Time(1, step=1.001 * limit, scheme="explicit"), degree=1)


def test_a_layer_thinner_than_a_cell_is_pointed_out(slab):
    problem = Problem(slab, Heat(), boundaries=COLD_ENDS, initial=1)
    assert "not resolved" in fem.solve(problem, time=Time(1e-6)).warnings[0]
    assert not fem.solve(problem, time=Time(1e-2)).warnings


def test_a_blow_up_is_an_error(slab):
    """u' = u² from 1 is infinite at t = 1."""
    with pytest.raises(fem.ConvergenceError, match=r"t = (1|0\.999)"):
        fem.solve(Problem(shapes.slab(length=1, size=0.5), Heat(source="u^2"), initial=1), time=Time(2, tolerance=1e-4))


def test_a_square_wave_that_switches_on_at_the_start():
    # The insulated slab keeps the source's integral: it is on for half of each period.
    problem = fem.Problem(fem.shapes.slab(length=1, size=0.5), fem.Heat(source="sin(2 * pi * t / 60) > 0"))
    assert fem.solve(problem, time=fem.Time(120)).mean() == pytest.approx(60, rel=1e-10)


@pytest.mark.parametrize("method", ["fe", "fv"])
def test_the_flow_at_the_start_is_that_of_the_steady_state_before_a_jump(method):
    ends = {"left": fem.Dirichlet("1 + (t > 0)"), "right": fem.Dirichlet(0)}
    problem = fem.Problem(fem.shapes.slab(length=1, size=0.1), fem.Heat(), boundaries=ends, initial="steady")
    solution = fem.solve(problem, time=fem.Time(1, outputs=[0]), method=method)
    assert solution.flow_out("left", t=0) == pytest.approx(-1, rel=1e-9)  # Fourier's law on u = 1 - x.


@pytest.mark.parametrize("method", ["fe", "fv"])
def test_conditions_state_their_flows_at_the_start(method):
    sides = {"left": fem.Robin(transfer=2, ambient=20), "top": fem.Neumann(flux_in=7)}
    problem = fem.Problem(fem.shapes.rectangle(width=3, height=1, size=0.5), fem.Heat(), boundaries=sides, initial=850)
    solution = fem.solve(problem, time=fem.Time(0.1, outputs=[0]), method=method)
    flows = [solution.flow_out(name, t=0) for name in ("left", "top", "right")]
    assert flows == pytest.approx([2 * 830, -7 * 3, 0], abs=1e-8)


def test_an_insulated_body_in_kelvin_keeps_its_heat_for_a_very_long_time():
    solution = fem.solve(Problem(shapes.rectangle(size=0.1), Heat(), initial="300 + x"), time=Time(1e7))
    assert solution.at([[0.2, 0.7]]) == pytest.approx(300.5, abs=1e-7)
    assert solution.steps < 20


def test_a_source_that_changes_shape_is_assembled_once_for_each_stage():
    times = []

    def source(x, t):
        times.append(float(np.ravel(t)[0]))
        return np.sin(x * t)

    fem.solve(Problem(shapes.slab(size=0.2), Heat(source=source), boundaries=COLD_ENDS), time=Time(1, step=0.25))
    assert np.isclose(times, 0.25 * sum(SCHEMES["esdirk"].rows[1]), rtol=1e-12).sum() == 1
