"""A solution's numbers as text, each printed to the digits that mean something."""

import math
from collections.abc import Sequence

import numpy as np

from fem.solution.solution import Estimate, Solution


def with_error(value: float, error: float | None) -> str:
    """`9.49 ± 0.01`. The bar is rounded up, and widened by what rounding takes from the value."""
    if error is None:
        return f"{value:.6g}"
    if not math.isfinite(error):
        return f"{value:.4g} (not converging)"
    if error == 0:
        return f"{value:.15g} ± 0"
    digits = 1 - math.floor(math.log10(error))
    shown = round(value, digits)
    bar = math.ceil((error + abs(shown - value)) * 10.0**digits - 1e-9) / 10.0**digits
    size = math.floor(math.log10(max(abs(shown), bar)))
    if -5 <= size < 7:
        return f"{shown + 0.0:.{max(digits, 0)}f} ± {bar:.{max(digits, 0)}f}"
    return f"({shown / 10.0**size + 0.0:.{size + digits}f} ± {bar / 10.0**size:.{size + digits}f})e{size}"


def column(estimate: Estimate) -> list[str]:
    """The text for each time or mode."""
    values = np.atleast_1d(estimate.value)
    errors = [None] * len(values) if estimate.error is None else np.atleast_1d(estimate.error)
    return [with_error(float(value), error) for value, error in zip(values, errors, strict=True)]


def headline(solution: Solution) -> str:
    method = f"finite elements of degree {solution.degree}" if solution.method == "fe" else "finite volumes"
    steps = "" if solution.steps is None else f", {solution.steps:,} time steps"
    return (
        f"{solution._cell_count:,} cells, {method}, {solution.unknowns:,} unknowns{steps},"
        f" {solution.seconds['total']:.2f} s"
    )


def error_sentence(solution: Solution) -> str | None:
    """The errors against the case's [exact], if it has one."""
    if (errors := solution.exact_errors) is None:
        return None
    if "note" in errors:
        return f"The exact solution could not be evaluated: {errors['note']}"
    norms = (("L2", errors["l2"]), ("H1", errors["h1"]), ("max", errors["max"]))
    when = "" if solution.times is None else f" at t = {solution.times[-1]:.8g}"
    shown = ", ".join(f"{name} {error:.2e}" for name, error in norms if error is not None)
    return f"Errors against the exact solution{when}: {shown}."


def result_table(solution: Solution, ranges: Sequence[tuple[float, float]] = ()) -> tuple[list[str], list[list[str]]]:
    """A header and rows: one row for each quantity if steady, else one for each time or mode.

    With no quantities it gives the field's range, from `ranges` if the fields were not kept.
    """
    columns = [(name, column(estimate)) for name, estimate in solution.quantities.items()]
    if solution.eigenvalues is not None:
        derived = (("frequency", solution.frequencies), ("decay time", solution.decay_times))
        columns[:0] = [
            ("mode", [str(mode) for mode in range(len(solution.eigenvalues.value))]),
            ("eigenvalue", column(solution.eigenvalues)),
            *((name, column(Estimate(values))) for name, values in derived if values is not None),
        ]
    else:
        if not columns:
            fields = (solution.values(t) for t in ([None] if solution.times is None else solution.times))
            lows, highs = np.array(ranges or [(values.min(), values.max()) for values in fields]).T
            columns = [("lowest u", column(Estimate(lows))), ("highest u", column(Estimate(highs)))]
        if solution.times is None:
            return ["quantity", "value"], [[name, texts[0]] for name, texts in columns]
        columns.insert(0, ("t", [f"{t:.8g}" for t in solution.times]))
    return [name for name, _ in columns], [list(row) for row in zip(*(texts for _, texts in columns), strict=True)]
