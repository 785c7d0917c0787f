"""`fem verify`."""

from contextlib import nullcontext
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from fem import progress
from fem.cli import terminal
from fem.cli.options import Json, NoOutput, Out, Sets, overrides
from fem.errors import InputError, blame

if TYPE_CHECKING:
    from fem.model.case import Case
    from fem.studies.expectation import Expectation
    from fem.studies.verify import Verdict

    Plan = list[tuple[Case, Expectation, tuple[str, ...]]]


def verify(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Shipped cases, patterns such as 'order-*', or files and folders."),
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="fe|fv", help="Run one method only.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="Name the cases, and solve nothing.")] = False,
    sets: Sets = None,
    json: Json = False,
    out: Out = None,
    no_output: NoOutput = False,
) -> None:
    """Solve problems whose answers are known, and compare. Exits with 1 on a miss."""
    from fem.output.folder import ResultFolder, default_folder
    from fem.studies import reports
    from fem.studies.verify import summary, verify_case

    plan = _plan(names or [], method, sets)
    if listing:
        _list(plan, json)
        return
    place, verdicts, count = out or default_folder("verify"), [], len(plan)
    with nullcontext() if no_output else ResultFolder(place, reports.VERIFICATION_FILES) as folder:
        with terminal.working():
            while plan:
                progress.report("Verifying", len(verdicts) / count)
                with progress.listening(lambda *_: None):
                    verdicts.append(verify_case(*plan.pop(0)))  # A case that is done lets go of its mesh.
        if json:
            terminal.print_json(summary(verdicts))
        else:
            _print(verdicts)
        if folder is not None:
            reports.write_verification(verdicts, folder)
    if not (json or no_output):
        print(f"Report: {terminal.plain(place / 'report.html')}")
    if not all(verdict.passed for verdict in verdicts):
        raise typer.Exit(1)


def _plan(names: list[str], method: str | None, sets: list[str] | None) -> "Plan":
    """Every case is read before any is solved, so that bad input shows at once."""
    from fem.model.case import load_case
    from fem.model.fields import choice
    from fem.studies.expectation import METHODS, read_expectation
    from fem.studies.verify import find_cases

    with blame(key="--method"):
        method = None if method is None else choice(*METHODS)(method)
    plan = []
    for path in find_cases(names):
        case = load_case(path, overrides=overrides(sets))
        terminal.warn(case.warnings)
        expectation = read_expectation(case)
        if methods := tuple(own for own in expectation.methods if method in (None, own)):
            plan.append((case, expectation, methods))
    if not plan:
        raise InputError(f'none of these cases is verified by "{method}". [verify] methods says which are.')
    return plan


def _list(plan: "Plan", json: bool) -> None:
    if json:
        cases = [{"name": case.name, "title": case.title, "methods": methods} for case, _, methods in plan]
        terminal.print_json({"cases": cases})
        return
    width = max(len(case.name) for case, _, _ in plan)
    for case, _, methods in plan:
        print(terminal.plain(f"{case.name:{width}}  {' '.join(methods):5}  {case.title}"))


def _print(verdicts: "list[Verdict]") -> None:
    from fem.studies import tables

    terminal.print_table(*tables.verdict_table(verdicts))
    print("", fill(tables.LEGEND, 100), "", *map(terminal.plain, tables.misses(verdicts)), sep="\n")
    print(tables.tally(verdicts))
