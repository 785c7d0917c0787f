"""Integrals of the weak forms over cells or facets, as matrices and vectors."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Floats, Ints, Matrix
from fem.fe.basis import PatchBasis
from fem.fe.forms import DERIVATIVES, FORMS
from fem.fe.space import Space
from fem.fe.tabulated import Tabulated
from fem.mesh.mapping import Patch, Support, patches, support_size
from fem.mesh.topology import Facets

Integrand = Callable[[Patch], Iterable[tuple[str, Floats]]]
"""For a patch, the names of forms, each with its coefficient at the patch's points."""

_KEEP_UP_TO = 1_000_000
"""Nodes of all cells together, up to which a repeated integral keeps its geometry."""
_FORMS_UP_TO = 0.03
"""Seconds that an integral may spend in scikit-fem's forms before it takes to their tabulated equals."""


class Integral:
    """Quadrature of one order over one support. If `repeated`, a small one keeps its geometry between uses.

    As its work grows, it goes from scikit-fem's forms to tabulated ones in NumPy, and then to compiled kernels.
    """

    def __init__(self, space: Space, support: Support, order: int, *, repeated: bool = False) -> None:
        self.space, self.support, self.order = space, support, order
        self._size = support_size(space.mesh, support)
        self._keep = repeated and self._size * space.nodes.shape[1] <= _KEEP_UP_TO
        self._kept: list[Patch] | None = None
        self._tabulated = Tabulated(space.degree)
        self._spent = 0.0

    def patches(self) -> Iterator[Patch]:
        if self._kept is None:
            space = self.space
            support = space.cell_order if self.support is None else self.support
            found = patches(space.mesh, support, self.order, most=2**18 // space.nodes.shape[1])
            if not self._keep:
                return found
            self._kept = list(found)
        return iter(self._kept)

    def matrix(self, integrand: Integrand) -> Matrix:
        space = self.space
        small, compiled = self._charge(space.nodes.shape[1] ** 2)
        if small:
            return sum_matrices(space, self._by_forms(self.patches(), integrand))
        elements = self._by_tables(self.patches(), integrand, compiled=compiled)
        if not compiled or isinstance(self.support, Facets):
            return _sum_entries(space, (_entries(nodes, local) for nodes, local in elements))
        matrix = space.pattern.zeros()
        for nodes, local in elements:
            space.pattern.add(matrix, nodes.astype(np.int32, copy=False), local)
        return matrix

    def vector(self, integrand: Integrand, cut: Iterable[Patch] | None = None) -> Floats:
        """Over the `cut` patches, if given, in which cells where the integrand jumps come piece by piece."""
        space = self.space
        small, compiled = self._charge(space.nodes.shape[1])
        total = np.zeros(space.size)
        for patch in self.patches() if cut is None else cut:
            if small or patch.reference.ndim > 2:
                _add_vectors(total, self._by_forms([patch], integrand))
            else:
                for nodes, local in self._by_tables([patch], integrand, compiled=compiled):
                    np.add.at(total, nodes.ravel(), local.ravel())
        return total

    def _charge(self, entries: int) -> tuple[bool, bool]:
        """Count one assembly with this many entries a cell. Says whether it is still small, and whether to compile."""
        space = self.space
        points = (self.order // 2 + 1) ** space.mesh.dimension
        self._spent += entries * (2e-5 + 2e-8 * self._size * points)
        compiled = space.effort.add(self._size * (3e-8 * entries + 2e-8 * points * space.mesh.dimension))
        return self._spent < _FORMS_UP_TO and not compiled, compiled

    def _by_forms(self, found: Iterable[Patch], integrand: Integrand) -> Iterator[Any]:
        for patch in found:
            basis = PatchBasis(self.space, patch)
            for form, coefficient in integrand(patch):
                yield FORMS[form].elemental(
                    basis.with_coefficient(coefficient, gradients=form not in ("mass", "source"))
                )

    def _by_tables(
        self, found: Iterable[Patch], integrand: Integrand, *, compiled: bool
    ) -> Iterator[tuple[Ints, Floats]]:
        """The nodes and the element matrices or vectors of each patch."""
        for patch in found:
            parts = [self._tabulated.elements(form, patch, data, compiled=compiled) for form, data in integrand(patch)]
            if parts:
                yield self.space.nodes.take(patch.cells, axis=0), sum(parts[1:], parts[0])


def sum_matrices(space: Space, parts: Iterable[Any]) -> Matrix:
    """Add up scikit-fem's element matrices."""
    return _sum_entries(space, ((part.data, *part.indices) for part in parts))


def sum_vectors(space: Space, parts: Iterable[Any]) -> Floats:
    return _add_vectors(np.zeros(space.size), parts)


def _add_vectors(total: Floats, parts: Iterable[Any]) -> Floats:
    for part in parts:
        np.add.at(total, part.indices[0], part.data)
    return total


def _entries(nodes: Ints, local: Floats) -> tuple[Floats, Ints, Ints]:
    count = nodes.shape[1]
    return local.ravel(), np.repeat(nodes, count), np.tile(nodes, count).ravel()


def _sum_entries(space: Space, parts: Iterable[tuple[Any, ...]]) -> Matrix:
    """Add up values with their rows and columns, a few million at a time."""
    shape = (space.size, space.size)
    total = None
    waiting: list[tuple[Any, ...]] = []

    def flush() -> Matrix:
        values, rows, columns = map(np.concatenate, zip(*waiting, strict=True))
        matrix = csr_array((values, (rows, columns)), shape=shape)
        return matrix if total is None else total + matrix

    for part in parts:
        waiting.append(part)
        if sum(len(part[0]) for part in waiting) > 2**22:
            total, waiting = flush(), []
    return flush() if waiting else csr_array(shape) if total is None else total


def quadrature_order(space: Space, form: str, *, varying: bool) -> int:
    """The order that is exact for a constant coefficient on a straight cell, with more for one that varies."""
    degree = space.degree
    if form == "source":
        return degree + (degree + (space.mesh.dimension < 3)) * varying
    lost = DERIVATIVES[form] if space.mesh.reference.simplex else 1
    return 2 * degree - lost + 2 * varying
