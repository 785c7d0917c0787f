import numpy as np
import pytest

from fem.solution.table import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (9.4912, 0.0093, "9.4912 ± 0.0093"),
        (9.49123, 0.012, "9.491 ± 0.013"),
        (123456.0, 2300.0, "123500 ± 2400"),
        (1.23456e-9, 2e-12, "(1.2346 ± 0.0021)e-9"),
        (0.123456789, None, "0.123457"),
        (3.2, np.inf, "3.2 (not converging)"),
    ],
)
def test_digits_follow_the_bar(value, error, text):
    assert with_error(value, error) == text


def test_the_printed_interval_holds_the_computed_one():
    random = np.random.default_rng(0)
    for value, error in zip(random.uniform(-100, 100, 500), 10 ** random.uniform(-6, 2, 500), strict=True):
        shown, bar = map(float, with_error(value, error).split("±"))
        assert abs(shown - value) + error <= bar * (1 + 1e-8)
