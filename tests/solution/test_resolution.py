"""Data that the mesh cannot follow are resolved under a tolerance, and otherwise named in a warning."""

import pytest

import fem

SPOT = "exp(-((x - 0.413)^2 + (y - 0.377)^2) / {0}^2) / (pi * {0}^2)"  # Its integral over the plane is 1.


def heated(source, **rest):
    return fem.Problem(fem.shapes.rectangle(width=1, height=1, size=0.1), fem.Heat(source=source), **rest)


@pytest.mark.parametrize("method", ["fe", "fv"])
@pytest.mark.parametrize("factor", ["1", "(t > 0.5)", "exp(-t * x)"])
def test_a_spot_narrower_than_its_cell_is_named(method, factor):
    def warnings(width):
        return fem.solve(heated(f"{factor} * {SPOT.format(width)}"), time=fem.Time(1, step=1), method=method).warnings

    assert any("narrower than the cells" in warning for warning in warnings(0.004))
    assert any("narrower than the cells" in warning for warning in warnings(0.02))
    assert not warnings(0.1)


def test_a_tolerance_finds_a_spot_that_is_off_at_the_start():
    problem = heated(f"(t > 0.5) * {SPOT.format(0.001)}", quantities={"heat": fem.Quantity("integral", tolerance=0.02)})
    heat = fem.solve(problem, time=fem.Time(1), degree=1).quantities["heat"]
    assert abs(heat.value[-1] - 0.5) <= heat.error[-1] <= 0.02


@pytest.mark.parametrize("method", ["fe", "fv"])
@pytest.mark.parametrize(("frequency", "warned"), [(500, False), (10_000, True)])
def test_a_tone_too_high_for_the_mesh_is_named(method, frequency, warned):
    # The wavelengths are 34 cells and 1.7 cells.
    drive = {"left": fem.Dirichlet(f"sin(2 * pi * {frequency} * t)")}
    problem = fem.Problem(fem.shapes.slab(length=1, size=0.02), fem.Wave(speed=343), boundaries=drive)
    warnings = fem.solve(problem, time=fem.Time(1e-3), method=method).warnings
    assert any("frequency of about 1e+04" in warning for warning in warnings) if warned else not warnings


def test_a_narrow_spot_in_three_dimensions_is_named():
    source = "exp(-((x - 0.413)^2 + (y - 0.377)^2 + (z - 0.5)^2) / 0.01^2)"
    held = {"exterior": fem.Dirichlet(0)}
    problem = fem.Problem(fem.shapes.box(size=0.12), fem.Poisson(source=source), boundaries=held)
    assert any("narrower than the cells" in warning for warning in fem.solve(problem, degree=1).warnings)
