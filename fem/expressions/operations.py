"""Every operator and function of the expression language: its values, its derivatives and where it is not smooth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Function = Callable[..., Any]


@dataclass(frozen=True)
class Operation:
    """`slopes` holds the derivative by each argument, as an expression in the arguments a, b and c.

    Where there is a `piece`, the operation is smooth as long as that function of the arguments keeps its value.
    `shape` says how a smooth one can hide a narrow feature. The first `orders` arguments must be constants.
    """

    function: Function
    slopes: tuple[str, ...]
    piece: Function | None = None
    jumps: bool = False
    shape: Literal["front", "peak", "wave", None] = None
    orders: int = 0


def _special(name: str, *, whole: int = 0) -> Function:
    def function(*arguments: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*map(int, arguments[:whole]), *arguments[whole:])

    return function


def _power(base: Any, exponent: Any) -> Any:
    # The C library's pow is some thirty times slower than a product.
    if isinstance(exponent, float) and exponent in (2.0, 3.0, 4.0):
        square = base * base
        return square if exponent == 2 else square * (base if exponent == 3 else square)
    return np.power(base, exponent)


# A condition is 1 or 0, or NaN where it compares something undefined: that must not pass for false.
def _less(a: Any, b: Any) -> Any:
    return np.heaviside(b - a, 0.0)


def _at_most(a: Any, b: Any) -> Any:
    return np.heaviside(b - a, 1.0)


def _truth(a: Any) -> Any:
    return np.abs(np.sign(a))


def _both(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition, a, b) + 0.0 * condition


def _chain(outer: Any, inner: Any) -> Any:
    """The chain rule's product: zero where the inner function is flat, even if the outer slope is infinite."""
    return np.where(inner == 0, 0.0, outer * inner)


def _negative(a: Any) -> Any:
    return a < 0


def _smooth(function: Function, *slopes: str) -> Operation:
    return Operation(function, slopes)


def _step(function: Function, arguments: int = 1) -> Operation:
    return Operation(function, ("0",) * arguments, piece=function, jumps=True)


def _bessel(name: str, slope: str, *, whole: int = 0) -> Operation:
    return Operation(_special(name, whole=whole), ("0", slope), orders=1)


