"""Expression trees. Nothing here recurses, so a long sum is no deeper a problem than a short one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.expressions.operations import OPERATIONS, Function


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """An operation on `arguments`, or one of these, with its `value`:

    "number" (a float), "variable" (its name), "table" (a `Curve`) or "call" (a `PythonCall`).
    `names` are the variables below the node.
    """

    operation: str
    arguments: tuple["Node", ...] = ()
    value: Any = None
    names: frozenset[str] = frozenset()

    @property
    def constant(self) -> float | None:
        return float(self.value) if self.operation == "number" else None

    @property
    def function(self) -> Function:
        return self.value if self.operation in ("table", "call") else OPERATIONS[self.operation].function


def number(value: float) -> Node:
    return Node("number", value=np.float64(value))


def variable(name: str) -> Node:
    return Node("variable", value=name, names=frozenset({name}))


ZERO, ONE = number(0), number(1)


def apply(operation: str, *arguments: Node, value: Any = None) -> Node:
    """A new node, with constants folded and idle operations left out."""
    node = Node(operation, arguments, value, frozenset().union(*(argument.names for argument in arguments)))
    if not node.names:
        with np.errstate(all="ignore"):
            return number(node.function(*(argument.value for argument in arguments)))
    first, last = arguments[0].constant, arguments[-1].constant
    if operation in ("*", "_chain", "_both"):
        if first == 0 or last == 0:
            return ZERO
        if first == 1 or last == 1:
            return arguments[first == 1]
    if (operation in ("+", "-") and last == 0) or (operation in ("/", "^") and last == 1):
        return arguments[0]
    if operation == "+" and first == 0:
        return arguments[1]
    if operation == "^" and last == 0:
        return ONE
    if operation == "where" and first in (0, 1):
        return arguments[1 if first else 2]
    if operation == "where" and last is not None and last == arguments[1].constant:
        return arguments[1]
    return node


def walk(*roots: Node) -> list[Node]:
    """Every node once, each after its arguments."""
    done: dict[Node, None] = {}
    stack = list(reversed(roots))
    while stack:
        waiting = [argument for argument in stack[-1].arguments if argument not in done]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            done[stack.pop()] = None
    return list(done)


def evaluator(roots: Iterable[Node], names: Iterable[str]) -> Callable[..., list[Any]]:
    """A function from the values of the variables `names` to those of the `roots`.

    The caller silences NumPy's warnings. Intermediate arrays are dropped after their last use.
    """
    roots, names = list(roots), list(names)
    slot: dict[Node, int] = {}
    fixed: list[Any] = []
    steps = []
    for node in walk(*roots):
        if node.operation == "variable":
            slot[node] = names.index(node.value)
            continue
        slot[node] = len(names) + len(fixed)
        fixed.append(node.value if node.operation == "number" else None)
        if node.arguments:
            steps.append((node.function, [slot[argument] for argument in node.arguments], slot[node]))
    results = [slot[root] for root in roots]
    last_use = {source: target for _, sources, target in steps for source in sources if source not in results}
    tape = [
        (function, sources, target, [source for source in sources if last_use.get(source) == target])
        for function, sources, target in steps
    ]

    def evaluate(*inputs: Any) -> list[Any]:
        values = [*inputs, *fixed]
        for function, sources, target, spent in tape:
            values[target] = function(*[values[source] for source in sources])
            for source in spent:
                values[source] = None
        return [values[result] for result in results]

    return evaluate
