"""Binding a problem's data: which variables each may use, what values it may take, which equations it fits."""

from dataclasses import fields, replace
from functools import cached_property
from typing import Any

from fem.errors import InputError, blame, listing
from fem.expressions import bind
from fem.expressions.formula import Bound, Formula
from fem.mesh.mesh import Mesh
from fem.model.conditions import Absorbing, BoundaryCondition, FarField
from fem.model.equations import Equation
from fem.model.problem import Statement, table_name
from fem.model.setup import PointLoad
from fem.model.tensors import bind_tensor

Components = tuple[Formula, ...]

_EVERYTHING = ("position", "t", "u")
_NO_FIELD = ("position", "t")
_COEFFICIENT_BOUNDS: dict[str, Bound] = {
    "capacity": "positive",
    "density": "positive",
    "speed": "positive",
    "damping": "non-negative",
}
_BOUNDARY_BOUNDS: dict[str, Bound] = {
    "transfer": "non-negative",
    "emissivity": "fraction",
    "capacity": "non-negative",
    "mass": "non-negative",
}


class Binder:
    """Binds the data of one problem. Without a mesh it makes every check that needs none."""

    def __init__(self, statement: Statement, equation: Equation, mesh: Mesh | None) -> None:
        self.statement, self.equation = statement, equation
        self.dimension = None if mesh is None else mesh.dimension
        self.coordinates = "cartesian" if mesh is None else mesh.coordinates

    def check(self) -> None:
        _ = self.layers, self.initial_rate, self.point_loads
        for kind, items in (("region", self.statement.regions), ("boundary", self.statement.boundaries)):
            for name, item in items.items():
                if item.where is not None:
                    self.selector(item.where, table_name(kind, name))
        for name, condition in self.statement.boundaries.items():
            self.condition(name, condition)
        for name in self.statement.quantities:
            self.quantity(name)

    def bind(self, value: Any, key: str, bound: Bound | None = None, allowed: tuple[str, ...] = _EVERYTHING) -> Formula:
        return bind(
            value,
            key=key,
            dimension=self.dimension,
            coordinates=self.coordinates,
            parameters=self.statement.parameters,
            allowed=allowed,
            bound=bound,
        )

    def vector(self, values: tuple[Any, ...], key: str, allowed: tuple[str, ...] = _EVERYTHING) -> Components:
        if self.dimension not in (None, len(values)):
            cause = f"on a {self.dimension}D mesh this takes a list of {self.dimension}, one for each axis"
            raise InputError(f"{cause}, not of {len(values)}.", key=key)
        return tuple(self.bind(value, key, allowed=allowed) for value in values)

    def selector(self, where: Any, table: str) -> Formula:
        return self.bind(where, f"{table} where", allowed=("position",))

    @cached_property
    def layers(self) -> list[dict[str, Components]]:
        """The coefficients, "initial" among them, that the equation states, and then those of each region."""
        initial = self.statement.initial
        base = self._coefficients(self.equation, "[equation]")
        if not initial.steady:
            base["initial"] = (self.bind(initial.value, "[initial] value", allowed=_NO_FIELD),)
        layers = [base]
        for name, region in self.statement.regions.items():
            table = table_name("region", name)
            layers.append(self._coefficients(region, table))
            if region.initial is not None:
                if initial.steady:
                    raise InputError('the initial value is "steady", so no region has its own.', key=f"{table} initial")
                layers[-1]["initial"] = (self.bind(region.initial, f"{table} initial", allowed=_NO_FIELD),)
        return layers

    def _coefficients(self, holder: Any, table: str) -> dict[str, Components]:
        known = [field.name for field in fields(self.equation)]
        bound = {}
        for name, value in _stated(holder, but=("where", "initial")).items():
            key = f"{table} {name}"
            if name not in known:
                raise InputError(
                    f'the {self.equation.kind} equation has no "{name}". It has: {listing(known)}.', key=key
                )
            if name == "conductivity":
                with blame(key=key):
                    bound[name] = bind_tensor(value, key, self.bind, self.dimension, may_vanish=self._flows)
            elif name == "velocity":
                bound[name] = self.vector(value, key)
            else:
                bound[name] = (self.bind(value, key, _COEFFICIENT_BOUNDS.get(name)),)
        return bound

    @property
    def _flows(self) -> bool:
        holders = (self.equation, *self.statement.regions.values())
        return any(getattr(holder, "velocity", None) is not None for holder in holders)

    @cached_property
    def initial_rate(self) -> Formula | None:
        rate = self.statement.initial.rate
        if rate is None:
            return None
        if self.equation.kind != "wave":
            raise InputError(f"only waves have an initial rate, not {self.equation.kind}.", key="[initial] rate")
        return unless_zero(self.bind(rate, "[initial] rate", allowed=_NO_FIELD))

    @cached_property
    def point_loads(self) -> tuple[PointLoad, ...]:
        loads = []
        for at, source in enumerate(self.statement.point_sources):
            table = table_name("point_source", at)
            position = self.vector(source.at, f"{table} at", ("t",))
            loads.append(PointLoad(table, position, self.bind(source.strength, f"{table} strength")))
        return tuple(loads)

    def condition(self, name: str, condition: BoundaryCondition) -> dict[str, Formula | None]:
        """A condition's data, under the names that `Condition` has for them."""
        table, kind = table_name("boundary", name), self.equation.kind
        if isinstance(condition, Absorbing) and kind != "wave":
            raise InputError(f'"absorbing" is for waves, not for the {kind} equation.', key=table)
        if isinstance(condition, FarField):
            if kind == "wave":
                raise InputError('"far_field" is for steady fields. Waves leave through "absorbing".', key=table)
            body = {"cartesian": 3, "axisymmetric": 2, "spherical": 1}[self.coordinates]
            if self.dimension not in (None, body):
                raise InputError(
                    '"far_field" needs a 3D body: a 3D mesh, an axisymmetric 2D one or a spherical 1D one.'
                    " In fewer dimensions the field does not decay as 1/distance.",
                    key=table,
                )
        data: dict[str, Formula | None] = {}
        for field, value in _stated(condition, but=("where", "partner")).items():
            key = f"{table} {field}"
            needs = {"capacity": "heat", "mass": "wave"}.get(field, kind)
            if needs != kind:
                raise InputError(f'a boundary has a "{field}" only in the {needs} equation, not in {kind}.', key=key)
            if field == "value":
                data[field] = self.bind(value, key)
            else:
                data[field] = unless_zero(self.bind(value, key, _BOUNDARY_BOUNDS.get(field)))
        if data.get("emissivity") and (ambient := data.get("ambient")):
            complaint = "radiation needs kelvin (Celsius plus 273.15), but the ambient temperature is below 0 K"
            data["ambient"] = replace(ambient, bound="non-negative", complaint=complaint)
        return data

    def quantity(self, name: str) -> tuple[list[float | None] | None, Formula | None]:
        """A quantity's point and integrand."""
        table, quantity = table_name("quantity", name), self.statement.quantities[name]
        at = None if quantity.at is None else [axis.constant for axis in self.vector(quantity.at, f"{table} at", ())]
        of = None if quantity.of is None else self.bind(quantity.of, f"{table} of")
        return at, None if of is not None and of.tree.operation == "variable" and of.tree.value == "u" else of


def unless_zero(datum: Formula) -> Formula | None:
    return None if datum.constant == 0 else datum


def _stated(holder: Any, *, but: tuple[str, ...]) -> dict[str, Any]:
    values = {field.name: getattr(holder, field.name) for field in fields(holder) if field.name not in but}
    return {name: value for name, value in values.items() if value is not None}
