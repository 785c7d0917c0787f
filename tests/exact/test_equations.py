"""Each solution is put back into its equation, boundary conditions and initial state, by finite differences.

The checker reads the parameters for itself, so it shares nothing with the families.
"""

import numpy as np
import pytest

from tests.exact.catalogue import BENCHMARKS, CATALOGUE, build, compile_text, flux
from tests.exact.general import GENERAL

ACCURACY = 2e-5  # what the finite differences can resolve

# Where a tabulated point lies on a front, the equation is checked a little later.
ROWS = {
    row: (name, parameters, point, t and t + 0.013)
    for row, (name, parameters, point, t, _) in (CATALOGUE | BENCHMARKS).items()
} | GENERAL


class Problem:
    def __init__(self, row):
        self.name, self.parameters, point, self.t = ROWS[row]
        self.point = np.array(point, dtype=float)
        self.u = build(self.name, {**self.parameters, "tolerance": 1e-8})
        self.wave = self.name.endswith("wave")
        self.size = self.parameters.get("length", 1)
        self.step = 1e-3 * self.size

    def get(self, key, default=0, point=None, t=None, table=None):
        value = (self.parameters if table is None else table).get(key, default)
        if not isinstance(value, str):
            return value
        x, y, z = np.append(self.point if point is None else point, [0, 0])[:3]
        r = np.hypot(x, y) if self.name.startswith(("cylinder", "tube")) else np.linalg.norm([x, y, z])
        theta = np.arctan2(y, x) if len(self.point) == 2 else np.arctan2(np.hypot(x, y), z)
        return compile_text(value, ("x", "y", "z", "r", "theta", "t"))(x, y, z, r, theta, self.t if t is None else t)

    def stiffness(self, point):
        return self.get("density", 1) * self.get("speed", 1) ** 2 if self.wave else self.get("conductivity", 1, point)

    def rates(self, function, point):
        """The first and second derivatives in time."""
        if self.t is None:
            return 0, 0
        step = 1e-3 * min(self.t, 1)
        a, b, c, d, e = function([point], self.t + step * np.arange(-2, 3))
        return (a - 8 * b + 8 * d - e) / (12 * step), (16 * (b + d) - a - e - 30 * c) / (12 * step**2)

    def derivative(self, function, axis):
        points = self.point + self.step * np.outer([-2, -1, 1, 2], np.eye(len(self.point))[axis])
        return np.array([1, -8, 8, -1]) @ function(points) / (12 * self.step)

    def boundaries(self):
        """(name, a point on it, the outward normal)."""
        get, body = self.get, self.name.split("_")[0]
        slant = np.array([0.6, 0.8] if len(self.point) == 2 else [0.48, 0.64, 0.6])
        level, up = np.array([0.6, 0.8, 0]), np.array([0, 0, 1.0])
        start, height, radius = get("start"), get("height", 1), get("radius", get("outer_radius", 1))
        lids = [("bottom", 0.7 * level, -up), ("top", 0.7 * level + height * up, up)]
        hole = get("inner_radius", radius)
        if self.name in ("half_space_heat", "half_line_wave"):
            return [("left", [start], [-1])]
        if self.name == "sphere_exterior":
            return [("inner", radius * slant, -slant)]
        return {
            "slab": [("left", [start], [-1]), ("right", [start + self.size], [1])],
            "half": [("bottom", [0.4, 0], [0, -1])],
            "rectangle": [
                *[("left", [0, 0.4], [-1, 0]), ("right", [get("width", 1), 0.4], [1, 0])],
                *[("bottom", [0.4, 0], [0, -1]), ("top", [0.4, height], [0, 1])],
            ],
            "cylinder": [("side", radius * level + 0.3 * up, level), *lids],
            "tube": [("inner", hole * level + 0.3 * up, -level), ("outer", radius * level + 0.3 * up, level), *lids],
            **dict.fromkeys(["disk", "sphere"], (("outer", radius * slant, slant),)),
            **dict.fromkeys(["annulus", "shell"], (("outer", radius * slant, slant), ("inner", hole * slant, -slant))),
        }.get(body, [])


