"""The results of `converge` and `verify` as text, for the terminal and the report alike."""

from collections.abc import Sequence

from fem.solution.norms import NORMS
from fem.solution.table import with_error
from fem.studies.converge import LABELS, Convergence
from fem.studies.verify import Trial, Verdict

Table = tuple[list[str], list[list[str]]]
LEGEND = (
    "L2 and max are the root mean square and the largest error over the field's range (for finite volumes,"
    " the largest at a cell's centre); H1 is the gradient's relative"
    " error. Values gives the worst error of the expected values, as a share of what is allowed. Order is that of the"
    " L2 error, at each degree studied. A dash marks what does not apply."
)


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)


def headline(study: Convergence) -> str:
    method = "finite volumes" if study.method == "fv" else "finite elements"
    method += f" of degree {study.levels[0].degree}" * (study.method == "fe" and study.refine != "degree")
    return f"{len(study.levels)} levels in {study.refine}, {method}"


def level_table(study: Convergence) -> Table:
    """One row for each level, with its errors, their orders and the quantities."""
    levels = study.levels
    first = {"space": "size", "time": "step", "degree": "degree"}[study.refine]
    columns = [
        (first, [f"{level.degree if first == 'degree' else level.size:.4g}" for level in levels]),
        ("unknowns", [f"{level.unknowns:,}" for level in levels]),
    ]
    if levels[0].steps is not None:
        columns.append(("steps", [f"{level.steps:,}" for level in levels]))
    for norm in NORMS if study.orders is not None else ():
        columns.append((f"{LABELS[norm]} error", [_number((level.errors or {})[norm], ".2e") for level in levels]))
        if study.refine != "degree":
            columns.append(("order", [_number((level.orders or {})[norm], ".2f") for level in levels]))
    columns += [(name, [f"{level.quantities[name]:.10g}" for level in levels]) for name in study.quantities]
    return [name for name, _ in columns], [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]


def quantity_table(study: Convergence) -> Table:
    rows = [
        [
            name,
            with_error(found.value, float("inf") if found.error is None else found.error),
            _number(found.order, ".2f"),
            _number(found.gci, ".1e"),
            found.status,
        ]
        for name, found in study.quantities.items()
    ]
    return ["quantity", "value", "order", "GCI", "sequence"], rows


def order_sentence(study: Convergence) -> str | None:
    if study.orders is None or study.expected_orders is None or study.orders["l2"] is None:
        return None
    parts = (
        f"{_number(study.orders[norm], '.2f')} in {LABELS[norm]} (theory {expected:g})"
        for norm, expected in study.expected_orders.items()
    )
    return f"Observed order: {', '.join(parts)}."


def verdict_table(verdicts: Sequence[Verdict]) -> Table:
    header = ["case", "method", "unknowns", *LABELS.values(), "values", "order", "seconds", "result"]
    return header, [[verdict.name, *_trial_row(trial)] for verdict in verdicts for trial in verdict.trials]


def _trial_row(trial: Trial) -> list[str]:
    norms = {check.name: check.found for check in trial.checks if check.kind == "norm"}
    shares = [check.found / check.limit for check in trial.checks if check.kind == "value" and check.found is not None]
    orders = [_number(check.found, ".2f") for check in trial.checks if check.name.startswith("l2 order")]
    return [
        trial.method,
        f"{trial.unknowns:,}",
        *(_number(norms.get(norm), ".1e") for norm in NORMS),
        _number(max(shares, default=None), ".0%"),
        " ".join(orders) or "-",
        f"{trial.seconds:.1f}",
        "FAILED" if trial.misses else "passed",
    ]


def misses(verdicts: Sequence[Verdict]) -> list[str]:
    return [
        f"{verdict.name} ({trial.method}): {miss.rstrip('.')}."
        for verdict in verdicts
        for trial in verdict.trials
        for miss in trial.misses
    ]


def tally(verdicts: Sequence[Verdict]) -> str:
    passed = sum(verdict.passed for verdict in verdicts)
    return f"{passed} passed, {len(verdicts) - passed} failed."
