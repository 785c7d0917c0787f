"""Steady finite elements against closed forms."""

import numpy as np
import pytest
from numpy import pi
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

import fem
from fem import Dirichlet, Laplace, Neumann, Poisson, Problem, Robin, shapes


@pytest.fixture(scope="module")
def square():
    return shapes.rectangle(width=1, height=1, size=0.12)


def two_slabs(gap=0.0):
    left = {"shape": "rectangle", "width": 0.5, "height": 1, "region": "a"}
    return shapes.parts([left, {**left, "origin": [0.5 + gap, 0], "region": "b"}], size=0.15)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_order_on_the_disk(degree):
    """u = exp(x) sin(y) is harmonic. The error is measured at fixed points, in the mean square."""
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (4000, 2))
    exact, sizes, errors = np.exp(points[:, 0]) * np.sin(points[:, 1]), [], []
    for size in (0.2, 0.05):
        mesh = shapes.disk(radius=1, size=size)
        rim = Robin(transfer=1, ambient="exp(x)*sin(y)", flux_in="exp(x)*(x*sin(y) + y*cos(y))")
        solution = fem.solve(Problem(mesh, Laplace(), boundaries={"outer": rim}), degree=degree)
        sizes.append(len(mesh.cells) ** -0.5)
        errors.append(np.sqrt(np.mean((solution.at(points) - exact) ** 2)))
    assert np.diff(np.log(errors))[0] / np.diff(np.log(sizes))[0] == pytest.approx(degree + 1, abs=0.15)


def test_tensor_conductivity_reproduces_a_quadratic(square):
    """-∇·(K∇u) = -(2·3 + 2·1·1) for u = x² + xy and K = [[3, 1], [1, 2]]."""
    equation = Poisson(conductivity=[[3, 1], [1, 2]], source=-8)
    solution = fem.solve(Problem(square, equation, boundaries={"exterior": Dirichlet("x^2 + x*y")}))
    assert solution.at([[0.3, 0.4]])[0] == pytest.approx(0.21, abs=1e-10)
    assert solution.flow_out("right") == pytest.approx(-7.5 - 1, abs=1e-8)
    assert solution.flow_out("exterior") == pytest.approx(-8, abs=1e-9)


def test_held_boundaries_that_meet_take_the_mean_and_keep_their_own_flows(square):
    lid = {"top": Dirichlet(1), **dict.fromkeys(["left", "right", "bottom"], Dirichlet(0))}
    solution = fem.solve(Problem(square, Laplace(), boundaries=lid))
    assert solution.at([[0, 1]])[0] == pytest.approx(0.5)
    assert (solution.max(), solution.min()) == pytest.approx((1, 0), abs=1e-6)
    # The Fourier series gives (8/π) Σ 1/(n sinh nπ) over odd n through the far side.
    assert solution.flow_out("bottom") == pytest.approx(
        8 / pi * sum(1 / (n * np.sinh(n * pi)) for n in (1, 3, 5)), rel=1e-3
    )
    assert sum(solution.flow_out(name) for name in lid) == pytest.approx(0, abs=1e-9)


def test_flow_across_an_interface_needs_a_side():
    ends = {"a.left": Dirichlet(1), "b.right": Robin(transfer=2)}
    solution = fem.solve(Problem(two_slabs(), Laplace(), boundaries=ends, regions={"b": {"conductivity": 1e4}}))
    through = 1 / (0.5 + 0.5e-4 + 0.5)
    assert solution.flow_out("a.right", region="a") == pytest.approx(through, rel=1e-8)
    assert solution.flow_out("a.right", region="b") == pytest.approx(-through, rel=1e-8)
    assert solution.balance < 1e-9
    with pytest.raises(fem.InputError, match="region"):
        solution.flow_out("a.right")


@pytest.mark.parametrize(("condition", "middle", "flow"), [(Neumann(4), 1, -4), (Dirichlet(3), 3, -12)])
def test_conditions_on_an_interior_surface(condition, middle, flow):
    boundaries = {"a.left": Dirichlet(0), "b.right": Dirichlet(0), "a.right": condition}
    solution = fem.solve(Problem(two_slabs(), Laplace(), boundaries=boundaries))
    assert solution.at([[0.5, 0.3], [0.25, 0.3]]) == pytest.approx([middle, middle / 2])
    assert solution.flow_out("a.right") == pytest.approx(flow)


@pytest.mark.parametrize(
    ("mesh", "rim", "centre", "volume"),
    [
        (lambda: shapes.slab(length=1, coordinates="axisymmetric"), "right", 1 / 4, pi),
        (lambda: shapes.slab(length=1, coordinates="spherical"), "right", 1 / 6, 4 * pi / 3),
        (lambda: shapes.rectangle(width=1, height=2, size=0.3, coordinates="axisymmetric"), "right", 1 / 4, 2 * pi),
    ],
)
def test_bodies_of_revolution(mesh, rim, centre, volume):
    solution = fem.solve(Problem(mesh(), Poisson(source=1), boundaries={rim: Dirichlet(0)}))
    assert solution.max() == pytest.approx(centre)
    assert solution.flow_out(rim) == pytest.approx(volume)
    assert solution.integral(1) == pytest.approx(volume)


