"""Bound data as bytes, for the way from rank 0 to another rank of the same run."""

import io
import pickle
from dataclasses import fields
from typing import Any

from fem.expressions.formula import Formula
from fem.expressions.tree import Node, walk

_Flat = list[tuple[str, list[int], Any, frozenset[str]]]


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """Formulas leave their compiled forms behind, and trees go flat, since a long sum is a deep one."""
        if isinstance(item, Formula):
            return Formula, tuple(getattr(item, field.name) for field in fields(item))
        if isinstance(item, Node):
            place = {node: at for at, node in enumerate(walk(item))}
            return _tree, ([(n.operation, [place[one] for one in n.arguments], n.value, n.names) for n in place],)
        return NotImplemented


def _tree(flat: _Flat) -> Node:
    nodes: list[Node] = []
    for operation, arguments, value, names in flat:
        nodes.append(Node(operation, tuple(nodes[at] for at in arguments), value, names))
    return nodes[-1]


def encode(item: Any) -> bytes:
    content = io.BytesIO()
    _Pickler(content, pickle.HIGHEST_PROTOCOL).dump(item)
    return content.getvalue()


def decode(content: bytes) -> Any:
    return pickle.loads(content)
