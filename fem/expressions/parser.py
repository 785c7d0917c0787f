"""From text to a tree, by precedence climbing. No text ever reaches Python's own parser."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import reduce
from typing import NoReturn

from fem.errors import InputError, nearest
from fem.expressions.operations import ALIASES, OPERATIONS, WHOLE_ORDERS
from fem.expressions.tree import ONE, Node, apply, number

MAX_LENGTH = 20_000
MAX_NESTING = 100
MAX_ORDER = 1000
KEYWORDS = ("and", "or", "not")

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=!]=|\S")
# Signs as word processors write them.
_TYPESET = {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!=", "π": "pi", "**": "^"}
_NOT, _COMPARISON, _SIGN = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "^": 8}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
_HINTS = {
    "=": 'Compare with "==".',
    "&": 'Write "and".',
    "|": 'Write "or", or abs(...).',
    ",": "Decimals take a point, not a comma.",
    "if": "Write where(condition, a, b).",
    "[": "Use round brackets.",
    ".": "An expression is a formula, not Python: write sin(x), not np.sin(x).",
}
_TRUE = number(1)
_COMPOSED = {"clip": 3, "heaviside": 1}
FUNCTIONS = sorted(name for name in (*OPERATIONS, *ALIASES, *_COMPOSED) if name[0].isalpha())


def parse(text: str, lookup: Callable[[str], Node], *, internal: bool = False) -> Node:
    """The tree of an expression. `lookup` gives the meaning of each name, or raises `InputError`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
    if not text.strip():
        raise InputError("the expression is empty.")
    parser = _Parser(unicodedata.normalize("NFC", text), lookup, internal)
    tree = parser.expression(0)
    parser.expect("")
    return tree


def mentioned(text: str) -> list[str]:
    """The names in an expression, other than those of functions."""
    tokens = [*_TOKEN.findall(unicodedata.normalize("NFC", text[:MAX_LENGTH])), ""]
    return [name for at, name in enumerate(tokens) if name.isidentifier() and tokens[at + 1] != "("]


def quoted(text: str) -> str:
    """An expression for a message: on one line, and cut short if it is long."""
    text = " ".join(text.split())
    return f'"{text}"' if len(text) <= 80 else f'"{text[:77]}..."'


class _Parser:
    def __init__(self, text: str, lookup: Callable[[str], Node], internal: bool) -> None:
        self.text, self.lookup, self.internal = text, lookup, internal
        self.tokens = [(_TYPESET.get(match[0], match[0]), match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.at = self.depth = 0

    @property
    def token(self) -> str:
        return self.tokens[self.at][0]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1][0]

    def expect(self, token: str) -> None:
        if self.token != token:
            if not self.token:
                raise InputError(f"a bracket is not closed in {quoted(self.text)}.")
            self.unexpected(
                'Products need a "*", and numbers take no units.' * (self.token[0].isalnum() or self.token == "(")
            )
        self.at += 1

    def unexpected(self, hint: str = "") -> NoReturn:
        token, start = self.tokens[self.at]
        if not token:
            raise InputError(f"the expression {quoted(self.text)} ends too early.")
        shown = quoted(token) if token.isprintable() else ascii(token)
        message = f"unexpected {shown} at character {start + 1} of {quoted(self.text)}. {_HINTS.get(token, hint)}"
        raise InputError(message.rstrip())

    def expression(self, floor: int) -> Node:
        """Operands joined by operators that bind more tightly than `floor`."""
        self.depth += 1
        # A bracket may hold an operator of each rank, and every one of them is a level here.
        if self.depth > 2 * MAX_NESTING + 2:
            raise InputError(f"the expression is nested too deeply: the limit is {MAX_NESTING} levels.")
        left = self.operand(floor)
        while (binding := _BINDING.get(self.token, 0)) > floor:
            if binding == _COMPARISON:
                left = self.comparisons(left)
                continue
            operator = self.take()
            right = self.expression(_SIGN if operator == "^" else binding)
            if operator == "and":
                left = apply("_both", _condition(left), _condition(right))
            elif operator == "or":
                left = _not(apply("_both", _not(left), _not(right)))
            else:
                left = apply("mod" if operator == "%" else operator, left, right)
        self.depth -= 1
        return left

    def comparisons(self, left: Node) -> Node:
        """A chain such as 0 < x <= 1."""
        result = ONE
        while _BINDING.get(self.token) == _COMPARISON:
            operator, right = self.take(), self.expression(_COMPARISON)
            if operator in ("==", "!="):
                link = apply("_truth", apply("-", left, right))
                link = _not(link) if operator == "==" else link
            else:
                link = apply(operator.replace(">", "<"), *((left, right) if "<" in operator else (right, left)))
            result, left = apply("_both", result, link), right
        return result

    def operand(self, floor: int) -> Node:
        token = self.token
        if token == "not" and floor <= _NOT:
            self.take()
            return _not(self.expression(_NOT))
        if token in ("+", "-"):
            self.take()
            operand = self.expression(_SIGN)
            return operand if token == "+" else apply("_negate", operand)
        if token == "(":
            self.take()
            inner = self.expression(0)
            self.expect(")")
            return inner
        if token != "." and token[:1] in tuple("0123456789."):
            if math.isinf(float(token)):
                raise InputError(f"the number {quoted(token)} is too large.")
            return number(float(self.take()))
        if not token.isidentifier() or token in KEYWORDS:
            self.unexpected()
        self.take()
        if self.token == ".":
            self.unexpected()
        if self.token != "(":
            return number(math.pi) if token == "pi" else self.lookup(token)
        if token not in FUNCTIONS and not self.internal:
            raise InputError(f"there is no function {quoted(token)}.{nearest(token, FUNCTIONS)}")
        arguments: list[Node] = []
        while not arguments or self.token == ",":
            self.take()
            arguments.append(self.expression(0))
        self.expect(")")
        return _call(token, arguments)


def _condition(node: Node) -> Node:
    """The node as 0 or 1."""
    negated = node.operation == "-" and node.arguments[0] is _TRUE
    return node if negated or node.operation in ("<", "<=", "_both", "_truth") else apply("_truth", node)


def _not(node: Node) -> Node:
    return apply("-", _TRUE, _condition(node))


def _call(written: str, arguments: list[Node]) -> Node:
    name = ALIASES.get(written, written)
    if name in ("min", "max", "hypot") and len(arguments) >= 2:
        return reduce(lambda left, right: apply(name, left, right), arguments)
    count = _COMPOSED.get(name) or len(OPERATIONS[name].slopes)
    if len(arguments) != count:
        raise InputError(f"{written} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.")
    if name == "clip":
        return apply("min", apply("max", *arguments[:2]), arguments[2])
    if name == "heaviside":
        return apply("*", number(0.5), apply("+", number(1), apply("sign", *arguments)))
    if name == "where":
        return apply(name, _condition(arguments[0]), *arguments[1:])
    for order in (argument.constant for argument in arguments[: OPERATIONS[name].orders]):
        if order is None or not abs(order) <= MAX_ORDER:
            raise InputError(f"the order of {written} comes first and must be a constant of at most {MAX_ORDER}.")
        if name in WHOLE_ORDERS and (order < 0 or order % 1):
            raise InputError(f"the order of {written} must be a whole number that is not negative, not {order:g}.")
    return apply(name, *arguments)