OPERATIONS: dict[str, Operation] = {
    "+": _smooth(np.add, "1", "1"),
    "-": _smooth(np.subtract, "1", "-1"),
    "*": _smooth(np.multiply, "b", "a"),
    "/": _smooth(np.divide, "1/b", "-a/b/b"),
    "^": _smooth(_power, "b*a^(b - 1)", "a^b*log(a)"),
    "<": _step(_less, 2),
    "<=": _step(_at_most, 2),
    "_negate": _smooth(np.negative, "-1"),
    "_truth": _step(_truth),
    "_both": _smooth(_both, "0", "0"),
    "_chain": _smooth(_chain, "b", "a"),
    "_gegenbauer": Operation(
        _special("eval_gegenbauer", whole=1), ("0", "0", "2*b*_gegenbauer(a - 1, b + 1, c)"), orders=2
    ),
    "_polygamma": Operation(_special("polygamma", whole=1), ("0", "_polygamma(a + 1, b)"), orders=1),
    "where": _smooth(_where, "0", "a", "1 - a"),
    "abs": Operation(np.abs, ("sign(a)",), piece=_negative),
    "min": Operation(np.minimum, ("a <= b", "b < a"), piece=np.less),
    "max": Operation(np.maximum, ("b <= a", "a < b"), piece=np.less),
    "sign": _step(np.sign),
    "floor": _step(np.floor),
    "ceil": _step(np.ceil),
    "mod": Operation(np.mod, ("1", "-floor(a/b)"), piece=np.floor_divide, jumps=True),
    "atan2": Operation(
        np.arctan2, ("b/(a^2 + b^2)", "-a/(a^2 + b^2)"), piece=lambda a, b: (a < 0) & (b < 0), jumps=True
    ),
    "hypot": _smooth(np.hypot, "a/hypot(a, b)", "b/hypot(a, b)"),
    "sqrt": _smooth(np.sqrt, "0.5/sqrt(a)"),
    "cbrt": _smooth(np.cbrt, "1/(3*cbrt(a)^2)"),
    "exp": Operation(np.exp, ("exp(a)",), shape="peak"),
    "expm1": Operation(np.expm1, ("exp(a)",), shape="peak"),
    "log": _smooth(np.log, "1/a"),
    "log1p": _smooth(np.log1p, "1/(1 + a)"),
    "log2": _smooth(np.log2, "1/(a*log(2))"),
    "log10": _smooth(np.log10, "1/(a*log(10))"),
    "sin": Operation(np.sin, ("cos(a)",), shape="wave"),
    "cos": Operation(np.cos, ("-sin(a)",), shape="wave"),
    "tan": Operation(np.tan, ("1 + tan(a)^2",), shape="wave"),
    "asin": _smooth(np.arcsin, "1/sqrt(1 - a^2)"),
    "acos": _smooth(np.arccos, "-1/sqrt(1 - a^2)"),
    "atan": Operation(np.arctan, ("1/(1 + a^2)",), shape="front"),
    "sinh": Operation(np.sinh, ("cosh(a)",), shape="front"),
    "cosh": Operation(np.cosh, ("sinh(a)",), shape="front"),
    "tanh": Operation(np.tanh, ("1/cosh(a)^2",), shape="front"),
    "asinh": Operation(np.arcsinh, ("1/hypot(1, a)",), shape="front"),
    "acosh": _smooth(np.arccosh, "1/sqrt(a^2 - 1)"),
    "atanh": _smooth(np.arctanh, "1/(1 - a^2)"),
    "erf": Operation(_special("erf"), ("2/sqrt(pi)*exp(-a^2)",), shape="front"),
    "erfc": Operation(_special("erfc"), ("-2/sqrt(pi)*exp(-a^2)",), shape="front"),
    "erfcx": Operation(_special("erfcx"), ("2*a*erfcx(a) - 2/sqrt(pi)",), shape="front"),
    "gamma": _smooth(_special("gamma"), "gamma(a)*_polygamma(0, a)"),
    "j0": Operation(_special("j0"), ("-j1(a)",), shape="wave"),
    "j1": Operation(_special("j1"), ("(j0(a) - besselj(2, a))/2",), shape="wave"),
    "y0": Operation(_special("y0"), ("-y1(a)",), shape="wave"),
    "y1": Operation(_special("y1"), ("y0(a) - y1(a)/a",), shape="wave"),
    "i0": _smooth(_special("i0"), "i1(a)"),
    "i1": _smooth(_special("i1"), "(i0(a) + besseli(2, a))/2"),
    "k0": Operation(_special("k0"), ("-k1(a)",), shape="front"),
    "k1": Operation(_special("k1"), ("-k0(a) - k1(a)/a",), shape="front"),
    "besselj": _bessel("jv", "(besselj(a - 1, b) - besselj(a + 1, b))/2"),
    "bessely": _bessel("yv", "(bessely(a - 1, b) - bessely(a + 1, b))/2"),
    "besseli": _bessel("iv", "(besseli(a - 1, b) + besseli(a + 1, b))/2"),
    "besselk": _bessel("kv", "-(besselk(a - 1, b) + besselk(a + 1, b))/2"),
    "spherical_jn": _bessel(
        "spherical_jn", "(a*spherical_jn(abs(a - 1), b) - (a + 1)*spherical_jn(a + 1, b))/(2*a + 1)", whole=1
    ),
    "spherical_yn": _bessel("spherical_yn", "a/b*spherical_yn(a, b) - spherical_yn(a + 1, b)", whole=1),
    "legendre": _bessel("eval_legendre", "_gegenbauer(a - 1, 1.5, b)", whole=1),
    "assoc_legendre": Operation(
        lambda degree, order, x: _special("lpmv")(order, degree, x),
        ("0", "0", "((a - b + 1)*assoc_legendre(a + 1, b, c) - (a + 1)*c*assoc_legendre(a, b, c))/(c^2 - 1)"),
        orders=2,
    ),
}

WHOLE_ORDERS = frozenset({"spherical_jn", "spherical_yn", "legendre", "assoc_legendre"})

ALIASES = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"ln": "log", "pow": "^", "minimum": "min", "maximum": "max"},
    **{"jv": "besselj", "jn": "besselj", "yv": "bessely", "yn": "bessely", "iv": "besseli", "kv": "besselk"},
}
