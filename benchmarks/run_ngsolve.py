"""Solve one job with NGSolve, and print the value at the job's point. The second argument names the linear solver."""

import os
import sys

import ngsolve as ng
from jobs import JOBS

job, method = JOBS[sys.argv[1]], sys.argv[2]
ng.SetNumThreads(int(os.environ.get("OMP_NUM_THREADS", "2")))


def read():
    """Through meshio and whole arrays, which is many times faster than Netgen's own reader of Gmsh files."""
    import meshio
    from netgen.meshing import Mesh

    source, dimension = meshio.read(job.path, "gmsh"), len(job.point)
    facets, cells = (source.cells_dict[name] for name in ("line", "triangle", "tetra")[dimension - 2 : dimension])
    mesh = Mesh(dim=dimension)
    mesh.AddPoints(source.points)
    mesh.AddElements(dim=dimension, index=mesh.AddRegion("body", dim=dimension), data=cells, base=0)
    mesh.AddElements(dim=dimension - 1, index=mesh.AddRegion("outer", dim=dimension - 1), data=facets, base=0)
    return ng.Mesh(mesh)


def generate(size):
    from netgen import occ

    shape = occ.Sphere((0, 0, 0), 1) if job.shape == "ball" else occ.Circle((0, 0), 1).Face()
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=len(job.point)).GenerateMesh(maxh=size))
    mesh.Curve(3)
    return mesh


def inverse(form):
    """Assemble a form, and return its inverse on the free unknowns."""
    if method == "cholesky":
        return form.Assemble().mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    preconditioner = ng.Preconditioner(form, {"jacobi": "local"}.get(method, method))
    form.Assemble()
    return ng.CGSolver(form.mat, preconditioner.mat, tol=1e-10, maxiter=10_000, printrates=False)


def bilinear(integrand):
    return ng.BilinearForm(integrand, symmetric=method == "cholesky")


with ng.TaskManager():
    mesh = read() if job.size else generate(0.2 if job.kind == "quench" else 0.3)
    space = ng.H1(mesh, order=job.degree if job.size else 3, dirichlet="" if job.kind == "sunlit" else ".*")
    u, v = space.TnT()
    stiffness, mass = ng.grad(u) * ng.grad(v) * ng.dx, u * v * ng.dx
    field = ng.GridFunction(space)
    if job.kind == "sunlit":
        load = ng.LinearForm(ng.IfPos(ng.z, ng.z, 0) * v * ng.ds(bonus_intorder=6)).Assemble().vec
    else:
        load = ng.LinearForm(v * ng.dx).Assemble().vec
    if job.kind == "poisson":
        field.vec.data = inverse(bilinear(stiffness)) * load
    elif job.kind == "sunlit":
        field.vec.data = inverse(bilinear(stiffness + u * v * ng.ds)) * load
    elif job.kind == "quench":
        # The L-stable two-stage scheme of order 2, from the projection of u = 1.
        step, gamma = 0.1 / 50, 1 - 0.5**0.5
        field.vec.data = inverse(bilinear(mass)) * load
        solve, operator = inverse(bilinear(mass + gamma * step * stiffness)), ng.BilinearForm(stiffness).Assemble().mat
        for _ in range(50):
            field.vec.data -= (1 - gamma) * step * (solve * (operator * field.vec)).Evaluate()
            field.vec.data -= gamma * step * (solve * (operator * field.vec)).Evaluate()
    else:
        step, operator = job.step, ng.BilinearForm(stiffness).Assemble().mat
        solve = inverse(bilinear(mass + (step / 2 if job.kind == "heat" else step**2 / 4) * stiffness))
        right, change, rate = (ng.GridFunction(space).vec for _ in range(3))
        for _ in range(job.steps):
            if job.kind == "wave":
                field.vec.data += step / 2 * rate
            right.data = load - operator * field.vec
            change.data = solve * right
            if job.kind == "wave":
                rate.data += step * change
            field.vec.data += step * change if job.kind == "heat" else step / 2 * rate
    print(field(mesh(*job.point)))
