from dataclasses import replace
from functools import cache
from itertools import product

import meshio
import numpy as np
import pytest

import fem


@cache
def _mesh(cell_type, count=4, distortion=0.25):
    """The unit interval, square or cube. Points keep to the sides and to the plane x = 1/2."""
    if cell_type in ("triangle", "tetra"):
        box = {"shape": "rectangle"} if cell_type == "triangle" else {"shape": "box", "depth": 1}
        rest = [0] * len(box)
        halves = [{**box, "width": 0.5, "height": 1, "origin": [x, *rest], "region": f"at {x}"} for x in (0, 0.5)]
        return fem.shapes.parts(halves, size=1 / count)
    if cell_type == "line":
        return fem.shapes.slab(length=1, size=1 / count)
    dimension = 2 if cell_type == "quad" else 3
    points = np.array(list(product(range(count + 1), repeat=dimension)), dtype=float)
    strides = (count + 1) ** np.arange(dimension)[::-1]
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = np.array(square if dimension == 2 else [(*corner, z) for z in (0, 1) for corner in square])
    cells = (np.array(list(product(range(count), repeat=dimension)))[:, None] + corners) @ strides
    free = (points > 0) & (points < count)
    free[:, 0] &= points[:, 0] != count / 2
    points += distortion * free * np.random.default_rng(1).uniform(-1, 1, points.shape)
    return fem.Mesh.from_meshio(meshio.Mesh(points / count, [(cell_type, cells)]))


@pytest.fixture
def unit_mesh():
    return _mesh


@pytest.fixture(params=["line", "triangle", "quad", "tetra", "hexahedron"])
def any_mesh(request):
    return _mesh(request.param)


@pytest.fixture
def sheared():
    def shear(mesh, by):
        return replace(mesh, points=mesh.points @ np.array([[1, 0], [by, 1]]), curvature=None, geometry=None)

    return shear
