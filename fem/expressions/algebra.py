"""Rewriting trees: derivatives, and separation of position from time."""

from functools import reduce

from fem.expressions.operations import OPERATIONS
from fem.expressions.parser import parse
from fem.expressions.tree import ONE, ZERO, Node, apply, walk

_MOST_PRODUCTS = 16
Products = list[tuple[Node, Node]]


def derivative(root: Node, name: str) -> Node:
    """The derivative by a variable, piece by piece: a jump adds nothing."""
    slopes: dict[Node, Node] = {}
    for node in walk(root):
        inner = [slopes[argument] for argument in node.arguments]
        if name not in node.names:
            slopes[node] = ZERO
        elif node.operation == "variable":
            slopes[node] = ONE
        elif node.operation == "where":
            slopes[node] = apply("where", node.arguments[0], *inner[1:])
        else:
            terms = [_chained(_partial(node, at), slope) for at, slope in enumerate(inner) if slope.constant != 0]
            slopes[node] = _total(terms)
    return slopes[root]


def _partial(node: Node, at: int) -> Node:
    if node.operation in ("table", "call"):
        return apply(node.operation, *node.arguments, value=node.value.slope(at))
    arguments = dict(zip("abc", node.arguments, strict=False))
    return parse(OPERATIONS[node.operation].slopes[at], arguments.__getitem__, internal=True)


def _chained(outer: Node, inner: Node) -> Node:
    return apply("_chain" if inner.names and outer.names else "*", outer, inner)


def _total(terms: list[Node]) -> Node:
    return reduce(lambda left, right: apply("+", left, right), terms, ZERO)


def separate(root: Node) -> Products | None:
    """The tree as a short sum of products f(position)·g(t), or None."""
    if "u" in root.names:
        return None
    parts: dict[Node, Products | None] = {}
    for node in walk(root):
        if "t" not in node.names:
            parts[node] = [(node, ONE)] if node.names else [(ONE, node)]
        elif node.names == {"t"}:
            parts[node] = [(ONE, node)]
        else:
            known = [part for argument in node.arguments if (part := parts[argument]) is not None]
            products = _distribute(node, known) if len(known) == len(node.arguments) else None
            parts[node] = _gathered(products) if products and len(products) <= _MOST_PRODUCTS else None
    return parts[root]


def _distribute(node: Node, parts: list[Products]) -> Products | None:
    operation, first, last = node.operation, parts[0], parts[-1]
    if operation in ("-", "_negate"):
        return (first if operation == "-" else []) + [(f, apply("_negate", g)) for f, g in last]
    if operation == "+":
        return first + last
    if operation == "*" or (operation == "_both" and len(first) == len(last) == 1):
        return [(apply(operation, f, p), apply(operation, g, q)) for f, g in first for p, q in last]
    if operation == "/" and len(last) == 1:
        return [(apply("/", f, last[0][0]), apply("/", g, last[0][1])) for f, g in first]
    if operation == "^" and len(first) == 1 and (node.arguments[1].constant or 0.5) % 1 == 0:
        return [(apply("^", first[0][0], node.arguments[1]), apply("^", first[0][1], node.arguments[1]))]
    if operation == "where" and len(first) == 1:
        # The condition is here·now. It stays a `where`, because the branch that is not taken may be undefined.
        here, now = first[0]
        if not all(factor is ONE or factor.names for factor in (here, now)):
            return None
        products = [(apply("where", here, f, ZERO), apply("where", now, g, ZERO)) for f, g in parts[1]]
        for f, g in last:
            products.append((apply("where", here, ZERO, f), g))
            products.append((apply("where", here, f, ZERO), apply("where", now, ZERO, g)))
        return [(f, g) for f, g in products if f.constant != 0 and g.constant != 0]
    return None


def _gathered(products: Products) -> Products:
    """Join the products that are of position alone, and those that are of time alone."""
    steady = [apply("*", f, g) for f, g in products if not g.names]
    uniform = [apply("*", f, g) for f, g in products if g.names and not f.names]
    mixed = [(f, g) for f, g in products if f.names and g.names]
    return [(_total(steady), ONE)] * bool(steady) + [(ONE, _total(uniform))] * bool(uniform) + mixed
