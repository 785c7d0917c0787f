"""Streamline-upwind Petrov-Galerkin stabilisation: ∫ τ b·∇v times the residual of the whole strong equation.

The residual vanishes for the exact solution, so the order is kept. τ is zero where the cell Péclet number is below 1.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.pointwise import Pointwise, along, applied, product
from fem.fe.assemble import sum_matrices, sum_vectors
from fem.fe.basis import PatchBasis, shape_gradients
from fem.fe.forms import FORMS
from fem.fe.space import Function, Space
from fem.mesh.mapping import RADIAL_POWER, Patch, patches
from fem.model.setup import Setup
from fem.solvers.terms import Load, Operator, Storage, Term

_UNIT = np.ones((1, 1))


def divergence(patch: Patch, vectors: Floats, degree: int) -> Floats:
    """The divergence of vectors (cell, point, ..., axis), from the polynomial that fits them best in each cell."""
    assert patch.weights is not None
    values, slopes = patch.shapes(degree)
    root = np.sqrt(patch.weights)
    vectors = np.broadcast_to(vectors, (*patch.dx.shape, *vectors.shape[2:]))
    fit = np.einsum("nq,cq...->cn...", np.linalg.pinv(root[:, None] * values) * root, vectors, optimize=True)
    result = np.einsum("cqna,cn...a->cq...", slopes @ patch.inverse, fit, optimize=True)
    if power := RADIAL_POWER[patch.mesh.coordinates]:
        result = result + power * vectors[..., 0] / patch.points[..., 0].reshape(
            patch.dx.shape + (1,) * (result.ndim - 2)
        )
    return np.asarray(result)


class Streamline(Term, Storage):
    """The stabilising part of R and, as a storage, of C."""

    symmetric = False

    def __init__(self, space: Space, setup: Setup, cells: Ints | None) -> None:
        assert setup.capacity is not None and setup.velocity is not None
        self._space, self._cells = space, cells
        self._capacity, self._conductivity = Pointwise.of(setup.capacity), Pointwise.of(setup.conductivity)
        self._carrier = product(self._capacity, Pointwise.of(setup.velocity))
        self._reaction, self._source = (None if c is None else Pointwise.of(c) for c in (setup.reaction, setup.source))
        self._steering = self._carrier.variables | self._conductivity.variables
        self._operator = self._steering | (self._reaction.variables if self._reaction else frozenset())
        self._everything = self._operator | (self._source.variables if self._source else frozenset())
        self.nonlinear, self.varies = "u" in self._everything, "t" in self._operator

    def parts(self, anywhere: Callable[[object], bool] = bool) -> tuple[list[Term], list[Storage]]:
        """Its terms and storages in their cheapest form; none if no cell needs them."""
        zero = np.zeros(self._space.size)
        if not self._steering & {"t", "u"} and not anywhere(any(self._active(zero, 0.0))):
            return [], []
        stored: Storage = self
        if "u" not in self._steering:
            stored = Operator(
                lambda t: self.matrix(zero, t), varies="t" in self._steering, symmetric=False, account=None
            )
        if self.nonlinear:
            return [self], [stored]
        terms: list[Term] = [
            Operator(lambda t: self.jacobian(zero, t), varies=self.varies, symmetric=False, account=None)
        ]
        if self._source:
            terms.append(Load(lambda t: -self.residual(zero, t), steady="t" not in self._everything, account=None))
        return terms, [stored]

    def stable_step(self, u: Floats, t: float) -> float:
        """Forward Euler takes away a diffusivity of velocity² step / 2 along the flow; as much must be there."""
        field, limit = Function(self._space, u), np.inf
        for patch in self._patches():
            here = field.on(patch)
            carrier = self._carrier.value(patch, t, here)
            speed = np.maximum(np.linalg.norm(carrier, axis=-1), 1e-150)
            spread = along(self._conductivity.value(patch, t, here), carrier / speed[..., None])
            spread = spread + (self._lean(patch, t, here) * carrier).sum(axis=-1)
            limit = min(
                limit,
                float((2 * spread * self._capacity.value(patch, t, here) / speed**2 + 1e300 * (speed <= 1e-150)).min()),
            )
        return limit

    def _patches(self) -> Iterator[Patch]:
        space = self._space
        return patches(space.mesh, self._cells, 2 * space.degree + 1, most=2**17 // space.nodes.shape[1])

    def _lean(self, patch: Patch, t: float, u: Floats) -> Floats:
        """τ b, with the cell's length taken along the flow."""
        carrier = np.broadcast_to(self._carrier.value(patch, t, u), patch.points.shape)
        speed = np.linalg.norm(carrier, axis=-1)
        direction = carrier / np.maximum(speed, 1e-300)[..., None]
        steepness = np.abs(shape_gradients(patch, 1) @ direction[..., None]).sum(axis=(-2, -1))
        half = 1 / np.maximum(steepness * self._space.degree, 1e-150)
        excess = half - along(self._conductivity.value(patch, t, u), direction) / np.maximum(speed, 1e-150)
        return np.asarray(direction * np.maximum(excess, 0)[..., None])

    def _active(self, u: Floats, t: float) -> Iterator[tuple[Patch, Function, Floats]]:
        """The patches of cells that need stabilising, with the field and its values there."""
        field = Function(self._space, u)
        for patch in self._patches():
            needed = self._lean(patch, t, field.on(patch)).any(axis=(1, 2))
            if needed.any():
                part = Patch(patch.mesh, patch.cells[needed], patch.reference, patch.weights)
                yield part, field, field.on(part)

    def _tests(self, patch: Patch, lean: Floats) -> PatchBasis:
        values = (shape_gradients(patch, self._space.degree) @ lean[..., None])[..., 0]
        return PatchBasis(self._space, patch, values=values)

    def _pointwise(self, pick: Callable[[Pointwise], Floats], u: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """The flux and the loss for values of the coefficients, or of their slopes."""
        flux = pick(self._carrier) * u[..., None] - applied(pick(self._conductivity), gradient)
        loss = (pick(self._reaction) * u if self._reaction else 0 * u) - (pick(self._source) if self._source else 0)
        return flux, loss

    def _strong(self, patch: Patch, field: Function, here: Floats, t: float) -> Floats:
        flux, loss = self._pointwise(lambda data: data.value(patch, t, here), here, field.gradient_on(patch))
        return divergence(patch, flux, self._space.degree) + loss

    def _vector(self, patch: Patch, lean: Floats, values: Floats) -> Any:
        return FORMS["source"].elemental(self._tests(patch, lean).with_coefficient(values, gradients=False))

    def _matrix(self, patch: Patch, lean: Floats, trials: Floats) -> Any:
        trial = PatchBasis(self._space, patch, values=trials).with_coefficient(_UNIT, gradients=False)
        return FORMS["mass"].elemental(trial, self._tests(patch, lean).with_coefficient(_UNIT, gradients=False))

    def residual(self, u: Floats, t: float) -> Floats:
        parts = (
            self._vector(patch, self._lean(patch, t, here), self._strong(patch, field, here, t))
            for patch, field, here in self._active(u, t)
        )
        return sum_vectors(self._space, parts)

    def jacobian(self, u: Floats, t: float) -> Matrix:
        return sum_matrices(self._space, (part for found in self._active(u, t) for part in self._linearised(*found, t)))

    def _linearised(self, patch: Patch, field: Function, here: Floats, t: float) -> Iterator[Any]:
        degree = self._space.degree
        shapes, gradients = patch.shapes(degree)[0], shape_gradients(patch, degree)
        carrier, conductivity = self._carrier.value(patch, t, here), self._conductivity.value(patch, t, here)
        reaction = self._reaction.value(patch, t, here) if self._reaction else 0 * here
        if self.nonlinear:
            flux, loss = self._pointwise(lambda data: data.slope(patch, t, here), here, field.gradient_on(patch))
            carrier, reaction = carrier + flux, reaction + loss
        conducted = conductivity[..., None, None] * gradients if conductivity.ndim == 2 else gradients @ conductivity
        fluxes = carrier[:, :, None] * shapes[..., None] - conducted
        trials = divergence(patch, fluxes, degree) + reaction[..., None] * shapes
        yield self._matrix(patch, self._lean(patch, t, here), trials)
        if "u" in self._steering:
            nudge = 1e-7 * max(float(np.abs(here).max()), 1e-3)
            turn = (self._lean(patch, t, here + nudge) - self._lean(patch, t, here)) / nudge
            yield self._matrix(patch, turn, self._strong(patch, field, here, t)[..., None] * shapes)

    def matrix(self, u: Floats, t: float) -> Matrix:
        parts = (
            self._matrix(
                patch,
                self._lean(patch, t, here),
                self._capacity.value(patch, t, here)[..., None] * patch.shapes(self._space.degree)[0],
            )
            for patch, _, here in self._active(u, t)
        )
        return sum_matrices(self._space, parts)

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        step = Function(self._space, u - previous)
        parts = (
            self._vector(patch, self._lean(patch, t, here), self._capacity.value(patch, t, here) * step.on(patch))
            for patch, _, here in self._active((u + previous) / 2, t)
        )
        return sum_vectors(self._space, parts)
