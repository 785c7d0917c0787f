"""Solve a steady 3D job with FiPy's finite volumes, and print the value at the job's point."""

import sys

import fipy
import meshio
import numpy as np
from fipy.meshes.mesh import Mesh
from jobs import JOBS

job = JOBS[sys.argv[1]]
source = meshio.read(job.path, "gmsh")
# From whole arrays, which is many times faster than FiPy's own reader of Gmsh files.
sides = np.sort(source.cells_dict["tetra"][:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
_, first, numbers = np.unique(np.ravel_multi_index(sides.T, (len(source.points),) * 3), True, True)
mesh = Mesh(source.points.T, sides[first].T, numbers.reshape(-1, 4).T)
u = fipy.CellVariable(mesh=mesh)
u.constrain(0, mesh.exteriorFaces)
(fipy.DiffusionTerm() + 1 == 0).solve(u, solver=fipy.LinearPCGSolver(tolerance=1e-10, iterations=10_000))
print(u.value[((mesh.cellCenters.value.T - job.point) ** 2).sum(axis=1).argmin()])
