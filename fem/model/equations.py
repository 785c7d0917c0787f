"""The four equations, and what a region may change in them."""

from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from fem.model.fields import Data, OptionalData, OptionalVector, Selector, Tensor, checked, description, tensor


@description
class Laplace:
    """−∇·(conductivity ∇u) = 0"""

    kind: ClassVar[Literal["laplace"]] = "laplace"
    conductivity: Tensor = 1.0


@description
class Poisson:
    """−∇·(conductivity ∇u) + reaction u = source"""

    kind: ClassVar[Literal["poisson"]] = "poisson"
    _: KW_ONLY
    conductivity: Tensor = 1.0
    reaction: Data = 0.0
    source: Data = 0.0


@description
class Heat:
    """capacity u_t + ∇·(capacity velocity u − conductivity ∇u) + reaction u = source"""

    kind: ClassVar[Literal["heat"]] = "heat"
    conductivity: Tensor = 1.0
    _: KW_ONLY
    capacity: Data = 1.0
    velocity: OptionalVector = None
    reaction: Data = 0.0
    source: Data = 0.0


@description
class Wave:
    """density D²u + damping u_t − ∇·(density speed² ∇u) + reaction u = source, with D = ∂/∂t + velocity·∇"""

    kind: ClassVar[Literal["wave"]] = "wave"
    speed: Data = 1.0
    _: KW_ONLY
    density: Data = 1.0
    damping: Data = 0.0
    velocity: OptionalVector = None
    reaction: Data = 0.0
    source: Data = 0.0


Equation: TypeAlias = Laplace | Poisson | Heat | Wave
EQUATIONS: dict[str, type[Equation]] = {"laplace": Laplace, "poisson": Poisson, "heat": Heat, "wave": Wave}


@description
class Region:
    """Coefficients, and an `initial` value, for a named region or for the cells whose centre fits `where`.

    Where regions overlap, the later one overrides the keys that it states.
    """

    _: KW_ONLY
    where: Selector = None
    conductivity: Annotated[Any, checked(tensor, optional=True)] = None
    capacity: OptionalData = None
    speed: OptionalData = None
    density: OptionalData = None
    damping: OptionalData = None
    velocity: OptionalVector = None
    reaction: OptionalData = None
    source: OptionalData = None
    initial: OptionalData = None
