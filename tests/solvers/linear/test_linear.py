"""Iterative solvers against a direct factorisation or a closed form, with and without the kernels."""

from functools import cache

import numpy as np
import pytest
import skfem
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import spsolve

import fem
from fem import effort, threads
from fem.solvers.linear import Algebra, costs
from fem.solvers.linear.direct import Factors

square = cache(lambda: fem.shapes.rectangle(size=0.04))
NONE = np.zeros(0, dtype=int)


@pytest.fixture(autouse=True, params=["plain", "tuned"])
def path(request, monkeypatch):
    monkeypatch.setattr(effort, "_BREAK_EVEN", np.inf if request.param == "plain" else 0)
    monkeypatch.setattr(threads, "count", lambda: 2)
    monkeypatch.setattr(threads, "_GRAIN", 8000)


@pytest.fixture
def dear_factors(monkeypatch):
    """Makes the automatic choice treat a small matrix as it would a large one."""
    monkeypatch.setattr(costs.Costs, "factoring", 100.0)


def grid(count, *, flow=0.0, shift=0.0):
    """Five-point differences on a square."""
    line = diags_array([-1 - flow, 2 + shift / 2, -1 + flow], offsets=[-1, 0, 1], shape=(count, count))
    return (kron(line, eye_array(count)) + kron(eye_array(count), line)).tocsr()


def check(solver, matrix, held=NONE, *, seed=0, size=1.0):
    right = size * np.random.default_rng(seed).uniform(0, 1, matrix.shape[0])
    free = np.setdiff1d(np.arange(len(right)), held)
    expected = np.zeros(len(right))
    expected[free] = spsolve(matrix[free][:, free].tocsc(), right[free])
    assert np.abs(solver.solve(right) - expected).max() <= 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize("size", [1e-60, 1.0, 1e60])
@pytest.mark.parametrize("method", ["auto", "direct", "cg", "amg", "gauss-seidel", "sor"])
def test_every_method_meets_its_tolerance_in_any_units(method, size):
    matrix, held = size * grid(25), np.array([3, 100, 101])
    solver = Algebra(2, method).solver(matrix, held, symmetric=True)
    for seed in range(2):
        check(solver, matrix, held, seed=seed, size=1 / size)


@pytest.mark.parametrize("method", ["cg", "amg", "gauss-seidel", "sor"])
def test_an_unconverged_solve_is_an_error(method):
    solver = Algebra(2, method, max_iterations=3).solver(grid(40), NONE, symmetric=True)
    with pytest.raises(fem.ConvergenceError, match="did not converge in 3 iterations"):
        solver.solve(np.ones(1600))


@pytest.mark.parametrize(
    ("flow", "shift", "method"), [(0.2, 0, "amg"), (0, -0.02, "amg"), (30, 0, "amg"), (0, -3.3, None), (0, -4.5, None)]
)
def test_unsymmetric_and_indefinite_matrices(dear_factors, flow, shift, method):
    matrix = grid(40, flow=flow, shift=shift)
    solver = Algebra(3).solver(matrix, NONE, symmetric=not flow, definite=False)
    check(solver, matrix)
    assert method in (None, solver.method)


def test_a_lumped_matrix_is_divided_by():
    masses = np.linspace(1, 2, 50_000)
    solver = Algebra(3).solver(diags_array(masses, format="csr"), np.array([0]), symmetric=True, mass=True)
    assert np.allclose(solver.solve(3 * masses), np.append(0, np.full(49_999, 3)), rtol=1e-15, atol=0)
    assert solver.method == "direct"


def test_factors_exchange_rows_when_they_must():
    matrix = grid(20, shift=-4 + 1e-13) + diags_array(np.arange(400) % 2 * 0.37)
    right = np.random.default_rng(0).uniform(0, 1, 400)
    x = Factors(matrix.tocsr(), definite=False)(right)
    assert np.abs(matrix @ x - right).max() < 1e-12 * np.abs(x).max()


@pytest.mark.parametrize("method", ["direct", "cg", "amg"])
def test_a_singular_matrix_is_an_error(method):
    matrix = grid(30)
    matrix = (matrix - diags_array(matrix.sum(axis=1))).tocsr()
    with pytest.raises(fem.ConvergenceError):
        Algebra(2, method).solver(matrix, NONE, symmetric=True).solve(np.random.default_rng(0).uniform(1, 2, 900))


