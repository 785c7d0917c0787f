"""Numbers as CSV and JSON text, with every digit."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fem.solution.solution import Estimate, Solution


def json_text(document: Any) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """None is an empty cell. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows([_cell(item) for item in row] for row in (header, *rows))
    return text.getvalue()


def _cell(item: object) -> object:
    if isinstance(item, str):
        return f"'{item}" if item.lstrip().startswith(tuple("=+-@")) or item.startswith(("\t", "\r")) else item
    return item.item() if isinstance(item, np.generic) else item


def estimate_columns(estimates: Mapping[str, Estimate]) -> list[tuple[str, Any]]:
    """A column for each quantity, followed by one for its error where that was estimated."""
    columns = []
    for name, estimate in estimates.items():
        columns += [(name, estimate.value), *[(f"{name} error", estimate.error)] * (estimate.error is not None)]
    return columns


def quantities_csv(solution: Solution) -> str:
    """One row for each quantity if steady, else one for each time or mode."""
    columns: list[tuple[str, Any]]
    if solution.eigenvalues is not None:
        derived = (("frequency", solution.frequencies), ("decay time", solution.decay_times))
        columns = [("mode", range(len(solution.eigenvalues.value)))]
        columns += estimate_columns({"eigenvalue": solution.eigenvalues})
        columns += [(name, values) for name, values in derived if values is not None]
    elif solution.times is not None:
        columns = [("t", solution.times)]
    else:
        rows = [(name, estimate.value, estimate.error) for name, estimate in solution.quantities.items()]
        return csv_text(("quantity", "value", "error"), rows)
    header, values = zip(*columns, *estimate_columns(solution.quantities), strict=True)
    return csv_text(header, zip(*values, strict=True))
