"""Expected values are closed forms, stated in each test."""

import numpy as np
import pytest
from skfem import LinearForm

import fem
from fem import Dirichlet, Heat, Laplace, Neumann, Poisson, Problem, Robin, shapes

TENSOR = np.array([[3.0, 1.0, 0.5], [1.0, 2.0, -0.4], [0.5, -0.4, 1.0]])
LEFT, RIGHT = "x < 1e-9", "x > 1 - 1e-9"


def solve(problem, **options):
    return fem.solve(problem, solver=fem.Solver("fv", linear="direct"), **options)


def inside(mesh, count=40):
    return np.vstack([np.random.default_rng(0).uniform(0, 1, (count, mesh.dimension)), mesh.points])


def test_a_linear_field_is_exact_with_a_tensor(any_mesh):
    size = any_mesh.dimension
    equation = Laplace(conductivity=TENSOR[:size, :size].tolist())
    value = " + ".join(["1", "2*x", "-y", "3*z"][: size + 1])
    solution = solve(Problem(any_mesh, equation, boundaries={"exterior": Dirichlet(value)}))
    points, gradient = inside(any_mesh), np.array([2, -1, 3][:size])
    assert solution.at(points) == pytest.approx(1 + points @ gradient, abs=1e-9)
    faces = solution.face_flows()
    assert faces.flows == pytest.approx(-faces.areas * (faces.normals @ TENSOR[:size, :size] @ gradient), abs=1e-11)


@pytest.mark.parametrize("conductivity", [2, [[3, 1], [1, 2]]])
def test_a_linear_field_is_exact_on_curved_cells(conductivity):
    mesh = shapes.annulus(inner_radius=0.4, outer_radius=1, size=0.25)
    solution = solve(Problem(mesh, Laplace(conductivity=conductivity), boundaries={"exterior": Dirichlet("x + 2*y")}))
    assert solution.values() == pytest.approx(solution.points @ [1, 2], abs=1e-12)


def test_a_field_linear_in_z_is_exact_round_an_axis():
    mesh = shapes.rectangle(width=1, height=1, size=0.3, coordinates="axisymmetric")
    solution = solve(Problem(mesh, Laplace(), boundaries={"bottom": Dirichlet(0), "top": Neumann(1)}))
    assert solution.at(inside(mesh)) == pytest.approx(inside(mesh)[:, 1], abs=1e-9)
    assert solution.flow_out("bottom") == pytest.approx(np.pi)


def test_a_wall_with_a_contrast_of_1e4_is_exact(any_mesh):
    flow = 1 / (0.5 / 1 + 0.5 / 1e4 + 1 / 7)  # Resistances in series.
    problem = Problem(
        any_mesh,
        Laplace(),
        regions={"metal": fem.Region(where="x > 0.5", conductivity=1e4)},
        boundaries={"hot": Dirichlet(1, where=LEFT), "cold": Robin(transfer=7, where=RIGHT)},
    )
    solution, points = solve(problem), inside(any_mesh)
    x = points[:, 0]
    assert solution.at(points) == pytest.approx(1 - flow * np.minimum(x, 0.5 + (x - 0.5) / 1e4), abs=1e-9)
    assert solution.flow_out("cold") == pytest.approx(flow, rel=1e-9)
    assert solution.balance < 1e-9


def order(meshes, exact, source):
    errors, sizes = [], []
    for mesh in meshes:
        problem = Problem(mesh, Poisson(source=source), boundaries={"exterior": Dirichlet(exact)})
        solution = fem.solve(problem, method="fv")
        assert solution.balance < 1e-9
        errors.append(np.sqrt(solution.integral(f"(u - ({exact}))^2")))
        sizes.append(len(mesh.cells) ** (-1 / mesh.dimension))
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize("shear", [0, 1.5])
def test_second_order_on_triangles(sheared, shear):
    meshes = [sheared(shapes.disk(radius=1, size=size), shear) for size in (0.16, 0.08, 0.04)]
    assert order(meshes, "sin(x)*cos(2*y)", "5*sin(x)*cos(2*y)") > 1.8


def test_second_order_on_tetrahedra():
    meshes = [shapes.sphere(radius=1, size=size) for size in (0.4, 0.28, 0.2)]
    assert order(meshes, "sin(x)*cos(2*y)*exp(z)", "4*sin(x)*cos(2*y)*exp(z)") > 1.8


@pytest.mark.parametrize(("cell_type", "counts"), [("quad", (8, 16, 32)), ("hexahedron", (4, 8, 12))])
def test_second_order_on_distorted_boxes(unit_mesh, cell_type, counts):
    assert order([unit_mesh(cell_type, count) for count in counts], "sin(x)*cos(2*y)", "5*sin(x)*cos(2*y)") > 1.8


