"""A manufactured field must come back at the order that theory gives each method."""

import numpy as np
import pytest
import sympy

import fem
from fem import shapes
from fem.expressions import bind
from fem.expressions.formula import Formula
from fem.expressions.operations import OPERATIONS
from fem.studies.symbolic import Translator

HELD = fem.Dirichlet(7)
PLANE, LINE = "2 + sin(2*x + 0.3)*cos(y)", "2 + sin(2*x + 0.3)"
MOVING = "2 + sin(2*x - t)*exp(-t/2)"


def square(**options):
    return shapes.rectangle(size=0.25, **options)


def slab(**options):
    return shapes.slab(size=0.125, **options)


def inclusion():
    parts = [
        {"shape": "rectangle", "width": 1, "height": 1, "region": "body"},
        {"shape": "disk", "radius": 0.3, "origin": [0.5, 0.5], "region": "core"},
    ]
    return shapes.parts(parts, size=0.2)


# Each is (mesh, equation, the rest of the problem, field).
STEADY = {
    "insulated sides": (square, fem.Laplace(), {"boundaries": {"left": HELD}}, PLANE),
    "no condition at all": (lambda: shapes.disk(size=0.3), fem.Laplace("1 + r^2"), {}, PLANE),
    "tensor, Robin and Neumann": (
        lambda: shapes.annulus(size=0.2),
        fem.Poisson(conductivity=[["2 + x", 0.5], [0.5, 1]], reaction="1 + y^2", source=9),
        {"boundaries": {"outer": fem.Robin("2 + x", ambient=5), "inner": fem.Neumann(3)}},
        "r^4 + cos(2*theta)",
    ),
    "materials": (
        inclusion,
        fem.Laplace(),
        {"boundaries": {"left": HELD}, "regions": {"core": fem.Region(conductivity=[30, 10])}},
        PLANE,
    ),
    "a sheet source on an interface": (
        inclusion,
        fem.Laplace(),
        {"boundaries": {"left": HELD, "body-core": fem.Neumann(4)}, "regions": {"core": fem.Region(conductivity=9)}},
        PLANE,
    ),
    "flow with divergence through two materials": (
        inclusion,
        fem.Heat(velocity=["1 + x", "x*y"], capacity=2),
        {"boundaries": {"left": HELD}, "regions": {"core": fem.Region(capacity=5)}},
        PLANE,
    ),
    "flow with divergence": (square, fem.Heat(velocity=["1 + x", "x*y"]), {"boundaries": {"left": HELD}}, PLANE),
    "nonlinear": (
        square,
        fem.Heat("1 + u^2", source="-u^3", reaction="sqrt(u)"),
        {"boundaries": {"left": HELD, "top": fem.Robin("u", ambient=1, flux_in="-u^2")}},
        PLANE,
    ),
    "nonlinear capacity in a flow": (slab, fem.Heat(capacity="u", velocity=[1]), {"boundaries": {"left": HELD}}, LINE),
    "radiation": (
        slab,
        fem.Heat(50),
        {"boundaries": {"right": fem.Robin(emissivity=0.9, ambient=300)}},
        f"400*({LINE})",
    ),
    "table": (slab, fem.Laplace(fem.Table([[0, 1], [9, 5]], of="u")), {"boundaries": {"left": HELD}}, LINE),
    "callable": (slab, fem.Laplace(lambda x, u: np.exp(x) + u), {"boundaries": {"left": HELD}}, LINE),
    "point source": (slab, fem.Poisson(reaction=1), {"point_sources": [fem.PointSource([0.3], 5)]}, LINE),
    "periodic": (slab, fem.Poisson(reaction=1), {"boundaries": {"left": fem.Periodic("right")}}, "sin(2*pi*x)"),
    "axisymmetric": (
        lambda: square(coordinates="axisymmetric"),
        fem.Heat([1, 3], velocity=["r", 1]),
        {"boundaries": {"bottom": HELD}},
        "j0(2*r)*exp(z)",
    ),
    "spherical with a far field": (
        lambda: slab(start=1, coordinates="spherical"),
        fem.Laplace("r"),
        {"boundaries": {"right": fem.FarField(3)}},
        "cos(2*r)",
    ),
}
TRANSIENT = {
    "heat": (fem.Heat(capacity="1 + x"), {"left": HELD, "right": fem.Robin(1, capacity=2)}),
    "nonlinear heat": (fem.Heat("u", capacity="1 + u"), {"left": HELD}),
    "capacity that changes": (fem.Heat(capacity="1 + t", velocity=["t"]), {"left": HELD}),
    "wave": (fem.Wave("1 + x", density=2, damping=1, reaction=3), {"left": HELD, "right": fem.Neumann(mass=1)}),
    "absorbing": (fem.Wave(2), {"right": fem.Absorbing()}),
    "moving medium": (fem.Wave(velocity=["0.2 + 0.2*x*t"]), {"exterior": HELD}),
}


