"""The error that time steps make, found by halving every one of them."""

from dataclasses import replace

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
    return replace(job, time=time, step_scale=1.0 if _implicit_wave(job) and step is None else 0.5)


def solve_with_short_steps(job: Job, goals: list[Goal], wanted: Ints) -> tuple[Solution, dict[Goal, Floats]]:
    """A solution whose steps are short enough for the goals, and the bound on each goal's error from them."""
    if job.time is None:
        return run(job), {goal: np.zeros(1) for goal in goals}
    # Halving the steps removes at least half of the error of a first-order scheme, and three quarters otherwise.
    left = 1.5 if job.scheme in ("backward-euler", "explicit") else 0.5
    timed, worst = _Timed(), np.inf
    solution = run(replace(job, step_scale=2 * job.step_scale), timed)
    while True:
        assert job.time is not None
        if job.problem.equation.kind == "heat" and job.time.step is None:
            # Step control at a tighter tolerance would take other steps, whose error could be anything.
            job = replace(job, step_grid=np.unique([*timed.times, *np.convolve(timed.times, [0.5, 0.5], "valid")]))
        rough, timed = solution, _Timed()
        solution = run(job, timed)
        errors, before, worst = {}, worst, 0.0
        for goal in goals:
            gaps = np.abs(goal.values(solution) - goal.values(rough))
            # A gap may pass through zero at an output.
            errors[goal] = left * np.max([gaps, np.append(gaps[1:], 0) / 2, np.append(0, gaps[:-1]) / 8], axis=0)
            if goal.verdict is None and goal.differences:
                in_space = np.abs(goal.differences[-1])
                goal.set_allowed(solution, goal.size(solution), in_space + errors[goal])
                # There is no use in steps much finer than the mesh.
                enough = np.maximum(goal.allowed / 4, in_space / 20) + 1e-300
                worst = max(worst, float((errors[goal] / enough)[wanted].max()))
        if worst <= 1 or worst > 0.8 * before or (solution.steps or 0) > _MOST_STEPS:
            return solution, errors
        job = replace(job, step_scale=job.step_scale / 2)


def for_next_mesh(job: Job) -> Job:
    """A step that follows the mesh will be shortened by that, so it starts longer again."""
    follows = job.time is not None and job.time.step is None and _implicit_wave(job)
    return replace(job, step_grid=None, step_scale=min(2 * job.step_scale, 1.0) if follows else job.step_scale)


def steps_for_check(solution: Solution) -> Job:
    """The job for the subdivided mesh. Heat keeps its steps, so their error cancels; a wave's follow the cells."""
    job = solution._job
    if job.time is None or not _implicit_wave(job):
        return job
    return replace(
        job, time=replace(job.time, step=solution._states[-1].memory["longest"]), step_scale=job.step_scale / 2
    )


def _implicit_wave(job: Job) -> bool:
    return job.problem.equation.kind == "wave" and job.scheme != "leapfrog"
