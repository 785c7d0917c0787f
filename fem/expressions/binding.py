"""From what a user states to something that can be evaluated."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError, blame
from fem.expressions.calls import call_tree
from fem.expressions.formula import Bound, Formula
from fem.expressions.parser import parse
from fem.expressions.scope import Scope, as_float, unknown_name
from fem.expressions.table import Curve, Table
from fem.expressions.tree import Node, apply, evaluator, number, variable


def bind(
    value: object,
    *,
    key: str,
    dimension: int | None,
    coordinates: str = "cartesian",
    parameters: Mapping[str, float] | None = None,
    allowed: Collection[str] = ("position", "t", "u"),
    bound: Bound | None = None,
) -> Formula:
    """A number, an expression, a table or a callable as a `Datum`. Without a `dimension` it is merely checked."""
    with blame(key=key):
        scope = Scope(parameters, allowed, dimension, coordinates)
        if isinstance(value, str):
            tree = parse(value, scope)
        elif isinstance(value, Table):
            tree = apply("table", scope(value.of), value=Curve(value))
        elif callable(value):
            tree = call_tree(value, scope)
        else:
            tree = number(as_float(value))
        return Formula(tree, key, bound)


def constant(value: float, *, key: str = "") -> Formula:
    """A number as a `Datum`."""
    return Formula(number(value), key)


class ArrayFunction:
    """An expression as a function of arrays, in the order of its variables. `used` holds the names that it mentions."""

    def __init__(self, text: str, variables: Iterable[str], parameters: Mapping[str, float]) -> None:
        self._variables = tuple(variables)
        used = set()

        def lookup(name: str) -> Node:
            if name not in self._variables and name not in parameters:
                raise unknown_name(name, [*self._variables, *parameters])
            used.add(name)
            return variable(name) if name in self._variables else number(parameters[name])

        self._evaluate = evaluator([parse(text, lookup)], self._variables)
        self.used = frozenset(used)

    def __call__(self, *arguments: Any) -> Floats:
        """A new array in the shape that the arguments broadcast to. It is NaN where the expression is undefined."""
        if len(arguments) != len(self._variables):
            raise InputError(f"the expression takes values of {', '.join(self._variables)}.")
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        values = np.empty(np.broadcast_shapes(*(array.shape for array in arrays)))
        with np.errstate(all="ignore"):
            values[...] = self._evaluate(*arrays)[0]
        return values


def compile_function(
    text: str, variables: Iterable[str], parameters: Mapping[str, float] | None = None
) -> ArrayFunction:
    """An expression of any named variables, with no mesh behind it."""
    return ArrayFunction(text, variables, parameters or {})
