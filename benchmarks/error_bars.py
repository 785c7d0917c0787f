"""Do the error bars hold? Solves each verification case with a known answer to two tolerances, from a coarse mesh.

python benchmarks/error_bars.py [--method fv] [--corner] [NAME ...]
"""

import argparse
import time
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

import fem
from fem.expressions import evaluate_number
from fem.mesh.refine import refine
from fem.solution.known import exact_field

CASES = Path(__file__).parent.parent / "cases" / "verification"
CELLS_ACROSS = {1: 8, 2: 6, 3: 4}
"""The starting size is the diagonal of the body over this."""
BUDGET = 150_000


def coarse(path: Path, method: str) -> fem.Case:
    case = fem.load_case(path)
    mesh, steps = case.mesh, {"time.step": None} if case.time and case.time.step else {}
    size = float(np.linalg.norm(np.ptp(mesh.points, axis=0))) / CELLS_ACROSS[mesh.dimension]
    return fem.load_case(
        path, overrides={"mesh.size": size, "solver": {"method": method, "max_unknowns": BUDGET}} | steps
    )


def truth(case: fem.Case) -> np.ndarray | None:
    """The exact series at the probe, or the published eigenvalues."""
    if case.modes is not None:
        return np.array([evaluate_number(value, case.parameters) for value in case.verify["eigenvalues"]])
    if case.exact is None or "probe" not in case.problem.quantities:
        return None
    point = np.array([case.problem.quantities["probe"].at], dtype=float)
    return exact_field(case.exact, case.problem).value(point, case.time and case.time.end)


def corner() -> None:
    """The L-shaped membrane's first eigenvalue to a relative 1e-6, by local and by uniform refinement."""
    exact, outline = 9.639723844, [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]
    problem = fem.Problem(
        fem.shapes.polygon(points=outline, size=0.5), fem.Wave(), boundaries={"exterior": fem.Dirichlet(0)}
    )
    local = fem.solve(problem, modes=fem.Modes(1), tolerance=1e-6)
    error, bar = abs(local.eigenvalues.value[0] - exact), local.eigenvalues.error[0]
    print(f"Local: {local.unknowns:,} unknowns, error {error:.1e}, bar {bar:.1e}")
    while (uniform := fem.solve(problem, modes=fem.Modes(1))).unknowns < 10 * local.unknowns:
        problem = replace(problem, mesh=refine(problem.mesh).mesh)
    print(f"Uniform: {uniform.unknowns:,} unknowns, error {abs(uniform.eigenvalues.value[0] - exact):.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["*"])
    parser.add_argument("--method", default="fe")
    parser.add_argument("--loose", action="store_true", help="only the looser tolerance")
    parser.add_argument("--corner", action="store_true", help="local against uniform refinement, in place of the table")
    options = parser.parse_args()
    if options.corner:
        return corner()
    print("| Case | Tolerance | Unknowns | Rounds | True error | Bar | Bar over error | Seconds |\n|---|" + "--:|" * 7)
    ratios, missed, short = [], 0, 0
    for path in sorted(CASES.glob("*.toml")):
        if path.stem.startswith(("order-", "modes-slab")) or not any(
            fnmatch(path.stem, name) for name in options.names
        ):
            continue
        case = coarse(path, options.method)
        if (expected := truth(case)) is None:
            continue
        wave = case.problem.equation.kind == "wave" and case.modes is None
        rough = wave or case.mesh.dimension == 3 or options.method == "fv"
        for tolerance in ((1e-2, 1e-3) if rough else (1e-3, 1e-5))[: 2 - options.loose]:
            began = time.perf_counter()
            try:
                solution = fem.solve(case, tolerance=tolerance)
            except fem.ConvergenceError as error:
                solution = error.solution
            estimate = solution.eigenvalues or solution.quantities["probe"]
            values, bars = (np.ravel(column)[-len(expected) :] for column in (estimate.value, estimate.error))
            errors = np.abs(values - expected)
            worst = np.argmax(errors / bars)
            ratios.append(bars[worst] / max(errors[worst], 1e-300))
            missed, short = missed + (ratios[-1] < 1), short + (not solution.converged)
            remark = " **missed**" * bool(ratios[-1] < 1) + " (above the tolerance)" * (not solution.converged)
            print(
                f"| {path.stem} | {tolerance:.0e} | {solution.unknowns:,} | {len(solution.refinements)} |"
                f" {errors[worst]:.1e} | {bars[worst]:.1e} | {min(ratios[-1], 1e9):.3g}{remark} |"
                f" {time.perf_counter() - began:.1f} |",
                flush=True,
            )
    print(f"\n{len(ratios)} solves: {missed} outside the bar, {short} above the tolerance.", end=" ")
    print(f"The bar is a median of {np.median(ratios):.1f} times the true error, and at least {min(ratios):.2f} times.")


if __name__ == "__main__":
    main()
