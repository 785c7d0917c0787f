"""Numbers, expressions, tables and callables as data of a problem."""

from fem.expressions.binding import bind, compile_function, constant
from fem.expressions.datum import Datum, Landmark
from fem.expressions.scope import evaluate_number, resolve_parameters
from fem.expressions.table import Table

__all__ = [
    "Datum",
    "Landmark",
    "Table",
    "bind",
    "compile_function",
    "constant",
    "evaluate_number",
    "resolve_parameters",
]
