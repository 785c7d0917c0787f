"""A known solution, however it is stated, as values and gradients at points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import BadValue, ConvergenceError, InputError, blame
from fem.expressions import bind, compile_function
from fem.expressions.algebra import derivative
from fem.expressions.formula import Formula
from fem.expressions.scope import AXES
from fem.mesh.mapping import centres
from fem.model import Exact, Problem

Sampler = Callable[[Floats, float | None], Floats]
KEY = "[exact]"


@dataclass(frozen=True)
class ExactField:
    """Both take points (point, axis) and a time, which is None for a steady field."""

    value: Sampler
    gradient: Sampler


def exact_field(exact: Any, problem: Problem) -> ExactField:
    """From an `Exact`, a family of `fem.exact`, an expression or a callable of named variables."""
    mesh = problem.mesh
    if isinstance(exact, ExactField):
        return exact
    if isinstance(exact, Exact) and exact.solution is not None:
        from fem.exact import create

        keys = {"coordinates": mesh.coordinates, **exact.parameters}
        with blame(key=KEY):
            exact = create(exact.solution, keys, partial(compile_function, parameters=problem.parameters))
    if callable(exact) and hasattr(exact, "gradient"):
        if getattr(exact, "coordinates", mesh.coordinates) != mesh.coordinates:
            raise InputError(
                f"the solution is in {exact.coordinates} coordinates, and the mesh in {mesh.coordinates}.", key=KEY
            )
        return ExactField(exact, exact.gradient)
    formula = bind_field(exact.expression if isinstance(exact, Exact) else exact, problem, f"{KEY} expression")
    if formula.tree.operation == "call":
        return ExactField(partial(_sample, formula), partial(_differences, formula, mesh.extent))
    slopes = [Formula(derivative(formula.tree, axis), formula.key) for axis in AXES[: mesh.dimension]]
    return ExactField(
        partial(_sample, formula), lambda points, t: np.stack([_sample(slope, points, t) for slope in slopes], axis=-1)
    )


def checked_field(exact: Exact, problem: Problem, end: float | None) -> ExactField:
    """As `exact_field`, and tried in one cell, so that a solution which cannot fit is refused before any solving."""
    known = exact_field(exact, problem)
    with blame(key=KEY), suppress(ConvergenceError, BadValue):
        known.value(centres(problem.mesh, np.zeros(1, dtype=int)), end)
    return known


def bind_field(value: Any, problem: Problem, key: str) -> Formula:
    """A function of position and time on the problem's mesh."""
    mesh = problem.mesh
    return bind(
        value,
        key=key,
        dimension=mesh.dimension,
        coordinates=mesh.coordinates,
        parameters=problem.parameters,
        allowed=("position", "t"),
    )


def _sample(formula: Formula, points: Floats, t: float | None) -> Floats:
    return formula(points, t or 0.0)


def _differences(formula: Formula, extent: float, points: Floats, t: float | None) -> Floats:
    """Central differences of order 4, whose truncation and rounding both come to about 1e-11."""
    step = 2.0 ** np.round(np.log2(2e-5 * extent))

    def slope(shift: Floats) -> Floats:
        near, far = (_sample(formula, points + n * shift, t) - _sample(formula, points - n * shift, t) for n in (1, 2))
        return np.asarray((8 * near - far) / (12 * step))

    return np.stack([slope(shift) for shift in step * np.eye(points.shape[-1])], axis=-1)
