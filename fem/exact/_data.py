"""What users give a family: numbers, functions, boundary conditions and point sources."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fem.errors import InputError, listing, nearest
from fem.exact._piecewise import Array, Piecewise, fit

Value = float | Callable[..., Any]
Compiler = Callable[[str, tuple[str, ...]], Any]

_KEYS = {
    "dirichlet": ("value",),
    "neumann": ("flux_in", "capacity", "mass"),
    "robin": ("transfer", "ambient", "flux_in", "emissivity", "capacity", "mass"),
}


@dataclass(frozen=True, repr=False)
class Text:
    """An expression from a case file, compiled once its variables are known."""

    text: str
    compile: Compiler

    def __repr__(self) -> str:
        return repr(self.text)

    def compiled(self, key: str, variables: tuple[str, ...]) -> Any:
        try:
            return self.compile(self.text, variables)
        except InputError as error:
            raise InputError(f"{key}: {error}") from error


def unknown(what: str, name: object, options: Iterable[str]) -> InputError:
    options = list(options)
    return InputError(f'{what} "{name}".{nearest(str(name), options)} Known: {listing(options)}.')


def number(key: str, value: object) -> float:
    if isinstance(value, Text):
        value = float(value.compiled(key, ())())
    if isinstance(value, str):
        raise InputError(f"{key} is the text {value!r}: in Python give a number or a callable, or use exact.create")
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, not {value!r}")
    return float(value)


def numbers(key: str, values: object) -> tuple[float, ...]:
    if not isinstance(values, list | tuple | np.ndarray):
        raise InputError(f"{key} must be a list of numbers, not {values!r}")
    return tuple(number(key, value) for value in values)


@dataclass(frozen=True)
class Data:
    """A function of named variables; `used` holds those it depends on."""

    key: str
    used: frozenset[str]
    function: Callable[[Mapping[str, Any]], Any]

    def __call__(self, **variables: Array | float) -> Array:
        shape = np.broadcast_shapes(*(np.shape(value) for value in variables.values()))
        arrays = {name: np.broadcast_to(value, shape) for name, value in variables.items()}
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(self.function(arrays), dtype=float), shape)
        if not np.isfinite(values).all():
            where = np.unravel_index(np.argmin(np.isfinite(values)), shape)
            place = ", ".join(f"{name} = {value[where]:g}" for name, value in arrays.items())
            raise InputError(f"{self.key} is not finite at {place}")
        return values

    @property
    def zero(self) -> bool:
        return not self.used and float(self()) == 0

    def along(self, name: str, start: float, end: float, breaks: Sequence[float] = ()) -> Piecewise:
        """The data between two values of their one variable."""
        if not self.used:
            return Piecewise.constant(float(self()), start, end)
        return fit(lambda s: self(**{name: s}), start, end, breaks)


def bind(key: str, value: object, variables: tuple[str, ...]) -> Data:
    """Numbers, expressions and callables as `Data`."""
    if isinstance(value, Text):
        function, names = value.compiled(key, variables), variables
        used = frozenset(function.used) & frozenset(variables)
    elif callable(value):
        function, names = value, _arguments(key, value, variables)
        used = frozenset(names)
    else:
        constant = number(key, value)
        return Data(key, frozenset(), lambda _: constant)
    return Data(key, used, lambda given: function(*(given.get(name, 0.0) for name in names)))


def _arguments(key: str, function: Callable[..., Any], offered: tuple[str, ...]) -> tuple[str, ...]:
    """Match a callable's arguments to the variables by name, or failing that by position."""
    if isinstance(function, np.ufunc):
        names = [""] * function.nin
    else:
        parameters = inspect.signature(function).parameters.values()
        if any(p.kind is p.VAR_POSITIONAL for p in parameters):
            return offered
        names = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    if set(names) <= set(offered):
        return tuple(names)
    # A coordinate's name that is not on offer is a misunderstanding, not a placeholder.
    if len(names) > len(offered) or set(names) & {"x", "y", "z", "r", "t", "u", "theta", "phi"}:
        raise InputError(
            f"{key} takes ({', '.join(names)}), but here it may depend only on: {', '.join(offered) or 'nothing'}"
        )
    return offered[: len(names)]


