"""Refusals and warnings that depend on the physics, whatever the method."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from fem.discrete.base import Discretisation
from fem.discrete.pointwise import Pointwise, along
from fem.errors import BadValue, ConvergenceError, FemError, InputError, place
from fem.mesh.mapping import middles, patches
from fem.solvers.state import State

_CELSIUS = " Radiation needs absolute temperatures: if these are in Celsius, add 273.15."


@contextmanager
def explaining(discrete: Discretisation, *, transient: bool) -> Iterator[None]:
    """Add the likely cause, and its remedy, to the failure of a nonlinear solve."""
    setup = discrete.setup
    laws = [datum for datum in setup.data if "u" in datum.variables]
    try:
        yield
    except BadValue as error:
        if transient and discrete.location != "cell" and any(datum.key == error.key for datum in laws):
            error.message += (
                " If the true field never has that value, the elements overshot beside a sudden change: clip u in the"
                ' formula, or set solver.method = "fv".'
            )
        raise
    except ConvergenceError as error:
        stored = [*(setup.capacity or ())]  # Heat is its integral over u, which has no jump.
        for datum in (datum for datum in laws if datum not in stored):
            with suppress(FemError):
                marks = datum.landmarks("u", -1e4, 1e4, discrete.mesh.points[:1])
                if jump := next((mark for mark in marks if mark.kind == "jump"), None):
                    error.message += (
                        f" {datum.key} jumps at u = {round(jump.at, 12) + 0.0:.6g}, which can leave the equations on a"
                        " mesh without a solution: spread the jump over a range of u, as wide as u varies in a cell."
                    )
        raise


def check_radiation(discrete: Discretisation, state: State) -> None:
    """Refuse a radiating surface or its surroundings below 0 K."""
    for condition in discrete.setup.conditions:
        if condition.emissivity is None:
            continue
        field = discrete.field(state)
        # The first instants after a sudden change may undershoot a little.
        lowest = -1e-2 * discrete.algebra().max(np.abs(field.values))
        for patch in patches(discrete.mesh, condition.facets, discrete.degree):
            u = field.on(patch)
            if condition.ambient is not None and (ambient := condition.ambient(patch.points, state.t, u).min()) < 0:
                raise InputError(f"the surroundings are at {ambient:.6g} K.{_CELSIUS}", key=condition.ambient.key)
            if u.min() < lowest:
                where = place(patch.points[u == u.min()][0])
                raise InputError(
                    f"the radiating surface is at {u.min():.6g} K at {where}, which is below 0 K.{_CELSIUS}",
                    key=f"[boundary.{condition.name}]",
                )


def check_medium(discrete: Discretisation, state: State) -> None:
    """Refuse a moving medium that makes the problem ill posed: one that outruns the waves, or enters freely."""
    setup = discrete.setup
    if setup.kind != "wave" or setup.velocity is None or setup.inertia is None:
        return
    patch = middles(discrete.mesh)
    u = discrete.field(state).on(patch)
    velocity, density, stiffness = (
        c.on(patch, state.t, u) for c in (setup.velocity, setup.inertia, setup.conductivity)
    )
    speed = np.linalg.norm(velocity, axis=-1)
    ratio = speed / np.sqrt(along(stiffness, velocity / np.maximum(speed, 1e-300)[..., None]) / density + 1e-300)
    if ratio.max() >= 1:
        raise InputError(
            f"the medium moves at {ratio.max():.3g} times the wave speed. Only a slower medium can be solved.",
            key="[equation] velocity",
        )
    mesh = discrete.mesh
    for side in patches(mesh, setup.flux_exterior, 0) if mesh.dimension > 1 else ():
        entering = (
            -(setup.velocity.on(side, state.t, discrete.field(state).on(side)) * side.normals).sum(-1).mean(axis=1)
        )
        if entering.max() > 0.02 * speed.max():
            raise InputError(
                f"the medium enters at {place(side.points[entering.argmax(), 0])} through a boundary with a flux"
                ' condition, or with none. Short waves grow without bound there. Make it "dirichlet", "absorbing" or'
                ' "periodic".',
                key="[equation] velocity",
            )


def thin_layer_warning(discrete: Discretisation, before: State, after: State) -> list[str]:
    """Warn if heat from a sudden change at the boundary has not crossed even one layer of nodes by the first output."""
    setup, system = discrete.setup, discrete.system
    rows, algebra = system.constraints.rows, system.algebra
    if setup.kind != "heat" or not algebra.any(len(rows)) or setup.capacity is None:
        return []
    jumps = np.abs(after.u - before.u)[rows]
    sudden = rows[jumps > 0.1 * max(algebra.spread(after.u), algebra.spread(before.u), 1e-300)]
    if not algebra.any(len(sudden)):
        return []
    stiffness, stored = system.residual.jacobian(after.u, after.t), system.capacity.matrix(after.u, after.t).diagonal()
    stored = algebra.completed(stored)
    if not stored[sudden].all():  # Held faces store nothing: look at the cells behind them.
        behind = np.unique(stiffness[sudden].indices)
        sudden = behind[stored[behind] != 0]
    rates = np.full(system.size, np.nan)
    rates[sudden] = np.abs(algebra.completed(stiffness.diagonal())[sudden]) / stored[sudden]
    rates = algebra.owned(rates)
    layers = algebra.median(rates[~np.isnan(rates)]) * after.t
    if layers > 3:
        return []
    return [
        f"At t = {after.t:.6g} the change at the boundary has not spread across one cell, so the field next to it is"
        " not resolved and may overshoot. Refine the mesh there, or give a quantity a tolerance."
    ]


def silent_source_warning(discrete: Discretisation) -> list[str]:
    """Warn of a source that is zero wherever the mesh looks at it."""
    source = discrete.setup.source
    if source is None or source.variables != {"position"}:
        return []
    data = Pointwise.of(source)
    seen = any(data.value(patch, 0.0, None).any() for patch in patches(discrete.mesh, None, 4, most=2**12))
    if discrete.algebra().any(seen):
        return []
    return ["The source is zero at every point where the mesh samples it. If it is confined, refine the mesh there."]
