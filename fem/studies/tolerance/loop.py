"""Solve, check on the subdivided mesh and with other time steps, refine where the error is made, and go round again."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from fem import progress
from fem.arrays import Floats
from fem.errors import InputError
from fem.solution.job import Job
from fem.solution.run import InMemory, Recorder, run
from fem.solution.solution import Estimate, Solution
from fem.studies.tolerance import meshes
from fem.studies.tolerance.comparison import Comparison
from fem.studies.tolerance.goals import Goal, goals_of
from fem.studies.tolerance.rates import Rates

_MOST_ROUNDS = 60
_COSTLY = 400_000
"""Unknowns in a check from which it is not worth a second round just to measure rates."""


@dataclass(frozen=True)
class _Need:
    """What a goal asks of the next mesh. `shares` add up to 1."""

    goal: Goal
    shares: Floats
    everywhere: bool


def solve_to_tolerance(job: Job, relative: float | None, recorder: Recorder | None) -> Solution:
    """The solution on a mesh and with steps that meet every tolerance; else the best one, with its `shortfall`."""
    return _Refiner(job, goals_of(job, relative)).solve(InMemory() if recorder is None else recorder)


class _Refiner:
    def __init__(self, job: Job, goals: list[Goal]) -> None:
        self._asked, self._goals, self._most = job, goals, meshes.budget(job)
        self._job = meshes.resolve_data(_prepared(job), self._most)
        self._rates = {goal: Rates(self._job.problem.mesh) for goal in goals}
        self._log: list[dict[str, float | None]] = []
        self._excesses: list[float] = []
        self._wanted = np.arange(1 if job.modes is None else job.modes.count)
        if job.time is not None and self._job.time is not None:
            times = np.array(self._job.time.output_times)
            self._wanted = np.abs(np.searchsorted(times, np.array(job.time.output_times) * (1 - 2e-12)))

    def solve(self, recorder: Recorder) -> Solution:
        began, obstacle = perf_counter(), f"{_MOST_ROUNDS} rounds of refinement were not enough"
        for number in range(1, _MOST_ROUNDS + 1):
            with progress.within(f"Round {number}"):
                solution, in_time = self._solve_in_time()
                try:
                    comparison = self._check(solution)
                except MemoryError:
                    for goal in self._goals:
                        goal.error, goal.allowed = (np.full(len(solution._states), x) for x in (np.nan, 1.0))
                    obstacle = "there is not enough memory to check this solution on a finer mesh"
                    break
            needs = [self._assess(goal, solution, comparison, in_time[goal]) for goal in self._goals]
            worst = max(self._excess(goal) for goal in self._goals)
            self._log.append(
                {"cells": len(solution.mesh.cells), "unknowns": solution.unknowns, "excess": min(worst, 1e300)}
            )
            open_needs = [need for need in needs if need is not None]
            if not open_needs:
                break
            if stopped := self._refine(solution, open_needs, comparison.weighted):
                obstacle = stopped
                break
        return self._publish(solution, recorder, obstacle, perf_counter() - began)

    def _excess(self, goal: Goal) -> float:
        return float((goal.error / np.maximum(goal.allowed, 1e-300))[self._wanted].max())

    def _solve_in_time(self) -> tuple[Solution, dict[Goal, Floats]]:
        """Solve on the current mesh with steps short enough, and bound each goal's error from them."""
        job = self._job
        solution = run(job)
        if job.time is None:
            return solution, {goal: np.zeros(1) for goal in self._goals}
        rough = (
            run(replace(job, step_scale=2 * job.step_scale))
            if job.scheme != "leapfrog" or job.step_scale < 1
            else solution
        )
        # Halving the step removes at least half of the error of a first-order scheme, and three quarters otherwise.
        left = 1.5 if job.scheme in ("backward-euler", "explicit") else 0.4
        worst = np.inf
        while True:
            errors, before, worst = {}, worst, 0.0
            for goal in self._goals:
                gaps = np.abs(goal.values(solution) - goal.values(rough))
                errors[goal] = left * np.max([gaps, np.append(gaps[1:], 0) / 2, np.append(0, gaps[:-1]) / 4], axis=0)
                if goal.verdict is None:
                    known = np.abs(goal.differences[-1]) if goal.differences else 0 * gaps
                    goal.set_allowed(solution, goal.size(solution), known + errors[goal])
                    # There is no use in steps much finer than the mesh.
                    enough = np.maximum(goal.allowed / 4, known / 20 if goal.differences else np.inf) + 1e-300
                    worst = max(worst, float((errors[goal] / enough)[self._wanted].max()))
            if worst <= 1 or worst > 0.8 * before or (solution.steps or 0) > 200_000:
                return solution, errors
            job = self._job = replace(job, step_scale=job.step_scale / 2)
            rough, solution = solution, run(job)

    def _check(self, solution: Solution) -> Comparison:
        job = self._job
        try:
            refinement = meshes.refined(job, solution._discrete.setup)
            finer = meshes.on_mesh(job, refinement.mesh)
            finer.require_memory()
        except InputError as error:
            raise MemoryError from error
        if job.time is not None and job.problem.equation.kind == "wave" and job.scheme != "leapfrog":
            time = replace(job.time, step=solution._states[-1].memory["longest"])
            finer = replace(finer, time=time, step_scale=job.step_scale / 2)
        with progress.within("checking"):
            return Comparison(solution, run(finer), refinement.parent, self._wanted)

    def _assess(self, goal: Goal, solution: Solution, comparison: Comparison, in_time: Floats) -> _Need | None:
        """Set the goal's error bar, and say what more it needs."""
        if goal.verdict is not None and np.isinf(goal.error).any():
            return None
        signed = comparison.difference(goal)
        difference, size, rates = np.abs(signed), goal.size(solution), self._rates[goal]
        goal.set_allowed(solution, size, 2 * difference + in_time)
        looks, shares = comparison.shares(goal)
        goal.differences.append(signed)
        solver = self._job.solver
        noise = 10 * max(solver.linear_tolerance, 1e-13) * size + 1e-13 * np.abs(goal.values(solution))
        asked = np.isin(looks, self._wanted)
        weights = asked / np.maximum(goal.allowed[looks], 1e-300)
        weights /= weights.max()
        rates.observe(weights @ shares, local=comparison.weighted)
        unseen = np.interp(np.arange(len(difference)), looks, shares @ rates.unseen())
        seen = np.interp(np.arange(len(difference)), looks, shares.sum(axis=1))
        # What the shares do not explain is taken to halve with the cells.
        in_space = 1.25 * difference + 1.5 * (unseen + np.maximum(difference - seen, 0))
        goal.error = in_space + in_time + noise
        if (in_space <= 10 * noise)[self._wanted].all() and (in_time <= np.maximum(goal.allowed / 2, noise))[
            self._wanted
        ].all():
            goal.verdict = None if self._excess(goal) <= 1 else "round-off and the solver's tolerance allow no less"
            return None
        if _runs_away(goal, self._wanted, self._log, solution.unknowns):
            goal.error, goal.verdict = np.full(len(difference), np.inf), "it does not converge"
            return None
        slow = (unseen / (seen + 1e-300))[self._wanted].max()
        costly = solution.unknowns * 2 ** (solution.mesh.dimension * (1 if comparison.weighted else 2)) > _COSTLY
        tested = rates.rounds >= (4 if slow > 2 and rates.rounds else 1) or (costly and not rates.rounds)
        if self._excess(goal) <= 1 and tested:
            return None
        urgent = np.where(asked, (goal.error / np.maximum(goal.allowed, 1e-300))[looks], 0)
        # The other times show where an error was made that has spread by the time of an output.
        urgent = np.where(asked, urgent / urgent.max(), 0.1 if comparison.weighted else 1.0)
        full = shares * (1 + rates.unseen())
        pooled = (urgent / np.maximum(full.sum(axis=1), 1e-300)) @ full
        worst = self._wanted[np.argmax((goal.error / np.maximum(goal.allowed, 1e-300))[self._wanted])]
        return _Need(goal, pooled / max(pooled.sum(), 1e-300), seen[worst] < difference[worst] / 3)

    def _refine(self, solution: Solution, needs: list[_Need], weighted: bool) -> str | None:
        """Go on to the next mesh, or say what stands in the way."""
        job, mesh = self._job, self._job.problem.mesh
        excess = max(self._excess(need.goal) for need in needs)
        shares = np.asarray(sum(min(self._excess(need.goal), 1e30) ** 0.5 * need.shares for need in needs))
        concentrated = np.sort(shares)[-(len(shares) // 10 + 1) :].sum() > 0.8 * shares.sum()
        self._excesses.append(excess)
        stalled = len(self._excesses) > 3 and excess > 0.8 * self._excesses[-4] > 1 and not concentrated
        local = job.solver.method == "fe" and (weighted or concentrated)
        local &= not stalled and not any(need.everywhere and self._excess(need.goal) > 1 for need in needs)
        if local and not mesh.reference.simplex:
            if concentrated and excess > 1 and (split := meshes.as_simplices(job)):
                self._job = split
                self._rates = {goal: Rates(split.problem.mesh) for goal in self._goals}
                return None
            local = False
        ranked = None
        if local:
            ranked = meshes.worst_cells(mesh, shares, float(np.clip(1.1 - 0.7 / excess, 0.3, 0.8)))
            if not len(ranked):
                return "the cells cannot be made smaller in floating point"
        refinement = meshes.within_budget(job, solution._discrete.setup, ranked, self._most)
        if refinement is None:
            source = "solver.max_unknowns" if self._most == job.solver.max_unknowns else "the free memory"
            return f"a finer mesh would pass the {self._most:,.0f} unknowns that {source} allows"
        if not local:
            self._excesses.clear()
        self._job = meshes.on_mesh(job, refinement.mesh)
        for rates in self._rates.values():
            rates.move(refinement.mesh, refinement.parent)
        return None

    def _publish(self, solution: Solution, recorder: Recorder, obstacle: str, seconds: float) -> Solution:
        """The solution at the user's own outputs, with error bars."""
        wanted, single = self._wanted, self._asked.time is None and self._asked.modes is None
        job = replace(self._asked, problem=solution.problem)
        recorder.begin(job, solution._discrete)
        for index in wanted[len(recorder.outputs) :]:
            recorder.add(solution._states[index])

        def chosen(values: Floats) -> Floats | float:
            return float(np.ravel(values)[0]) if single else values[wanted]

        estimates: dict[str | None, Estimate] = {
            name: Estimate(chosen(e.value)) for name, e in solution.quantities.items()
        }
        missed = []
        for goal in self._goals:
            if not self._excess(goal) <= 1 and _runs_away(goal, wanted, self._log, np.inf):
                goal.error, goal.verdict = np.full(len(goal.error), np.inf), "it does not converge"
            met = self._excess(goal) <= 1
            error = None if np.isnan(goal.error).any() else chosen(goal.error)
            estimates[goal.name] = Estimate(chosen(goal.values(solution)), error, met)
            if not met:
                missed.append(_complaint(goal, wanted, obstacle))
        eigenvalues = estimates.pop(None, None)
        assembling = solution.seconds["assemble"]
        final = Solution(
            job,
            solution._discrete,
            recorder.outputs,
            times=None if job.time is None else np.array(job.time.output_times),
            quantities={str(name): estimate for name, estimate in estimates.items()},
            eigenvalues=eigenvalues,
            energy=solution.energy and {key: values[wanted] for key, values in solution.energy.items()},
            balance=solution.balance,
            warnings=solution.warnings + missed,
            steps=solution.steps,
            newton_residuals=solution.newton_residuals,
            seconds={"mesh": 0.0, "assemble": assembling, "solve": seconds - assembling},
        )
        final.shortfall, final.refinements = " ".join(missed) or None, self._log
        return final


def _prepared(job: Job) -> Job:
    """The job with solver tolerances out of the way, and with states to look at between the outputs."""
    solver = job.solver
    solver = replace(
        solver,
        linear_tolerance=min(solver.linear_tolerance, 1e-11),
        nonlinear_tolerance=min(solver.nonlinear_tolerance, 1e-11),
    )
    time, wave = job.time, job.problem.equation.kind == "wave"
    if time is None:
        return replace(job, solver=solver)
    outputs = time.output_times
    extra = [t for t in time.end * np.array([0.25, 0.5, 0.75]) if np.abs(np.subtract(outputs, t)).min() > time.end / 8]
    # An explicit step that suits this mesh is unstable on the next.
    step = None if job.scheme in ("explicit", "leapfrog") else time.step
    time = replace(time, outputs=sorted([*outputs, *extra]), step=step, tolerance=min(16 * time.tolerance, 1e-3))
    return replace(job, solver=solver, time=time, step_scale=1.0 if wave and job.scheme != "leapfrog" else 0.5)


def _runs_away(goal: Goal, wanted: Floats, log: list[dict[str, float | None]], unknowns: float) -> bool:
    """Whether each refinement moves the quantity on by as much as the one before.

    A thin layer does the same until it is resolved, so the verdict waits while refining is cheap.
    """
    patience = (
        14 if unknowns < max(20_000, 4 * (log[0]["unknowns"] or 0) if log else 0) else 3 if np.isinf(unknowns) else 5
    )
    if len(goal.differences) <= patience:
        return False
    recent = np.array(goal.differences[-patience - 1 :])[:, wanted]
    steady = (np.sign(recent) == np.sign(recent[-1])).all(axis=0) & (np.abs(recent[-1]) > goal.allowed[wanted] / 100)
    half = (patience + 1) // 2
    return bool((steady & (np.abs(recent[-half:]).sum(axis=0) > 0.93**half * np.abs(recent[:half]).sum(axis=0))).any())


def _complaint(goal: Goal, wanted: Floats, obstacle: str) -> str:
    label = goal.label[0].upper() + goal.label[1:]
    if np.isinf(goal.error).any():
        return (
            f"{label} is not converging: each refinement moves it as far as the last. It has no finite limit, as at a"
            " point source or across a jump in a held value, or it nears one too slowly to tell."
        )
    if np.isnan(goal.error).any():
        return f"The error of {goal.label} is unknown: {obstacle}."
    worst = wanted[np.argmax((goal.error / np.maximum(goal.allowed, 1e-300))[wanted])]
    return (
        f"The error of {goal.label} is up to {goal.error[worst]:.2g}, above the tolerance of {goal.allowed[worst]:.2g}:"
        f" {goal.verdict or obstacle}."
    )
