"""Expected values come from Python's own arithmetic, the math module, closed forms and finite differences."""

import math
import random

import numpy as np
import pytest

from fem.errors import BadValue, InputError
from fem.expressions import bind, compile_function, evaluate_number, resolve_parameters
from fem.expressions.operations import OPERATIONS
from fem.expressions.parser import MAX_LENGTH, MAX_NESTING

POINTS = np.array([[0.3, 0.4], [-1.2, 0.5], [2.0, -1.0]])
X, Y = POINTS.T


def plane(value, **options):
    return bind(value, key="[k]", dimension=2, **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2*3^2", 18),
        ("2^-1*4", 2),
        ("1 + 2**2", 5),
        ("8/4/2", 1),
        ("-7 % 3", 2),
        ("1 < 2 < 2", 0),
        ("1 < 2 <= 2", 1),
        ("(1 < 2) + (2 < 3)", 2),
        ("not 1 > 2 and 0 or 3 == 3", 1),
        ("not 0 and 0", 0),
        ("max(1, 5, 3) - min(2, 4)", 3),
        ("clip(7, 0, 2) + heaviside(0)", 2.5),
        ("2 × 3 − .5e1", 1),
        ("legendre(2, 0.5)", -0.125),
        ("assoc_legendre(3, 2, 0.5)", 15 * 0.5 * 0.75),
        ("spherical_jn(0, 2)", math.sin(2) / 2),
        ("besselj(0.5, 2)", math.sin(2) / math.sqrt(math.pi)),
        ("erfc(0.3) + ln(2)", math.erfc(0.3) + math.log(2)),
    ],
)
def test_values(text, expected):
    assert evaluate_number(text) == pytest.approx(expected, rel=1e-13)


def random_text(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "2.0", "0.5", "3.0", "1.0", "0.0"])
    a, b = random_text(rng, depth - 1), random_text(rng, rng.randrange(depth))
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "({}) * ({})", "-{}", "({})^2", "{}^2", "sin({})", "abs({})"]
    return rng.choice([*forms, "max({}, {})", "({} < {})"]).format(a, b)


def test_random_expressions_agree_with_python():
    rng, compared = random.Random(1), 0
    for _ in range(600):
        text = random_text(rng, 4)
        try:
            expected = float(eval(text.replace("^", "**"), {"x": 0.7, "y": -1.3, "sin": math.sin}))
        except ArithmeticError:
            continue
        if abs(expected) < 1e6:
            compared += 1
            assert compile_function(text, ("x", "y"))(0.7, -1.3) == pytest.approx(expected, rel=1e-8, abs=1e-9), text
    assert compared > 400


