"""What each boundary condition exchanges with the outside, per unit area:

flow out = conductance u − supply + capacity u_t + mass u_tt
"""

from dataclasses import dataclass, replace

import numpy as np

from fem.arrays import Floats
from fem.discrete.pointwise import FIELD, Pointwise, along, applied, derive, product
from fem.mesh.mapping import Patch
from fem.model.setup import STEFAN_BOLTZMANN, Condition, Setup


@dataclass(frozen=True)
class Exchange:
    """`supplies` add up to the supply. Any part may depend on u."""

    conductance: Pointwise | None = None
    supplies: tuple[Pointwise, ...] = ()
    capacity: Pointwise | None = None
    mass: Pointwise | None = None


def exchange(setup: Setup, condition: Condition) -> Exchange:
    """The exchange of a condition. Dirichlet and periodic conditions have none: they constrain the field."""
    law = _stated(setup, condition)
    return law if condition.supply is None else replace(law, supplies=(*law.supplies, condition.supply))


def _stated(setup: Setup, condition: Condition) -> Exchange:
    conductivity = Pointwise.of(setup.conductivity)
    if condition.kind == "far_field":
        conductance = derive(_far_conductance, conductivity, geometric=True)
        level = () if condition.value is None else (product(conductance, Pointwise.of(condition.value)),)
        return Exchange(conductance, level)
    if condition.kind == "absorbing":
        assert setup.inertia is not None
        flow = () if setup.velocity is None else (Pointwise.of(setup.velocity),)
        return Exchange(capacity=derive(_impedance, conductivity, Pointwise.of(setup.inertia), *flow, geometric=True))
    data = condition.flux_in, condition.transfer, condition.ambient, condition.emissivity
    flux_in, transfer, ambient, emissivity, capacity, mass = (
        None if datum is None else Pointwise.of(datum) for datum in (*data, condition.capacity, condition.mass)
    )
    supplies = [] if flux_in is None else [flux_in]
    if transfer is not None and ambient is not None:
        supplies.append(product(transfer, ambient))
    if emissivity is not None:
        supplies.append(derive(_radiation, emissivity, FIELD, *([] if ambient is None else [ambient])))
    return Exchange(transfer, tuple(supplies), capacity, mass)


def _far_conductance(patch: Patch, conductivity: Floats) -> Floats:
    """n·k∇u = −(n·k x/|x|²) u for a field that falls as 1/|x|."""
    x = patch.points
    return np.asarray((patch.normals * applied(conductivity, x)).sum(axis=-1) / (x * x).sum(axis=-1))


def _impedance(patch: Patch, stiffness: Floats, density: Floats, velocity: Floats | None = None) -> Floats:
    """A wave that leaves along the normal has u_t + (speed + velocity·n) ∂u/∂n = 0."""
    stiffness = along(stiffness, patch.normals)
    drift = 0 if velocity is None else (velocity * patch.normals).sum(axis=-1)
    return np.asarray(stiffness / (np.sqrt(stiffness / density) + drift))


def _radiation(patch: Patch, emissivity: Floats, u: Floats, ambient: Floats | float = 0.0) -> Floats:
    # Odd in u, so that an iterate below 0 K is pushed back up and not towards a false root.
    return np.asarray(STEFAN_BOLTZMANN * emissivity * (ambient**4 - np.sign(u.real) * u**4))
