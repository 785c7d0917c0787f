"""Sequences whose limits are known because they are written as limit + error."""

import numpy as np
import pytest

from fem.studies.richardson import extrapolate

SIZES = 0.5 ** np.arange(4)


def found(values, orders=(2, 2)):
    return extrapolate(list(values), orders=orders, noise=1e-12)


@pytest.mark.parametrize("order", [2 / 3, 1, 2])
def test_a_power_law_gives_its_limit_order_and_roaches_index(order):
    result = found(5 + 0.3 * SIZES**order)
    assert (result.value, result.order, result.status) == (pytest.approx(5), pytest.approx(order), "asymptotic")
    error = 0.3 * SIZES[-1] ** order
    assert result.gci == pytest.approx(1.25 * error / (5 + error))
    assert result.warning("q") is None


@pytest.mark.parametrize(
    ("values", "status"),
    [
        (5 + (-0.25) ** np.arange(4), "oscillates"),
        (5 + 1e-14 * np.array([1, -2, 1, 3]), "round-off"),
        (5 + SIZES**0.7 / 20 + SIZES**4, "not yet asymptotic"),
        ((5 + SIZES**2)[:2], "not yet asymptotic"),
        ((5 + SIZES)[:3], "not yet asymptotic"),
        ([6, 5.25, 5.05, 5.05], "round-off"),
    ],
)
def test_a_doubtful_sequence_is_not_extrapolated_and_its_band_holds_the_limit(values, status):
    result = found(values)
    assert (result.status, result.value) == (status, values[-1])
    assert abs(result.value - 5) <= result.error
    assert status in result.warning("q")


@pytest.mark.parametrize("values", [np.log(SIZES), 1 / SIZES, (-2.0) ** np.arange(4)])
def test_a_sequence_with_no_limit_gets_no_error(values):
    result = found(values)
    assert (result.status, result.error, result.gci) == ("diverges", None, None)


def test_an_order_above_the_methods_does_not_narrow_the_band():
    values = 5 + SIZES**6
    assert found(values).error >= 1.25 * (values[-2] - values[-1]) / 3


def test_without_a_power_law_no_order_is_claimed():
    result = found(5 + np.array([1e-1, -1e-3, 1e-5, 1e-8]), orders=None)
    assert (result.status, result.order) == ("converging", None)
    assert 1e-8 <= result.error < 1e-4
