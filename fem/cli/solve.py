"""`fem solve`."""

from typing import TYPE_CHECKING

from fem.cli import terminal
from fem.cli.options import CaseFile, Json, NoOutput, Out, Sets, overrides

if TYPE_CHECKING:
    from fem.solution.solution import Solution


def solve(case: CaseFile, sets: Sets = None, json: Json = False, out: Out = None, no_output: NoOutput = False) -> None:
    """Solve a case, print its quantities, and write its fields and pictures."""
    from fem.api import solve_recorded
    from fem.model.case import load_case

    with terminal.working():
        solution = solve_recorded(load_case(case, overrides=overrides(sets)), None)
    terminal.warn(solution.warnings)
    if json:
        terminal.print_json(solution.to_dict())
    else:
        print_solution(solution)


def print_solution(solution: "Solution") -> None:
    from fem.solution.table import headline, result_table

    print(terminal.plain(solution.problem.title))
    print(headline(solution), end="\n\n")
    terminal.print_table(*result_table(solution))
    if solution.balance is not None:
        print(f"\nFlows balance to {solution.balance:.0e}.")
