"""A problem as the user states it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, field
from typing import Annotated, Any

from fem.errors import InputError, blame, listing
from fem.expressions import resolve_parameters
from fem.expressions.scope import shown
from fem.mesh.mesh import Mesh
from fem.model.conditions import CONDITIONS, BoundaryCondition
from fem.model.equations import EQUATIONS, Equation, Region
from fem.model.fields import Frozen, build, checked, choice, description, is_list, mapping, text
from fem.model.items import Initial, PointSource, Quantity, Term


def table_name(kind: str, name: str | int) -> str:
    """What messages call one table of many: `[boundary.outer]`, or `[[point_source]] 1` for the first in a list."""
    return f"[{kind}.{name}]" if isinstance(name, str) else f"[[{kind}]] {name + 1}"


def _of_kind(classes: Mapping[str, type], value: Any, table: str) -> Any:
    if isinstance(value, tuple(classes.values())):
        return value
    with blame(key=table):
        if not isinstance(value, Mapping):
            options = listing(f"{cls.__name__}(...)" for cls in classes.values())
            raise InputError(f'expected a table with a "kind", or in Python one of {options}, not {shown(value)}.')
        keys = mapping(value)
        if "kind" not in keys:
            raise InputError(f'the key "kind" is missing. Choose from: {listing(classes)}.')
    with blame(key=f"{table} kind"):
        kind = choice(*classes)(keys.pop("kind"))
    try:
        return build(classes[kind], keys, table)
    except InputError as error:
        # A key of another kind is more likely a wrong kind than a misspelling.
        for key in keys:
            others = [name for name, cls in classes.items() if key in cls.__dataclass_fields__]  # type: ignore[attr-defined]
            if others and error.message.startswith(f'unknown key "{key}"'):
                error.message = f'the kind "{kind}" takes no "{key}". That key belongs to: {listing(others)}.'
        raise


def _instance(cls: type) -> Callable[[Any, str], Any]:
    return lambda value, table: value if isinstance(value, cls) else build(cls, value, table)


def _named(kind: str, convert: Callable[[Any, str], Any]) -> Any:
    return checked(
        lambda value: Frozen(
            {
                name: convert(item, table_name(kind, name))
                for name, item in mapping({} if value is None else value).items()
            }
        )
    )


def _listed(kind: str, convert: Callable[[Any, str], Any]) -> Any:
    def validate(value: Any) -> tuple[Any, ...]:
        items = value if is_list(value) else () if value is None else (value,)
        return tuple(convert(item, table_name(kind, at)) for at, item in enumerate(items))

    return checked(validate)


def _term(value: Any, table: str) -> Term:
    return (
        value
        if isinstance(value, Term)
        else build(Term, value if isinstance(value, Mapping) else {"form": value}, table)
    )


def _initial(value: Any) -> Initial:
    if isinstance(value, Initial):
        return value
    if value is None or (isinstance(value, Mapping) and "table" not in value):
        return build(Initial, value or {}, "[initial]")
    return build(Initial, {"value": value}, "[initial]")


def _mesh(value: Any) -> Mesh:
    if not isinstance(value, Mesh):
        raise InputError(f"expected a mesh from fem.shapes or fem.read_mesh, not {shown(value)}.")
    return value


def as_equation(value: Any) -> Equation:
    return _of_kind(EQUATIONS, value, "[equation]")  # type: ignore[no-any-return]


def _parameters(value: Any) -> Mapping[str, float]:
    return Frozen(resolve_parameters(mapping({} if value is None else value)))


@description
class Statement:
    """All of a problem but its mesh and its equation."""

    _: KW_ONLY
    boundaries: Annotated[
        Mapping[str, BoundaryCondition], _named("boundary", lambda value, table: _of_kind(CONDITIONS, value, table))
    ] = field(default_factory=Frozen)
    regions: Annotated[Mapping[str, Region], _named("region", _instance(Region))] = field(default_factory=Frozen)
    point_sources: Annotated[Sequence[PointSource], _listed("point_source", _instance(PointSource))] = ()
    initial: Annotated[Initial, checked(_initial)] = field(default_factory=lambda: _initial(None))
    quantities: Annotated[Mapping[str, Quantity], _named("quantity", _instance(Quantity))] = field(
        default_factory=Frozen
    )
    terms: Annotated[Sequence[Term], _listed("term", _term)] = ()
    parameters: Annotated[Mapping[str, float], checked(_parameters)] = field(default_factory=Frozen)
    title: Annotated[str, checked(lambda value: "" if value is None else text(value))] = ""


@description
class Problem(Statement):
    """An equation on a mesh, with its conditions, materials, sources and the quantities to report.

    A boundary with no condition is insulated. Plain dicts serve for any part, as do tables in a case file.
    Names and expressions are checked at once; no work is done on the mesh.
    """

    mesh: Annotated[Mesh, checked(_mesh)]
    equation: Annotated[Equation, checked(as_equation)]

    def __post_init__(self) -> None:
        from fem.model.data import Binder
        from fem.model.groups import check_names

        Binder(self, self.equation, self.mesh).check()
        check_names(self)
