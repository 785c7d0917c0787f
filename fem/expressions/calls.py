"""Python callables as data."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import BadValue, FemError, InputError, listing, nearest
from fem.expressions.scope import VARIABLES, Scope
from fem.expressions.tree import Node, apply


@dataclass(frozen=True)
class PythonCall:
    """A user's function of the variables `names`, of which the first `positional` cannot be passed by name."""

    function: Callable[..., Any]
    names: tuple[str, ...]
    positional: int = 0

    def __call__(self, *arguments: Any) -> Floats:
        # Read-only views, so that a function which works in place cannot move the mesh or change the field.
        shape = np.broadcast_shapes(*map(np.shape, arguments))
        arguments = tuple(np.broadcast_to(argument, shape) if np.ndim(argument) else argument for argument in arguments)
        try:
            try:
                result = self._once(*arguments)
            except (TypeError, ValueError):
                if not shape:
                    raise
                # Written for single numbers, with `if` or `math`.
                result = [self._once(*single) for single in np.broadcast(*arguments)]
                result = np.reshape(result, shape + np.shape(result)[1:])
        except FemError:
            raise
        except Exception as error:
            kind = BadValue if isinstance(error, ArithmeticError | ValueError) else InputError
            raise kind(f"the function raised {type(error).__name__}: {error}") from error
        values = np.asarray(result)
        if values.dtype.kind not in "biuf" or values.shape not in ((), shape):
            got = f"shape {values.shape}" if values.dtype.kind in "biuf" else f"{values.dtype.name} values"
            raise InputError(f"the function must return real numbers in its arguments' shape {shape}, not {got}.")
        return values.astype(float)

    def quickly(self, *arguments: Any) -> Floats | None:
        """The values, if the function takes these arguments as they are, in one call."""
        try:
            return np.broadcast_to(np.asarray(self._once(*arguments), dtype=float), np.broadcast(*arguments).shape)
        except Exception:
            return None

    def _once(self, *arguments: Any) -> Any:
        named = dict(zip(self.names[self.positional :], arguments[self.positional :], strict=True))
        return self.function(*arguments[: self.positional], **named)

    def slope(self, at: int) -> "PythonCall":
        """The derivative by one argument, from central differences."""

        def difference(*arguments: Any) -> Floats:
            middle = arguments[at]
            step = 6e-6 * np.maximum(np.abs(middle), 1e-2 * np.max(np.abs(middle), initial=0) or 1.0)
            below, above = middle - step, middle + step
            low, high = (self(*arguments[:at], shifted, *arguments[at + 1 :]) for shifted in (below, above))
            return np.asarray((high - low) / (above - below))

        return PythonCall(difference, self.names, len(self.names))


def call_tree(function: Callable[..., Any], scope: Scope) -> Node:
    """The tree that calls a function with the variables and parameters that it names."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        raise InputError("the function does not name its arguments. Wrap it, as in lambda x: f(x).") from None
    names: list[str] = []
    positional = 0
    for name, argument in signature.parameters.items():
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            if not names:
                raise InputError("the function does not name its arguments. Wrap it, as in lambda x: f(x).")
        elif name in scope.variables or argument.default is argument.empty:
            if name not in VARIABLES and name not in scope.parameters:
                raise InputError(
                    f'the function has the argument "{name}".{nearest(name, scope.variables)}'
                    f" Arguments are passed by name: {listing([*scope.variables, *scope.parameters])}."
                )
            names.append(name)
            positional += argument.kind is argument.POSITIONAL_ONLY
    return apply("call", *map(scope, names), value=PythonCall(function, tuple(names), positional))
