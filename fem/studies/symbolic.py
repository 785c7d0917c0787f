"""Expression trees to SymPy and back. No text passes between the two, so nothing that a user wrote is ever run."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import sympy

from fem.errors import InputError
from fem.expressions.algebra import derivative
from fem.expressions.tree import Node, apply, number, variable, walk

_NAMED = (
    *("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh", "erf", "erfc"),
)


def _power(base: Any, exponent: Any) -> Any:
    """A whole exponent is made exact, so that r^4 becomes a polynomial and loses its 0/0 on the axis."""
    whole = exponent.is_Float and abs(exponent) <= 64 and float(exponent).is_integer()
    return base ** (int(exponent) if whole else exponent)


_NATIVE: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "_chain": operator.mul,
    "/": operator.truediv,
    "^": _power,
    "_negate": operator.neg,
    "sqrt": sympy.sqrt,
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    **{name: getattr(sympy, name) for name in _NAMED},
}


class Translator:
    """Tables, callables and the operations that SymPy lacks travel as functions that know their own derivatives.

    With `radial`, x is a radius and equals its absolute value.
    """

    def __init__(self, *, radial: bool = False) -> None:
        self._radial = radial
        self._functions: dict[tuple[str, int], Any] = {}
        self._origins: dict[Any, Node] = {}

    def to_sympy(self, root: Node, values: Mapping[str, Any] | None = None) -> Any:
        """The tree with `values` in place of some of its variables."""
        done: dict[Node, Any] = {}
        for node in walk(root):
            arguments = [done[argument] for argument in node.arguments]
            if node.constant is not None:
                done[node] = (sympy.Integer if node.constant in (-1, 0, 1) else sympy.Float)(node.constant)
            elif node.operation == "variable":
                done[node] = (values or {}).get(node.value, sympy.Symbol(node.value))
            elif self._radial and node.operation == "abs" and arguments[0] == sympy.Symbol("x"):
                done[node] = arguments[0]
            else:
                done[node] = (_NATIVE.get(node.operation) or self._function(node))(*arguments)
        return done[root]

    def to_tree(self, expression: Any) -> Node:
        done: dict[Any, Node] = {}

        def convert(part: Any) -> Node:
            if part not in done:
                done[part] = self._node(part, [convert(argument) for argument in part.args])
            return done[part]

        return convert(sympy.S.Zero + expression)

    def _node(self, part: Any, arguments: list[Node]) -> Node:
        name = type(part).__name__
        if part.is_Symbol:
            return variable(part.name)
        if not arguments and part.is_real:
            return number(float(part))
        if part.is_Add or part.is_Mul:
            return reduce(lambda left, right: apply("+" if part.is_Add else "*", left, right), arguments)
        if part.is_Pow:
            return apply("sqrt", arguments[0]) if part.exp == sympy.S.Half else apply("^", *arguments)
        if origin := self._origins.get(part.func):
            return apply(origin.operation, *arguments, value=origin.value)
        if name in _NAMED:
            return apply(name, *arguments)
        raise InputError(f"the derived data hold {part}, which is not a real function of position and time.")

    def _function(self, node: Node) -> Any:
        key = node.operation, id(node.value)
        if key not in self._functions:
            members = {"_eval_derivative": lambda call, symbol: self._derivative(call, symbol), "_eval_evalf": _stay}
            # SymPy takes two functions of one name for the same function.
            name = node.operation if node.value is None else f"{node.operation}_{len(self._functions)}"
            self._functions[key] = type(name, (sympy.Function,), members)
            self._origins[self._functions[key]] = node
        return self._functions[key]

    def _derivative(self, call: Any, symbol: Any) -> Any:
        origin = self._origins[call.func]
        if origin.operation == "where":
            # The branch that is not taken may be undefined, so it cannot be multiplied by zero.
            return call.func(call.args[0], *(branch.diff(symbol) for branch in call.args[1:]))
        values = {f"_{at}": argument for at, argument in enumerate(call.args)}
        slots = [number(float(value)) if value.is_Number else variable(name) for name, value in values.items()]
        node = apply(origin.operation, *slots, value=origin.value)
        slopes = {name: slope for name, value in values.items() if (slope := value.diff(symbol)) != 0}
        return sympy.Add(*(self.to_sympy(derivative(node, name), values) * slope for name, slope in slopes.items()))


def _stay(call: Any, precision: int) -> None:
    """Keeps SymPy from evaluating one of our functions by another of the same name."""
