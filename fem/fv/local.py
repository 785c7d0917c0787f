"""Terms that involve one cell or one face alone: sources, reactions, storage and boundary laws."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from scipy.sparse import diags_array

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.enthalpy import Enthalpy
from fem.discrete.pointwise import Pointwise
from fem.fv.grid import Grid
from fem.mesh.mapping import Patch, patches
from fem.mesh.topology import Facets
from fem.model.setup import Coefficient
from fem.solvers.terms import Load, Operator, Storage, Term


class Rule:
    """Quadrature fit for some data, over each true cell or over each of some facets, summed into their unknowns."""

    def __init__(self, grid: Grid, data: Pointwise, facets: Facets | None = None) -> None:
        self._grid, self._data, self._facets = grid, data, facets
        self._order = 0 if "position" not in data.variables else 2 if facets is None else 4

    def unknowns(self, patch: Patch) -> Ints:
        return patch.cells if patch.side is None else self._grid.faces[patch.cells, patch.side]

    def level(self, patch: Patch, u: Floats) -> Floats:
        """The unknowns' values at their points."""
        return np.broadcast_to(u[self.unknowns(patch), None], patch.dx.shape)

    def sums(self, integrand: Callable[[Patch], Floats], parts: Iterable[Patch] | None = None) -> Floats:
        total = np.zeros(self._grid.size)
        for patch in self._kept if parts is None else parts:
            np.add.at(total, self.unknowns(patch), (integrand(patch) * patch.dx).sum(axis=1))
        return total

    def integrals(self, t: float) -> Floats:
        """Of data that do not depend on u. A cell in which they jump is integrated piece by piece."""
        return self.sums(lambda patch: self._data.value(patch, t, None), self.pieces(t))

    def pieces(self, t: float) -> Iterable[Patch]:
        mesh, data = self._grid.mesh, self._data
        if (cut := data.cut(mesh, self._facets, self._order, t)) is not None:
            return cut
        return self._kept if "t" in data.variables else patches(mesh, self._facets, self._order)

    @cached_property
    def _kept(self) -> list[Patch]:
        return list(patches(self._grid.mesh, self._facets, self._order))


def load(grid: Grid, data: Pointwise, facets: Facets | None, account: str) -> Term:
    """∫ f on the right-hand side."""
    if "u" in data.variables:
        return Supply(Rule(grid, data, facets), data, account)
    steady = "t" not in data.variables
    if not steady and (parts := data.separated()):
        vectors = [(Rule(grid, part, facets).integrals(0.0), factor) for part, factor in parts]
        return Load.separated(vectors, account=account)
    return Load(Rule(grid, data, facets).integrals, steady=steady, account=account)


def diagonal(grid: Grid, data: Pointwise, facets: Facets | None, account: str | None) -> "Operator | Diagonal":
    """∫ a u, as a term or as a storage."""
    rule = Rule(grid, data, facets)
    if "u" in data.variables:
        return Diagonal(rule, data, account)
    return Operator(lambda t: _matrix(rule.integrals(t)), varies="t" in data.variables, symmetric=True, account=account)


def storage(grid: Grid, data: Coefficient, facets: Facets | None) -> Storage:
    """∫ c in front of a time derivative."""
    return Latent(grid, data, facets) if "u" in data.variables else diagonal(grid, Pointwise.of(data), facets, None)


class Supply(Term):
    """A source that depends on u."""

    nonlinear = True

    def __init__(self, rule: Rule, data: Pointwise, account: str | None) -> None:
        self._rule, self._data, self.account, self.varies = rule, data, account, "t" in data.variables

    def _values(self, u: Floats, t: float) -> Floats:
        return self._rule.sums(lambda patch: self._data.value(patch, t, self._rule.level(patch, u)))

    def _slopes(self, u: Floats, t: float) -> Floats:
        return self._rule.sums(lambda patch: self._data.slope(patch, t, self._rule.level(patch, u)))

    def residual(self, u: Floats, t: float) -> Floats:
        return -self._values(u, t)

    def jacobian(self, u: Floats, t: float) -> Matrix:
        return _matrix(-self._slopes(u, t))


class Diagonal(Supply, Storage):
    """∫ a(u) u, or a(u) in front of a time derivative."""

    def residual(self, u: Floats, t: float) -> Floats:
        return self._values(u, t) * u

    def jacobian(self, u: Floats, t: float) -> Matrix:
        return _matrix(self._values(u, t) + self._slopes(u, t) * u)

    def matrix(self, u: Floats, t: float) -> Matrix:
        return _matrix(self._values(u, t))

    def sensitivity(self, u: Floats, rate: Floats, t: float) -> Matrix:
        return _matrix(self._slopes(u, t) * rate)

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        return self._values((u + previous) / 2, t) * (u - previous)


class Latent(Diagonal):
    """A capacity that depends on u. The heat stored is its integral over u, however long the step."""

    def __init__(self, grid: Grid, capacity: Coefficient, facets: Facets | None) -> None:
        data = Pointwise.of(capacity)
        super().__init__(Rule(grid, data, facets), data, None)
        self._enthalpy = Enthalpy(capacity)

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        level = self._rule.level
        return self._rule.sums(lambda p: self._enthalpy.between(p.cells, p.points, t, level(p, previous), level(p, u)))


def _matrix(entries: Floats) -> Matrix:
    return diags_array(entries, format="csr")
