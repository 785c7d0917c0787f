"""Solve one job with VeriFEM's public interface and default solvers, and print the value at the job's point."""

import sys

from jobs import JOBS

import fem

job = JOBS[sys.argv[1]]
cold = {"outer": fem.Dirichlet(0)}
if job.kind == "quench":
    problem = fem.Problem(fem.shapes.disk(radius=1, size=0.2), fem.Heat(), boundaries=cold, initial=1)
    solution = fem.solve(problem, time=fem.Time(0.1, tolerance=1e-4), degree=3)
elif job.kind == "sunlit":
    sun = {"outer": fem.Robin(transfer=1, flux_in="max(cos(theta), 0)")}
    solution = fem.solve(fem.Problem(fem.shapes.sphere(radius=1, size=0.25), fem.Laplace(), boundaries=sun), degree=3)
else:
    equation = {"poisson": fem.Poisson, "heat": fem.Heat, "wave": fem.Wave}[job.kind](source=1)
    scheme = "newmark" if job.kind == "wave" else "crank-nicolson"
    time = fem.Time(job.steps * job.step, step=job.step, scheme=scheme) if job.steps else None
    solution = fem.solve(fem.Problem(fem.read_mesh(job.path), equation, boundaries=cold), time=time, degree=job.degree)
print(solution.at([job.point])[0])
