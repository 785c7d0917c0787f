"""A solution's gradient and flux, made continuous within each material."""

import numpy as np

from fem.arrays import Floats, Ints
from fem.calculus.fields import VectorField
from fem.calculus.fitting import fit_values
from fem.discrete.pointwise import Pointwise, applied
from fem.mesh.mapping import Patch
from fem.mesh.topology import pair_sides, pieces
from fem.model.setup import Setup
from fem.solution.solution import Solution


def recovered(
    solution: Solution, *, t: float | None = None, mode: int | None = None, flux: bool = False
) -> VectorField:
    """The gradient, or the flux that follows from it."""
    discrete, state = solution._discrete, solution._states[solution._index(t, mode)]
    setup, field = discrete.setup, discrete.field(state)
    gradient = fit_values(discrete.mesh, discrete.degree, field.gradient_on, _materials(setup, state.t))

    def flow(patch: Patch) -> Floats:
        u = field.on(patch)
        total = -applied(setup.conductivity.on(patch, state.t, u), gradient(patch))
        if setup.kind == "heat" and setup.velocity is not None and setup.capacity is not None:
            total += (setup.capacity.on(patch, state.t, u) * u)[..., None] * setup.velocity.on(patch, state.t, u)
        return total

    return VectorField._of(discrete.mesh, flow if flux else gradient, discrete.locator, solution.problem.parameters)


def _materials(setup: Setup, t: float) -> Ints:
    """Labels for the cells that differ wherever the gradient may jump: between materials, and across sheets."""
    mesh, conductivity = setup.mesh, setup.conductivity
    cells = np.arange(len(mesh.cells))
    branches = Pointwise.of(conductivity).branches(Patch(mesh, cells, mesh.reference.centre[None]), t)
    kinds = [kind.ravel() for kind in (conductivity.piece_of, branches) if kind is not None]
    sheets = [condition.facets[condition.interior].keys for condition in setup.conditions if condition.interior.any()]
    if not kinds and not sheets:
        return np.zeros(len(cells), dtype=int)
    _, one, other = pair_sides(mesh.cells, mesh.reference)
    joined = ~np.isin(one.keys, np.concatenate([[], *sheets]))
    for kind in kinds:
        joined &= kind[one.cell] == kind[other.cell]
    return pieces(np.column_stack([one.cell[joined], other.cell[joined]]), len(cells))
