"""The error that time steps make, found by halving every one of them."""

from dataclasses import dataclass, replace

import numpy as np

from fem.arrays import Floats, Ints
from fem.solution.job import Job
from fem.solution.run import InMemory, run
from fem.solution.solution import Solution
from fem.solvers.state import State
from fem.studies.tolerance.goals import Goal

_MOST_STEPS = 200_000


class _Timed(InMemory):
    """Also notes where every step ended."""

    def __init__(self) -> None:
        super().__init__()
        self.times = [0.0]

    def add(self, state: State) -> None:
        super().add(state)
        if state.memory:
            self.times.append(state.t)


def with_room_in_time(job: Job) -> Job:
    """The job to start from: with states to look at between the outputs, and steps that follow the mesh."""
    time = job.time
    if time is None:
        return job
    outputs = time.output_times
    extra = [t for t in time.end * np.array([0.25, 0.5, 0.75]) if np.abs(np.subtract(outputs, t)).min() > time.end / 8]
    # An explicit step that suits this mesh is unstable on the next.
    step = None if job.scheme in ("explicit", "leapfrog") else time.step
    time = replace(time, outputs=sorted([*outputs, *extra]), step=step, tolerance=min(30 * time.tolerance, 1e-3))
    job = replace(job, smooth_start=job.solver.method == "fe")
    return replace(job, time=time, step_scale=1.0 if _implicit_wave(job) and step is None else 0.5)


@dataclass(frozen=True)
class Stepped:
    """The `best` solution on a mesh, and the bound on each goal's error from its steps.

    `compared` is the solution to set beside that of the job `check` on the subdivided mesh. `following` is the job to
    start from on the next mesh.
    """

    best: Solution
    errors: dict[Goal, Floats]
    compared: Solution
    check: Job
    following: Job


def solve_with_short_steps(job: Job, goals: list[Goal], wanted: Ints) -> Stepped:
    """Halve the steps until their error is out of the goals' way."""
    if job.time is None:
        solution = run(job)
        return Stepped(solution, {goal: np.zeros(1) for goal in goals}, solution, job, job)
    time, started, timed, worst = job.time, job, _Timed(), np.inf
    adapts = job.problem.equation.kind == "heat" and time.step is None
    first = solution = run(replace(job, step_scale=2 * job.step_scale), timed)
    first_grid = np.array(timed.times)
    while True:
        if adapts:
            # Step control at a tighter tolerance would take other steps, whose error could be anything.
            job = replace(job, step_grid=np.unique([*timed.times, *np.convolve(timed.times, [0.5, 0.5], "valid")]))
        rough, timed = solution, _Timed()
        solution = run(job, timed)
        errors = {goal: _bound(goal, rough, solution) for goal in goals}
        before, worst = worst, max(_excess(goal, solution, errors[goal], wanted) for goal in goals)
        if worst <= 1 or worst > 0.8 * before or (solution.steps or 0) > _MOST_STEPS:
            break
        job = replace(job, step_scale=job.step_scale / 2)
    if adapts:
        # On equal steps their error cancels, so the cheapest serve to show that of the mesh.
        return Stepped(solution, errors, first, replace(first._job, step_grid=first_grid), started)
    if not _implicit_wave(job):
        return Stepped(solution, errors, solution, job, job)
    # A wave's steps are halved with the cells. If they follow the mesh anyway, they start longer again on the next.
    check = replace(job, time=replace(time, step=solution._states[-1].memory["longest"]), step_scale=job.step_scale / 2)
    following = job if time.step else replace(job, step_scale=min(2 * job.step_scale, 1.0))
    return Stepped(solution, errors, solution, check, following)


def _bound(goal: Goal, rough: Solution, solution: Solution) -> Floats:
    """Halving the steps removes at least half of the error of a first-order scheme, and two thirds otherwise."""
    left = 1.5 if solution._job.scheme in ("backward-euler", "explicit") else 0.5
    gaps = np.abs(goal.values(solution) - goal.values(rough))
    # A gap may pass through zero at an output.
    return np.asarray(left * np.max([gaps, np.append(gaps[1:], 0) / 2, np.append(0, gaps[:-1]) / 8], axis=0))


def _excess(goal: Goal, solution: Solution, errors: Floats, wanted: Ints) -> float:
    """The error over what is enough. There is no use in steps much finer than the mesh, which must be checked first."""
    if goal.verdict is not None or not goal.differences:
        return 0.0
    in_space = np.abs(goal.differences[-1])
    goal.set_allowed(solution, goal.size(solution), in_space + errors)
    return float((errors / (np.maximum(goal.allowed / 4, in_space / 20) + 1e-300))[wanted].max())


def _implicit_wave(job: Job) -> bool:
    return job.problem.equation.kind == "wave" and job.scheme != "leapfrog"
