"""One case solved for several values of one key."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fem.api import solve_recorded
from fem.errors import ConvergenceError, FemError, InputError
from fem.expressions.parser import mentioned
from fem.model.case import Case, load_case, parse_override
from fem.solution.latest import LatestOnly
from fem.solution.solution import Estimate, Solution
from fem.solution.table import with_error

if TYPE_CHECKING:
    from fem.output.folder import ResultFolder

FILES = ("result.json", "report.html", "sweep.csv", "sweep.png", "history.png")
_MOST_CURVES = 10


def parse_sweep(text: str) -> tuple[str, list[Any]]:
    """The key and the values in "mesh.size=0.1,0.05". A key with no dot is a parameter."""
    key, _, listed = (part.strip() for part in text.partition("="))
    try:
        values = list(tomllib.loads(f"values = [{listed}]")["values"])
    except (ValueError, RecursionError):
        values = [parse_override(f"{key}={part}")[1] if key and part else None for part in _split(listed)]
    if not key or not values or None in values:
        raise InputError(f'"{text}" is not of the form KEY=a,b,c, as in parameters.h=10,100,1000.', key="--sweep")
    return key if "." in key else f"parameters.{key}", values


def _split(listed: str) -> list[str]:
    """At the commas that are outside brackets, since an expression may have its own."""
    parts, depth = [""], 0
    for character in listed:
        depth += (character in "([") - (character in ")]")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


@dataclass(frozen=True, eq=False)
class Run:
    """What is kept of one solve. A `failure` says why it fell short; the numbers may then be missing."""

    value: Any
    document: dict[str, Any] | None
    numbers: Mapping[str, tuple[float, float | None]]
    """Each quantity and its error at the last time or in the first mode, and each eigenvalue."""
    histories: Mapping[str, Estimate]
    failure: str | None

    @staticmethod
    def of(value: Any, solution: Solution) -> "Run":
        def pick(estimate: Estimate, at: int) -> tuple[float, float | None]:
            error = None if estimate.error is None else float(np.ravel(estimate.error)[at])
            return float(np.ravel(estimate.value)[at]), error

        modes = solution.eigenvalues
        numbers = {f"eigenvalue {at}": pick(modes, at) for at in range(len(modes.value))} if modes else {}
        numbers |= {name: pick(estimate, 0 if modes else -1) for name, estimate in solution.quantities.items()}
        histories = {} if solution.times is None else solution.quantities
        return Run(value, solution.to_dict(), numbers, histories, solution.shortfall)


@dataclass(frozen=True, eq=False)
class Sweep:
    title: str
    key: str
    runs: Sequence[Run]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for run in self.runs for name in run.numbers))

    @property
    def warnings(self) -> list[str]:
        """Each once, with the values that it came at unless that is all of them."""
        at: dict[str, list[str]] = {}
        for run in self.runs:
            for warning in (run.document or {}).get("warnings", ()):
                at.setdefault(warning, []).append(str(run.value))
        return [
            warning if len(values) == len(self.runs) else f"At {self.key} = {', '.join(values)}: {warning}"
            for warning, values in at.items()
        ]

    @property
    def failures(self) -> list[str]:
        return [f"at {self.key} = {run.value}: {run.failure}" for run in self.runs if run.failure]

    @property
    def headline(self) -> str:
        timed = any(run.histories for run in self.runs)
        return f"{len(self.runs)} values of {self.key}" + "; quantities at the last time" * timed

    def estimates(self) -> dict[str, Estimate]:
        """For each quantity, one value for each run; NaN where there is none."""
        found = {}
        for name in self.names:
            values, errors = np.array([run.numbers.get(name, (None, None)) for run in self.runs], dtype=float).T
            found[name] = Estimate(values, None if np.isnan(errors).all() else errors)
        return found

    def table(self) -> tuple[list[str], list[list[str]]]:
        def cell(run: Run, name: str) -> str:
            return with_error(*run.numbers[name]) if name in run.numbers else "failed" if run.failure else ""

        return [self.key, *self.names], [[str(run.value), *(cell(run, n) for n in self.names)] for run in self.runs]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "title": self.title,
            "sweep": self.key,
            "values": [run.value for run in self.runs],
            "quantities": {name: estimate.to_dict() for name, estimate in self.estimates().items()},
            "runs": [run.document for run in self.runs],
            "failures": self.failures,
            "warnings": self.warnings,
        }


def sweep(
    path: str | os.PathLike[str], key: str, values: Sequence[Any], overrides: Mapping[str, Any], **options: Any
) -> Sweep:
    """Every value is checked before the first is solved. One that does not converge does not stop the others."""
    if key in overrides:
        raise InputError(f"{key} is given to --set as well.", key="--sweep")
    cases = []
    for value in values:
        try:
            cases.append(load_case(path, overrides={**overrides, key: value}))
        except InputError as error:
            raise _at(error, key, value) from None
    if not cases[0].table.get("quantity") and cases[0].modes is None:
        raise InputError("a sweep tabulates quantities, and the case has none. Add a [quantity.NAME].", file=str(path))
    title, runs, before = cases[0].title, [], None
    for value in values:
        case = cases.pop(0)
        if before is not None and _mesh_inputs(before) == _mesh_inputs(case):
            vars(case)["mesh"] = before.mesh
        before = case
        try:
            runs.append(Run.of(value, solve_recorded(case, LatestOnly(), **options)))
        except ConvergenceError as error:
            runs.append(Run(value, None, {}, {}, error.message))
        except InputError as error:
            raise _at(error, key, value) from None
    return Sweep(title, key, runs)


def _at(error: FemError, key: str, value: Any) -> FemError:
    error.key = "--sweep" if error.key == f"--set {key}" else error.key
    error.message += f" (With {key} = {value}.)"
    return error


def _mesh_inputs(case: Case) -> tuple[Any, dict[str, float]]:
    names = mentioned(repr(case.table["mesh"]))
    return case.table["mesh"], {name: value for name, value in case.parameters.items() if name in names}


def write_sweep(result: Sweep, folder: "ResultFolder") -> None:
    from fem.output import page
    from fem.output.tables import csv_text, estimate_columns, json_text

    columns = estimate_columns(result.estimates())
    rows = [
        [run.value if isinstance(run.value, int | float) else str(run.value)]
        + [None if np.isnan(column[at]) else column[at] for _, column in columns]
        for at, run in enumerate(result.runs)
    ]
    folder.write("sweep.csv", csv_text([result.key, *(name for name, _ in columns)], rows))
    pictures = _pictures(result)
    for name, picture in pictures.items():
        folder.write(f"{name}.png", picture)
    sizes = [
        (str(run.value), f"{run.document['cells']:,}", f"{run.document['unknowns']:,}")
        for run in result.runs
        if run.document
    ]
    report = page.page(
        result.title,
        *(page.notice(f"Fell short {failure}", "bad") for failure in result.failures),
        *map(page.notice, result.warnings),
        page.section(
            "Results",
            page.table(*result.table()),
            page.figure(pictures.get("sweep"), f"The quantities over {result.key}."),
            page.figure(pictures.get("history"), f"The quantities over time, for each value of {result.key}."),
        ),
        page.section("The solves", page.table((result.key, "cells", "unknowns"), sizes)),
        subtitle=result.headline,
    )
    folder.write("report.html", report)
    folder.write("result.json", json_text(result.to_dict()))


def _pictures(result: Sweep) -> dict[str, bytes]:
    from fem.output.figures import encoded
    from fem.output.plots import MOST_PANELS, Curve, curves

    values, pictures = [run.value for run in result.runs], {}
    numeric = all(isinstance(value, int | float) for value in values)
    order = np.argsort(values) if numeric else np.arange(len(values))
    along = np.array([value if numeric else str(value) for value in values])[order]
    panels = {
        name: [Curve(along, one.value[order], None if one.error is None else one.error[order])]
        for name, one in list(result.estimates().items())[:MOST_PANELS]
    }
    if panels:
        wide = numeric and min(values) > 0 and max(values) >= 100 * min(values)
        pictures["sweep"] = encoded(curves(result.title, result.key, panels, logarithmic=wide))
    timed = [run for run in result.runs if run.document and run.histories and len(run.document["times"]) > 1]
    if 0 < len(timed) <= _MOST_CURVES:
        histories: dict[str, list[Curve]] = {}
        for run in timed:
            assert run.document is not None
            for name, one in list(run.histories.items())[:MOST_PANELS]:
                label = f"{result.key.rpartition('.')[2]} = {run.value}"
                histories.setdefault(name, []).append(Curve(run.document["times"], one.value, one.error, label))
        pictures["history"] = encoded(curves(result.title, "t", histories))
    return pictures
