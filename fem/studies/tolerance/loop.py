"""Solve, check on the subdivided mesh, refine where the error is made, and go round again."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from fem import progress
from fem.arrays import Floats
from fem.errors import InputError
from fem.solution.job import Job
from fem.solution.run import InMemory, Recorder, run
from fem.solution.solution import Estimate, Solution
from fem.studies.tolerance import meshes, selections, steps, verdicts
from fem.studies.tolerance.bars import Need, assess
from fem.studies.tolerance.comparison import Comparison
from fem.studies.tolerance.goals import goals_of
from fem.studies.tolerance.rates import Rates

_MOST_ROUNDS = 60


def solve_to_tolerance(job: Job, relative: float | None, recorder: Recorder | None) -> Solution:
    """The solution on a mesh and with steps that meet every tolerance; else the best one, with its `shortfall`."""
    return _Refiner(job, relative).solve(InMemory() if recorder is None else recorder)


class _Refiner:
    def __init__(self, job: Job, relative: float | None) -> None:
        self._began, self._asked, self._most = perf_counter(), job, meshes.budget(job)
        solver = job.solver
        tight: dict[str, Any] = {
            key: min(getattr(solver, key), 1e-11) for key in ("linear_tolerance", "nonlinear_tolerance")
        }
        inner = steps.with_room_in_time(replace(job, solver=replace(solver, **tight)))
        self._wanted = np.arange(1 if job.modes is None else job.modes.count)
        if job.time is not None and inner.time is not None:
            self._wanted = np.searchsorted(inner.time.output_times, np.array(job.time.output_times) * (1 - 2e-12))
        self._goals = goals_of(job, relative, self._wanted)
        self._job = meshes.resolve_data(inner, self._most)
        self._rates = {goal: Rates(self._job.problem.mesh) for goal in self._goals}
        self._log: list[dict[str, Any]] = []
        self._local_rounds = 0
        self._progress: list[tuple[int, float]] = []

    def solve(self, recorder: Recorder) -> Solution:
        for number in range(1, _MOST_ROUNDS + 1):
            with progress.within(f"Round {number}"):
                solution, obstacle = self._round()
            if obstacle is not None:
                break
        return self._publish(solution, recorder, obstacle or f"{_MOST_ROUNDS} rounds of refinement were not enough")

    def _round(self) -> tuple[Solution, str | None]:
        """The solution on the current mesh and, if it is the last, what stands in the way of a better one."""
        self._job = replace(self._job, problem=selections.aligned(self._job.problem))
        stepped = steps.solve_with_short_steps(self._job, self._goals, self._wanted)
        solution, self._job = stepped.best, stepped.following
        self._log.append({"cells": len(solution.mesh.cells), "unknowns": solution.unknowns})
        for goal in self._goals:
            goal.count = len(solution._states)
            if verdicts.on_a_point_source(goal, solution):
                goal.give_up()
        live = [goal for goal in self._goals if not goal.diverges]
        if not live:
            return solution, ""
        try:
            refinement = meshes.refined(self._job, solution._discrete.setup)
            finer = meshes.on_mesh(stepped.check, refinement.mesh)
            finer.require_memory()
        except InputError:
            for goal in live:
                goal.error, goal.allowed = np.full(goal.count, np.nan), np.ones(goal.count)
            return solution, "there is not enough memory to check this solution on a finer mesh"
        with progress.within("checking"):
            checked = selections.contrary(selections.aligned(finer.problem), solution.mesh, refinement.parent)
            finer = replace(finer, problem=checked)
            comparison = Comparison(stepped.compared, run(finer), refinement.parent)
        # A thin layer looks like a quantity with no limit until it is resolved, so wait while refining is cheap.
        patience = 14 if solution.unknowns < max(20_000, 4 * self._log[0]["unknowns"]) else 5
        found = [assess(goal, self._rates[goal], comparison, stepped.errors[goal], patience=patience) for goal in live]
        needs = [need for need in found if need is not None]
        return solution, self._refine(solution, needs, comparison.weighted) if needs else ""

    def _refine(self, solution: Solution, needs: list[Need], weighted: bool) -> str | None:
        """Go on to the next mesh, or say what stands in the way."""
        job, mesh = self._job, self._job.problem.mesh
        excess = max(need.goal.excess for need in needs)
        shares = np.asarray(sum(min(need.goal.excess, 1e30) ** 0.5 * need.shares for need in needs))
        concentrated = np.sort(shares)[-(len(shares) // 10 + 1) :].sum() > 0.8 * shares.sum()
        self._progress.append((solution.unknowns, excess))
        if any(16 * max(size, 5000) < solution.unknowns and 1 < before < excess for size, before in self._progress[1:]):
            return "sixteen times the unknowns have not made it smaller"
        stalled = self._local_rounds >= 3 and excess > 0.8 * self._progress[-4][1] > 1 and not concentrated
        local = job.solver.method == "fe" and (weighted or concentrated)
        local = local and not stalled and not any(need.everywhere for need in needs)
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
        self._local_rounds = self._local_rounds + 1 if local else 0
        self._job = meshes.on_mesh(job, refinement.mesh)
        for rates in self._rates.values():
            rates.move(refinement.mesh, refinement.parent)
        return None

    def _publish(self, solution: Solution, recorder: Recorder, obstacle: str) -> Solution:
        """The solution at the user's own outputs, with error bars."""
        wanted, single = self._wanted, self._asked.time is None and self._asked.modes is None
        job = replace(self._asked, problem=solution.problem)
        recorder.begin(job, solution._discrete)
        for index in wanted[len(recorder.outputs) :]:
            recorder.add(solution._states[index])

        def chosen(values: Floats) -> Floats | float:
            return float(np.ravel(values)[0]) if single else values[wanted]

        quantities = {name: Estimate(chosen(estimate.value)) for name, estimate in solution.quantities.items()}
        eigenvalues, missed = None, []
        for goal in self._goals:
            if goal.excess > 1 and verdicts.runs_away(goal, wanted, patience=3):
                goal.give_up()
            error = None if np.isnan(goal.error).any() else chosen(goal.error)
            estimate = Estimate(chosen(goal.values(solution)), error, goal.excess <= 1)
            if goal.name is None:
                eigenvalues = estimate
            else:
                quantities[goal.name] = estimate
            if not estimate.converged:
                missed.append(verdicts.complaint(goal, obstacle))
        assembling = solution.seconds["assemble"]
        final = Solution(
            job,
            solution._discrete,
            recorder.outputs,
            times=None if job.time is None else np.array(job.time.output_times),
            quantities=quantities,
            eigenvalues=eigenvalues,
            energy=solution.energy and {key: values[wanted] for key, values in solution.energy.items()},
            balance=solution.balance,
            warnings=solution.warnings + missed,
            steps=solution.steps,
            newton_residuals=solution.newton_residuals,
            seconds={"mesh": 0.0, "assemble": assembling, "solve": perf_counter() - self._began - assembling},
        )
        final.shortfall, final.refinements = " ".join(missed) or None, self._log
        return final
