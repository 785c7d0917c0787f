"""Shapes of arrays, reduced coordinates, data with breaks, and what is refused."""

import ast
import dataclasses
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fem import exact
from fem.errors import ConvergenceError, InputError
from tests.exact.catalogue import CATALOGUE, ENDS, build, fixed, flux, robin


def row(name, **more):
    family, parameters, _, t, _ = CATALOGUE[name]
    return build(family, parameters | more), t


def test_it_stands_alone():
    for path in Path(exact.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fem"):
                assert node.module.startswith(("fem.exact", "fem.errors", "fem.arrays")), path


def test_every_name_makes_a_public_class():
    assert {name.title().replace("_", "") for name in exact.names()} < set(exact.__all__)


def test_times_broadcast_against_points():
    slab, _ = row("slab-ramp")
    x, t = np.array([0.2, 0.5, 0.7]), np.array([0.1, 0.0, 0.3])
    table = np.array([slab(x, time) for time in t])
    assert slab(x, t[:, None]) == pytest.approx(table)
    assert slab(x, t) == pytest.approx(np.diag(table))
    assert slab([0.5], t) == pytest.approx(table[:, 1])
    assert slab.gradient(np.outer(x, [1, 5]), t[:, None]).shape == (3, 3, 2)
    assert slab(np.empty((0, 1)), 0.1).shape == (0,)


@pytest.mark.parametrize(
    ("name", "coordinates", "axes"),
    [
        ("cylinder-quench", "axisymmetric", [0]),
        ("struck-drum", "axisymmetric", [0, 2]),
        ("apple", "spherical", [0]),
        ("apple", "axisymmetric", [0, 2]),
        ("sunlit-sphere", "axisymmetric", [0, 2]),
        ("cylinder-lid", "axisymmetric", [0, 2]),
    ],
)
def test_reduced_coordinates_agree_with_space(name, coordinates, axes):
    (whole, t), (reduced, _) = row(name), row(name, coordinates=coordinates)
    points = np.array([[0, 0, 0], [0, 0, 0.5], [0.4, 0, 0.3], [0.8, 0, 0.6]]) * [1, 1, len(axes) - 1]
    assert reduced(points[:, axes], t) == pytest.approx(whole(points, t))
    assert reduced.gradient(points[:, axes], t) == pytest.approx(whole.gradient(points, t)[:, axes])


def test_origin_moves_the_body():
    disk, t = row("cylinder-quench", origin=[5, -2])
    assert disk([5.3, -1.6], t) == pytest.approx(0.61024679)


@pytest.mark.parametrize(
    "name",
    ["cylinder-quench", "apple", "sphere-harmonic-decay", "disk-poisson-integral", "hemispheres", "cylinder-side"],
)
def test_smooth_across_a_curved_boundary(name):
    solution, t = row(name)
    normal = np.array({"cylinder-side": [0.6, 0.8, 0]}.get(name, [0.8, 0.6] if name[0] in "cd" else [0.8, 0, 0.6]))
    on = normal + ([0, 0, 0.4] if name == "cylinder-side" else 0)
    inside, outside = solution([on - 1e-4 * normal, on + 1e-4 * normal], t)
    assert (outside - inside) / 2e-4 == pytest.approx(solution.gradient([on], t)[0] @ normal, rel=1e-3)


def test_gradient_at_the_centre_and_the_poles():
    points = [[0, 0, 0], [0, 0, 1], [0, 0, -0.5]]
    slope = np.tile([1.0, 2, 3], (3, 1))
    linear = exact.SphereSteady(outer=fixed(lambda x, y, z: x + 2 * y + 3 * z))
    assert linear.gradient(points) == pytest.approx(slope, abs=1e-6)
    assert exact.DiskSteady(outer=fixed(lambda x, y: x + 2 * y)).gradient([0, 0])[0] == pytest.approx([1, 2])
    early = exact.SphereHeat(initial=lambda x, y, z: x + 2 * y + 3 * z, radius=3)
    assert early.gradient(points, 0.01) == pytest.approx(slope, abs=1e-6)


def test_gradient_at_a_corner_where_the_field_is_smooth():
    sides = dict.fromkeys(["left", "right", "bottom", "top"], fixed(lambda x, y: np.exp(x) * np.cos(y)))
    assert exact.RectangleSteady(**sides).gradient([1, 0])[0] == pytest.approx([np.e, 0], abs=1e-4)


@pytest.mark.parametrize("name", ["slab-quench", "damped-string", "hanging-mass", "burning-front", "infinite-rod"])
def test_a_crowd_of_points_gets_the_same_answers_as_a_few(name):
    solution, t = row(name)
    x = np.random.default_rng(1).random(8000)
    assert solution(x, t)[:40] == pytest.approx(solution(x[:40], t), abs=solution.tolerance)
    assert solution.gradient(x, t)[:40] == pytest.approx(solution.gradient(x[:40], t), abs=100 * solution.tolerance)


def test_jumps_and_kinks_are_found_unaided():
    a, b = np.random.default_rng(2).random(2)
    slab = exact.SlabHeat(initial=lambda x: (x > a) + np.abs(x - b))
    assert slab([0.5], 100) == pytest.approx(1 - a + (b**2 + (1 - b) ** 2) / 2, abs=1e-11)


def test_breaks_reveal_a_spike_between_the_samples():
    slab = exact.SlabHeat(initial=lambda x: 1e6 * (np.abs(x - 0.4321) < 5e-7), breaks=[0.4320995, 0.4321005])
    assert slab([0.5], 100) == pytest.approx(1, abs=1e-8)


def test_a_single_high_mode_is_not_taken_for_convergence():
    slab = exact.SlabHeat(initial=lambda x: np.sin(101 * np.pi * x), **ENDS)
    assert slab([0.5], 1e-6) == pytest.approx(np.exp(-((0.101 * np.pi) ** 2)))


def test_a_narrow_pulse_in_a_wide_window_is_seen():
    line = exact.LineHeat(initial=lambda x: np.abs(x - 500) < 0.5)
    assert line([500.3, 1e5, -1e5], 0.1) == pytest.approx([0.63582044, 0, 0])


def test_data_with_rounding_noise():
    assert row("finite-line")[0]([1], 1e-4) == pytest.approx(-np.expm1(-25e-8), abs=1e-15)


def test_without_a_time_heat_gives_its_limit():
    assert exact.SlabHeat(initial=lambda x: x, right=flux(0, capacity=1))([0.2]) == pytest.approx(0.75)
    assert exact.ShellHeat(initial=3)([1.5, 0, 0]) == pytest.approx(3)
    with pytest.raises(InputError, match="without limit"):
        exact.SlabHeat(reaction=-30, source=1, **ENDS)([0.5])


def test_a_long_rectangle_is_the_same_either_way_up():
    held = {"source": 1, "bottom": fixed(), "top": fixed(), **ENDS}
    wide, tall = exact.RectangleSteady(width=1000, **held), exact.RectangleSteady(height=1000, **held)
    assert wide([[500, 0.5], [0.3, 0.001]]) == pytest.approx([0.125, tall([0.001, 0.3])[0]], abs=1e-9)


def test_conditions_may_be_objects_and_families_are_immutable():
    disk = exact.DiskHeat(initial=1, outer=SimpleNamespace(transfer=1, ambient=0, emissivity=0, capacity=None))
    assert disk([0.3, 0.4], 0.1) == pytest.approx(0.92050242)
    with pytest.raises(dataclasses.FrozenInstanceError):
        disk.radius = 2


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("slab_heet", {}, 'Did you mean "slab_heat"'),
        ("slab_heat", {"conductivty": 1}, 'Did you mean "conductivity"'),
        ("slab_heat", {"left": {"kind": "robbin"}}, 'Did you mean "robin"'),
        ("slab_heat", {"left": {"kind": "neumann", "flux": 1}}, 'Did you mean "flux_in"'),
        ("slab_heat", {"left": {"kind": "dirichlet"}}, 'needs "value"'),
        ("slab_heat", {"left": 0}, "must be a condition"),
        ("slab_heat", {"left": robin(emissivity=0.5)}, "no boundary emissivity"),
        ("slab_heat", {"left": robin(-1)}, "must not be negative"),
        ("slab_heat", {"length": 0}, "length must be positive"),
        ("slab_heat", {"capacity": [1]}, "must be a finite number"),
        ("slab_heat", {"initial": "sqrt(x - 0.5)"}, "initial is not finite at x"),
        ("slab_heat", {"initial": lambda r: r}, "may depend only on: x"),
        ("slab_heat", {"coordinates": "spherical"}, "has no coordinates"),
        ("slab_heat", {"point_source": [{"at": [2], "strength": 1}]}, "lies outside"),
        ("slab_wave", {"damping": 1, "right": flux(0, mass=1)}, "no exact series"),
        ("annulus_heat", {"inner_radius": 3}, "must exceed"),
        ("annulus_steady", {"inner": flux(-1), "outer": flux(1)}, "no steady state"),
        ("disk_heat", {"initial": "x", "coordinates": "axisymmetric"}, "symmetry"),
        ("slab_steady", {**ENDS, "reaction": "-pi**2", "source": 1}, "eigenvalue"),
        ("rectangle_steady", {"source": 1}, "fixes the level"),
        ("half_plane_steady", {"bottom": fixed("x")}, "bounded"),
    ],
)
def test_bad_parameters(name, parameters, message):
    with pytest.raises(InputError, match=message):
        build(name, parameters)


