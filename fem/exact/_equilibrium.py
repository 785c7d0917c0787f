"""Steady profiles in one coordinate, by integrating the equation on the data's own panels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from fem.errors import ConvergenceError, InputError
from fem.exact._modes import Interval, graded
from fem.exact._piecewise import NODES, ORDER, TO_SERIES, Array, Piecewise, composite, gauss, spread

# Values at the nodes to their integral from -1 up to each node.
_RUNNING = legendre.legvander(NODES, ORDER) @ legendre.legint(TO_SERIES.T, lbnd=-1)


def equilibrium(
    interval: Interval,
    conductivity: Piecewise,
    reaction: Piecewise,
    source: Piecewise,
    ends: Sequence[tuple[bool, float, float]],
    points: Sequence[tuple[float, float]] = (),
) -> tuple[Piecewise, Piecewise]:
    """u and u' for -(r^m k u')' / r^m + reaction u = source + point sources (position, strength).

    Each end is (fixed, transfer, data). With nothing to fix the level, the mean is zero.
    """
    cuts = [conductivity.edges, reaction.edges, source.edges, [at for at, _ in points]]
    edges = np.unique(np.concatenate([graded(interval), *cuts]))
    for _ in range(40):
        values, slopes = _solve(interval, edges, conductivity, reaction, source, ends, points)
        series = slopes @ TO_SERIES
        size = max(np.abs(slopes).max(), np.abs(values).max() / interval.length)
        rough = np.abs(series[:, -2:]).max(axis=1) > 1e-11 * size
        rough &= np.diff(edges) > 1e-9 * interval.length
        if not rough.any():
            if reaction(spread(edges)).min() < 0:
                nudged = _solve(interval, edges, conductivity, reaction.times(1 + 1e-10), source, ends, points)[0]
                if np.abs(nudged - values).max() > 1e-3 * np.abs(values).max():
                    raise InputError("there is no steady state: the negative reaction is an eigenvalue of the body")
            return Piecewise(edges, values @ TO_SERIES), Piecewise(edges, series)
        if len(edges) > 5000:
            break
        edges = np.union1d(edges, ((edges[1:] + edges[:-1]) / 2)[rough])
    raise ConvergenceError("the steady profile cannot be resolved: its layers are too thin")


def _solve(
    interval: Interval,
    edges: Array,
    conductivity: Piecewise,
    reaction: Piecewise,
    source: Piecewise,
    ends: Sequence[tuple[bool, float, float]],
    points: Sequence[tuple[float, float]],
) -> tuple[Array, Array]:
    """u and u' at the nodes. The unknowns are u and the flux p = k u' at each edge."""
    from scipy.linalg import solve_banded

    r, half = spread(edges), np.diff(edges)[:, None] / 2
    panels, power = len(r), interval.power
    k, c, f = conductivity(r), reaction(r), source(r)
    bend = power / r if power else np.zeros_like(r)
    # On each panel, respond to a unit u at its start, a unit p there, and the source.
    to_flux = half[..., None] * _RUNNING
    to_value = to_flux / k[:, None, :]
    matrix = np.eye(ORDER) + bend[..., None] * to_flux - c[..., None] * (to_value @ to_flux)
    loads = np.stack([c, c * to_value.sum(axis=2) - bend, -f], axis=2)
    change = np.linalg.solve(matrix, loads)
    flux = to_flux @ change + [0, 1, 0]
    value = to_value @ flux + [1, 0, 0]
    weights = half * gauss(ORDER)[1]
    across = np.stack([(weights / k)[..., None] * flux, weights[..., None] * change], 1).sum(axis=2)
    across += np.eye(2, 3)

    drops = np.zeros(panels + 1)
    for at, strength in points:
        drops[np.searchsorted(edges, at)] += strength
    (fixed, transfer, data), (far_fixed, far_transfer, far_data) = ends
    data, far_data = data + (not fixed) * drops[0], far_data + (not far_fixed) * drops[-1]
    across[:-1, 1, 2] -= drops[1:-1]
    measure = composite(edges)[1].reshape(r.shape) * r**power
    floating = not (fixed or transfer or far_fixed or far_transfer or c.any())
    if floating:
        at_edges = np.concatenate([[data], drops[1:-1], [far_data]]) * edges**power
        inflow = np.concatenate([(measure * f).ravel(), at_edges])
        if abs(inflow.sum()) > 1e-9 * np.abs(inflow).sum():
            raise InputError(
                "there is no steady state: no boundary fixes the level, and the sources and "
                f"inward fluxes add up to {inflow.sum():g}, not zero"
            )
        far_fixed, far_data = True, 0.0

    bands = np.zeros((5, 2 * panels + 2))  # entry (i, j) is at [2 + i - j, j]
    bands[2, 0], bands[1, 1] = (1, 0) if fixed else (transfer, -1)
    bands[3, -2], bands[2, -1] = (1, 0) if far_fixed else (far_transfer, 1)
    for row in range(2):
        bands[1, 2 + row :: 2] = 1
        for column in range(2):
            bands[3 + row - column, column:-2:2] = -across[:, row, column]
    state = solve_banded((2, 2), bands, np.concatenate([[data], across[..., 2].ravel(), [far_data]]))
    starts = np.column_stack([state[:-2].reshape(-1, 2), np.ones(panels)])[:, None, :]
    u = (value * starts).sum(axis=2)
    if floating:
        u -= (measure * u).sum() / measure.sum()
    return u, (flux * starts).sum(axis=2) / k
