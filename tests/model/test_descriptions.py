import dataclasses
import pickle

import pytest

from fem.errors import InputError
from fem.model import (
    Absorbing,
    Dirichlet,
    Exact,
    FarField,
    Heat,
    Initial,
    Laplace,
    Modes,
    Neumann,
    PointSource,
    Problem,
    Quantity,
    Robin,
    Solver,
    Term,
    Time,
    Wave,
)
from tests.model.grids import square

MESH = square()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Heat(conductivty=1), 'Heat: unknown key "conductivty". Did you mean "conductivity"'),
        (lambda: Heat(1, 2), "without a name"),
        (lambda: Heat(source=True), "Heat source: expected a number"),
        (lambda: Heat(source=float("nan")), "not finite"),
        (lambda: Heat(source=10**400), "not finite"),
        (lambda: Dirichlet(), '"value" is missing'),
        (lambda: Dirichlet(0, value=1), "given twice"),
        (lambda: Robin(ambient=1), '"transfer" is missing'),
        (lambda: Time(0), "Time end: must be positive"),
        (lambda: Time(1, outputs=[2]), "outside the run"),
        (lambda: Time(1, outputs=0.5), "go in a list"),
        (lambda: Time(1, scheme="crank-nicholson"), 'Did you mean "crank-nicolson"'),
        (lambda: Solver(degree=4), "from 1 to 3"),
        (lambda: Solver(lumped="yes"), "true or false"),
        (lambda: Modes(0), "at least 1"),
        (lambda: Quantity("point"), '"at" is missing'),
        (lambda: Quantity("mean", at=[0]), 'takes no "at"'),
        (lambda: Quantity("mean", region="a", boundary="b"), "not both"),
        (lambda: Term(lambda u, v, w: u * v), "BilinearForm"),
        (lambda: Exact(), "either"),
        (lambda: Problem("disk", Heat()), "expected a mesh"),
        (lambda: Problem(MESH, Heat), r"Heat\(\.\.\.\)"),
        (lambda: Problem(MESH, Heat("q")), r'\[equation\] conductivity: unknown name "q"'),
        (lambda: Problem(MESH, Heat(0)), "must be positive"),
        (lambda: Problem(MESH, Heat(velocity=[1])), "list of 2"),
        (lambda: Problem(MESH, Heat([1, 2, 3])), "2 by 2"),
        (lambda: Problem(MESH, Heat([[1, 0.5], [0, 1]])), "not symmetric"),
        (lambda: Problem(MESH, Heat([[1, 2], [2, 1]])), "not positive definite"),
        (lambda: Problem(MESH, Wave(-1)), "speed: must be positive"),
        (lambda: Problem(MESH, Wave(damping=-1)), "not be negative"),
        (lambda: Problem(MESH, Heat(), initial=Initial(rate=1)), "only waves"),
        (lambda: Problem(MESH, Heat(), initial="u"), 'cannot depend on "u"'),
        (lambda: Problem(MESH, Laplace(), regions={"lower": {"source": 1}}), 'laplace equation has no "source"'),
        (lambda: Problem(MESH, Heat(), regions={"lowr": {}}), 'Did you mean "Lower"'),
        (lambda: Problem(MESH, Heat(), point_sources=[PointSource(["x", 0], 1)]), 'cannot depend on "x"'),
        (lambda: Problem(MESH, Heat(), quantities={"q": Quantity("flow_out", boundary="lft")}), 'mean "left"'),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (0, "Dirichlet"),
        (Absorbing(), "is for waves"),
        (FarField(), "3D body"),
        (Neumann(mass=1), "only in the wave"),
        (Robin(-1), "not be negative"),
        (Robin(emissivity=1.2), "between 0 and 1"),
        (Robin(emissivity=0.9, ambient=-10), "Celsius"),
        ({"kind": "neumann", "value": 1}, "belongs to: dirichlet"),
    ],
)
def test_conditions_that_do_not_fit(condition, message):
    with pytest.raises(InputError, match=rf"\[boundary.left\].*{message}"):
        Problem(MESH, Heat(), boundaries={"left": condition})


def test_output_times():
    assert Time(0.3, outputs=3).output_times == (0.1, 0.2, 0.3)
    assert Time(0.3, outputs=[0.2, 0, 0.1 * 3, 0.2]).output_times == (0, 0.2, 0.3)
    assert Time(2).output_times == (2,)


def test_immutable_replaceable_and_picklable():
    problem = Problem(MESH, Heat("k"), boundaries={"left": Dirichlet(0)}, initial=1, parameters={"k": "2*3"})
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.title = "other"
    with pytest.raises(TypeError):
        problem.boundaries["right"] = Dirichlet(1)
    other = square()
    for copy in (dataclasses.replace(problem, mesh=other), pickle.loads(pickle.dumps(problem))):
        assert (copy.boundaries, copy.initial, copy.parameters) == ({"left": Dirichlet(0)}, Initial(1), {"k": 6})
    assert "exterior" not in vars(other)
    with pytest.raises(InputError, match="positive"):
        dataclasses.replace(Time(1), end=-1)


def test_an_exact_solution_keeps_its_own_keys():
    exact = Exact(solution="slab", length=2, initial="x")
    assert dataclasses.replace(exact).parameters == {"length": 2, "initial": "x"}
