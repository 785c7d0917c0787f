"""The report on one solve. Its sections on the problem and the mesh serve other reports too."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem.discrete.base import CARRIED
from fem.expressions import Table
from fem.mesh.describe import quality
from fem.mesh.mapping import Support, measures
from fem.mesh.mesh import Mesh
from fem.mesh.topology import Facets
from fem.model import Problem, Term
from fem.model.groups import on_axis
from fem.output import page
from fem.output.drawing import size_text, spread
from fem.output.page import Html
from fem.output.statement import NotStored
from fem.solution.solution import Solution
from fem.solution.table import error_sentence, headline, result_table
from fem.solvers.state import rates, stored_rates

_MOST_ROWS = 60
_MEASURES = ("count", "length", "area", "volume")
_CELL_NAMES = {"line": "lines", "triangle": "triangles", "quad": "quadrilaterals", "tetra": "tetrahedra"}


def solve_report(solution: Solution, pictures: Mapping[str, bytes], sections: Sequence[object] = ()) -> str:
    """`pictures` may have "field", "history", "exact" and "mesh". Further `sections` follow the results."""
    return page.page(
        solution.problem.title or "Solution",
        None if solution.converged else page.notice(f"This result fell short: {solution.shortfall}", "bad"),
        *map(page.notice, solution.warnings),
        page.section(
            "Results",
            _numbers(solution),
            page.figure(pictures.get("field"), _field_caption(solution)),
            page.figure(pictures.get("history"), "The quantities over time."),
            page.paragraph(errors) if (errors := error_sentence(solution)) else None,
            page.figure(pictures.get("exact"), "The solution beside the exact one, along a line through the body."),
        ),
        *sections,
        _balance(solution),
        problem_section(solution),
        mesh_section(solution.mesh, pictures.get("mesh")),
        _method(solution),
        subtitle=headline(solution),
    )


def _field_caption(solution: Solution) -> str:
    cut = ", with a quarter cut away to show the inside" if solution.mesh.dimension == 3 else ""
    return f"The field u{cut}." if solution.eigenvalues is None else f"The lowest modes{cut}."


def _numbers(solution: Solution) -> Html:
    header, rows = result_table(solution)
    shown = rows if solution.times is None else [rows[at] for at in spread(len(rows), _MOST_ROWS)]
    estimates = [*solution.quantities.values(), *filter(None, [solution.eigenvalues])]
    notes = [f"These are {len(shown)} of {len(rows):,} outputs; quantities.csv has all. "] * (len(shown) < len(rows))
    if any(estimate.error is not None for estimate in estimates):
        notes.append("± gives the estimated error of the discretisation. It does not cover errors in the data.")
    else:
        notes.append(
            page.join("The errors were not estimated. For error bars, solve with ", page.code("--tolerance 1e-3"), ".")
        )
    return page.join(page.table(header, shown), page.paragraph(*notes))


class Side(NamedTuple):
    """Facets, and the name of the stated condition that they ended up with, if any."""

    name: str
    facets: Facets
    condition: str | None


def sides(solution: Solution) -> list[Side]:
    """The whole boundary, each facet once: the conditions first, then what is left, under the mesh's names."""
    setup = solution._discrete.setup
    mesh, found = setup.mesh, []
    for condition in setup.conditions:
        found.append(Side(condition.name, condition.facets, condition.name))
        if condition.partner is not None:
            partner = solution.problem.boundaries[condition.name].partner  # type: ignore[union-attr]
            found.append(Side(partner, condition.partner, condition.name))
    left = mesh.exterior[~np.isin(mesh.exterior.keys, np.concatenate([[], *(side.facets.keys for side in found)]))]
    left = left[~on_axis(mesh, left)]
    taken = {side.name for side in found}
    # Whole groups come before the remains of others, and large ones before their parts.
    free = {name: np.isin(facets.keys, left.keys) for name, facets in mesh.boundaries.items() if name not in taken}
    for name in sorted(free, key=lambda name: (not free[name].all(), -free[name].sum())):
        here = np.isin(left.keys, mesh.boundaries[name].keys)
        if here.any():
            found.append(Side(name if here.sum() == len(free[name]) else f"rest of {name}", left[here], None))
            left = left[~here]
    return [*found, Side("rest of the exterior" if found else "exterior", left, None)] if len(left) else found


