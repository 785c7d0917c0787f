"""Finding the cells and facets that a problem's names and `where` conditions mean."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.errors import InputError, blame, place
from fem.expressions.formula import Formula
from fem.expressions.selection import select
from fem.mesh import topology
from fem.mesh.mapping import centres
from fem.mesh.mesh import EXTERIOR, Mesh, find_name
from fem.mesh.topology import Facets
from fem.model.conditions import Periodic
from fem.model.problem import table_name

if TYPE_CHECKING:
    from fem.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Surface:
    """A boundary's facets, each once and from its lower-numbered cell, and a node set's `vertices` outside them."""

    facets: Facets
    interior: Bools
    vertices: Ints | None = None
    whole_exterior: bool = False


def check_names(problem: "Problem") -> None:
    mesh = problem.mesh
    known = {
        "region": [*mesh.regions, *_selectors(problem.regions)],
        "boundary": [*mesh.boundary_names, *_selectors(problem.boundaries)],
    }
    for table, kind, name in _references(problem):
        with blame(key=table):
            names = list(dict.fromkeys(known[kind]))
            find_name(name, names, kind) if kind == "region" else _boundary_name(name, names, mesh)


def _references(problem: "Problem") -> Iterator[tuple[str, str, str]]:
    for name in problem.regions:
        yield table_name("region", name), "region", name
    for name, condition in problem.boundaries.items():
        yield table_name("boundary", name), "boundary", name
        if isinstance(condition, Periodic):
            yield f"{table_name('boundary', name)} partner", "boundary", condition.partner
    users: list[tuple[str, Any]] = [(table_name("quantity", name), item) for name, item in problem.quantities.items()]
    for table, item in users + [(table_name("term", at), term) for at, term in enumerate(problem.terms)]:
        for kind in ("region", "boundary"):
            if getattr(item, kind) is not None:
                yield f"{table} {kind}", kind, getattr(item, kind)


def _selectors(items: Mapping[str, Any]) -> dict[str, Any]:
    return {name: item.where for name, item in items.items() if item.where is not None}


def _boundary_name(name: str, boundaries: list[str], mesh: Mesh) -> str:
    try:
        return find_name(name, boundaries, "boundary")
    except InputError:
        return find_name(name, dict.fromkeys([*boundaries, *mesh.node_sets]), "boundary")


def with_selections(problem: "Problem", bind: Callable[[Any, str], Formula], warnings: list[str]) -> Mesh:
    """The problem's mesh, with a group for each `where`."""
    mesh = problem.mesh
    regions, boundaries = dict(mesh.regions), dict(mesh.boundaries)

    def choose(kind: str, name: str, where: Any, points: Floats, taken: Ints | None, numbers: Ints) -> Ints:
        table, things = table_name(kind, name), "cell" if kind == "region" else "exterior facet"
        chosen = np.flatnonzero(select(bind(where, table), points))
        if not len(chosen):
            box = f"from {place(points.min(axis=0))} to {place(points.max(axis=0))}"
            raise InputError(f"no {things} has a centre that fits this. The centres reach {box}.", key=f"{table} where")
        if taken is not None and not np.isin(numbers[chosen], taken).all():
            warnings.append(
                f'{table}: "where" chooses among all {things}s, and took some outside the mesh\'s own "{name}",'
                " which it replaces. Give the table another name if that is what you mean."
            )
        return chosen

    if selectors := _selectors(problem.regions):
        points, numbers = centres(mesh), np.arange(len(mesh.cells))
        for name, where in selectors.items():
            regions[name] = choose("region", name, where, points, mesh.regions.get(name), numbers)
    if selectors := _selectors(problem.boundaries):
        points = centres(mesh, mesh.exterior)
        for name, where in selectors.items():
            taken = mesh.boundaries[name].keys if name in mesh.boundaries else None
            chosen = mesh.exterior[choose("boundary", name, where, points, taken, mesh.exterior.keys)]
            boundaries[name] = _off_axis(mesh, chosen)
    if not selectors and not _selectors(problem.regions):
        return mesh
    extended = replace(mesh, regions=regions, boundaries=boundaries)
    # What the mesh has worked out about its cells still holds.
    vars(extended).update({name: value for name, value in vars(mesh).items() if name not in vars(extended)})
    return extended


def on_axis(mesh: Mesh, facets: Facets) -> Bools:
    """Which facets lie at radius zero, and so inside the body of revolution."""
    if mesh.coordinates == "cartesian":
        return np.zeros(len(facets), dtype=bool)
    return np.asarray((mesh.points[mesh.facet_corners(facets), 0] <= 1e-12 * mesh.bounds[1, 0]).all(axis=1))


def _off_axis(mesh: Mesh, facets: Facets) -> Facets:
    axial = on_axis(mesh, facets)
    return facets if axial.all() else facets[~axial]


def find_cells(mesh: Mesh, name: str) -> Ints:
    cells = mesh.region(name)
    if not len(cells):
        raise InputError(f'the region "{name}" has no cells.')
    return cells


def find_surface(mesh: Mesh, name: str, *, or_vertices: bool = False) -> Surface:
    """A boundary, or the exterior facets that a node set covers. With `or_vertices` it need not cover any."""
    name = _boundary_name(name, mesh.boundary_names, mesh)
    if name == EXTERIOR and name not in mesh.boundaries:
        facets = _off_axis(mesh, mesh.exterior)
        return Surface(facets, np.zeros(len(facets), dtype=bool), whole_exterior=True)
    named = name in mesh.boundaries
    facets = mesh.boundaries[name] if named else topology.sides_within(mesh.cells, mesh.reference, mesh.node_sets[name])
    first, second = mesh.both_sides(facets)
    keep = np.unique(first.keys, return_index=True)[1]
    vertices = None
    if not named:
        # The facets hold the nodes between the vertices too, at degree 2 and above.
        keep = keep[second.cell[keep] < 0]
        loose = np.setdiff1d(mesh.node_sets[name], mesh.facet_corners(first[keep]))
        vertices = loose if len(loose) else None
    if not len(keep) and not (or_vertices and vertices is not None):
        cause = "has no facets" if named else "is a set of nodes that covers no facet; only a fixed value applies to it"
        raise InputError(f'"{name}" {cause}.')
    return Surface(first[keep], second.cell[keep] >= 0, vertices)
