"""Finite volumes beside FiPy on the same Gmsh meshes: error against cells, and time to equal error.

Both solve −∇²u = f with the exact u on the boundary. The error is the root mean square at the cell centres over the
field's range. Times are CPU seconds from arrays of points and cells to the answer, imports apart.
"""

import time
from dataclasses import replace
from functools import partial

import fipy
import numpy as np
from fipy.meshes.mesh import Mesh
from fipy.meshes.mesh2D import Mesh2D
from measure import print_table

import fem
from fem import threads
from fem.mesh.mapping import centres, measures
from fem.mesh.topology import number_entities

EXACT, SOURCE = "sin(x)*cos(2*y)", "5*sin(x)*cos(2*y)"
SWEEPS = 20


def exact(points):
    return np.sin(points[:, 0]) * np.cos(2 * points[:, 1])


def disk(size, shear):
    mesh = fem.shapes.disk(radius=1, size=size)
    return replace(mesh, points=mesh.points @ np.array([[1, 0], [shear, 1]]), curvature=None, geometry=None)


def ball(size):
    return fem.shapes.sphere(radius=1, size=size).straightened()


def by_verifem(mesh):
    problem = fem.Problem(mesh, fem.Poisson(source=SOURCE), boundaries={"exterior": fem.Dirichlet(EXACT)})
    return fem.solve(problem, method="fv").values()


def by_fipy(mesh, corrected=False):
    """Its default two-point flux, or its correction for skew cells, which is explicit and needs sweeps."""
    numbers, count = number_entities(mesh.cells, mesh.reference.side_corners)
    faces = np.empty((count, mesh.dimension), dtype=int)
    faces[numbers] = mesh.cells[:, mesh.reference.side_corners]
    grid = (Mesh2D if mesh.dimension == 2 else Mesh)(mesh.points.T, faces.T, numbers.T)
    u = fipy.CellVariable(mesh=grid)
    u.constrain(fipy.FaceVariable(mesh=grid, value=exact(grid.faceCenters.value.T)), grid.exteriorFaces)
    source = fipy.CellVariable(mesh=grid, value=5 * exact(grid.cellCenters.value.T))
    equation = (fipy.DiffusionTermCorrection if corrected else fipy.DiffusionTerm)(1.0) + source == 0
    solver = fipy.LinearLUSolver() if corrected else fipy.LinearPCGSolver(tolerance=1e-10, iterations=10_000)
    for _ in range(SWEEPS if corrected else 1):
        before = u.value.copy()
        equation.solve(u, solver=solver)
        if np.abs(u.value - before).max() < 1e-6:
            break
    return u.value


def trial(method, mesh):
    began = time.process_time()
    with np.errstate(all="ignore"):
        values = method(mesh)
    seconds, truth = time.process_time() - began, exact(centres(mesh))
    return np.sqrt(np.average((values - truth) ** 2, weights=measures(mesh))) / np.ptp(truth), seconds


def seconds_to(error, trials):
    """The time of the cheapest run that is at least this accurate."""
    return min((seconds for found, seconds in trials if found <= error), default=None)


@threads.serial_blas()  # Spinning threads would count as CPU time.
def main():
    methods = {"VeriFEM": by_verifem, "FiPy": by_fipy, "FiPy corrected": partial(by_fipy, corrected=True)}
    families = {
        "Triangles": [partial(disk, size, 0) for size in (0.16, 0.08, 0.04, 0.02)],
        "Triangles sheared by 0.6": [partial(disk, size, 0.6) for size in (0.16, 0.08, 0.04, 0.02)],
        "Triangles sheared by 1.5": [partial(disk, size, 1.5) for size in (0.16, 0.08, 0.04, 0.02)],
        "Tetrahedra": [partial(ball, size) for size in (0.4, 0.2, 0.14)],
    }
    for method in methods.values():
        method(disk(0.3, 0))  # Lazy imports are not what is timed.
    for family, makers in families.items():
        meshes = [make() for make in makers]
        found = {name: [trial(method, mesh) for mesh in meshes] for name, method in methods.items()}
        print(family, end="\n\n")
        rows = [
            [f"{len(mesh.cells):,}", *(f"{error:.1e} in {seconds:.2f} s" for error, seconds in row)]
            for mesh, *row in zip(meshes, *found.values(), strict=True)
        ]
        for goal in (1e-2, 1e-3, 1e-4):
            times = (seconds_to(goal, trials) for trials in found.values())
            rows.append([f"to {goal:.0e}", *("not reached" if t is None else f"{t:.2f} s" for t in times)])
        print_table(["cells", *methods], rows)


if __name__ == "__main__":
    main()
