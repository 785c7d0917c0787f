"""Solve one job with a plain scikit-fem script: PyAMG in 3D, SuperLU in 2D. Prints the value at the job's point."""

import sys

import numpy as np
import pyamg
import skfem
from jobs import JOBS
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass, unit_load

job = JOBS[sys.argv[1]]
mesh = skfem.Mesh.load(job.path)
element = getattr(skfem, f"Element{'Tet' if job.shape == 'ball' else 'Tri'}P{job.degree}")()
basis = skfem.Basis(mesh, element)
free = basis.complement_dofs(basis.get_dofs())
stiffness, load = laplace.assemble(basis)[free][:, free], unit_load.assemble(basis)[free]


def inverse(matrix):
    if job.shape == "disk":
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
    hierarchy = pyamg.smoothed_aggregation_solver(matrix)
    return lambda right: hierarchy.solve(right, tol=1e-10, accel="cg", maxiter=1000)


if job.kind == "poisson":
    u = inverse(stiffness)(load)
else:
    step, u, rate = job.step, np.zeros(len(free)), np.zeros(len(free))
    weight = step / 2 if job.kind == "heat" else step**2 / 4
    solve = inverse(mass.assemble(basis)[free][:, free] + weight * stiffness)
    for _ in range(job.steps):
        if job.kind == "heat":
            u += step * solve(load - stiffness @ u)
        else:
            u += step / 2 * rate
            rate += step * solve(load - stiffness @ u)
            u += step / 2 * rate
field = basis.zeros()
field[free] = u
print((basis.probes(np.array(job.point)[:, None]) @ field)[0])
