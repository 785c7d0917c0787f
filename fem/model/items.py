"""The smaller parts of a problem: point sources, the initial state, quantities and a user's own terms."""

from dataclasses import KW_ONLY
from typing import Annotated, Any, Literal

from fem.errors import InputError
from fem.expressions.scope import shown
from fem.model.fields import (
    Data,
    OptionalData,
    OptionalName,
    OptionalPositive,
    OptionalVector,
    checked,
    choice,
    description,
    vector,
)


@description
class PointSource:
    """A source of total `strength` at one point, whose coordinates may depend on t."""

    at: Annotated[Any, checked(vector)]
    strength: Data


@description
class Initial:
    """The field at t = 0 and, for waves, its `rate` u_t. "steady" is the steady state of the data at t = 0."""

    value: Data = 0.0
    _: KW_ONLY
    rate: OptionalData = None

    @property
    def steady(self) -> bool:
        return isinstance(self.value, str) and self.value.strip().casefold() == "steady"


_TAKES = {"point": ("at", "of"), "flow_out": ("boundary", "region")}


@description
class Quantity:
    """A number to report: of u or of the expression `of`, at a point or over the domain, a region or a boundary.

    For "flow_out" through an interior surface, `region` is the side that is left. `tolerance` is absolute.
    """

    kind: Annotated[
        Literal["point", "integral", "mean", "max", "min", "flow_out"],
        checked(choice("point", "integral", "mean", "max", "min", "flow_out")),
    ]
    _: KW_ONLY
    at: OptionalVector = None
    boundary: OptionalName = None
    region: OptionalName = None
    of: OptionalData = None
    tolerance: OptionalPositive = None

    def __post_init__(self) -> None:
        takes = _TAKES.get(self.kind, ("boundary", "region", "of"))
        for key in ("at", "boundary", "region", "of"):
            if key not in takes and getattr(self, key) is not None:
                raise InputError(f'the kind "{self.kind}" takes no "{key}". It takes: {", ".join(takes)}, tolerance.')
        if self.kind in _TAKES and getattr(self, takes[0]) is None:
            raise InputError(f'the key "{takes[0]}" is missing.')
        if self.kind != "flow_out":
            _one_place(self)


def _form(value: Any) -> Any:
    from skfem import BilinearForm, LinearForm

    if not isinstance(value, BilinearForm | LinearForm):
        raise InputError(f"expected a scikit-fem BilinearForm or LinearForm, not {shown(value)}.")
    return value


@description
class Term:
    """A scikit-fem `BilinearForm` for the left of the equation or a `LinearForm` for the right.

    It is integrated over the domain, a `region` or a `boundary`.
    """

    form: Annotated[Any, checked(_form)]
    _: KW_ONLY
    boundary: OptionalName = None
    region: OptionalName = None

    def __post_init__(self) -> None:
        _one_place(self)


def _one_place(item: Quantity | Term) -> None:
    if item.boundary is not None and item.region is not None:
        raise InputError('give a "boundary" or a "region", not both.')
