"""Eigenvalues against tabulated roots, SciPy's Bessel zeros and sign changes of the characteristic equation."""

import numpy as np
import pytest
from scipy import special

from fem import exact
from tests.exact.catalogue import fixed, robin


def roots(shape, count, **parameters):
    return np.sqrt(exact.eigenvalues(shape, count, **parameters))


def test_disk():
    expected = [2.404825558, *[3.831705970] * 2, *[5.135622302] * 2, 5.520078110]
    assert roots("disk", 6, outer=fixed()) == pytest.approx(expected, abs=5e-10)


def test_sphere():
    expected = [np.pi, *[4.493409458] * 3, *[5.763459197] * 5]
    assert roots("sphere", 9, outer=fixed()) == pytest.approx(expected, abs=5e-10)
    assert roots("sphere", 3, outer=fixed(), coordinates="axisymmetric") == pytest.approx(np.unique(expected))
    assert roots("sphere", 3, outer=fixed(), coordinates="spherical") == pytest.approx(np.pi * np.arange(1, 4))


def test_slab_fixed_and_robin():
    expected = [2.0288, 4.9132, 7.9787, 11.0855, 14.2074, 17.3364, 20.4692]
    assert roots("slab", 7, left=fixed(), right=robin()) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("biot", "expected"), [(0.001, [0.03162, 3.14191]), (1, [0.86033, 3.42562, 6.43730]), (20, [1.49613, 4.49148])]
)
def test_slab_insulated_and_robin(biot, expected):
    assert roots("slab", len(expected), right=robin(biot)) == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize(("outer", "zeros", "extra"), [(fixed(), special.jn_zeros, []), (None, special.jnp_zeros, [0])])
def test_three_hundred_of_the_disk(outer, zeros, extra):
    expected = np.sort(np.concatenate([extra, *(zeros(abs(order), 15) for order in range(-40, 41))]))
    assert roots("disk", 300, outer=outer, radius=2) == pytest.approx(expected[:300] / 2, rel=1e-12)


def test_products():
    sides = dict.fromkeys(["left", "right", "bottom", "top"], fixed())
    assert exact.eigenvalues("rectangle", 4, **sides) == pytest.approx(np.pi**2 * np.array([2, 5, 5, 8]))
    assert exact.eigenvalues("box", 5, conductivity=2) == pytest.approx(2 * np.pi**2 * np.array([0, 1, 1, 1, 2]))
    lowest = 2.404825558**2
    assert exact.eigenvalues("cylinder", 2, side=fixed(), height=2) == pytest.approx([lowest, lowest + np.pi**2 / 4])


def characteristic(shape, biot, b):
    if shape == "slab":
        return b * np.sin(b) - biot * np.cos(b)
    if shape == "disk":
        return b * special.j1(b) - biot * special.j0(b)
    first, second = (special.jv, special.yv) if shape == "annulus" else (special.spherical_jn, special.spherical_yn)

    def left(kind, r, normal):
        return biot * kind(0, b * r) - normal * b * kind(1, b * r)

    if shape == "sphere":
        return left(first, 1, 1)
    return left(first, 0.01, -1) * left(second, 1, 1) - left(second, 0.01, -1) * left(first, 1, 1)


@pytest.mark.parametrize("biot", 10.0 ** np.arange(-6, 7, 2))
@pytest.mark.parametrize("shape", ["slab", "disk", "sphere", "annulus", "shell"])
def test_no_root_is_skipped_or_invented(shape, biot):
    parameters = {"right" if shape == "slab" else "outer": robin(biot)}
    if shape in ("annulus", "shell"):
        parameters |= {"inner": robin(biot), "inner_radius": 0.01, "outer_radius": 1}
    coordinates = {"slab": "cartesian", "sphere": "spherical", "shell": "spherical"}.get(shape, "axisymmetric")
    found = roots(shape, 40, coordinates=coordinates, **parameters)
    below, above = (characteristic(shape, biot, found * (1 + nudge)) for nudge in (-1e-11, 1e-11))
    assert (below * above < 0).all()
    signs = np.sign(characteristic(shape, biot, np.linspace(1e-6, found[-1] + 0.1, 3000)))
    assert np.count_nonzero(np.diff(signs)) == len(np.unique(found)) == 40
