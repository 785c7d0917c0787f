"""Telling a quantity that has no limit from one that is merely slow, and saying why a tolerance was missed."""

import numpy as np

from fem.arrays import Ints
from fem.mesh.mapping import RADIAL_POWER
from fem.solution.solution import Solution
from fem.studies.tolerance.goals import Goal


def on_a_point_source(goal: Goal, solution: Solution) -> bool:
    """Whether the goal is the field's value at a point source, which is infinite except along a line."""
    measurement, setup, mesh = goal.measurement(solution), solution._discrete.setup, solution.mesh
    if measurement is None or measurement.of is not None or measurement.kind not in ("point", "max", "min"):
        return False
    t = solution._states[-1].t
    for source in setup.point_loads:
        point = source.position(t)
        strength = source.strength(point[None], t, np.ones(1))[0]
        on_axis = RADIAL_POWER[mesh.coordinates] and abs(point[0]) <= 1e-12 * mesh.extent
        if not strength or source.strength.variables & {"u"} or not (mesh.dimension > 1 or on_axis):
            continue
        if measurement.at is not None:
            if np.abs(measurement.at - point).max() <= 1e-12 * mesh.extent:
                return True
        elif measurement.boundary is None and (strength > 0) == (measurement.kind == "max"):
            cell = solution._discrete.locator.locate(point[None])[0][0]
            if measurement.region is None or cell in measurement.region:
                return True
    return False


def runs_away(goal: Goal, wanted: Ints, patience: int) -> bool:
    """Whether each of the last refinements has moved the quantity on by as much as the one before."""
    if len(goal.differences) <= patience:
        return False
    recent = np.array(goal.differences[-patience - 1 :])[:, wanted]
    steady = (np.sign(recent) == np.sign(recent[-1])).all(axis=0) & (np.abs(recent[-1]) > goal.allowed[wanted] / 100)
    # Differences also stay the same if refining has not reached their cause, but then so does the value.
    steady &= (goal.history[-1] - goal.history[-patience - 1])[wanted] * recent[-1] > 0.5 * patience * recent[-1] ** 2
    half = (patience + 1) // 2
    return bool((steady & (np.abs(recent[-half:]).sum(axis=0) > 0.93**half * np.abs(recent[:half]).sum(axis=0))).any())


def complaint(goal: Goal, obstacle: str) -> str:
    if np.isinf(goal.error).any():
        return (
            f"The value of {goal.label} is not converging as the mesh is refined. It has no finite limit, as at a point"
            " source or across a jump in a held value, or it nears one too slowly to tell."
        )
    if np.isnan(goal.error).any():
        return f"The error of {goal.label} is unknown: {obstacle}."
    worst = goal.worst
    return (
        f"The error of {goal.label} is up to {goal.error[worst]:.2g}, above the tolerance of {goal.allowed[worst]:.2g}:"
        f" {goal.verdict or obstacle}."
    )
