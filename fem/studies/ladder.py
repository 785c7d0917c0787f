"""The solves of a convergence study: one thing is refined, and the other errors are kept out of its way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, log2

import numpy as np

from fem import memory, progress
from fem.discrete.base import Field
from fem.errors import InputError
from fem.mesh.mesh import Mesh
from fem.mesh.refine import refine
from fem.model import Time
from fem.model.resolve import resolve
from fem.solution.job import Job
from fem.solution.known import ExactField
from fem.solution.norms import Comparison, compare
from fem.solution.run import run
from fem.solution.solution import Solution

HIGHEST_DEGREE = 4
ROUND_OFF = 1e-11
"""Of a field's magnitude: what rounding and the linear solver leave of it."""
_TIGHTEST = 1e-10
_MARGIN = 0.05
"""The time tolerance, as a share of the spatial error that is being measured."""
_COMFORT = {True: 6e5, False: 1e5}
"""The unknowns past which a study starts from a coarser mesh: steady, and otherwise."""
_EXPLICIT = ("explicit", "leapfrog")


@dataclass(frozen=True, eq=False)
class Rung:
    """What is kept of one solve. `scales` say how large each quantity could be; `noise` is a share of them."""

    size: float
    unknowns: int
    degree: int
    steps: int | None
    quantities: dict[str, float]
    scales: dict[str, float]
    comparison: Comparison | None
    noise: float
    warnings: list[str]


class Ladder:
    """Climbs through the levels of one job. `notes` say what it chose, and `warnings` what fell short."""

    def __init__(self, job: Job, known: ExactField | None, levels: int) -> None:
        self.first: Solution | None = None
        time = job.time and replace(job.time, outputs=None)
        solver = replace(job.solver, linear_tolerance=min(job.solver.linear_tolerance, ROUND_OFF))
        self._job, self._known, self._levels = replace(job, time=time, solver=solver), known, levels
        self._tightest = _TIGHTEST
        if known is None and any("u" in datum.variables for datum in resolve(job.problem).data):
            # Every stage carries the error of a Newton solve, and a quantity may be right on the first mesh already.
            self._tightest = max(_TIGHTEST, 100 * solver.nonlinear_tolerance)
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def space(self, *, may_coarsen: bool = True) -> list[Rung]:
        """Each level halves every edge, so the ratio is exactly 2. New nodes snap to the geometry, if there is one."""
        job = self._job

        def jobs(mesh: Mesh) -> Iterator[tuple[float, Job]]:
            size = _size(mesh)
            for level in range(self._levels):
                if level and not self._fits(self._on(mesh), 2**mesh.dimension, level):
                    return
                mesh = refine(mesh).mesh if level else mesh
                yield size / 2**level, self._on(mesh)

        return self._in_space(jobs(self._first_mesh() if may_coarsen else job.problem.mesh))

    def degree(self) -> list[Rung]:
        job = self._job
        if job.solver.method != "fe":
            raise InputError('finite volumes have no degree to raise. Refine "space" or "time".', key="refine")
        if self._levels > HIGHEST_DEGREE:
            raise InputError(f"the degree goes up to {HIGHEST_DEGREE}, and so do the levels.", key="levels")
        first = replace(job, solver=replace(job.solver, degree=1, lumped=None))
        jobs = [replace(first, extra_degree=level) for level in range(self._levels)]
        count = next((level for level in range(1, len(jobs)) if not self._fits(jobs[level], 1, level)), len(jobs))
        if job.problem.mesh.curvature is not None and count > 2:
            self.notes.append("Curved cells are quadratic at every degree above 1, so the error of their shape stays.")
        return self._in_space((_size(job.problem.mesh), job) for job in jobs[:count])

    def time(self) -> list[Rung]:
        """Each level halves the step. Errors are taken from a far finer run on the same mesh, so space has no part."""
        job, time = self._job, self._job.time
        if time is None:
            raise InputError("this problem has no [time] to refine.", key="refine")
        if time.step is not None:
            count = ceil(time.end / time.step - 1e-9)
        elif job.scheme in _EXPLICIT or job.problem.equation.kind == "wave":
            count = run(job).steps or 1
        else:
            count = 8

        def stepped(count: int) -> Solution:
            return self._run(replace(job, time=replace(time, step=time.end / count)))

        reference = None
        if self._known is not None:
            progress.report("Solving the reference")
            coarse, fine = (stepped(count * 2 ** (self._levels + more)) for more in (0, 1))
            state, before = fine._states[-1], coarse._states[-1]
            limit = replace(state, u=state.u + (state.u - before.u) / (2 ** scheme_order(job) - 1))
            reference = fine._discrete.field(limit)
            spatial = compare(fine._discrete, limit, self._known, steady=False, gradient=False)
            self.notes.append(
                "Errors are measured from the limit of small steps on this mesh, which leaves out the error in space."
                f" That limit differs from the exact solution by {spatial.l2:.2e} in L2."
            )
        rungs = []
        for level in range(self._levels):
            progress.report("Refining", level / self._levels)
            rungs.append(_rung(time.end / count / 2**level, stepped(count * 2**level), reference, ROUND_OFF / 100))
        self.notes.append("The mesh stays the same: the errors of quantities are those of time stepping alone.")
        return rungs

    def _on(self, mesh: Mesh) -> Job:
        return replace(self._job, problem=replace(self._job.problem, mesh=mesh))

    def _first_mesh(self) -> Mesh:
        """The job's own mesh or, where its last refinement would be very large, a coarser one of the same geometry."""
        job, mesh = self._job, self._job.problem.mesh
        finest = job.unknowns_estimate() * 2 ** (mesh.dimension * (self._levels - 1))
        budget = job.solver.max_unknowns or _COMFORT[not (job.time or job.modes)]
        wanted = min(ceil(log2(finest / budget) / mesh.dimension), self._levels - 2)
        for halvings in range(wanted, 0, -1) if mesh.geometry is not None else ():
            assert mesh.geometry is not None
            coarse = mesh.geometry.remesh(2.0**halvings)
            fewer = len(mesh.cells) / len(coarse.cells)
            if len(coarse.cells) >= 4**mesh.dimension and fewer > 2 ** (mesh.dimension * (halvings - 0.5)):
                self.notes.append(f"The levels start at {2**halvings} times the mesh size, to keep the last one small.")
                return coarse
        return mesh

    def _fits(self, job: Job, growth: int, level: int) -> bool:
        unknowns, most = growth * job.unknowns_estimate(), job.solver.max_unknowns
        if most is not None and unknowns > most:
            cause = f"about {unknowns:.3g} unknowns, and solver.max_unknowns is {most:,}"
        elif (size := 2 * growth * job.bytes_estimate()) > (free := memory.available()):
            cause = f"about {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free"
        else:
            return True
        if level < 2:
            raise InputError(f"a second level would need {cause}. Start from a larger mesh size.")
        self.warnings.append(f"Only {level} of {self._levels} levels were solved: the next would need {cause}.")
        return False

    def _in_space(self, jobs: Iterator[tuple[float, Job]]) -> list[Rung]:
        time = self._job.time
        if time is not None and (time.step or time.scheme):
            self.notes.append("The case's time step and scheme are set aside, to keep their error out of the study.")
        rungs: list[Rung] = []
        earlier: Job | None = None
        for level, (size, job) in enumerate(jobs):
            progress.report("Refining", level / self._levels)
            if time is None:
                rungs.append(self._solve(size, job))
            elif job.problem.equation.kind == "wave":
                # The scheme has order 4, and its step halves with the mesh or shrinks as fast with the degree.
                step = time.end / (2 * (rungs[-1].steps or 1)) if rungs else None
                timed = replace(job, time=Time(time.end, step=step), step_scale=1.0 if rungs else 0.5)
                rungs.append(self._solve(size, timed))
            else:
                expected = _signal(rungs, -1) / 4**job.degree if rungs else 1.0
                rungs.append(self._heat(size, job, min(time.tolerance, _MARGIN * expected / 2)))
                # Only now is it known how small an error each of the last two levels had to show.
                for at, again in ((-1, job), (-2, earlier)):
                    if again and rungs[at].noise > max(wanted := _MARGIN * _signal(rungs, at), self._tightest):
                        rungs[at] = self._heat(rungs[at].size, again, wanted / 2)
            earlier = job
        return rungs

    def _heat(self, size: float, job: Job, tolerance: float) -> Rung:
        assert job.time is not None
        tolerance = max(tolerance, self._tightest)
        return self._solve(size, replace(job, time=Time(job.time.end, tolerance=tolerance)), tolerance)

    def _solve(self, size: float, job: Job, noise: float = ROUND_OFF) -> Rung:
        return _rung(size, self._run(job), self._known, noise)

    def _run(self, job: Job) -> Solution:
        solution = run(job)
        self.first = self.first or solution
        return solution


