"""The [verify] table: what a case must come to, and how nearly."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fem.errors import InputError, blame
from fem.model.case import Case
from fem.model.fields import check_keys, choice, is_list, mapping, number, positive, reading, text, whole
from fem.solution.norms import NORMS

METHODS = ("fe", "fv")
TOLERANCE = 1e-3
VOLUME_TOLERANCE = 1e-2
"""Finite volumes are of second order, on meshes that were chosen for elements of a higher one."""
_KEYS = ("source", "expected", "eigenvalues", "tolerance", "within", "methods", "skip", "exclude", "order")


@dataclass(frozen=True)
class Order:
    """Studies at each of `degrees`, from the case's mesh with every size times `coarsen`."""

    degrees: tuple[int, ...]
    levels: int
    coarsen: float


@dataclass(frozen=True)
class Expectation:
    """`tolerance` is None for a case that checks orders alone. `skip` holds norms, with why they cannot apply."""

    source: str
    expected: Mapping[str, float]
    eigenvalues: tuple[float, ...]
    tolerance: float | None
    within: Mapping[str, float]
    methods: tuple[str, ...]
    skip: Mapping[str, str]
    exclude: str | None
    order: Order | None


def read_expectation(case: Case) -> Expectation:
    """A case with [exact] needs no [verify] table."""
    table = case.verify or {}

    def read(key: str, convert: Any, default: Any) -> Any:
        with blame(key=f"[verify] {key}"):
            return convert(table[key]) if key in table else default

    with blame(file=case.path, key="[verify]"), reading(parameters=case.parameters):
        check_keys(table, _KEYS)
        expected = read("expected", lambda value: _values(value, case.table.get("quantity", {}), number), {})
        eigenvalues = read("eigenvalues", lambda value: _eigenvalues(value, case), ())
        order = read("order", lambda value: _order(value, case), None)
        compared = case.exact is not None and case.modes is None
        for key in ("skip", "exclude", "order"):
            if key in table and not compared:
                raise InputError("this needs a field to compare with an [exact] table.", key=f"[verify] {key}")
        skip = read("skip", lambda value: _values(value, NORMS, text), {})
        if not (expected or eigenvalues or order or (compared and len(skip) < len(NORMS))):
            raise InputError(
                'there is nothing to verify. Give an [exact] table, or "expected" values or "eigenvalues".'
            )

        def within(value: Any) -> dict[str, float]:
            if isinstance(value, Mapping):
                return _values(value, expected, positive)
            return dict.fromkeys(expected, positive(value))

        both = case.table["equation"]["kind"].casefold() != "wave" and case.modes is None
        stated = "method" in case.table.get("solver", {}) or not both
        return Expectation(
            source=read("source", text, ""),
            expected=expected,
            eigenvalues=eigenvalues,
            tolerance=read("tolerance", positive, None if order and not expected else TOLERANCE),
            within=read("within", within, {}),
            methods=read(
                "methods", lambda v: _listed(v, choice(*METHODS)), (case.solver.method,) if stated else METHODS
            ),
            skip=skip,
            exclude=read("exclude", _exclude, None),
            order=order,
        )


def _values(value: Any, names: Any, convert: Any) -> dict[str, Any]:
    keys = mapping(value)
    check_keys(keys, names)
    return {name: convert(item) for name, item in keys.items()}


def _listed(value: Any, convert: Any) -> tuple[Any, ...]:
    if not is_list(value) or not len(value):
        raise InputError("expected a list with at least one entry.")
    return tuple(map(convert, value))


def _eigenvalues(value: Any, case: Case) -> tuple[float, ...]:
    values = _listed(value, number)
    count = case.modes.count if case.modes else 0
    if len(values) > count:
        raise InputError(f"there are {len(values)} of these, so [modes] needs a count of at least that, not {count}.")
    return values


def _exclude(value: Any) -> str:
    keys = mapping(value)
    check_keys(keys, ("where", "why"), ("where", "why"))
    return text(keys["where"])


def _order(value: Any, case: Case) -> Order:
    keys = mapping(value)
    check_keys(keys, ("degrees", "levels", "coarsen"))
    degrees = _listed(keys.get("degrees", [case.solver.degree or 2]), whole(1, 3))
    return Order(degrees, whole(2, 12)(keys.get("levels", 3)), positive(keys.get("coarsen", 1)))