def test_many_solves_lead_to_a_factorisation(monkeypatch):
    monkeypatch.setattr(costs.Costs, "factoring", 0.03)
    solver = Algebra(2).solver(grid(40), NONE, symmetric=True)
    first, random = solver.method, np.random.default_rng(0)
    for _ in range(20):
        solver.solve(random.uniform(0, 1, 1600))
    assert (first, solver.method) == ("amg", "direct")


@pytest.mark.parametrize("method", ["cg", "amg"])
def test_the_level_of_a_floating_conductor(method):
    """Most of the right side comes from a good conductor that is held, which drowns the residual of the island."""
    regions = {
        "island": fem.Region(where="hypot(x - 0.6, y - 0.5) < 0.2", conductivity=1e6),
        "wall": fem.Region(where="x < 0.1", conductivity=1e6),
    }
    held = {"left": fem.Dirichlet(1), "right": fem.Dirichlet(0)}
    problem = fem.Problem(square(), fem.Laplace(), boundaries=held, regions=regions)
    found, direct = (fem.solve(problem, solver=fem.Solver(linear=linear)) for linear in (method, "direct"))
    assert found.at([[0.6, 0.5]]) == pytest.approx(direct.at([[0.6, 0.5]]), abs=1e-7)
    assert found.balance < 1e-9


@pytest.mark.parametrize("method", ["cg", "amg"])
def test_a_nearly_singular_robin_problem(method):
    """u = f/h + f (1 − x²)/2"""
    problem = fem.Problem(square(), fem.Poisson(source=1), boundaries={"right": fem.Robin(transfer=1e-7)})
    solution = fem.solve(problem, solver=fem.Solver(linear=method))
    left, right = solution.at([[0, 0.5], [1, 0.5]])
    assert right == pytest.approx(1e7, rel=1e-10)
    assert left - right == pytest.approx(0.5, abs=1e-7)
    assert solution.balance < 1e-9


@pytest.mark.parametrize("linear", ["auto", "amg"])
def test_warm_starts_lose_no_accuracy(dear_factors, linear):
    problem = fem.Problem(square(), fem.Heat(source="1 + x * sin(40 * t)"), boundaries={"left": fem.Dirichlet(0)})
    time = fem.Time(0.04, step=0.0005, scheme="crank-nicolson")
    found, direct = (fem.solve(problem, time=time, solver=fem.Solver(linear=name)) for name in (linear, "direct"))
    points = np.random.default_rng(0).uniform(0, 1, (10, 2))
    assert np.abs(found.at(points) - direct.at(points)).max() < 1e-9 * direct.max()
    assert found.balance < 1e-9


def test_a_wave_keeps_its_energy_whatever_the_tolerance():
    problem = fem.Problem(
        fem.shapes.disk(size=0.3), fem.Wave(), boundaries={"outer": fem.Dirichlet(0)}, initial="1-r^2"
    )
    time = fem.Time(25, step=0.05, scheme="newmark", outputs=10)
    energy = fem.solve(problem, time=time, solver=fem.Solver(linear="cg", linear_tolerance=1e-6)).energy["total"]
    assert np.ptp(energy) < 1e-12 * energy[0]


def test_multigrid_when_only_the_boundary_faces_are_free():
    """Finite volumes settle their face values before the first step, with every cell held."""
    mesh = fem.Mesh.from_skfem(skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, 41)] * 2))
    problem = fem.Problem(mesh, fem.Heat(), boundaries={"exterior": fem.Dirichlet(0)}, initial="sin(pi * x)")
    time, points = fem.Time(0.2, step=0.1), [[0.5, 0.5], [0.9, 0.3]]
    found, direct = (fem.solve(problem, time=time, solver=fem.Solver("fv", linear=name)) for name in ("amg", "direct"))
    assert found.at(points) == pytest.approx(direct.at(points), abs=1e-9)


@pytest.mark.parametrize("options", [{"degree": 1}, {"degree": 2}, {"method": "fv", "advection": "upwind"}])
def test_multigrid_in_a_fast_eddy(options):
    mesh = fem.Mesh.from_skfem(skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, 41)] * 2))
    eddy = fem.Heat(velocity=["600 * sin(pi * x) * cos(pi * y)", "-600 * cos(pi * x) * sin(pi * y)"])
    held = {"cold": fem.Dirichlet(0, where="x == 0"), "hot": fem.Dirichlet(1, where="x == 1")}
    problem, points = fem.Problem(mesh, eddy, boundaries=held), [[0.1, 0.3], [0.5, 0.5]]
    found, direct = (fem.solve(problem, solver=fem.Solver(linear=name, **options)) for name in ("amg", "direct"))
    assert found.at(points) == pytest.approx(direct.at(points), abs=1e-8)
