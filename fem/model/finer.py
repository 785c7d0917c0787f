"""A problem on a uniformly finer mesh, with the same body and the same groups."""

from dataclasses import replace

from fem import memory
from fem.errors import InputError, blame
from fem.mesh.mesh import Mesh
from fem.mesh.refine import refine
from fem.model.data import Binder
from fem.model.groups import with_selections
from fem.model.problem import Problem

_BYTES_PER_CELL = 250


def refined_problem(problem: Problem, times: int) -> Problem:
    """Halve every edge `times` over. Cells keep the shapes of those that they came from, and `where` chooses first.

    So any part of the mesh can be refined without the rest, to the same cells.
    """
    for name, quantity in problem.quantities.items():
        if quantity.tolerance is not None:
            raise InputError(f'"{name}" has a tolerance, which chooses the mesh itself.', key="--refine")
    warnings: list[str] = []
    mesh = with_selections(problem, Binder(problem, problem.equation, problem.mesh).selector, warnings)
    mesh = replace(mesh, geometry=None, warnings=(*mesh.warnings, *warnings))
    require_room(mesh, times)
    for _ in range(times):
        mesh = refine(mesh).mesh
    return replace(
        problem,
        mesh=mesh,
        regions={name: replace(item, where=None) for name, item in problem.regions.items()},
        boundaries={name: replace(item, where=None) for name, item in problem.boundaries.items()},
    )


def require_room(mesh: Mesh, times: int, copies: int = 1) -> None:
    """Refuse at once what the last refinement would refuse, on a machine that has several `copies` of such a mesh."""
    cells = copies * len(mesh.cells) * 2 ** (mesh.dimension * times)
    with blame(key="--refine" if times else None):
        memory.require(cells * _BYTES_PER_CELL, f"a mesh of {cells:,} cells on one machine")