@dataclass(frozen=True)
class End:
    """u = data if `fixed`; otherwise k ∂u/∂n + transfer u + storage (u_t or u_tt) = data."""

    data: Data
    fixed: bool = False
    transfer: float = 0.0
    storage: float = 0.0

    @property
    def insulated(self) -> bool:
        return not self.fixed and self.transfer == 0

    def weights(self, conductivity: float) -> tuple[float, float]:
        """The factors of u and of ∂u/∂n in the condition."""
        return (1.0, 0.0) if self.fixed else (self.transfer, conductivity)


def _table(key: str, given: object, allowed: Sequence[str]) -> dict[str, Any]:
    """The entries of a mapping, or the like-named attributes of an object."""
    if not isinstance(given, Mapping):
        found = {name: getattr(given, name, None) for name in allowed}
        return {name: value for name, value in found.items() if value is not None}
    for name in given:
        if name not in allowed:
            raise unknown(f"{key} has no key", name, allowed)
    return dict(given)


def read_end(key: str, given: object, variables: tuple[str, ...], storage: str = "") -> End:
    """A boundary condition; `storage` names the key, capacity or mass, that the family allows."""
    if given is None:
        return End(bind(key, 0, ()))
    if isinstance(given, Mapping):
        kind = given.get("kind")
    else:
        marks = {"transfer": "robin", "flux_in": "neumann", "value": "dirichlet"}
        implied = next((kind for name, kind in marks.items() if hasattr(given, name)), None)
        kind = getattr(given, "kind", implied)
    if not isinstance(kind, str):
        raise InputError(f'{key} must be a condition such as {{ kind = "dirichlet", value = 0 }}')
    if kind not in _KEYS:
        raise unknown(f"{key}: exact solutions have no boundary kind", kind, _KEYS)
    table = _table(key, given, ("kind", *_KEYS[kind]))
    if kind != "neumann" and _KEYS[kind][0] not in table:
        raise InputError(f'{key}: a {kind} boundary needs "{_KEYS[kind][0]}"')
    if kind == "dirichlet":
        return End(bind(f"{key}.value", table["value"], variables), fixed=True)
    sizes = {}
    for name in ("transfer", "capacity", "mass", "emissivity"):
        sizes[name] = number(f"{key}.{name}", table.get(name, 0))
        if sizes[name] < 0:
            raise InputError(f"{key}.{name} must not be negative, but is {sizes[name]:g}")
        if sizes[name] and name not in ("transfer", storage):
            raise InputError(f"{key}.{name}: this exact solution has no boundary {name}")
    flux = bind(f"{key}.flux_in", table.get("flux_in", 0), variables)
    ambient = bind(f"{key}.ambient", table.get("ambient", 0), variables)
    transfer = sizes["transfer"]
    data = Data(key, flux.used | ambient.used, lambda v: flux(**v) + transfer * ambient(**v))
    return End(data, transfer=transfer, storage=sizes.get(storage, 0.0))


@dataclass(frozen=True)
class PointSource:
    at: tuple[Data, ...]
    strength: Data


def read_sources(given: object, variables: tuple[str, ...], sizes: range) -> list[PointSource]:
    """Point sources whose position has a number of entries in `sizes`."""
    sources = []
    for index, item in enumerate(given if isinstance(given, list | tuple) else [given]):
        key = f"point_source[{index}]"
        table = _table(key, item, ("at", "strength"))
        if len(table) < 2:
            raise InputError(f'{key} needs "at" and "strength"')
        at = table["at"] if isinstance(table["at"], list | tuple | np.ndarray) else [table["at"]]
        if len(at) not in sizes:
            expected = " or ".join(map(str, sizes))
            raise InputError(f"{key}.at has {len(at)} coordinates; expected {expected}")
        position = tuple(bind(f"{key}.at", entry, variables) for entry in at)
        sources.append(PointSource(position, bind(f"{key}.strength", table["strength"], variables)))
    return sources