# Finite volumes carry one flow through each face, which is of first order where capacity times velocity jumps.
@pytest.mark.parametrize(
    ("name", "method", "order"),
    [(name, "fe", 3) for name in STEADY] + [(name, "fv", 2) for name in STEADY if "two materials" not in name],
)
def test_steady(name, method, order):
    mesh, equation, rest, field = STEADY[name]
    study = fem.converge(fem.Problem(mesh(), equation, **rest), manufactured=field, levels=3, method=method)
    assert study.orders["l2"] == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("name", TRANSIENT)
def test_transient(name):
    equation, boundaries = TRANSIENT[name]
    problem = fem.Problem(slab(), equation, boundaries=boundaries, initial=4)
    study = fem.converge(problem, manufactured=MOVING, levels=3, time=fem.Time(0.5))
    assert study.orders["l2"] == pytest.approx(3, abs=0.25)


def test_three_dimensions():
    problem = fem.Problem(shapes.cylinder(size=0.6), fem.Laplace([1, 2, 3]), boundaries={"top": HELD})
    study = fem.converge(problem, manufactured="sin(x + z)*exp(y/2)", levels=2)
    assert study.orders["l2"] == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("equation", "boundaries", "field", "message"),
    [
        (fem.Laplace(), {}, "x*t", "the problem is steady"),
        (fem.Laplace(), {}, "u + x", 'cannot depend on "u"'),
        (fem.Laplace(), {}, "abs(x - 0.5)", "must be smooth"),
        (fem.Laplace(), {}, "__import__('os').getcwd()", "manufactured"),
        (fem.Laplace(), {}, lambda x: x, "as an expression"),
        (fem.Laplace(), {"left": fem.Periodic("right")}, "x^2", "must repeat"),
        (fem.Laplace(), {"left": fem.Periodic("right")}, "x*(1 - x)", "must repeat"),
        (fem.Laplace("where(x < 0.5, 1, 9)"), {}, "x^2", r"each side as a \[region\]"),
    ],
)
def test_refusals(equation, boundaries, field, message):
    with pytest.raises(fem.InputError, match=message):
        fem.converge(fem.Problem(slab(), equation, boundaries=boundaries), manufactured=field)


def _calls():
    inner = "(0.3 + x*x/4)"
    for name, operation in OPERATIONS.items():
        if name.isidentifier() and not name.startswith("_"):
            arguments = [*["2", "1"][: operation.orders], inner, "(x + 1)", "(2*x)"]
            yield f"{name}({', '.join(arguments[: len(operation.slopes)])})".replace("acosh(", "acosh(1 + ")
    yield from ("x^x", "2^x", "x^2.5/(1 - x)^3", "where(x > 0.1, log(x), sqrt(-x))", "-x*(x < 2)")


@pytest.mark.parametrize("text", list(_calls()))
def test_second_derivatives_agree_with_differences(text):
    formula, translator = bind(text, key="", dimension=1), Translator()
    curvature = Formula(translator.to_tree(translator.to_sympy(formula.tree).diff(sympy.Symbol("x"), 2)))
    x, step = np.array([[0.4], [0.6]]), 1e-4
    differences = (formula(x + step) - 2 * formula(x) + formula(x - step)) / step**2
    assert curvature(x) == pytest.approx(differences, rel=1e-5, abs=1e-6)
