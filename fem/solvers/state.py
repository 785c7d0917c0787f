"""What the solvers hand back, and what follows from it: rates of change and the balance of flows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fem.arrays import Floats
from fem.solvers.massless import damped_rows
from fem.solvers.system import StorageSum, System


@dataclass(frozen=True, eq=False)
class State:
    """The unknowns at one time, or in a steady state (`span` is None).

    `span` is the signed length of time beside t over which the data are smooth. `rate` is u_t for waves. `memory`
    holds the numbers that a time scheme needs to go on from here.
    """

    u: Floats
    t: float = 0.0
    span: float | None = None
    rate: Floats | None = None
    output: bool = True
    energy: Mapping[str, float] = field(default_factory=dict)
    memory: Mapping[str, float] = field(default_factory=dict)


def solve_storage(system: System, storage: StorageSum, state: State, right: Floats, held: Floats) -> Floats:
    """The x with storage @ x = right in the free rows, and `held` in the constrained ones."""
    x = np.zeros(system.size)
    x[system.constraints.rows] = held
    matrix = storage.matrix(state.u, state.t)
    solver = system.algebra.solver(matrix, system.unstored, symmetric=storage.symmetric, mass=True)
    return x + solver.solve(right - system.algebra.multiply(matrix, x))


def rates(system: System, state: State) -> tuple[Floats | None, Floats | None]:
    """The u_t and u_tt that the equation implies; None for those that it does not have."""
    if state.span is None:
        return None, None
    first, second = system.constraints.derivatives(state.t, state.span)
    force = -system.residual(state.u, state.t)
    if state.rate is None:
        return solve_storage(system, system.capacity, state, force, first), None
    rate = state.rate
    if len(rows := damped_rows(system, state.u, state.t)):
        rate = rate.copy()
        rate[rows] = force[rows] / system.capacity.matrix(state.u, state.t).diagonal()[rows]
    force -= system.capacity.times(rate, state.u, state.t)
    return rate, solve_storage(system, system.inertia, state, force, second)


def stored_rates(system: System, state: State, derivatives: tuple[Floats | None, Floats | None]) -> list[Floats]:
    """C u_t and M u_tt, where there are any."""
    pairs = zip((system.capacity, system.inertia), derivatives, strict=True)
    return [storage.times(rate, state.u, state.t) for storage, rate in pairs if rate is not None]


def balance(system: System, state: State, removed: float = 0.0) -> float:
    """The conservation residual over the largest flow. `removed` is a net source that was taken out on purpose."""
    algebra = system.algebra
    if "stored" in state.energy:
        flows = np.array([state.energy["stored"], -state.energy["put_in"], state.energy["lost"]])
        content = system.capacity.times(state.u, state.u, state.t)
        gross = state.memory.get("moved", 0.0)
    else:
        stored = stored_rates(system, state, rates(system, state))
        residual = system.residual.precise if system.residual.drowned(state.u, state.t) else system.residual
        rows = sum(stored, residual(state.u, state.t))
        held = rows - system.free(rows)
        sums = [*(algebra.sum(part) for part in stored), -algebra.sum(held), removed]
        flows = np.concatenate([system.residual.accounts(state.u, state.t), sums])
        # Flows that enter and leave under one account count too.
        parts = [held, *stored, *(term.residual(state.u, state.t) for term in system.terms if term.account)]
        gross = max(algebra.gross(part) for part in parts) / 2
        content = system.residual.diagonal(state.u, state.t) * state.u
    largest = max(float(np.abs(flows).max()), gross)
    everything = algebra.sum(np.abs(content))
    if largest <= 1e-13 * everything:
        largest = everything  # Nothing flows, and round-off over round-off would mean nothing.
    return abs(float(flows.sum())) / largest if largest else 0.0
