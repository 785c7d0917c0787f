"""A goal's error bar on one mesh, and what it needs of the next."""

from dataclasses import dataclass

import numpy as np

from fem.arrays import Floats
from fem.solution.solution import Solution
from fem.studies.tolerance.comparison import Comparison
from fem.studies.tolerance.goals import Goal
from fem.studies.tolerance.rates import Rates
from fem.studies.tolerance.verdicts import runs_away

_COSTLY = 400_000
"""Unknowns in a check from which it is not worth a second round just to measure rates."""


@dataclass(frozen=True)
class Need:
    """Each cell's share of a goal's error. `everywhere` if the shares do not account for it."""

    goal: Goal
    shares: Floats
    everywhere: bool


def assess(goal: Goal, rates: Rates, comparison: Comparison, in_time: Floats, *, patience: int) -> Need | None:
    """Set the goal's bar: what subdividing changed, what it cannot see, the time steps, and the solvers' noise."""
    solution, wanted = comparison.coarse, goal.wanted
    signed = comparison.difference(goal)
    difference, size = np.abs(signed), goal.size(solution)
    goal.set_allowed(solution, size, 2 * difference + in_time)
    looks, shares = comparison.shares(goal)
    goal.differences.append(signed)
    goal.history.append(goal.values(solution))
    asked = np.isin(looks, wanted)
    weights = asked / np.maximum(goal.allowed[looks], 1e-300)
    rates.observe(weights / weights.max() @ shares, local=comparison.weighted)
    hidden = shares * rates.unseen()
    sums = shares.sum(axis=1), hidden.sum(axis=1), np.linalg.norm(hidden, axis=1)
    seen, unseen, scatter = (np.interp(np.arange(len(signed)), looks, part) for part in sums)
    slowness = unseen / (seen + 1e-300)
    if comparison.weighted:
        # Where thousands of shares mostly cancel, so will most of what they hide.
        unseen = np.minimum(unseen, slowness * difference + 3 * scatter + unseen / 4)
    # What the shares do not explain is taken to halve with the cells.
    in_space = 1.25 * difference + 2 * (unseen + np.maximum(difference - seen, 0))
    noise = 10 * max(solution._job.solver.linear_tolerance, 1e-13) * size + 1e-13 * np.abs(goal.values(solution))
    goal.error = in_space + in_time + noise

    if ((in_space <= 10 * noise) & (in_time <= np.maximum(goal.allowed / 2, noise)))[wanted].all():
        goal.verdict = None if goal.excess <= 1 else "round-off and the solver's tolerance allow no less"
        return None
    if runs_away(goal, wanted, patience):
        goal.give_up()
        return None
    if goal.excess <= 1 and _trusted(goal, rates, comparison, size, slowness[wanted].max()):
        return None
    urgency = np.where(asked, (goal.error / np.maximum(goal.allowed, 1e-300))[looks], 0)
    # The other times show where an error was made that has spread by the time of an output.
    urgency = np.where(asked, urgency / urgency.max(), 0.1 if comparison.weighted else 1.0)
    whole = shares * (1 + rates.unseen())
    pooled = (urgency / np.maximum(whole.sum(axis=1), 1e-300)) @ whole
    unexplained = goal.excess > 1 and seen[goal.worst] < difference[goal.worst] / 3
    return Need(goal, pooled / max(pooled.sum(), 1e-300), bool(unexplained))


def _trusted(goal: Goal, rates: Rates, comparison: Comparison, size: Floats, slowness: float) -> bool:
    """Whether enough refinements have been watched for the bar to stand."""
    solution: Solution = comparison.coarse
    if not rates.rounds:
        return bool(solution.unknowns * 2 ** (solution.mesh.dimension * (1 if comparison.weighted else 2)) > _COSTLY)
    moves = np.abs(goal.differences)[:, goal.wanted]
    if (moves[-1] > 0.02 * size[goal.wanted]).any():
        # So large a change may come from a feature that the mesh has only begun to see.
        return len(moves) >= 4 and bool(moves[-2:].sum() < 0.4 * moves[-4:-2].sum())
    return rates.rounds >= 4 or slowness <= 2
