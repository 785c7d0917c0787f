"""Numerical inversion of a Laplace transform."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem.arrays import Floats
from fem.errors import ConvergenceError, InputError
from fem.exact._data import number
from fem.exact._piecewise import Array

Transform = Callable[[Any], Any]


def invert_laplace(transform: Transform, t: ArrayLike, *, shift: float = 0.0, tolerance: float = 1e-8) -> Floats:
    """f(t) from its transform F(s), which takes complex arrays shaped like t and may broadcast them.

    Every singularity of F must have a real part of at most `shift`. Bromwich's integral is taken along a
    vertical line, which no singularity can cross, and its alternating tail is rolled off smoothly.
    Two lines and lengths must agree to `tolerance` times the largest value.
    """
    from scipy.special import erfc

    times = np.asarray(t, dtype=float)
    shift, tolerance = number("shift", shift), number("tolerance", tolerance)
    if not (np.isfinite(times) & (times > 0)).all():
        raise InputError("t must be positive and finite to invert a Laplace transform")

    def bromwich(offset: float, terms: int) -> tuple[Array, float]:
        """The sum, whose aliasing error is exp(-2 offset), and the size of f that its first term suggests."""
        weights = np.concatenate([[0.5], np.ones(terms), erfc(np.linspace(-6, 6, terms)) / 2])
        total, size = np.zeros(()), 0.0
        for k, weight in enumerate(weights):
            term = np.real(transform(shift + (offset + 1j * np.pi * k) / times)) * np.exp(shift * times) / times
            total, size = total + (-1) ** k * weight * term, max(size, float(np.abs(term).max()))
        return np.exp(offset) * total, offset * size

    for terms in (250, 1000):
        rough, (fine, size) = bromwich(11.5, terms)[0], bromwich(12.5, 2 * terms)
        error = float(np.abs(fine - rough).max())
        if error <= tolerance * max(size, float(np.abs(fine).max())):
            return np.asarray(fine)
    raise ConvergenceError(
        f"two inversions of the Laplace transform differ by {error:.1e}, with tolerance {tolerance:g}: t may be "
        "on a jump or kink, or the transform may have a singularity to the right of `shift`"
    )
