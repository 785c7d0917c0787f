"""The front door: from a problem or a case to a solution."""

from dataclasses import replace
from time import perf_counter
from typing import Any

from fem import progress
from fem.errors import ConvergenceError, InputError, blame
from fem.model import Modes, Problem, Solver, Time
from fem.model.case import Case
from fem.parallel.launch import require_alone
from fem.solution.job import Job
from fem.solution.known import checked_field
from fem.solution.run import Recorder, run
from fem.solution.solution import Solution


def solve(
    problem: Problem | Case,
    *,
    time: Time | None = None,
    modes: Modes | None = None,
    method: str | None = None,
    degree: int | None = None,
    solver: Solver | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Solve a problem: steady, through `time`, or for its `modes`.

    `method` ("fe" or "fv") and `degree` are short for those fields of `solver`. For a case from `load_case`, what is
    given here replaces what the file says.

    Mesh and time step are refined until each quantity's own tolerance, or else the relative `tolerance`, is met. If one
    is missed, the `ConvergenceError` carries the best answer, with its error bars, as `solution`.
    """
    options: dict[str, Any] = {"time": time, "modes": modes, "method": method, "degree": degree, "solver": solver}
    solution = solve_recorded(problem, None, tolerance=tolerance, **options)
    if solution.shortfall is not None:
        raise ConvergenceError(solution.shortfall, solution=solution)
    return solution


def solve_recorded(
    problem: Problem | Case,
    recorder: Recorder | None,
    *,
    tolerance: float | None = None,
    refine: int = 0,
    **options: Any,
) -> Solution:
    """As `solve`, with the states going to a recorder. A missed tolerance is left in the solution's `shortfall`."""
    require_alone("solving from Python")
    began = perf_counter()
    with blame(file=problem.path if isinstance(problem, Case) else None):
        job = as_job(problem, **options)
        if refine:
            from fem.model.finer import refined_problem

            job = replace(job, problem=refined_problem(job.problem, refine))
        meshed = perf_counter()
        exact = problem.exact if isinstance(problem, Case) and job.modes is None else None
        known = None if exact is None else checked_field(exact, job.problem, job.time.end if job.time else None)
        if tolerance is not None or job.has_tolerance:
            from fem.studies.tolerance import solve_to_tolerance

            solution = solve_to_tolerance(job, tolerance, recorder)
        else:
            solution = run(job, recorder)
    solution._exact = known
    if isinstance(problem, Case):
        solution.warnings[:0] = problem.warnings
    solution.seconds.update(mesh=solution.seconds["mesh"] + meshed - began, total=perf_counter() - began)
    return solution


def as_job(
    problem: Problem | Case,
    *,
    time: Time | None = None,
    modes: Modes | None = None,
    method: str | None = None,
    degree: int | None = None,
    solver: Solver | None = None,
) -> Job:
    """The job that the arguments of `solve` describe. A case is meshed here."""
    for name, value, cls in (("time", time, Time), ("modes", modes, Modes), ("solver", solver, Solver)):
        if value is not None and not isinstance(value, cls):
            raise InputError(f"expected fem.{cls.__name__}(...), not {value!r}.", key=name)
    if isinstance(problem, Case):
        if time is None and modes is None:
            time, modes = problem.time, problem.modes
        progress.report("Meshing")
        solver, problem = solver or problem.solver, problem.problem
    if not isinstance(problem, Problem):
        raise InputError(f"expected a fem.Problem, or a case from fem.load_case, not {problem!r}.")
    changes: dict[str, Any] = {"method": method, "degree": degree}
    solver = replace(solver or Solver(), **{key: value for key, value in changes.items() if value is not None})
    return Job(problem, time, modes, solver)