def test_every_cell_conserves(any_mesh):
    point = [0.31, 0.43, 0.59][: any_mesh.dimension]
    problem = Problem(
        any_mesh,
        Heat(conductivity="1 + u^2", velocity=[3, 1, 2][: any_mesh.dimension]),
        boundaries={"held": Dirichlet(1, where=LEFT), "lossy": Robin(transfer=2, where=RIGHT)},
        point_sources=[fem.PointSource(point, 0.5)],
    )
    faces = solve(problem).face_flows()
    net = np.zeros(len(any_mesh.cells) + 1)
    np.add.at(net, faces.cells, np.column_stack([faces.flows, -faces.flows]))
    assert np.sort(net[:-1]) == pytest.approx([0] * (len(any_mesh.cells) - 1) + [0.5], abs=1e-9)


def test_a_sheet_and_a_held_surface_inside(unit_mesh):
    mesh = unit_mesh("triangle")
    ends = {"a": Dirichlet(0, where=LEFT), "b": Dirichlet(0, where=RIGHT)}
    sheet = next(name for name in mesh.boundaries if (mesh.both_sides(mesh.boundary(name))[1].cell >= 0).all())
    for condition in (Neumann(4), Dirichlet(1)):  # Either makes a tent of height 1.
        solution, points = solve(Problem(mesh, Laplace(), boundaries={**ends, sheet: condition})), inside(mesh)
        assert solution.at(points) == pytest.approx(1 - np.abs(2 * points[:, 0] - 1), abs=1e-9)
        assert solution.flow_out(sheet) == pytest.approx(-4)
        assert solution.flow_out(sheet, region="at 0") == pytest.approx(-2)


def test_a_periodic_field_crosses_the_seam():
    mesh, equation = shapes.rectangle(width=1, height=0.3, size=0.04), Poisson(source="4*pi^2*sin(2*pi*x)")
    solution = solve(Problem(mesh, equation, boundaries={"left": fem.Periodic(partner="right")}))
    assert solution.at([[0.25, 0.1], [1, 0.2]]) == pytest.approx([1, 0], abs=1e-2)
    assert solution.flow_out("left") == pytest.approx(2 * np.pi * 0.3, rel=1e-2)


def test_a_point_source_gives_greens_function():
    ends = {"left": Dirichlet(0), "right": Dirichlet(0)}
    mesh = shapes.slab(length=1, size=0.1)
    solution = solve(Problem(mesh, Poisson(), boundaries=ends, point_sources=[fem.PointSource([0.63], 1)]))
    assert solution.at([0.25, 0.9]) == pytest.approx([0.25 * 0.37, 0.63 * 0.1])
    assert solution.flow_out("right") == pytest.approx(0.63)


def test_only_fluxes_give_the_zero_mean_solution():
    mesh = shapes.annulus(inner_radius=1, outer_radius=2, size=0.1)
    solution = solve(Problem(mesh, Laplace(), boundaries={"inner": Neumann(-2), "outer": Neumann(1)}))
    assert solution.mean() == pytest.approx(0, abs=1e-12)
    assert solution.at([1.5, 0]) == pytest.approx(2 * np.log(1.5) - (8 * np.log(2) - 3) / 3, abs=2e-3)
    with pytest.raises(fem.InputError, match="no steady state"):
        solve(Problem(mesh, Laplace(), boundaries={"inner": Neumann(-2.1), "outer": Neumann(1)}))


def test_far_field_round_a_sphere():
    mesh = shapes.slab(length=1, start=1, coordinates="spherical")
    solution = solve(Problem(mesh, Laplace(), boundaries={"left": Dirichlet(1), "right": fem.FarField()}))
    assert solution.flow_out("right") == pytest.approx(4 * np.pi, rel=1e-4)


def test_radiation_nafems_t2():
    ends = {"left": Dirichlet(1000), "right": Robin(emissivity=0.98, ambient=300)}
    solution = solve(Problem(shapes.slab(length=0.1), Heat(conductivity=55.6), boundaries=ends))
    assert solution.at([0.1]) == pytest.approx(927.008, abs=0.01)


def test_a_users_form_is_refused_by_name():
    problem = Problem(shapes.slab(length=1), Poisson(), terms=[LinearForm(lambda v, w: v)])
    with pytest.raises(fem.InputError, match="scikit-fem form"):
        solve(problem)


def test_finite_elements_have_no_face_flows():
    with pytest.raises(fem.InputError, match='method = "fv"'):
        fem.solve(Problem(shapes.slab(length=1), Laplace(), boundaries={"left": Dirichlet(0)})).face_flows()