def _shown(value: Any) -> str:
    if isinstance(value, Table):
        source = f"{len(value.table)} rows" if isinstance(value.table, tuple) else Path(value.table).name
        return f"table of {value.of} ({source})"
    if callable(value):
        return f"Python function {getattr(value, '__name__', type(value).__name__)}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else f'"{value}"' if isinstance(value, str) else str(value)


def _stated(item: Any, *, defaults: bool = False) -> Html:
    """The keys of a part of the model, with their values."""
    values = ((field, getattr(item, field.name)) for field in dataclasses.fields(item))
    pairs = [
        page.code(f"{field.name} = {_shown(value)}")
        for field, value in values
        if value is not None and field.name != "kind" and (defaults or value != field.default)
    ]
    return Html(", ".join(pairs))


def _size(mesh: Mesh, support: Support) -> str:
    return f"{measures(mesh, support, revolved=True).sum():.5g}"


def _measure_name(mesh: Mesh, *, facets: bool) -> str:
    return _MEASURES[(mesh.dimension if mesh.coordinates == "cartesian" else 3) - facets]


def problem_section(solution: Solution) -> Html:
    """The problem as it was understood."""
    problem, mesh = solution.problem, solution.mesh
    equation, timed = problem.equation, solution.times is not None
    what = "modes, K φ = λ M φ" if solution.eigenvalues else "transient" if timed else "steady"
    formula = (equation.__doc__ or "").partition("\n")[0]
    if equation.kind == "heat" and what == "steady":
        formula = formula.removeprefix("capacity u_t + ")
    parameters = ", ".join(f"{name} = {value:.10g}" for name, value in problem.parameters.items())
    overview = {
        "Equation": page.join(f"{equation.kind}, {what}: ", page.code(formula)),
        "Coefficients": _stated(equation, defaults=True),
        "Coordinates": f"{mesh.dimension}D {mesh.coordinates}",
        "Parameters": page.code(parameters) if parameters else None,
        "Initial state": _stated(problem.initial, defaults=True) if timed else None,
        **{f"Point source {at}": _stated(source) for at, source in enumerate(problem.point_sources, 1)},
        **{f"Further term {at}": _term(term) for at, term in enumerate(problem.terms, 1)},
    }
    quantities = [(name, item.kind, _stated(item)) for name, item in problem.quantities.items()]
    defined = page.table(("name", "kind", "of what"), quantities, text_columns=3)
    return page.section(
        "The problem",
        page.facts(overview),
        page.section("Materials", _materials(problem, mesh), level=3),
        page.section("Boundaries", _boundaries(solution), level=3),
        page.section("Quantities", defined if quantities else None, level=3),
    )


def _term(term: Term) -> str:
    return f"a scikit-fem {type(term.form).__name__} over {term.boundary or term.region or 'the domain'}"


def _materials(problem: Problem, mesh: Mesh) -> Html | None:
    rows: list[tuple[str, object, str]] = [
        (name, _stated(region), _size(mesh, mesh.region(name))) for name, region in problem.regions.items()
    ]
    stated = [mesh.region(name) for name in problem.regions]
    for name, cells in mesh.regions.items():
        if rows and not any(cells is other for other in stated):
            rows.append((name, "nothing of its own", _size(mesh, cells)))
    header = ("region", "in place of the equation's coefficients", _measure_name(mesh, facets=False))
    return page.table(header, rows, text_columns=2) if rows else None


def _boundaries(solution: Solution) -> Html:
    problem, mesh, rows = solution.problem, solution.mesh, []
    bare = "free" if problem.equation.kind == "wave" else "insulated"
    meanings = {}
    for side in sides(solution):
        if side.condition is None:
            rows.append((side.name, page.badge(bare, "warning"), page.join("no condition was given"), side.facets))
            meanings[bare] = "k ∂u/∂n = 0"
            continue
        stated = problem.boundaries[side.condition]
        keys = _stated(stated, defaults=True) if side.name == side.condition else f"partner of {side.condition}"
        rows.append((side.name, page.join(stated.kind), page.join(keys), side.facets))
        meanings[stated.kind] = (stated.__doc__ or "").partition("\n")[0].rstrip(".")
    header = ("boundary", "condition", "data", _measure_name(mesh, facets=True))
    return page.join(
        page.table(header, [(*row, _size(mesh, facets)) for *row, facets in rows], text_columns=3),
        page.paragraph("With n the outward normal and k the conductivity (for waves, density·speed²):"),
        page.facts({kind: page.code(meaning) for kind, meaning in meanings.items()}),
    )