def scheme_order(job: Job) -> int:
    return {"esdirk": 4, "suzuki": 4, "backward-euler": 1, "explicit": 1}.get(job.scheme or "", 2)


def _signal(rungs: list[Rung], at: int) -> float:
    """The smallest relative error that a level has to show: its field's, or the last change of a quantity."""
    rung = rungs[at]
    signals = [] if rung.comparison is None else [(rung.comparison.relative()["l2"] or 0.0)]
    if len(rungs) > 1:
        signals += [abs(v - rungs[-2].quantities[name]) / rung.scales[name] for name, v in rungs[-1].quantities.items()]
    return min((signal for signal in signals if signal > ROUND_OFF), default=1.0)


def _size(mesh: Mesh) -> float:
    """The edge length that was asked for or, on an imported mesh, the mean one."""
    if mesh.geometry is not None:
        return mesh.geometry.size
    return float(np.linalg.norm(mesh.points[mesh.cells[:, 1]] - mesh.points[mesh.cells[:, 0]], axis=1).mean())


def _rung(size: float, solution: Solution, known: ExactField | Field | None, noise: float) -> Rung:
    """Quantities are those of the last time, or of the first mode. With none stated, the field's mean square serves."""
    state, steady = solution._states[-1], solution.times is None
    comparison = None if known is None else compare(solution._discrete, state, known, steady=steady)
    if solution.eigenvalues is not None:
        values = {f"eigenvalue_{mode}": float(value) for mode, value in enumerate(solution.eigenvalues.value)}
        scales = dict.fromkeys(values, 100 * max(map(abs, values.values())) or 1.0)
        values |= {name: float(estimate.value[0]) for name, estimate in solution.quantities.items()}
    else:
        values, scales = {name: float(estimate) for name, estimate in solution.quantities.items()}, {}
        if not values and comparison is None:
            values["rms of u"] = solution.mean("u^2") ** 0.5
    magnitude = float(np.abs(solution.values()).max())
    for name, quantity in solution.problem.quantities.items():
        if quantity.of is None and quantity.kind == "integral":
            scales[name] = magnitude * solution.integral(1, region=quantity.region, boundary=quantity.boundary)
        elif quantity.of is None and quantity.kind != "flow_out":
            scales[name] = magnitude
    scales = {name: max(abs(value), scales.get(name, 0.0)) or 1.0 for name, value in values.items()}
    return Rung(
        size, solution.unknowns, solution.degree, solution.steps, values, scales, comparison, noise, solution.warnings
    )
