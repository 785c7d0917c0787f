"""Known values: each expected number is from a closed form, a textbook table or a published benchmark."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

from fem import exact
from tests.exact.catalogue import BENCHMARKS, CATALOGUE, build, fixed, flux, robin


@pytest.mark.parametrize("row", CATALOGUE)
def test_value_to_its_last_digit(row):
    name, parameters, point, t, value = CATALOGUE[row]
    rounding = 5.1e-6 if name.endswith("wave") else 5.1e-9
    assert build(name, parameters)([point], t) == pytest.approx([value], abs=rounding)


@pytest.mark.parametrize(("row", "rounding"), [("nafems-t3", 5e-3), ("nafems-t4", 5e-4)])
def test_nafems(row, rounding):
    name, parameters, point, t, value = BENCHMARKS[row]
    assert build(name, parameters)([point], t) == pytest.approx([value], abs=rounding)


def test_apple_centre():
    apple = exact.SphereHeat(radius=4, conductivity=1.55e-3, source=1.33e-5, outer=fixed())
    assert apple([0, 0, 0]) == pytest.approx(0.0229, abs=5e-5)
    assert apple([0, 0, 0], 1e6) == pytest.approx(0.0229, abs=5e-5)


def test_cable_centre():
    cable = exact.DiskHeat(radius=4, conductivity=1.14, source=2.2747, outer=robin(1.14 / 4))
    assert cable([0, 0], 1e3) == pytest.approx(23.94, abs=5e-3)


def test_iron_sphere_in_sunlight():
    sunlight = robin(5, flux_in=lambda theta: 1200 * np.maximum(np.cos(theta), 0))
    assert exact.SphereSteady(radius=0.1, conductivity=45, outer=sunlight)([0, 0, 0]) == pytest.approx(60)


def test_age_of_the_earth():
    earth = exact.HalfSpaceHeat(conductivity=1e-6, initial=2000, left=fixed())
    years = optimize.brentq(lambda years: earth.gradient([0], years * 3.156e7)[0, 0] - 0.025, 1e6, 1e9)
    assert years == pytest.approx(65e6, abs=0.5e6)


def test_quench_just_after_the_start_is_the_error_function():
    x = np.linspace(0, 1e-3, 50)
    slab = build(*CATALOGUE["slab-quench"][:2])
    assert slab(x, 1e-8) == pytest.approx(special.erf(x / 2e-4), abs=1e-8)


def test_heat_kernels():
    for family, dimension in ((exact.LineHeat, 1), (exact.PlaneHeat, 2), (exact.SpaceHeat, 3)):
        points = np.outer([0, 0.3, 2], np.ones(dimension))
        kernel = np.exp(-(points**2).sum(axis=1) / 1.2) / (1.2 * np.pi) ** (dimension / 2)
        assert family(release=6, capacity=2, conductivity=2)(points, 0.3) == pytest.approx(3 * kernel)
        spreading = family(initial=lambda s, n=dimension: np.exp(-(s**2) / 0.4) / (0.4 * np.pi) ** (n / 2))
        assert spreading(points, 0.2) == pytest.approx(kernel, abs=1e-12)


@pytest.mark.parametrize("velocity", [-300, 300])
def test_ogata_banks_front_at_a_high_peclet_number(velocity):
    x, t = np.linspace(0, 5, 400), 0.01
    ahead, behind = (x - velocity * t) / 0.2, (x + velocity * t) / 0.2
    expected = special.erfc(ahead) / 2 + np.exp(velocity * x + special.log_ndtr(-np.sqrt(2) * behind))
    assert exact.HalfSpaceHeat(velocity=velocity, left=fixed(1))(x, t) == pytest.approx(expected, abs=1e-11)


def test_half_plane_strip_is_the_angle_it_subtends():
    points = np.random.default_rng(0).random((500, 2)) ** [1, 8] * [3, 50]
    x, y = points.T
    angle = np.arctan2(y, x - 1) - np.arctan2(y, x + 1)
    assert build(*CATALOGUE["half-plane-strip"][:2])(points) == pytest.approx(angle / np.pi, abs=1e-9)


def test_hemispheres_on_the_axis():
    z = np.array([0.2, 0.9, 0.9999])
    expected = (1 - (1 - z**2) / np.sqrt(1 + z**2)) / z
    assert build(*CATALOGUE["hemispheres"][:2])(np.outer(z, [0, 0, 1])) == pytest.approx(expected, abs=1e-8)


def test_struck_drum_before_the_rim_is_felt_is_poissons_formula():
    def plane(r, t):
        def ring(s):  # the angle of the circle of radius s about the point that lies in the struck patch
            return 2 * np.arccos(np.clip((r**2 + s**2 - 1 / 16) / (2 * r * s), -1, 1))

        cuts = np.arcsin(np.clip([abs(r - 0.25) / t, (r + 0.25) / t], 0, 1))
        return (
            8 / np.pi**2 * integrate.quad(lambda a: t * np.sin(a) * ring(t * np.sin(a)), 0, np.pi / 2, points=cuts)[0]
        )

    r = np.append(np.linspace(0.01, 0.99, 60), [0.3499, 0.8499])
    drum = build(*CATALOGUE["struck-drum"][:2])
    assert drum(np.outer(r, [1, 0]), 0.6) == pytest.approx([plane(s, 0.6) for s in r], abs=2e-5)


def test_layered_wall_adds_resistances():
    wall = exact.SlabSteady(
        conductivity=lambda x: np.where(x < 0.37, 200, 0.03), left=robin(8, ambient=20), right=fixed()
    )
    assert -0.03 * wall.gradient([0.9])[0, 0] == pytest.approx(20 / (1 / 8 + 0.37 / 200 + 0.63 / 0.03), rel=1e-10)


def test_thin_reaction_layer_and_long_bodies_do_not_overflow():
    x = np.array([0, 1e-4, 1e-3, 0.5])
    assert exact.SlabHeat(reaction=1e6, left=fixed(1))(x, 1) == pytest.approx(np.exp(-1e3 * x), abs=1e-8)
    assert exact.CylinderSteady(radius=2000, side=fixed(1), top=fixed(2))([0, 0, 0.5]) == pytest.approx(2)
    assert exact.RectangleSteady(height=2000, top=fixed(1), left=fixed(2))([0.5, 1]) == pytest.approx(2)


def test_resonance_grows_linearly():
    string = exact.SlabWave(left=fixed(), right=fixed(), source=lambda x, t: np.sin(np.pi * x) * np.cos(np.pi * t))
    assert string([0.5], 10.5) == pytest.approx(10.5 / (2 * np.pi))


def test_critical_damping():
    ball = exact.SphereWave(outer=fixed(), damping=2 * np.pi, initial=lambda r: np.sinc(r))
    assert ball([0, 0, 0], 0.4) == pytest.approx((1 + 0.4 * np.pi) * np.exp(-0.4 * np.pi), abs=1e-9)


def test_laplace_inversion_agrees_with_the_series():
    x, t = np.array([[0.1], [0.3]]), np.array([0.01, 0.5, 4])

    def transform(s):
        root = np.sqrt(s)
        near, far = np.exp(-root * x), np.exp(-2 * root)
        return (near - far / near) / (s * (s * (1 - far) + root * (1 + far)))

    plate = exact.SlabHeat(left=flux(1, capacity=1), right=fixed())
    assert exact.invert_laplace(transform, t) == pytest.approx(plate(x, t[:, None]).T, abs=1e-8)


def test_laplace_inversion_of_oscillation_growth_and_delay():
    t = np.array([0.5, 3, 600])
    assert exact.invert_laplace(lambda s: 1 / np.sqrt(s**2 + 1), t) == pytest.approx(special.j0(t), abs=1e-8)
    assert exact.invert_laplace(lambda s: 1 / (s - 2), 9, shift=2) == pytest.approx(np.exp(18))
    assert exact.invert_laplace(lambda s: np.exp(-s) / s**2, 1.7) == pytest.approx(0.7)
