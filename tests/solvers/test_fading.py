"""Step control that overlooks what has died out by the next output, against the series for a quenched slab."""

import numpy as np
import pytest

import fem


@pytest.mark.parametrize("outputs", [[0.1], [0.002, 0.01, 0.1]])
def test_a_quench_takes_few_steps_and_meets_its_tolerance(outputs):
    cold = {"left": fem.Dirichlet(0), "right": fem.Dirichlet(0)}
    problem = fem.Problem(fem.shapes.slab(size=0.002), fem.Heat(), boundaries=cold, initial=1)
    solution = fem.solve(problem, time=fem.Time(0.1, outputs=outputs))
    x, waves = np.linspace(0, 1, 101), np.pi * np.arange(1, 200, 2)
    for index, t in enumerate(outputs):
        amplitudes = 4 / waves * np.exp(-(waves**2) * t)
        assert np.abs(solution.at(x, t) - np.sin(np.outer(x, waves)) @ amplitudes).max() < 1e-5
        assert solution.energy["lost"][index] == pytest.approx(1 - (2 / waves) @ amplitudes, abs=1e-5)
    assert solution.steps <= 12 * len(outputs)
