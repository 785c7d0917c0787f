"""The expected places and widths are those written into the data."""

import math

import numpy as np
import pytest

from fem.errors import InputError
from fem.expressions import Table, bind

POINTS = np.random.default_rng(0).random((200, 2))


def found(value, kind, variable="t", low=0, high=10):
    datum = bind(value, key="k", dimension=2)
    return [mark for mark in datum.landmarks(variable, low, high, POINTS) if mark.kind == kind]


@pytest.mark.parametrize(
    ("value", "places"),
    [
        ("t > 0", [0]),
        ("t >= 0", []),
        ("where(abs(t - 5.1) < 1e-7, 1, 0)", [5.1 - 1e-7, 5.1 + 1e-7]),
        ("(t > 5) and (t < 5.0001)", [5, 5.0001]),
        ("x*(t > 3)", [3]),
        ("t % 4 < 1e-5", [1e-5, 4, 4 + 1e-5, 8, 8 + 1e-5]),
        ("floor(t/3)", [3, 6, 9]),
        ("cos(t - 7) > cos(1e-3)", [7 - 2 * math.pi - 1e-3, 7 - 2 * math.pi + 1e-3, 6.999, 7.001]),
        ("(t - 5.01)*(t - 5.011)*(t - 5.012) < 0", [5.01, 5.011, 5.012]),
        ("exp(-((t - 2.2)/1e-6)^2) > exp(-1)", [2.2 - 1e-6, 2.2 + 1e-6]),
        ("where(t < 3.3, t, 3.3)", []),
        (lambda t: 1 if t > 3.3 else 0, [3.3]),
        (lambda t: np.sin(t) + (t > 0), [0]),
        (lambda x, y, t: (np.hypot(x - 0.2, y - 0.7) < 0.1) * (t > 5) * (t < 5.01), [5, 5.01]),
        (Table([[0, 0], [2, 2], [2, 5], [20, 0]], "t"), [2]),
    ],
)
def test_jumps_lie_between_adjacent_floats(value, places):
    jumps = [mark.at for mark in found(value, "jump")]
    assert jumps == pytest.approx(places, abs=1e-12)
    datum = bind(value, key="k", dimension=2)
    for at in jumps:
        assert np.abs(datum(POINTS, at) - datum(POINTS, math.nextafter(at, math.inf))).max() > 0.5


def test_random_windows():
    rng = np.random.default_rng(3)
    for _ in range(30):
        span = 10.0 ** rng.integers(-6, 9)
        middle, half = span * rng.uniform(-0.9, 0.9), span * 10 ** rng.uniform(-11, -2)
        jumps = found(f"(t - {middle})^2 < {half}^2", "jump", low=-span, high=span)
        assert [(mark.at - middle) / half for mark in jumps] == pytest.approx([-1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("value", "places"),
    [
        ("where(t < 3.3, t, 3.3)", [3.3]),
        ("max(0, 1 - abs(t - 5.1)/1e-6)", [5.1 - 1e-6, 5.1, 5.1 + 1e-6]),
        (Table([[0, 0], [1, 1], [2, 2], [7, 0]], "t"), [2, 7]),
    ],
)
def test_kinks(value, places):
    assert [mark.at for mark in found(value, "kink")] == pytest.approx(places, abs=1e-12)


@pytest.mark.parametrize(
    ("value", "width"),
    [
        ("exp(-((t - 5.1)/1e-6)^2)", 1e-6),
        ("2^(-(t - 5.1)*(t - 5.1)/1e-10)", 1e-5),
        ("tanh((t - 5.1)/1e-5)", 1e-5),
        ("1/(1 + exp((5.1 - t)/1e-4))", 1e-4),
        ("1/(1 + ((t - 5.1)/1e-5)^2)", 1e-5),
        ("exp(-x^2 - ((t - 5.1)/1e-6)^2)", 1e-6),
        (lambda t: np.exp(-(((t - 5.1) / 0.01) ** 2)), 0.01),
    ],
)
def test_pulses(value, width):
    pulses = found(value, "pulse")
    assert pulses
    assert all(abs(mark.at - 5.1) < width and width / 2 < mark.width < 2 * width for mark in pulses)


def test_latent_heat_peak():
    (peak,) = found("4e6 + 3e8*exp(-((u - 273.15)/0.01)^2)", "pulse", "u", 200, 400)
    assert (peak.at, peak.width) == (pytest.approx(273.15), pytest.approx(0.01, rel=0.5))


def test_each_swing_of_an_oscillation():
    pulses = found("sin(1000*t)", "pulse")
    assert [mark.at for mark in pulses] == pytest.approx((np.arange(3183) + 0.5) * math.pi / 1000)
    with pytest.raises(InputError, match="too often"):
        found("sin(1e9*t)", "pulse")


@pytest.mark.parametrize("value", ["t > 3 + x/100", lambda x, t: t > 3 + x / 100])
def test_a_passing_front_is_one_pulse(value):
    (mark,) = bind(value, key="k", dimension=2).landmarks("t", 0, 10, POINTS)
    assert (mark.kind, mark.at, mark.width) == ("pulse", pytest.approx(3.005, abs=1e-4), pytest.approx(0.01, rel=0.02))


@pytest.mark.parametrize("value", ["x*t + t^2", "exp(-((t - 50)/1e-3)^2)", "abs(x)", lambda t: t * t])
def test_plain_data_have_none(value):
    assert bind(value, key="k", dimension=2).landmarks("t", 0, 10, POINTS) == []
