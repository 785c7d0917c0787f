"""Steady states, and the states that runs start from."""

from contextlib import suppress

import numpy as np

from fem.arrays import Floats
from fem.discrete.base import Discretisation
from fem.discrete.floating import floating_pieces, judge
from fem.errors import BadValue, ConvergenceError
from fem.solvers.newton import Newton
from fem.solvers.state import State
from fem.solvers.steady import solve_steady


def steady_state(discrete: Discretisation, newton: Newton, notes: list[str]) -> tuple[Floats, float]:
    """The steady state of the data at t = 0, and the net source that had to be taken out for it to exist."""
    guess = _guess(discrete)
    pieces = floating_pieces(discrete, guess)
    if pieces is None:
        return _anchored(newton, guess), 0.0
    u = solve_steady(newton, np.where(pieces >= 0, 0.0, guess), pieces)
    said, removed = judge(discrete, pieces, u)
    notes += said
    return u, removed


def _anchored(newton: Newton, guess: Floats) -> Floats:
    """The steady state of a body whose level is fixed, though maybe by a law that is flat at the guess.

    Free convection, with a transfer of |u − ambient|^¼, is flat at the ambient level: start a little to either side.
    """
    system = newton.system
    try:
        return solve_steady(newton, guess)
    except ConvergenceError:
        if system.residual.nonlinear and len(newton.history) <= 1:
            offset = 1 + 1e-2 * system.algebra.max(np.abs(guess))
            for side in (offset, -offset):
                with suppress(BadValue, ConvergenceError), system.algebra.together():
                    return solve_steady(newton, guess + side)
        raise


def initial_state(discrete: Discretisation, newton: Newton, notes: list[str]) -> tuple[State, Floats]:
    """The state to step from, and the field to show for t = 0, which does not overshoot at jumps."""
    setup, system = discrete.setup, discrete.system
    u: Floats
    shown: Floats
    if setup.initial is None:
        u = shown = np.zeros(system.size)
    elif isinstance(setup.initial, str):
        u = shown = steady_state(discrete, newton, notes)[0]
    else:
        u, shown = discrete.project(setup.initial), discrete.interpolate(setup.initial)
        try:
            if system.nonlinear:
                with system.algebra.together():
                    system.residual(u, 0.0)
                    system.capacity.matrix(u, 0.0)
        except BadValue:
            u = shown  # The overshoot left the range in which the coefficients are defined.
    if setup.kind != "wave":
        return State(u), shown
    rate = np.zeros(system.size) if setup.initial_rate is None else discrete.project(setup.initial_rate)
    return State(u, rate=rate), shown


def _guess(discrete: Discretisation) -> Floats:
    """The user's initial value if it matters, else a uniform level near the solution."""
    setup, system = discrete.setup, discrete.system
    if system.residual.nonlinear and setup.initial is not None and not isinstance(setup.initial, str):
        return discrete.interpolate(setup.initial)
    level = _stated_level(discrete)
    radiates = any(condition.emissivity is not None for condition in setup.conditions)
    if radiates and not any(condition.kind == "dirichlet" for condition in setup.conditions):
        # Radiation has no slope at 0 K to start from: find where a uniform body would be in balance.
        level = max(level, 1.0)
        for _ in range(200):
            if system.algebra.sum(system.residual(np.full(system.size, level), 0.0)) >= 0:
                break
            level *= 1.3
    return np.full(system.size, level)


def _stated_level(discrete: Discretisation) -> float:
    """The mean of the values that the boundaries hold or, failing those, of their surroundings."""
    mesh = discrete.mesh
    for key in ("value", "ambient"):
        levels = []
        for condition in discrete.setup.conditions:
            datum = getattr(condition, key)
            if datum is None and key == "value" and condition.kind == "dirichlet":
                levels.append(0.0)
            elif datum is not None and "u" not in datum.variables and len(condition.facets):
                middles = mesh.points[mesh.facet_corners(condition.facets[:: len(condition.facets) // 64 + 1])].mean(
                    axis=1
                )
                levels.append(float(datum(middles).mean()))
        if levels := discrete.algebra().collect(levels):
            return float(np.mean(levels))
    return 0.0
