"""The errors of a solution, and the orders at which errors fall."""

from collections.abc import Sequence
from itertools import pairwise
from math import log
from typing import Any

from fem.solution.known import exact_field
from fem.solution.solution import Solution

__all__ = ["exact_field", "field_errors", "observed_orders"]


def field_errors(solution: Solution, exact: Any, t: float | None = None) -> dict[str, float | None]:
    """The absolute errors `l2`, `h1` and `max` against anything that `exact_field` takes."""
    return solution.errors(exact, t)


def observed_orders(sizes: Sequence[float], errors: Sequence[float | None]) -> list[float | None]:
    """The slope of log error against log size from each level to the next. The first level has none."""
    slopes = (
        log(before / after) / log(coarse / fine) if before and after else None
        for (coarse, before), (fine, after) in pairwise(zip(sizes, errors, strict=True))
    )
    return [None, *slopes]
