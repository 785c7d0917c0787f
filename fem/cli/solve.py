"""`fem solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fem.cli import terminal
from fem.cli.options import CaseFile, Json, NoOutput, Out, Sets, check_output, overrides
from fem.errors import ConvergenceError, FemError, InputError, blame
from fem.parallel import launch

if TYPE_CHECKING:
    from collections.abc import Sequence

    from fem.model.case import Case
    from fem.output.results import Results
    from fem.solution.solution import Solution
    from fem.studies.cross_check import CrossCheck

Tolerance = Annotated[
    float | None, typer.Option(metavar="REL", help="Refine until each quantity is this accurate, relatively.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from where a stopped run got to.")]
Both = Annotated[bool, typer.Option("--cross-check", help="Solve by both methods, and show them side by side.")]
Sweeps = Annotated[
    list[str] | None, typer.Option("--sweep", metavar="KEY=A,B,C", help="Solve for each value, and tabulate.")
]
Refine = Annotated[int, typer.Option(min=0, max=20, metavar="N", help="Halve every edge of the mesh N times.")]
Petsc = Annotated[
    str | None, typer.Option(metavar="OPTIONS", help='Solve on PETSc, as under mpiexec, with these options, or "".')
]


def solve(
    case: CaseFile,
    sets: Sets = None,
    tolerance: Tolerance = None,
    sweeps: Sweeps = None,
    resume: Resume = False,
    both: Both = False,
    refine: Refine = 0,
    petsc: Petsc = None,
    json: Json = False,
    out: Out = None,
    no_output: NoOutput = False,
) -> None:
    """Solve a case, print its quantities, and write its fields, pictures and report."""
    check_output(no_output, out=out, resume=resume)
    if petsc is not None or launch.ranks() > 1:
        given = {"--tolerance": tolerance is not None, "--sweep": sweeps, "--resume": resume, "--cross-check": both}
        for name, value in given.items():
            if value:
                raise launch.refusal(name)
        return _distributed(case, sets, refine, petsc or "", json, out, no_output)
    from fem.api import solve_recorded
    from fem.model.case import load_case
    from fem.solution.latest import LatestOnly

    if refine and (sweeps or tolerance is not None):
        raise InputError("this goes with neither --sweep nor --tolerance. Set mesh.size.", key="--refine")
    options: dict[str, Any] = {"tolerance": tolerance, **({"refine": refine} if refine else {})}
    if sweeps and both:
        raise InputError("a sweep cannot be cross-checked. Sweep solver.method, or check one value.", key="--sweep")
    if sweeps:
        if resume or len(sweeps) > 1:
            raise InputError("a sweep cannot be resumed." if resume else "give one key to sweep.", key="--sweep")
        return _sweep(case, sweeps[0], overrides(sets), options, json, out, no_output)
    latest, written = LatestOnly(), None
    with terminal.working():
        loaded = load_case(case, overrides=overrides(sets))
        if no_output:
            solution = solve_recorded(loaded, latest, **options)
            check = _cross_check(solution, case) if both else None
        else:
            solution, check, written = _solve_into(out, loaded, options, resume, both)
    terminal.warn(warning for warning in solution.warnings if warning not in (solution.shortfall or ""))
    terminal.warn(check.warnings if check else ())
    if json:
        terminal.print_json(solution.to_dict() | ({"cross_check": check.to_dict()} if check else {}))
    else:
        print_solution(solution, latest.ranges)
        if check is not None:
            _print_cross_check(check)
        if written is not None:
            _print_written(written.path, ("report.html", "field.png", written.fields, "quantities.csv", "result.json"))
    if solution.shortfall is not None:
        raise ConvergenceError(solution.shortfall, file=str(case))
    return None


def _distributed(
    case: Path, sets: list[str] | None, refine: int, petsc: str, json: bool, out: Path | None, no_output: bool
) -> None:
    launch.prepare(petsc)
    from fem.parallel.solve import solve_distributed

    with terminal.working():
        outcome = solve_distributed(case, overrides(sets), refine=refine, options=petsc, out=out, write=not no_output)
    terminal.warn(outcome.solution.warnings)
    if json:
        return terminal.print_json(outcome.document)
    print_solution(outcome.solution, outcome.ranges)
    print(f"\n{outcome.sentence}")
    if outcome.folder is not None:
        _print_written(outcome.folder, ("fields.pvtu", "fields.pvd", "quantities.csv", "result.json"))
    return None


def _solve_into(
    out: Path | None, case: "Case", options: dict[str, Any], resume: bool, both: bool
) -> tuple["Solution", "CrossCheck | None", "Results"]:
    from fem.api import solve_recorded
    from fem.output.folder import default_folder
    from fem.output.results import results

    check, failure = None, None
    try:
        with results(out or default_folder(case.name), resume=resume) as recorder:
            if case.table["mesh"].get("shape") != "slab":
                recorder.renderer.start()
            solution = solve_recorded(case, recorder, **options)
            try:
                check = _cross_check(solution, case.path) if both else None
            except FemError as error:  # The first solve is still worth having.
                failure = error
            recorder.complete(solution, *_additions(check))
    except KeyboardInterrupt as stop:
        terminal.tell(" ".join(["Stopped.", *getattr(stop, "__notes__", ())]))
        raise typer.Exit(130) from None
    if failure is not None:
        failure.add_note(f"The solve by one method is in {recorder.path}.")
        raise failure
    if resume and case.time is not None:
        start = recorder.resumed
        terminal.tell("There was nothing to resume." if start is None else f"Resumed at t = {start.t:.6g}.")
    return solution, check, recorder


def _sweep(
    case: Path, stated: str, sets: dict[str, Any], options: dict[str, Any], json: bool, out: Path | None, quiet: bool
) -> None:
    from fem.studies.sweep import FILES, parse_sweep, sweep, write_sweep

    key, values = parse_sweep(stated)
    with terminal.working():
        if quiet:
            result = sweep(case, key, values, sets, **options)
        else:
            from fem.output.folder import ResultFolder, default_folder

            with ResultFolder(out or default_folder(f"{case.stem}-sweep"), FILES) as folder:
                result = sweep(case, key, values, sets, **options)
                write_sweep(result, folder)
    terminal.warn(result.warnings)
    if json:
        terminal.print_json(result.to_dict())
    else:
        print(terminal.plain(result.title), terminal.plain(result.headline), "", sep="\n")
        terminal.print_table(*result.table())
        if not quiet:
            _print_written(folder.path, ("report.html", "sweep.png", "sweep.csv", "result.json"))
    if result.failures:
        raise ConvergenceError(" ".join(result.failures), file=str(case))


def _cross_check(solution: "Solution", case: Path) -> "CrossCheck":
    from fem.studies.cross_check import cross_check

    with blame(file=str(case)):
        return cross_check(solution)


def _additions(check: "CrossCheck | None") -> tuple[dict[str, Any], list[object]]:
    """What a cross-check adds to `result.json` and to the report."""
    from fem.output import page

    if check is None:
        return {}, []
    header, rows = check.table()
    parts = [page.paragraph(check.headline), page.table(header, rows) if rows else None, page.paragraph(check.sentence)]
    return {"cross_check": check.to_dict()}, [page.section("Cross-check", *map(page.notice, check.warnings), *parts)]


def _print_cross_check(check: "CrossCheck") -> None:
    print(f"\n{check.headline}")
    header, rows = check.table()
    if rows:
        print()
        terminal.print_table(header, rows)
    if check.sentence:
        print(f"\n{check.sentence}")


def _print_written(folder: Path, names: "Sequence[str]") -> None:
    print(f"\nWrote {terminal.plain(folder)}: {', '.join(name for name in names if (folder / name).is_file())}")


def print_solution(solution: "Solution", ranges: "Sequence[tuple[float, float]]" = ()) -> None:
    from fem.solution.table import error_sentence, headline, result_table

    print(terminal.plain(solution.problem.title))
    print(headline(solution), end="\n\n")
    terminal.print_table(*result_table(solution, ranges))
    if errors := error_sentence(solution):
        print(f"\n{terminal.plain(errors)}")
    if solution.balance is not None:
        print(f"\nFlows balance to {solution.balance:.0e}.")
