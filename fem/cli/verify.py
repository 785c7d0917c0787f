"""`fem verify`."""

from contextlib import nullcontext
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from fem.cli import terminal
from fem.cli.options import Json, NoOutput, Out, Sets, overrides

if TYPE_CHECKING:
    from fem.studies.suite import Entry
    from fem.studies.verify import Verdict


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
    from fem.studies.suite import plan, run_suite
    from fem.studies.verify import summary

    entries = plan(names or [], method=method, overrides=overrides(sets))
    terminal.warn(warning for entry in entries for warning in entry.warnings)
    if listing:
        _list(entries, json)
        return
    place = out or default_folder("verify")
    with nullcontext() if no_output else ResultFolder(place, reports.VERIFICATION_FILES) as folder:
        with terminal.working():
            verdicts = run_suite(entries)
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


def _list(entries: "list[Entry]", json: bool) -> None:
    if json:
        cases = [{"name": entry.path.stem, "title": entry.title, "methods": entry.methods} for entry in entries]
        terminal.print_json({"cases": cases})
        return
    width = max(len(entry.path.stem) for entry in entries)
    for entry in entries:
        print(terminal.plain(f"{entry.path.stem:{width}}  {' '.join(entry.methods):5}  {entry.title}"))


def _print(verdicts: "list[Verdict]") -> None:
    from fem.studies import tables

    terminal.print_table(*tables.verdict_table(verdicts))
    print("", fill(tables.LEGEND, 100), "", *map(terminal.plain, tables.misses(verdicts)), sep="\n")
    print(tables.tally(verdicts))
