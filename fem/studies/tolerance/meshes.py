"""The next mesh: which cells to refine, within the budget."""

from dataclasses import replace

import numpy as np

from fem import memory
from fem.arrays import Floats, Ints
from fem.mesh.build import to_simplices
from fem.mesh.mapping import measures
from fem.mesh.mesh import Mesh
from fem.mesh.refine import Refinement, refine
from fem.model.resolve import resolve
from fem.model.setup import Setup
from fem.solution.job import Job
from fem.solution.resolution import missed_cells
from fem.solvers.linear import Algebra


def on_mesh(job: Job, mesh: Mesh) -> Job:
    return replace(job, problem=replace(job.problem, mesh=mesh))


def budget(job: Job) -> float:
    """The most unknowns that a reported solution may have. Its check has 2^dimension times as many."""
    outputs = 1 if job.time is None else len(job.time.output_times) + 3
    each = 2 * job.bytes_estimate() / job.unknowns_estimate() + 16 * outputs
    return min(job.solver.max_unknowns or np.inf, 0.8 * memory.available() / each / 2**job.problem.mesh.dimension)


def refined(job: Job, setup: Setup, marked: Ints | None = None) -> Refinement:
    """Halve the edges of the marked cells, or of all."""
    mesh = job.problem.mesh
    periodic = [
        (condition.facets, condition.partner) for condition in setup.conditions if condition.partner is not None
    ]
    return refine(mesh, marked, bisections=mesh.dimension, periodic=periodic)


def within_budget(job: Job, setup: Setup, ranked: Ints | None, most: float) -> Refinement | None:
    """Refine the `ranked` cells, or all; fewer, worst first, if the budget allows no more. None if it allows none."""
    cells = len(job.problem.mesh.cells)
    room = cells * (most / job.unknowns_estimate() - 1) / (2**job.problem.mesh.dimension - 1)
    if ranked is None:
        return refined(job, setup) if room >= cells else None
    wanted, count = len(ranked), min(len(ranked), int(room))
    while count >= max(1, wanted / 20):
        refinement = refined(job, setup, ranked[:count])
        if on_mesh(job, refinement.mesh).unknowns_estimate() <= most:
            return refinement
        count //= 2
    return None


def worst_cells(mesh: Mesh, shares: Floats, fraction: float) -> Ints:
    """The fewest cells that hold a fraction of the error, worst first, less those too small to halve."""
    order = np.argsort(-shares)
    order = order[: np.searchsorted(np.cumsum(shares[order]), fraction * shares.sum()) + 1]
    sizes = measures(mesh, order) ** (1 / mesh.dimension)
    return np.asarray(order[sizes > 1e-10 * np.abs(mesh.bounds).max()])


def as_simplices(job: Job) -> Job | None:
    """The job on triangles or tetrahedra, which can be refined locally; None if that would change the body."""
    mesh = job.problem.mesh
    split = replace(to_simplices(mesh), geometry=mesh.geometry, warnings=mesh.warnings)
    sizes = [[measures(one).sum(), measures(one, one.exterior).sum()] for one in (mesh, split)]
    return on_mesh(job, split) if np.allclose(sizes[0], sizes[1], rtol=1e-10, atol=0) else None


def resolve_data(job: Job, most: float) -> Job:
    """Refine where a source or an initial value has a feature that falls between a cell's quadrature points.

    Two meshes that both miss such a feature would agree, and both be wrong.
    """
    algebra, end = Algebra(job.problem.mesh.dimension), 0.0 if job.time is None else job.time.end
    for _ in range(16):
        setup = resolve(job.problem)
        found = [cells for _, cells in missed_cells(setup, algebra, end)]
        missed = np.unique(np.concatenate([np.zeros(0, dtype=int), *found]))
        local = job.problem.mesh.reference.simplex and job.solver.method == "fe"
        refinement = within_budget(job, setup, missed if local else None, most) if len(missed) else None
        if refinement is None:
            break
        job = on_mesh(job, refinement.mesh)
    return job