@pytest.mark.parametrize(
    ("name", "points", "t", "message"),
    [
        ("slab-quench", [1.5], 1, "outside"),
        ("slab-quench", [np.nan], 1, "finite"),
        ("slab-quench", [0.5], -1, "negative"),
        ("slab-quench", [0.1, 0.2], [1, 2, 3], "cannot be paired"),
        ("apple", [[0.1, 0.2]], 1, "shape"),
        ("brake-lining", [0.5], None, "no steady state"),
        ("plucked-string", [0.5], None, "give a time"),
        ("pantograph", [0.5], 3, "leaves"),
    ],
)
def test_bad_evaluations(name, points, t, message):
    with pytest.raises(InputError, match=message):
        row(name)[0](points, t)


def test_it_says_when_it_falls_short():
    with pytest.raises(ConvergenceError, match="terms"):
        row("slab-quench")[0]([1e-7], 1e-14)
    with pytest.raises(ConvergenceError, match="gradient"):
        row("hemispheres")[0].gradient([1, 0, 0])
    with pytest.raises(ConvergenceError, match="moving edge"):
        exact.SlabHeat(source=lambda x, t: x < t)([0.5], 1)
    with pytest.raises(ConvergenceError, match="smooth enough in angle"):
        exact.DiskHeat(initial=lambda x: np.sign(x))
    with pytest.raises(ConvergenceError, match="Laplace"):
        exact.invert_laplace(lambda s: np.exp(-s) / s, 1.0001)
