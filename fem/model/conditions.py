"""Boundary conditions. n is the outward normal and k the conductivity (for waves, density·speed²).

Each applies to the boundary that it is listed under or, with `where`, to the exterior facets whose centre fits that.
"""

from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, TypeAlias

from fem.errors import InputError
from fem.model.fields import Data, OptionalData, Selector, checked, description, text


@description
class Dirichlet:
    """u = value"""

    kind: ClassVar[str] = "dirichlet"
    value: Data
    _: KW_ONLY
    where: Selector = None


@description
class Neumann:
    """k ∂u/∂n + capacity u_t + mass u_tt = flux_in. On an interior surface it is a sheet source."""

    kind: ClassVar[str] = "neumann"
    flux_in: Data = 0.0
    _: KW_ONLY
    capacity: OptionalData = None
    mass: OptionalData = None
    where: Selector = None


@description
class Robin:
    """k ∂u/∂n + capacity u_t + mass u_tt = flux_in − transfer (u − ambient) − emissivity σ (u⁴ − ambient⁴)"""

    kind: ClassVar[str] = "robin"
    transfer: OptionalData = None
    _: KW_ONLY
    ambient: Data = 0.0
    flux_in: Data = 0.0
    emissivity: OptionalData = None
    capacity: OptionalData = None
    mass: OptionalData = None
    where: Selector = None

    def __post_init__(self) -> None:
        if self.transfer is None and self.emissivity is None:
            raise InputError('the key "transfer" is missing. A Robin condition needs it, or "emissivity".')


@description
class Periodic:
    """This boundary is the `partner`, translated."""

    kind: ClassVar[str] = "periodic"
    partner: Annotated[str, checked(text)]
    _: KW_ONLY
    where: Selector = None


@description
class Absorbing:
    """Waves leave, to first order in their angle to the normal."""

    kind: ClassVar[str] = "absorbing"
    _: KW_ONLY
    where: Selector = None


@description
class FarField:
    """u − value decays as 1/distance from the origin. For steady problems round 3D bodies."""

    kind: ClassVar[str] = "far_field"
    value: Data = 0.0
    _: KW_ONLY
    where: Selector = None


BoundaryCondition: TypeAlias = Dirichlet | Neumann | Robin | Periodic | Absorbing | FarField
CONDITIONS: dict[str, type[BoundaryCondition]] = {
    cls.kind: cls for cls in (Dirichlet, Neumann, Robin, Periodic, Absorbing, FarField)
}
