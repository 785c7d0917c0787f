"""Conductivity as a scalar, a diagonal or a symmetric positive definite matrix."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any

from fem.errors import InputError
from fem.expressions import constant
from fem.expressions.formula import Bound, Formula
from fem.expressions.parser import parse

_MINORS = {
    2: "k00*k11 - k01*k10",
    3: "k00*(k11*k22 - k12*k21) - k01*(k10*k22 - k12*k20) + k02*(k10*k21 - k11*k20)",
}


def bind_tensor(
    value: Any, key: str, bind: Callable[[Any, str, Bound | None], Formula], dimension: int | None, *, may_vanish: bool
) -> tuple[Formula, ...]:
    """One component for a scalar, else the matrix row by row."""
    bound: Bound = "non-negative" if may_vanish else "positive"
    if not isinstance(value, tuple):
        return (bind(value, key, bound),)
    size = len(value)
    widths = {len(row) if isinstance(row, tuple) else None for row in value}
    if widths not in ({None}, {size}) or size not in ((dimension,) if dimension else (1, 2, 3)):
        count = dimension or "d"
        mesh = f"a {dimension}D mesh" if dimension else "a mesh of dimension d"
        raise InputError(
            f"on {mesh} this takes one value, a list of {count} (the diagonal) or a {count} by {count} matrix."
        )
    places = [(i, j) for i in range(size) for j in range(size)]
    if widths == {None}:
        return tuple(bind(value[i], key, bound) if i == j else constant(0, key=key) for i, j in places)
    entries = [bind(value[i][j], key, bound if i == j else None) for i, j in places]
    if all(entry.constant == 0 for (i, j), entry in zip(places, entries, strict=True) if i != j):
        return tuple(entries)
    trees = {f"k{i}{j}": entry.tree for (i, j), entry in zip(places, entries, strict=True)}

    def guard(text: str, demand: str) -> Formula:
        return Formula(parse(text, trees.__getitem__), key, "positive", complaint=f"the matrix is not {demand}")

    guards = [
        guard(f"abs(k{i}{j} - k{j}{i}) <= 1e-12*(k{i}{i} + k{j}{j})", "symmetric")
        for i, j in combinations(range(size), 2)
    ]
    guards += [guard(_MINORS[order], "positive definite") for order in range(2, size + 1)]
    # Constant guards have been checked by now. The entries are evaluated together, so one can carry the rest.
    carrier = max(range(len(entries)), key=lambda at: len(entries[at].variables))
    entries[carrier] = replace(entries[carrier], guards=tuple(guard for guard in guards if guard.variables))
    return tuple(entries)


def as_matrix(components: tuple[Formula, ...], dimension: int) -> tuple[Formula, ...]:
    if len(components) > 1:
        return components
    zero = constant(0, key=components[0].key)
    return tuple(components[0] if i == j else zero for i in range(dimension) for j in range(dimension))
