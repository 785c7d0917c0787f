"""What names mean: the coordinates in each system, and the parameters."""

import math
import reprlib
import unicodedata
from collections.abc import Collection, Mapping
from functools import cache
from graphlib import CycleError, TopologicalSorter
from numbers import Real

from fem.errors import InputError, blame, listing, nearest
from fem.expressions.parser import FUNCTIONS, KEYWORDS, mentioned, parse, quoted
from fem.expressions.tree import Node, number, variable

AXES = ("x", "y", "z")
POSITIONS = (*AXES, "r", "theta", "phi", "r_cyl", "r_sph")
VARIABLES = (*POSITIONS, "t", "u")

# Each name in terms of the mesh's own axes.
_RADIUS, _AZIMUTH = "sqrt(x^2 + y^2)", "atan2(y, x)"
_SYSTEMS = {
    ("cartesian", 1): {},
    ("cartesian", 2): {"r": _RADIUS, "theta": _AZIMUTH, "phi": _AZIMUTH, "r_cyl": _RADIUS, "r_sph": _RADIUS},
    ("cartesian", 3): {
        "theta": f"atan2({_RADIUS}, z)",
        "phi": _AZIMUTH,
        "r_cyl": _RADIUS,
        "r_sph": "sqrt(x^2 + y^2 + z^2)",
    },
    # Rounding may leave a point on the axis at a radius just below zero.
    ("axisymmetric", 1): {"r": "abs(x)", "r_cyl": "abs(x)"},
    ("axisymmetric", 2): {"r": "abs(x)", "z": "y", "theta": "atan2(abs(x), y)", "r_cyl": "abs(x)", "r_sph": _RADIUS},
    ("spherical", 1): {"r": "abs(x)", "r_sph": "abs(x)"},
}


@cache
def _positions(coordinates: str, dimension: int) -> dict[str, Node]:
    axes = {name: variable(name) for name in AXES[:dimension]}
    return axes | {name: parse(text, axes.__getitem__) for name, text in _SYSTEMS[coordinates, dimension].items()}


class Scope:
    """The names that one datum may use. Without a `dimension`, every name of a position passes."""

    def __init__(
        self,
        parameters: Mapping[str, float] | None,
        allowed: Collection[str] = (),
        dimension: int | None = None,
        coordinates: str = "cartesian",
    ) -> None:
        self.parameters, self.allowed = parameters or {}, allowed
        self.dimension, self.coordinates = dimension, coordinates
        self.variables = {name: variable(name) for name in ("t", "u") if name in allowed}
        if "position" in allowed:
            unplaced = dict.fromkeys(POSITIONS, variable("x"))
            self.variables = (_positions(coordinates, dimension) if dimension else unplaced) | self.variables

    def __call__(self, name: str) -> Node:
        if name in self.variables:
            return self.variables[name]
        if name in self.parameters:
            return number(self.parameters[name])
        if name in POSITIONS and "position" in self.allowed:
            if name == "r" and self.dimension == 3:
                raise InputError('"r" is ambiguous in 3D. Write r_cyl (from the z axis) or r_sph (from the origin).')
            known = listing(_positions(self.coordinates, self.dimension or 3))
            raise InputError(
                f'"{name}" has no meaning on a {self.dimension}D mesh in {self.coordinates} coordinates.'
                f" It has: {known}."
            )
        if name in VARIABLES:
            may = f"It may depend on: {listing(self.allowed)}." if self.allowed else "It must be a constant."
            raise InputError(f'this cannot depend on "{name}". {may}')
        raise unknown_name(name, [*self.variables, *self.parameters])


def unknown_name(name: str, known: list[str]) -> InputError:
    hint = nearest(name, [*known, "pi"])
    if name in FUNCTIONS:
        hint = f" As a function it needs brackets: {name}(...)."
    elif name in ("e", "T"):
        hint = " For powers of e write exp(...)." if name == "e" else ' The field is "u", and time is "t".'
    return InputError(f"unknown name {quoted(name)}.{hint} Known here: {listing([*known, 'pi'])}.")


def shown(value: object) -> str:
    """Any value for a message."""
    if isinstance(value, bool):
        return str(value).lower()
    return quoted(value) if isinstance(value, str) else reprlib.repr(value)


def as_float(value: object) -> float:
    """A finite number from Python or TOML."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number or an expression, not {shown(value)}.")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"the value is {result}, which is not finite.")
    return result


def evaluate_number(value: object, parameters: Mapping[str, float] | None = None) -> float:
    """A number, or the value of an expression of the parameters."""
    return as_float(parse(value, Scope(parameters)).constant if isinstance(value, str) else value)


def resolve_parameters(parameters: Mapping[str, object]) -> dict[str, float]:
    """The value of each parameter. They may use each other in any order."""
    stated = {unicodedata.normalize("NFC", str(name)): value for name, value in parameters.items()}
    for name in stated:
        if name in (*VARIABLES, *KEYWORDS, "pi", "π"):
            raise InputError(f'"{name}" already has a meaning in expressions. Choose another name.', key="[parameters]")
        if not name.isidentifier():
            cause = "is no name for a parameter. Use letters, digits and underscores, and start with a letter."
            raise InputError(f"{quoted(name)} {cause}", key="[parameters]")
    needs = {
        name: [used for used in mentioned(value) if used in stated] if isinstance(value, str) else []
        for name, value in stated.items()
    }
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise InputError(f"these are defined by each other in a circle: {circle}.", key="[parameters]") from None
    values = dict.fromkeys(stated, math.nan)
    for name in order:
        with blame(key=f"[parameters] {name}"):
            values[name] = evaluate_number(stated[name], values)
    return values
