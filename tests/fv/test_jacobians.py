"""Jacobians against central differences of the residual."""

import numpy as np
import pytest

import fem
from fem.solution.job import Job

FLOW = ["0.2 + 0.1*u*y", "0.1*x + 0.1*t - 0.1*u"]
EQUATIONS = [
    fem.Heat(conductivity="0.1 + u^2", capacity="1 + u", velocity=FLOW, reaction="u", source="exp(u)*x"),
    fem.Heat(conductivity=[["2 + u^2", "u"], ["u", 1.5]], velocity=[1, "x"]),
    fem.Wave(speed="1 + u^2", density="1 + u", velocity=FLOW, damping="u^2"),
]


@pytest.mark.parametrize("cell_type", ["triangle", "quad"])
@pytest.mark.parametrize("equation", EQUATIONS)
def test_the_jacobian_is_exact(unit_mesh, cell_type, equation):
    boundaries = {
        "held": fem.Dirichlet(1, where="x < 1e-9"),
        "lossy": fem.Robin(transfer="1 + u", flux_in="sin(u)", where="y < 1e-9"),
    }
    sources = [fem.PointSource([0.3, 0.4], "u^2")]
    problem = fem.Problem(unit_mesh(cell_type), equation, boundaries=boundaries, point_sources=sources)
    system = Job(problem, fem.Time(1), solver=fem.Solver("fv")).discretise().system
    u, way = np.random.default_rng(0).uniform(0.1, 1, (2, system.size))
    slope = (system.residual(u + 2e-5 * way, 0.5) - system.residual(u - 2e-5 * way, 0.5)) / 4e-5
    assert system.residual.jacobian(u, 0.5) @ way == pytest.approx(slope, abs=1e-6)