def _flows(solution: Solution) -> dict[str, float]:
    """What leaves by each way at the last time. Together they make zero."""
    discrete, state = solution._discrete, solution._states[-1]
    system, setup = discrete.system, discrete.setup
    storing = [condition.name for condition in setup.conditions if condition.capacity is not None]
    if storing and setup.velocity is not None:
        return {}  # What such a boundary stores cannot be told from what is carried across it.
    accounts = dict(zip(system.residual.account_names, system.residual.accounts(state.u, state.t), strict=True))
    flows = {}
    for side in sides(solution):
        closed = not len(side.facets) or (side.condition is None and setup.velocity is None)
        flows[f"through {side.name}"] = 0.0 if closed else discrete.flow_out(state, side.facets)
    for name, flow in accounts.items():
        if not name.startswith(("[boundary", CARRIED)):
            flows[f"by the {name}" if name.isalpha() else f"by {name}"] = float(flow)
    if stored := stored_rates(system, state, rates(system, state)):
        # What a boundary stores has left the body, and is counted above.
        outside = sum(flows[f"through {name}"] - accounts.get(f"[boundary.{name}]", 0.0) for name in storing)
        kept = float(sum(part.sum() for part in stored) - outside)
        flows["into storage" if kept >= 0 else "from storage"] = kept
    if any(condition.vertices is not None for condition in setup.conditions):
        flows["at held nodes, by difference"] = -sum(flows.values())
    return flows


def _balance(solution: Solution) -> Html | None:
    if solution.balance is None:
        return None
    told = page.paragraph(f"Conservation holds to {solution.balance:.0e} of the largest flow.")
    parts: list[object] = []
    if solution.problem.equation.kind != "wave":
        try:
            flows = list(_flows(solution).items())
        except NotStored:
            flows = []
        rows = [(name, *(f"{sign * flow:.6g}" * (sign * flow > 0) for sign in (-1, 1))) for name, flow in flows]
        totals = (f"{sum(max(sign * flow, 0) for _, flow in flows):.6g}" for sign in (-1, 1))
        when = "" if solution.times is None else f" at t = {solution.times[-1]:.6g}"
        rows = [(name, gain, loss or "0" * (not gain)) for name, gain, loss in rows]
        parts += [page.table((f"flow{when}", "in", "out"), [*rows, ("total", *totals)])] * bool(flows)
    if solution.energy and solution.times is not None:
        shown = spread(len(solution.times), 6)
        energies = [
            (f"{solution.times[at]:.6g}", *(f"{row[at]:.6g}" for row in solution.energy.values())) for at in shown
        ]
        parts.append(page.table(("energy at t", *(key.replace("_", " ") for key in solution.energy)), energies))
    return page.section("Balance of flows", *parts, told)


def mesh_section(mesh: Mesh, picture: bytes | None) -> Html:
    shapes = quality(mesh)
    curved = f", {len(mesh.curvature.cells):,} of them curved" if mesh.curvature else ""
    overview = {
        "Cells": f"{len(mesh.cells):,} {_CELL_NAMES.get(mesh.cell_type, 'hexahedra')}{curved}",
        "Vertices": f"{len(mesh.points):,}",
        "Extent": size_text(mesh),
        _measure_name(mesh, facets=False).capitalize(): _size(mesh, None),
        "Cell quality": f"worst {shapes.min():.2f}, median {np.median(shapes):.2f} (1 is regular, 0 is flat)",
    }
    return page.section("The mesh", page.facts(overview), page.figure(picture, "The mesh, with its boundaries."))


def _method(solution: Solution) -> Html:
    job, seconds = solution._job, solution.seconds
    steps = None if job.time is None else page.join(f"{solution.steps:,} steps; ", _stated(job.time))
    return page.section(
        "The method",
        page.facts(
            {
                "Space": f"finite elements of degree {solution.degree}"
                if solution.method == "fe"
                else "finite volumes",
                "Unknowns": f"{solution.unknowns:,}",
                "Time": steps,
                "Solver options": _stated(job.solver) or None,
                "Newton iterations": len(solution.newton_residuals) - 1 if solution.newton_residuals else None,
                "Seconds": ", ".join(f"{stage} {spent:.2f}" for stage, spent in seconds.items()),
            }
        ),
    )
