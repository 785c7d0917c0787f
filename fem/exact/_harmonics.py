"""Data on a disk or sphere as radial profiles times circular or spherical harmonics."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem.errors import ConvergenceError
from fem.exact._data import Data
from fem.exact._piecewise import ORDER, TO_SERIES, Array, Piecewise, chunks, fit, gauss, spread

RADIAL = frozenset({"r"})
# The names that data may use on a disk (power 1) and on a sphere (power 2).
VARIABLES = {1: ("r", "theta", "x", "y"), 2: ("r", "theta", "phi", "x", "y", "z")}
_HIGHEST = {1: 128, 2: 48}


def on_shell(data: Data, power: int, r: Array | float, theta: Array, phi: Array | float = 0.0) -> Array:
    """The data at polar (power 1) or spherical (power 2) coordinates."""
    if power == 1:
        return data(r=r, theta=theta, x=r * np.cos(theta), y=r * np.sin(theta))
    across = r * np.sin(theta)
    return data(r=r, theta=theta, phi=phi, x=across * np.cos(phi), y=across * np.sin(phi), z=r * np.cos(theta))


def angles(xyz: Array, power: int) -> tuple[Array, Array, Array, Array]:
    """(theta, phi), and the unit vectors in which they grow."""
    phi = np.arctan2(xyz[:, 1], xyz[:, 0])
    around = np.column_stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)])
    if power == 1:
        return phi, phi, around, around
    # Off the poles by a hair, where the azimuth's scale factor vanishes.
    theta = np.clip(np.arctan2(np.hypot(xyz[:, 0], xyz[:, 1]), xyz[:, 2]), 1e-12, np.pi - 1e-7)
    down = np.column_stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    return theta, phi, down, around


def off_centre(xyz: Array, power: int, size: float) -> Array:
    """The points, with any at the centre moved just off it so that they have a direction."""
    central = np.linalg.norm(xyz[:, : power + 1], axis=1) < 1e-8 * size
    return np.where(central[:, None], [1e-8 * size, 0.0, 0.0], xyz)


@dataclass(frozen=True)
class Harmonic:
    """cos or sin of order × azimuth; on a sphere, times the Legendre function of that degree."""

    power: int
    degree: int
    order: int
    sine: bool

    def __call__(self, xyz: Array, gradient: bool = False) -> Array:
        """Values, or gradients on the unit circle or sphere."""
        from scipy.special import sph_legendre_p

        theta, phi, down, around = angles(xyz, self.power)
        phase = self.order * phi - self.sine * np.pi / 2
        wave, turn = np.cos(phase), -self.order * np.sin(phase)
        if self.power == 1:
            return np.asarray(turn[:, None] * around if gradient else wave)
        height, slope = np.sqrt(4 * np.pi) * sph_legendre_p(self.degree, self.order, theta, diff_n=1)
        if not gradient:
            return np.asarray(height * wave)
        return np.asarray((slope * wave)[:, None] * down + (height * turn / np.sin(theta))[:, None] * around)


def _analyse(data: Data, power: int, radii: Array, highest: int) -> tuple[Array, float]:
    """Complex coefficients (radii, degree, order), and the largest error of their sum."""
    from scipy.special import sph_legendre_p_all

    count = 2 * highest + 7  # odd and oversampled, so that high harmonics do not pass for low ones
    phi = 2 * np.pi * (np.arange(count) - count // 2) / count
    waves = np.exp(-1j * np.outer(phi, np.arange(highest + 1)))
    doubled = np.where(np.arange(highest + 1) > 0, 2, 1) / count
    cosine, weights = gauss(highest + 4)
    theta = np.arccos(cosine)
    if power == 1:
        table, weights = np.eye(highest + 1)[..., None], np.array([2.0])
    else:
        table = np.sqrt(4 * np.pi) * sph_legendre_p_all(highest, highest, theta)[0][:, : highest + 1]
    found, error = [], 0.0
    for part in chunks(len(radii), count * len(weights)):
        r = radii[part, None, None]
        values = on_shell(data, 1, r, phi) if power == 1 else on_shell(data, 2, r, theta[:, None], phi)
        series = np.einsum("rtm,lmt->rlm", values @ waves * doubled, table * weights / 2)
        rebuilt = (np.einsum("rlm,lmt->rtm", series, table) @ waves.conj().T).real
        error = max(error, float(np.abs(rebuilt - values).max()))
        found.append(series)
    return np.concatenate(found), error


def expand(data: Data, power: int, radii: Array, tolerance: float) -> dict[Harmonic, Array]:
    """The harmonics that matter, each with its coefficient at the radii."""
    highest = 12
    while True:
        series, error = _analyse(data, power, radii, highest)
        scale = float(np.abs(series).max())
        if error <= tolerance * scale:
            break
        if highest == _HIGHEST[power]:
            raise ConvergenceError(
                f"{data.key} is not smooth enough in angle: harmonics up to degree {highest} miss it by "
                f"{error / scale:.1e} of its size, with tolerance {tolerance:g}"
            )
        highest = min(2 * highest, _HIGHEST[power])
    return {
        Harmonic(power, int(degree), int(order), sine): part[:, degree, order]
        for sine, part in ((False, series.real), (True, -series.imag))
        for degree, order in np.argwhere(np.abs(part).max(axis=0) > max(tolerance / 100, 1e-13) * scale)
    }


def profiles(
    data: Data, power: int, start: float, end: float, breaks: Sequence[float], tolerance: float
) -> dict[Harmonic, Piecewise]:
    """The radial profile of each harmonic in the data."""
    if data.used <= RADIAL:
        return {Harmonic(power, 0, 0, False): data.along("r", start, end, breaks)}

    def ray(theta: float, phi: float) -> Callable[[Array], Array]:
        return lambda r: on_shell(data, power, r, np.array(theta), phi)

    rays = [ray(0.6, 0.9), ray(1.9, 2.8), ray(-2.3 if power == 1 else 2.6, -1.7)]
    edges = np.unique(np.concatenate([fit(along, start, end, breaks).edges for along in rays]))
    edges = np.union1d(edges, np.linspace(start, end, 5))
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-11 * end]
    for _ in range(6):
        found = expand(data, power, spread(edges).ravel(), tolerance)
        series = np.array([values.reshape(-1, ORDER) @ TO_SERIES for values in found.values()])
        if not found:
            return {}
        rough = np.abs(series[..., -2:]).max(axis=(0, 2)) > tolerance * np.abs(series).max()
        if not rough.any():
            return {key: Piecewise(edges, part) for key, part in zip(found, series, strict=True)}
        edges = np.union1d(edges, ((edges[1:] + edges[:-1]) / 2)[rough])
    raise ConvergenceError(f"{data.key} cannot be resolved along r: list the radii of its jumps in `breaks`")
