"""How the model's classes check their fields, the same from Python and from a case file."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, dataclass_transform

import numpy as np
import pydantic.dataclasses
from pydantic import ConfigDict, PlainValidator

from fem.errors import InputError, blame, listing, nearest
from fem.expressions import Table, evaluate_number
from fem.expressions.scope import as_float, shown
from fem.text import locate

T = TypeVar("T")


class Context(NamedTuple):
    """The table being read, the parameters that its numbers may use, and the folder that its paths start from."""

    table: str | None = None
    parameters: Mapping[str, float] | None = None
    folder: Path | None = None


_CONTEXT: ContextVar[Context | None] = ContextVar("context", default=None)


def context() -> Context:
    return _CONTEXT.get() or Context()


@contextmanager
def reading(**changes: Any) -> Iterator[None]:
    token = _CONTEXT.set(context()._replace(**changes))
    try:
        yield
    finally:
        _CONTEXT.reset(token)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def description(cls: type[T]) -> type[T]:
    """Make an immutable pydantic dataclass whose every complaint is an `InputError`."""
    pydantic.dataclasses.dataclass(frozen=True, config=ConfigDict(defer_build=True, extra="forbid"))(cls)
    validate = cls.__init__
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    positional = [field.name for field in fields if not field.kw_only]
    required = [field.name for field in fields if field.default is field.default_factory is dataclasses.MISSING]

    @functools.wraps(validate)
    def initialise(self: Any, /, *arguments: Any, **keys: Any) -> None:
        table = context().table or cls.__name__
        with blame(key=table), reading(table=table):
            if len(arguments) > len(positional):
                raise InputError(f"only these may be given without a name: {listing(positional)}.")
            for name, argument in zip(positional, arguments, strict=False):
                if name in keys:
                    raise InputError(f'"{name}" is given twice.')
                keys[name] = argument
            if hasattr(cls, "_arrange"):
                keys = cls._arrange(keys)  # type: ignore[attr-defined]
            check_keys(keys, [field.name for field in fields], required)
            if not cls.__pydantic_complete__:  # type: ignore[attr-defined]
                # Building the deferred schema installs pydantic's own __init__ again.
                pydantic.dataclasses.rebuild_dataclass(cls)  # type: ignore[arg-type]
                cls.__init__ = initialise  # type: ignore[assignment]
            validate(self, **keys)

    cls.__init__ = initialise  # type: ignore[assignment]
    return cls


def check_keys(given: Collection[str], known: Collection[str], required: Iterable[str] = ()) -> None:
    for name in given:
        if name not in known:
            raise InputError(f'unknown key "{name}".{nearest(str(name), known)} The keys are: {listing(known)}.')
    for name in required:
        if name not in given:
            raise InputError(f'the key "{name}" is missing.')


def checked(convert: Callable[[Any], Any], *, optional: bool = False) -> PlainValidator:
    """A field's validator, which names the field in what `convert` raises."""

    def validate(value: Any, info: Any) -> Any:
        with blame(key=f"{context().table} {info.field_name}"):
            return None if optional and value is None else convert(value)

    return PlainValidator(validate)


def build(cls: Callable[..., T], keys: Any, table: str) -> T:
    """An instance from the keys of a table."""
    with blame(key=table), reading(table=table):
        return cls(**mapping(keys))


def mapping(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of keys and values, not {shown(value)}.")
    return {str(key): item for key, item in value.items()}


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def number(value: Any) -> float:
    return evaluate_number(value, context().parameters)


def positive(value: Any) -> float:
    result = number(value)
    if result <= 0:
        raise InputError(f"must be positive, but is {result:g}.")
    return result


def whole(low: int, high: float = float("inf")) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        result = number(value)
        if abs(result - round(result)) > 1e-12 * abs(result) or not low <= round(result) <= high:
            span = f"of at least {low}" if high == float("inf") else f"from {low} to {high:,}"
            raise InputError(f"must be a whole number {span}, but is {result:g}.")
        return round(result)

    return convert


def flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, not {shown(value)}.")
    return bool(value)


def text(value: Any) -> str:
    """A name or a title. Groups that have only a number may be named by it."""
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise InputError(f"expected text in quotes, not {shown(value)}.")
    return str(value)


def choice(*options: str) -> Callable[[Any], str]:
    """One of some names, in any letter case and with any separator between its words."""

    def plain(name: str) -> str:
        return "_".join(name.casefold().replace("-", " ").split())

    def convert(value: Any) -> str:
        for option in options:
            if isinstance(value, str) and plain(value) == plain(option):
                return option
        hint = nearest(value, options) if isinstance(value, str) else ""
        raise InputError(f"{shown(value)} is not known.{hint} Choose from: {listing(options)}.")

    return convert


def datum(value: Any) -> Any:
    """A number, an expression, a table or a callable."""
    if isinstance(value, str | Table) or callable(value):
        return value
    if not isinstance(value, Mapping):
        return as_float(value)
    check_keys(value, ("table", "of"), ("table", "of"))
    rows, folder = value["table"], context().folder
    if is_list(rows):
        rows = [[number(entry) for entry in row] if is_list(row) else row for row in rows]
    elif isinstance(rows, str) and folder is not None:
        rows = locate(folder, rows)
    try:
        return Table(rows, value["of"])
    except InputError as error:
        raise InputError(f"{error.file}: {error.message}" if error.file else error.message) from None


def vector(value: Any) -> tuple[Any, ...]:
    return tuple(map(datum, value)) if is_list(value) else (datum(value),)


def tensor(value: Any) -> Any:
    if not is_list(value):
        return datum(value)
    return tuple(vector(row) if is_list(row) else datum(row) for row in value)


def _selector(value: Any) -> Any:
    if not isinstance(value, str) and not callable(value):
        raise InputError(f'expected a condition such as "x < 0.5", not {shown(value)}.')
    return value


class Frozen(Mapping[str, T]):
    """A mapping that cannot be changed and, unlike a mapping proxy, can be copied and sent to another process."""

    def __init__(self, items: Mapping[str, T] | None = None) -> None:
        self._items = dict(items or {})

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


Data: TypeAlias = Annotated[Any, checked(datum)]
OptionalData: TypeAlias = Annotated[Any, checked(datum, optional=True)]
Tensor: TypeAlias = Annotated[Any, checked(tensor)]
OptionalVector: TypeAlias = Annotated[Any, checked(vector, optional=True)]
Selector: TypeAlias = Annotated[Any, checked(_selector, optional=True)]
Positive: TypeAlias = Annotated[float, checked(positive)]
OptionalPositive: TypeAlias = Annotated[float | None, checked(positive, optional=True)]
OptionalName: TypeAlias = Annotated[str | None, checked(text, optional=True)]