def test_random_text_is_evaluated_or_refused():
    rng, accepted = random.Random(2), 0
    pieces = [*"xtu1()(),+-*/^<=.'[_é²\0", " ", "sin(", "where(", "legendre(", "not ", " and ", "1e999", "9", "min("]
    for _ in range(6000):
        try:
            datum = plane("".join(rng.choices(pieces, k=rng.randint(1, 7))))
            assert np.isfinite(datum(POINTS, 0.5, X)).all()
            accepted += 1
        except InputError as error:
            assert str(error).startswith("[k]: ")
    assert accepted > 100


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "no function"),
        ("x.real", "not Python"),
        ("1 if x else 2", r"where\(condition"),
        ("2x", r'need a "\*"'),
        ("1,5", "Decimals take a point"),
        ("sinn(x)", 'Did you mean "sin"'),
        ("thetta", 'Did you mean "theta"'),
        ("sin(x", "not closed"),
        ("x +", "ends too early"),
        ("sin(x, y)", "takes 1 argument, not 2"),
        ("9^9^9^9", "not finite"),
        ("legendre(1e9, x)", "at most"),
        ("legendre(1.5, x)", "whole number"),
        ("1+" * MAX_LENGTH + "1", "limit"),
        ("(" * 5000 + "1" + ")" * 5000, "nested too deeply"),
        ("-" * 5000 + "1", "nested too deeply"),
        ("x^" * 5000 + "1", "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        plane(text)


def test_long_sums_and_deep_nesting_within_the_limits():
    long = plane("+".join(["u*x"] * 4000))
    assert long.slope()(POINTS, 0, X) == pytest.approx(4000 * X)
    assert plane("1 + abs(" * MAX_NESTING + "x" + ")" * MAX_NESTING)(POINTS) == pytest.approx(MAX_NESTING + abs(X))


def test_only_the_branch_taken_must_be_defined():
    assert plane("where(x > 0, log(x), 0)")(POINTS) == pytest.approx([math.log(0.3), 0, math.log(2)])
    assert list(plane("x > 0 and log(x) > 0")(POINTS)) == [0, 0, 1]
    with pytest.raises(BadValue, match=r"nan at \(-1.2, 0.5\)"):
        plane("where(log(x) > 0, 1, 2)")(POINTS)


def test_bounds_name_the_place():
    with pytest.raises(BadValue, match=r"\[k\]: must be positive, but is -1.2 at \(-1.2, 0.5\), t = 1"):
        plane("x*t", bound="positive")(POINTS, 1)
    with pytest.raises(InputError, match="between 0 and 1"):
        plane(1.5, bound="fraction")


@pytest.mark.parametrize(
    ("coordinates", "point", "meanings"),
    [
        ("cartesian", [3], {"x": 3}),
        ("cartesian", [3, 4], {"x": 3, "y": 4, "r": 5, "r_cyl": 5, "r_sph": 5, "theta": 0.927295, "phi": 0.927295}),
        (
            "cartesian",
            [3, 4, 12],
            {"x": 3, "y": 4, "z": 12, "r_cyl": 5, "r_sph": 13, "theta": 0.394791, "phi": 0.927295},
        ),
        ("axisymmetric", [3], {"x": 3, "r": 3, "r_cyl": 3}),
        ("axisymmetric", [3, 4], {"x": 3, "y": 4, "r": 3, "z": 4, "r_cyl": 3, "r_sph": 5, "theta": 0.643501}),
        ("spherical", [3], {"x": 3, "r": 3, "r_sph": 3}),
    ],
)
def test_coordinates(coordinates, point, meanings):
    for name in ("x", "y", "z", "r", "theta", "phi", "r_cyl", "r_sph"):
        options = {"key": "k", "dimension": len(point), "coordinates": coordinates}
        if name in meanings:
            assert bind(name, **options)(np.array([point], float)) == pytest.approx(meanings[name], abs=1e-6)
        else:
            with pytest.raises(InputError, match=r"no meaning|r_cyl .* r_sph"):
                bind(name, **options)


def uses_of_every_function():
    for name, operation in OPERATIONS.items():
        if name[0].isalpha() and name != "where":
            moving = ["u + 1" if name == "acosh" else "u", "0.17 + u^2/9"][: len(operation.slopes) - operation.orders]
            yield f"{name}({', '.join(['3', '2'][: operation.orders] + moving)})"


@pytest.mark.parametrize(
    "text", [*uses_of_every_function(), "u^u/(1 + x*u)", "where(u > 0.5, -u^3, 2^u)", "legendre(0, u) + u"]
)
def test_slopes_agree_with_differences(text):
    datum, u, step = plane(text), np.array([0.23, 0.61, 0.83]), 1e-6
    for _ in range(2):
        expected = (datum(POINTS, 0, u + step) - datum(POINTS, 0, u - step)) / (2 * step)
        datum = datum.slope()
        assert datum(POINTS, 0, u) == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_slope_survives_a_flat_inner_function():
    assert list(plane("u + sqrt(max(u, 0))").slope()(POINTS, 0, np.array([-1.0, -2, 4]))) == [1, 1, 1.25]


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("3", 1),
        ("x*sin(t)/2", 1),
        ("(x + t)*(y - t^2) + 1", 4),
        ("-(x*t)^2/(y*exp(t))", 1),
        ("where(x > 0, log(x)*t, 0)", 1),
        ("where(x > 0 and t < 1, 5, y)", 3),
        ("where(x > 0 or t < 1, 5, y)", None),
        ("sin(x*t)", None),
        ("x*u", None),
    ],
)
def test_separation(text, terms):
    datum = plane(text)
    parts = datum.separated()
    assert (parts and len(parts)) == terms
    for t in (0.5, 2.0) if parts else ():
        assert all("t" not in f.variables and "position" not in g.variables for f, g in parts)
        assert sum(f(POINTS) * g(POINTS, t) for f, g in parts) == pytest.approx(datum(POINTS, t))


def test_separation_keeps_bounds():
    assert plane("x*t", bound="positive").separated() is None
    with pytest.raises(BadValue):
        plane("1 - t", bound="positive").separated()[0][1](POINTS, 2)


def test_branches():
    assert plane("sin(x)*(t > 1)").branches(POINTS) is None
    pieces = plane("where(x > 0, 1, 2) + abs(y)").branches(np.vstack([POINTS, [5, 5]]))
    assert len(set(pieces[:3])) == 3
    assert pieces[3] == pieces[0]


def test_many_points_agree_with_few():
    points = np.random.default_rng(0).random((30_001, 3, 2))
    u = points.sum(axis=-1)
    assert np.allclose(plane("x*u + t")(points, 2, u), points[..., 0] * u + 2, rtol=1e-15)


def test_callables():
    assert plane(lambda t, r, h, k=2: k * h * r * t, parameters={"h": 3})(POINTS, 0.5) == pytest.approx(
        3 * np.hypot(X, Y)
    )
    assert list(plane(lambda x: 1 if x > 0 else math.floor(x))(POINTS)) == [1, -2, 1]
    assert plane(lambda u: u**3).slope()(POINTS, 0, X) == pytest.approx(3 * X**2, rel=1e-8)
    assert plane(lambda: 4).constant == 4
    for function, cause in [
        (lambda time: time, "passed by name"),
        (lambda x: x[:2], "shape"),
        (lambda x: None, "real numbers"),
        (lambda x: {}[0], "KeyError"),
    ]:
        with pytest.raises(InputError, match=rf"\[k\].*{cause}"):
            plane(function)(POINTS)


def test_parameters():
    assert resolve_parameters({"a": "2*lambda", "lambda": "gamma + 1", "gamma": 2}) == {"a": 6, "lambda": 3, "gamma": 2}
    with pytest.raises(InputError, match="a -> b -> a"):
        resolve_parameters({"a": "b", "b": "a + 1"})
    with pytest.raises(InputError, match="already has a meaning"):
        resolve_parameters({"t": 1})


def test_compile_function():
    function = compile_function("a*s + 0*t", ("s", "t", "w"), {"a": 2, "b": 3})
    assert function.used == {"a", "s", "t"}
    assert function([1, 2], [[0], [0]], 0).tolist() == [[2, 4], [2, 4]]