def test_only_fluxes_give_the_zero_mean_solution_or_a_refusal():
    mesh = shapes.annulus(inner_radius=1, outer_radius=2, size=0.2)
    for degree in (1, 2):
        solution = fem.solve(
            Problem(mesh, Laplace(), boundaries={"inner": Neumann(-2), "outer": Neumann(1)}), degree=degree
        )
        # 2 ln r, less its mean (8/3) ln 2 - 1
        assert solution.at([[0.9, 1.2]])[0] == pytest.approx(2 * np.log(1.5) - 8 / 3 * np.log(2) + 1, abs=0.02**degree)
        assert solution.mean() == pytest.approx(0, abs=1e-10)
        assert "zero mean" in solution.warnings[0]
        with pytest.raises(fem.InputError, match=r"no steady state exists.*-0\.0628"):
            fem.solve(
                Problem(mesh, Laplace(), boundaries={"inner": Neumann(-2.01), "outer": Neumann(1)}), degree=degree
            )


def test_each_piece_is_judged_on_its_own():
    mesh = two_slabs(gap=0.5)
    with pytest.raises(fem.InputError, match="separate piece"):
        fem.solve(Problem(mesh, Poisson(), regions={"a": {"source": 1}, "b": {"source": -1}}))
    boundaries = {"a.left": Dirichlet(5), "b.left": Neumann(1), "b.right": Neumann(-1)}
    solution = fem.solve(Problem(mesh, Laplace(), boundaries=boundaries))
    assert solution.at([[0.2, 0.5], [1, 0.5], [1.5, 0.5]]) == pytest.approx([5, 0.25, -0.25])


def test_periodic_sides(square):
    boundaries = {"left": fem.Periodic("right"), "bottom": fem.Periodic("top")}
    solution = fem.solve(Problem(square, Poisson(source="8*pi^2*sin(2*pi*(x + y))"), boundaries=boundaries), degree=3)
    assert solution.at([[0, 0.2], [0.9, 1]]) == pytest.approx(np.sin(2 * pi * np.array([0.2, 0.9])), abs=1e-3)
    ramp = {"left": fem.Periodic("right"), "bottom": Dirichlet("sin(2*pi*x)"), "top": Dirichlet(0)}
    solution = fem.solve(Problem(square, Laplace(), boundaries=ramp), degree=3)
    assert solution.flow_out("left") == pytest.approx(np.tanh(pi), rel=2e-3)
    assert solution.flow_out("left") + solution.flow_out("right") == pytest.approx(0, abs=2e-3)


def test_a_sphere_in_open_space_loses_four_pi():
    boundaries = {"inner": Dirichlet(1), "outer": fem.FarField()}
    solution = fem.solve(
        Problem(shapes.shell(inner_radius=1, outer_radius=2, size=0.35), Laplace(), boundaries=boundaries)
    )
    assert solution.flow_out("outer") == pytest.approx(4 * pi, rel=1e-3)
    assert solution.flow_out("inner") == pytest.approx(-solution.flow_out("outer"), rel=1e-9)


def test_an_indefinite_system(square):
    """-Δu - 30u = f lies between the eigenvalues 2π² and 5π²."""
    equation = Poisson(reaction=-30, source="(2*pi^2 - 30)*sin(pi*x)*sin(pi*y)")
    solution = fem.solve(Problem(square, equation, boundaries={"exterior": Dirichlet(0)}))
    assert solution.at([[0.5, 0.5]])[0] == pytest.approx(1, abs=1e-3)


def test_a_source_that_ends_inside_cells_is_integrated_whole(square):
    equation = Poisson(source="where(hypot(x - 0.5, y - 0.5) < 0.17, 1, 0)")
    solution = fem.solve(Problem(square, equation, boundaries={"exterior": Dirichlet(0)}))
    assert solution.flow_out("exterior") == pytest.approx(pi * 0.17**2, rel=1e-4)


def test_the_users_own_forms(square):
    """Together they make -2Δu = 4 with 2 ∂u/∂n + 2u = 0 on the right, so u = 1.5x - x²."""
    terms = [
        BilinearForm(lambda u, v, w: dot(grad(u), grad(v))),
        LinearForm(lambda v, w: 4 * v + 0 * w.x[0]),
        fem.Term(BilinearForm(lambda u, v, w: 2 * w.n[0] * u * v), boundary="right"),
    ]
    solution = fem.solve(Problem(square, Laplace(), boundaries={"left": Dirichlet(0)}, terms=terms))
    assert solution.at([[0.4, 0.3]])[0] == pytest.approx(0.44)
    with pytest.raises(fem.InputError, match=r"term.*ZeroDivisionError"):
        fem.solve(Problem(square, Laplace(), boundaries={"left": Dirichlet(0)}, terms=[LinearForm(lambda v, w: 1 / 0)]))


@pytest.mark.parametrize(("scale", "origin"), [(1e-6, 0), (1, 1e6)])
def test_tiny_and_distant_parts(scale, origin):
    mesh = shapes.disk(radius=scale, size=0.1 * scale, origin=[origin, origin])
    solution = fem.solve(Problem(mesh, Poisson(source=4 / scale**2), boundaries={"outer": Dirichlet(0)}))
    assert solution.at(origin + scale * np.array([[0.3, 0.4], [0.6, 0.8]])) == pytest.approx([0.75, 0], abs=2e-5)
