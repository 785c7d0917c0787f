"""`fem converge`."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from fem.cli import terminal
from fem.cli.options import CaseFile, Json, NoOutput, Out, Sets, overrides

if TYPE_CHECKING:
    from fem.studies.converge import Convergence


def converge(
    case: CaseFile,
    levels: Annotated[int, typer.Option(help="How many levels to solve; fewer if memory demands.")] = 4,
    refine: Annotated[str, typer.Option(metavar="space|time|degree", help="What to refine.")] = "space",
    manufactured: Annotated[
        str | None, typer.Option(metavar="EXPR", help="Derive the sources and boundary data from this field.")
    ] = None,
    sets: Sets = None,
    json: Json = False,
    out: Out = None,
    no_output: NoOutput = False,
) -> None:
    """Refine a case level by level; report errors, observed orders and extrapolated quantities."""
    from fem.model.case import load_case
    from fem.output.folder import ResultFolder, default_folder
    from fem.studies import reports
    from fem.studies.converge import converge as run_study

    loaded = load_case(case, overrides=overrides(sets))
    place = out or default_folder(f"{loaded.name}-converge")
    with nullcontext() if no_output else ResultFolder(place, reports.CONVERGENCE_FILES) as folder:
        with terminal.working():
            study = run_study(loaded, levels=levels, refine=refine, manufactured=manufactured)
        terminal.warn(study.warnings)
        if json:
            terminal.print_json(study.to_dict())
        else:
            _print(study)
        if folder is not None:
            reports.write_convergence(study, folder)
    if not (json or no_output):
        print(f"\nReport: {terminal.plain(place / 'report.html')}")


def _print(study: "Convergence") -> None:
    from fem.studies import tables

    print(terminal.plain(study.title), tables.headline(study), "", sep="\n")
    terminal.print_table(*tables.level_table(study))
    if study.quantities:
        print()
        terminal.print_table(*tables.quantity_table(study))
    if lines := list(filter(None, [tables.order_sentence(study), *study.notes])):
        print("", *map(terminal.plain, lines), sep="\n")
