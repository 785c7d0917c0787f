"""From a problem as stated to the `Setup` that discretisations take."""

from typing import Any

import numpy as np

from fem.errors import blame
from fem.mesh.mesh import Mesh
from fem.model.boundaries import resolve_conditions
from fem.model.data import Binder
from fem.model.groups import find_cells, find_surface, with_selections
from fem.model.materials import Materials
from fem.model.problem import Problem, table_name
from fem.model.setup import Coefficient, Measurement, Setup, UserForm


def resolve(problem: Problem) -> Setup:
    """Bind the data and find the cells and facets that they apply to. Each call starts a fresh record of table use."""
    binder = Binder(problem, problem.equation, problem.mesh)
    warnings: list[str] = []
    mesh = with_selections(problem, binder.selector, warnings)
    regions = []
    for name in problem.regions:
        with blame(key=table_name("region", name)):
            regions.append(find_cells(mesh, name))
    materials = Materials(binder.layers, regions, len(mesh.cells), mesh.dimension)
    wave = problem.equation.kind == "wave"
    conditions = resolve_conditions(binder, mesh, warnings)
    return Setup(
        mesh=mesh,
        kind=problem.equation.kind,
        conductivity=materials.stiffness() if wave else materials.conductivity(),
        capacity=materials.scalar("damping" if wave else "capacity"),
        inertia=materials.scalar("density"),
        velocity=materials.velocity(),
        reaction=materials.scalar("reaction"),
        source=materials.scalar("source"),
        conditions=conditions,
        point_loads=binder.point_loads,
        forms=tuple(_form(mesh, table_name("term", at), term) for at, term in enumerate(problem.terms)),
        initial="steady" if problem.initial.steady else materials.scalar("initial"),
        initial_rate=None if binder.initial_rate is None else Coefficient.of(binder.initial_rate),
        measurements={name: _measurement(binder, mesh, name) for name in problem.quantities},
        warnings=tuple(warnings),
    )


def _places(mesh: Mesh, table: str, item: Any) -> tuple[Any, Any]:
    with blame(key=table):
        region = None if item.region is None else find_cells(mesh, item.region)
        return region, None if item.boundary is None else find_surface(mesh, item.boundary).facets


def _form(mesh: Mesh, table: str, term: Any) -> UserForm:
    region, boundary = _places(mesh, table, term)
    return UserForm(table, term.form, boundary if region is None else region)


def _measurement(binder: Binder, mesh: Mesh, name: str) -> Measurement:
    table, quantity = table_name("quantity", name), binder.statement.quantities[name]
    at, of = binder.quantity(name)
    region, boundary = _places(mesh, table, quantity)
    point = None if at is None else np.array(at, dtype=float)
    return Measurement(quantity.kind, table, point, of, region, boundary, quantity.tolerance)