@pytest.fixture(scope="module", params=ROWS)
def problem(request):
    return Problem(request.param)


def test_gradient_is_the_derivative_of_the_value(problem):
    u, t = problem.u, problem.t
    expected = [problem.derivative(lambda points: u(points, t), axis) for axis in range(len(problem.point))]
    assert u.gradient([problem.point], t)[0] == pytest.approx(expected, rel=ACCURACY, abs=1e-6)


def test_equation(problem):
    u, t, point, get = problem.u, problem.t, problem.point, problem.get

    def flow(points):
        return np.array([[problem.stiffness(p)] for p in points]) * u.gradient(points, t)

    spreading = sum(problem.derivative(flow, axis)[axis] for axis in range(len(point)))
    if "coordinates" in problem.parameters:
        spreading += 2 * flow([point])[0, 0] / point[0]
    rate, acceleration = problem.rates(u, point)
    velocity = get("velocity")
    if problem.wave:
        if velocity:
            acceleration += 2 * velocity * problem.rates(u.gradient, point)[0][0]
            acceleration += velocity**2 * spreading / problem.stiffness(point)
        inertia = [get("density", 1) * acceleration, get("damping") * rate]
    else:
        inertia = [get("capacity", 1) * rate, get("capacity", 1) * velocity * u.gradient([point], t)[0, 0]]
    terms = np.array([*inertia, -spreading, get("reaction") * u([point], t)[0], -get("source")])
    assert abs(terms.sum()) <= ACCURACY * max(np.abs(terms).max(), problem.stiffness(point) / 10)


def test_boundary_conditions(problem):
    for name, point, normal in problem.boundaries():
        table = problem.parameters.get(name, flux(0))
        given = {key: problem.get(key, 0, point, table=table) for key in ("value", "flux_in", "transfer", "ambient")}
        # Just inside, since a fixed boundary itself may be answered straight from its data.
        inside = np.array(point) - 1e-9 * problem.size * np.array(normal)
        value = problem.u([inside], problem.t)[0]
        if table["kind"] == "dirichlet":
            assert value == pytest.approx(given["value"], abs=1e-6, rel=1e-7), name
            assert problem.u([point], problem.t)[0] == pytest.approx(given["value"], abs=1e-9), name
            continue
        inflow = problem.stiffness(point) * problem.u.gradient([point], problem.t)[0] @ normal
        if "capacity" in table or "mass" in table:
            inflow += np.dot([table.get("capacity", 0), table.get("mass", 0)], problem.rates(problem.u, point))
        expected = given["flux_in"] - given["transfer"] * (value - given["ambient"])
        assert inflow == pytest.approx(expected, abs=ACCURACY, rel=1e-6), name


@pytest.mark.parametrize("row", [row for row in ROWS if ROWS[row][3]])
def test_initial_state(row):
    problem = Problem(row)
    step = 1e-3 if problem.wave else 1e-5
    start, first, second = problem.u([problem.point], [0, step, 2 * step])
    assert start == pytest.approx(problem.get("initial"), abs=1e-7)
    assert 2 * first - second == pytest.approx(start, abs=2e-4 if problem.wave else 1e-6)
    if problem.wave:
        assert (4 * first - 3 * start - second) / (2 * step) == pytest.approx(problem.get("rate"), abs=1e-3)


@pytest.mark.parametrize("row", ["thermocouple", "slab-torch", "fin", "pantograph", "string", "line-wave", "half-line"])
def test_point_source_makes_its_kink(row):
    problem = Problem(row)
    source = problem.parameters["point_source"][0]
    time = problem.t or 0
    before, at, after = (problem.get("at", table={"at": source["at"][0]}, t=time + d) for d in (-1e-6, 0, 1e-6))
    slopes = problem.u.gradient([at - 1e-8, at + 1e-8], problem.t)[:, 0]
    drift = (after - before) / 2e-6 - problem.get("velocity")
    stiffness = problem.stiffness([at]) - problem.wave * problem.get("density", 1) * drift**2
    assert stiffness * (slopes[0] - slopes[1]) == pytest.approx(problem.get("strength", table=source), rel=1e-5)
