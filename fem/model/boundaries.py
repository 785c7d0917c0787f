"""Giving each facet at most one condition, and pairing periodic boundaries."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError, blame, place
from fem.mesh.mesh import Mesh
from fem.mesh.topology import Facets
from fem.model.conditions import BoundaryCondition, Dirichlet, Neumann, Periodic, Robin
from fem.model.data import Binder
from fem.model.groups import Surface, find_surface, on_axis
from fem.model.problem import table_name
from fem.model.setup import Condition


def resolve_conditions(binder: Binder, mesh: Mesh, warnings: list[str]) -> tuple[Condition, ...]:
    """Any other boundary beats `exterior`; otherwise the later condition has the facets that two share."""
    stated = binder.statement.boundaries
    surfaces = {}
    for name in stated:
        with blame(key=table_name("boundary", name)):
            surfaces[name] = find_surface(mesh, name, or_vertices=isinstance(stated[name], Dirichlet))
    placed: dict[str, Condition] = {}
    for name in sorted(surfaces, key=lambda name: not surfaces[name].whole_exterior)[::-1]:
        with blame(key=table_name("boundary", name)):
            condition = _condition(binder, mesh, name, stated[name], surfaces[name])
            if any(_mirrors(condition, other) for other in placed.values()):
                continue
            placed[name] = _less_overlaps(condition, list(placed.values()), surfaces[name].whole_exterior)
        if on_axis(mesh, placed[name].facets).any() and any(
            datum.constant != 0 or condition.kind == "dirichlet" for datum in condition.data
        ):
            warnings.append(
                f"{table_name('boundary', name)} lies at radius 0, inside the body, and has no area. A flux there does"
                " nothing and a fixed value acts only through the mesh. For symmetry, give it no condition."
            )
    return tuple(placed[name] for name in stated if name in placed)


def _condition(binder: Binder, mesh: Mesh, name: str, stated: BoundaryCondition, surface: Surface) -> Condition:
    if not isinstance(stated, Dirichlet | Neumann):
        _require_exterior(mesh, name, stated.kind, surface)
    kind: Any = "flux" if isinstance(stated, Neumann | Robin) else stated.kind
    data: dict[str, Any] = binder.condition(name, stated)
    if isinstance(stated, Dirichlet):
        data["vertices"] = surface.vertices
    if isinstance(stated, Periodic):
        partner = find_surface(mesh, stated.partner)
        _require_exterior(mesh, stated.partner, kind, partner)
        data["partner"], data["shift"] = _pair(mesh, surface.facets, partner.facets, stated.partner)
    return Condition(name, kind, surface.facets, surface.interior, **data)


def _require_exterior(mesh: Mesh, name: str, kind: str, surface: Surface) -> None:
    if surface.interior.any():
        inside = mesh.points[mesh.facet_corners(surface.facets[surface.interior][:1])[0]].mean(axis=0)
        raise InputError(
            f'"{kind}" needs the outside of the body, but "{name}" runs through it at {place(inside)}.'
            ' An interior surface takes "dirichlet" or "neumann".'
        )


def _claimed(condition: Condition) -> Any:
    return np.concatenate([side.keys for side in (condition.facets, condition.partner) if side is not None])


def _mirrors(one: Condition, other: Condition) -> bool:
    """Whether two conditions state one periodic pair, as when each side names the other."""
    return one.kind == other.kind == "periodic" and np.array_equal(np.sort(_claimed(one)), np.sort(_claimed(other)))


def _less_overlaps(condition: Condition, winners: list[Condition], yields: bool) -> Condition:
    free = np.ones(len(condition.facets), dtype=bool)
    takers = []
    for winner in winners:
        shared = np.isin(_claimed(condition), _claimed(winner))
        if not shared.any():
            continue
        takers.append(table_name("boundary", winner.name))
        if condition.kind == "periodic" or (winner.kind == "periodic" and not yields):
            raise InputError(f"this shares facets with {takers[-1]}. A periodic pair takes no other condition.")
        free &= ~shared
    if takers and not free.any() and condition.vertices is None:
        raise InputError(f"this condition applies nowhere: all its facets go to {' and '.join(takers)}.")
    return replace(condition, facets=condition.facets[free], interior=condition.interior[free]) if takers else condition


def _pair(mesh: Mesh, facets: Facets, partner: Facets, name: str) -> tuple[Facets, Floats]:
    """The partner's facets in the order of ours, and the translation that takes ours there."""
    remedy = "Periodic boundaries need meshes that are translated copies (in Gmsh, Periodic Curve or Periodic Surface)."
    if np.isin(facets.keys, partner.keys).any():
        raise InputError(f'this boundary and its partner "{name}" share facets. The partner is the opposite side.')
    if len(facets) != len(partner):
        raise InputError(
            f'this boundary has {len(facets)} facets and its partner "{name}" has {len(partner)}. {remedy}'
        )
    ours, theirs = (mesh.points[mesh.facet_corners(side)] - mesh.bounds[0] for side in (facets, partner))
    shift = theirs.mean(axis=(0, 1)) - ours.mean(axis=(0, 1))
    order = np.zeros(1, dtype=int)
    if len(facets) > 1:
        from scipy.spatial import KDTree

        order = KDTree(theirs.mean(axis=1)).query(ours.mean(axis=1) + shift)[1]
    gaps = np.abs((ours + shift)[:, :, None] - theirs[order][:, None]).max(axis=-1).min(axis=-1).max(axis=-1)
    # Files often round coordinates to six or seven digits.
    slack = 1e-4 * np.ptp(ours, axis=1).max(axis=-1) + 1e-12 * np.abs(mesh.bounds).max()
    if (gaps > slack).any():
        miss = place(ours[np.argmax(gaps - slack)].mean(axis=0) + mesh.bounds[0])
        raise InputError(f'the facet at {miss}, moved by {place(shift)}, is no facet of the partner "{name}". {remedy}')
    shift[np.abs(shift) < 1e-9 * np.abs(shift).max()] = 0
    if mesh.coordinates != "cartesian" and shift[0]:
        raise InputError(f"in {mesh.coordinates} coordinates a field cannot be periodic in the radius.")
    return partner[order], shift
