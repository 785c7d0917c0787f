"""Problems whose exact solution the elements hold, so that a file can be checked against the formula."""

import numpy as np
import skfem

import fem

KINDS = {"line": "Line", "triangle": "Tri", "quad": "Quad", "tetra": "Tet", "hexahedron": "Hex"}


def unit_mesh(cell_type, count=2, length=1.0):
    dimension = {"line": 1, "triangle": 2, "quad": 2}.get(cell_type, 3)
    kind = getattr(skfem, f"Mesh{KINDS[cell_type]}")
    axes = [np.linspace(0, length, count + 1)] * dimension
    return fem.Mesh.from_skfem(kind(*axes) if dimension == 1 else kind.init_tensor(*axes))


def rising(cell_type="triangle", count=2, **keys):
    """u = 3x + t solves u_t − Δu = 1. Through x = 1 there leaves a flow of −3."""
    boundaries = {"right": fem.Neumann(3, where="x == 1"), "left": fem.Dirichlet("t", where="x == 0")}
    keys = {"boundaries": boundaries, "initial": "3*x", "quantities": {"mean": fem.Quantity("mean")}, **keys}
    return fem.Problem(unit_mesh(cell_type, count), fem.Heat(source=1), **keys)


def solved(cell_type="triangle", **options):
    return fem.solve(rising(cell_type), time=fem.Time(2, outputs=[0, 0.5]), **options)
