"""What a moving medium adds to the wave equation: density (2 w·∇u_t + w_t·∇u + w·∇(w·∇u)) for a velocity w.

With the momentum m = density w, the last part is ∇·(m w·∇u) − (∇·m) w·∇u, of which the first joins the stiffness.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array, diags_array

from fem.arrays import Bools, Floats, Ints, Matrix
from fem.discrete.base import MEDIUM
from fem.discrete.pointwise import Evaluate, Pointwise, derive, product, time_derivative
from fem.fv.carrier import Carrier
from fem.fv.grid import Centres, Grid, dot
from fem.fv.neighbours import Neighbours, at
from fem.model.setup import Setup
from fem.solvers.terms import Operator, Storage, Term

Factors = list[tuple[Matrix, Floats, Matrix, Ints]]
"""A matrix as a sum of left · diag(weights) · right, each with the slots that its weights belong to."""
Build = Callable[[Floats, Floats, Floats], Factors]
"""From the momentum through each slot, and the velocity and density w_t of each cell. It takes complex values too."""


def slackened(setup: Setup) -> Pointwise:
    """The stiffness less density w ⊗ w."""
    assert setup.velocity is not None and setup.inertia is not None
    identity = np.eye(setup.mesh.dimension)

    def tensor(_: object, stiffness: Floats, density: Floats, w: Floats) -> Floats:
        whole = stiffness[..., None, None] * identity if stiffness.ndim == 2 else stiffness
        return np.asarray(whole - density[..., None, None] * w[..., :, None] * w[..., None, :])

    return derive(tensor, *map(Pointwise.of, (setup.conductivity, setup.inertia, setup.velocity)))


class Medium:
    """The terms beside the stiffness. The one in u_t has no entries in the rows of free faces, which stay massless."""

    def __init__(self, setup: Setup, grid: Grid, volumes: Floats, held: Bools) -> None:
        assert setup.velocity is not None and setup.inertia is not None
        self._grid, self._volumes, self._centres = grid, volumes, Centres.of(grid)
        self._velocity, density = Pointwise.of(setup.velocity), Pointwise.of(setup.inertia)
        self._momentum = product(density, self._velocity)
        self._push = product(density, time_derivative(self._velocity))
        if "t" not in self._velocity.variables:
            self._push = derive(lambda _, w: 0 * w, self._velocity)
        self._slots = np.arange(grid.twins.size)
        self._carrier = Carrier(grid, self._momentum, self._slots)
        self._cells = self._slots // grid.sides
        self._outer = np.flatnonzero(grid.twins.ravel() < 0)
        neighbours = Neighbours(grid, held, held, cells_only=True)
        self._pick = pick = neighbours.pick
        self._own, inner = pick(self._cells), 1.0 * neighbours.trusted.ravel()
        self._rises = diags_array(inner) @ neighbours.interpolated(self._slots) @ neighbours.extension
        self._open = np.flatnonzero(inner == 0)
        # Each cell's gradient comes from its own faces, so that it stays within one material.
        rises = pick(grid.faces.ravel()) - self._own
        self._gradients = [
            csr_array((slopes.ravel(), (self._cells, self._slots))) @ rises for slopes in grid.slopes.swapaxes(0, 1)
        ]

    def parts(self) -> tuple[Term, Storage]:
        variables = self._momentum.variables
        parts = [
            _Factored(self, build, varies="t" in variables, account=account)
            for build, account in ((self._drift, MEDIUM), (self._gyroscopic, None))
        ]
        if "u" in variables:
            return parts[0], parts[1]
        zero = np.zeros(self._grid.size)
        term, storage = (
            Operator(partial(part.matrix, zero), varies=part.varies, symmetric=False, account=part.account)
            for part in parts
        )
        return term, storage

    def outflows(self, u: Floats, t: float) -> Floats:
        """What turns the flux of the slackened stiffness into that of the true one."""
        rates, velocity, _ = self.data(u, t)
        return np.asarray(-rates.reshape(self._grid.twins.shape) * dot(velocity, self._grid.gradients(u))[:, None])

    def data(self, u: Floats, t: float) -> tuple[Floats, Floats, Floats]:
        """The arguments of a `Build`."""
        velocity, push = (self._at_centres(data.value, u, t) for data in (self._velocity, self._push))
        return self._carrier.rates(t, u[self._grid.faces.ravel()]), velocity, push

    def sensitivity(self, build: Build, vector: Floats, u: Floats, t: float) -> Matrix:
        """The derivative by u of the matrix times a fixed vector, by a complex step in the faces and in the cells."""
        faces, (rates, velocity, push) = self._grid.faces.ravel(), self.data(u, t)
        turned, pushed = (1e-60j * self._at_centres(data.slope, u, t) for data in (self._velocity, self._push))
        steps = (
            (faces, build(rates + 1e-60j * self._carrier.slopes(t, u[faces]), velocity, push)),
            (self._cells, build(rates, velocity + turned, push + pushed)),
        )
        return csr_array(
            sum(
                left @ diags_array(1e60 * weights.imag * (right @ vector)) @ self._pick(unknowns[slots])
                for unknowns, factors in steps
                for left, weights, right, slots in factors
            )
        )

    def _at_centres(self, evaluate: Evaluate, u: Floats, t: float) -> Floats:
        return np.broadcast_to(evaluate(self._centres, t, u[: self._grid.count, None])[:, 0], self._grid.centres.shape)

    def _gyroscopic(self, rates: Floats, velocity: Floats, push: Floats) -> Factors:
        """2 m·∇, as its central form plus that form's adjoint, so that it does no work inside the body.

        Where the boundary is not held the rise is to the face's own value: one extrapolated from the cells would grow.
        """
        rises = self._pick(at(self._grid.faces, self._open)) - self._own[self._open]
        outer, values = self._outer, self._own + self._rises
        return [
            (self._own.T, rates, self._rises, self._slots),
            (values.T, -rates, self._own, self._slots),
            (values[outer].T, rates[outer], values[outer], outer),
            (self._own[self._open].T, 2 * rates[self._open], rises, self._open),
        ]

    def _drift(self, rates: Floats, velocity: Floats, push: Floats) -> Factors:
        """(density w_t − (∇·m) w)·∇u in the cells, and (m·n) w·∇u on the exterior, where conditions are on the flux."""
        grid, cells, outer = self._grid, self._cells, self._outer
        edge = rates[:, None] * velocity[cells]
        inside = (self._volumes[:, None] / grid.sides * push)[cells] - edge
        faces = self._pick(at(grid.faces, outer)).T
        return [
            factor
            for axis, gradient in enumerate(self._gradients)
            for factor in (
                (self._own.T, inside[:, axis], gradient[cells], self._slots),
                (faces, edge[outer, axis], gradient[cells[outer]], outer),
            )
        ]


class _Factored(Term, Storage):
    """A matrix A(u, t), as the term A u or as a storage."""

    nonlinear, symmetric = True, False

    def __init__(self, medium: Medium, build: Build, *, varies: bool, account: str | None) -> None:
        self._medium, self._build, self.varies, self.account = medium, build, varies, account

    def matrix(self, u: Floats, t: float) -> Matrix:
        factors = self._build(*self._medium.data(u, t))
        return csr_array(sum(left @ diags_array(weights) @ right for left, weights, right, _ in factors))

    def sensitivity(self, u: Floats, rate: Floats, t: float) -> Matrix:
        return self._medium.sensitivity(self._build, rate, u, t)

    def residual(self, u: Floats, t: float) -> Floats:
        return self._times(u, u, t)

    def jacobian(self, u: Floats, t: float) -> Matrix:
        return self.matrix(u, t) + self.sensitivity(u, u, t)

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        return self._times(u - previous, (u + previous) / 2, t)

    def _times(self, vector: Floats, u: Floats, t: float) -> Floats:
        factors = self._build(*self._medium.data(u, t))
        return np.asarray(sum(left @ (weights * (right @ vector)) for left, weights, right, _ in factors))
