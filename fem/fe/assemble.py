"""Integrals of the weak forms over cells or facets, as matrices and vectors."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Floats, Matrix
from fem.fe.basis import PatchBasis
from fem.fe.forms import DERIVATIVES, FORMS
from fem.fe.space import Space
from fem.mesh.cutting import Branches, cut_patches
from fem.mesh.mapping import Patch, Support, patches, support_size

Integrand = Callable[[Patch], Iterable[tuple[str, Floats]]]
"""For a patch, the names of forms, each with its coefficient at the patch's points."""

_KEEP_UP_TO = 400_000
"""Nodes of all cells together, up to which a repeated integral keeps its geometry."""


class Integral:
    """Quadrature of one order over one support. If `repeated`, a small one keeps its geometry between uses."""

    def __init__(self, space: Space, support: Support, order: int, *, repeated: bool = False) -> None:
        self.space, self._support, self._order = space, support, order
        self._keep = repeated and support_size(space.mesh, support) * space.nodes.shape[1] <= _KEEP_UP_TO
        self._kept: list[tuple[Patch, PatchBasis]] | None = None

    def bases(self) -> Iterator[tuple[Patch, PatchBasis]]:
        if self._kept is None:
            most = 2**18 // self.space.nodes.shape[1]
            found = (
                (p, PatchBasis(self.space, p)) for p in patches(self.space.mesh, self._support, self._order, most=most)
            )
            if not self._keep:
                return found
            self._kept = list(found)
        return iter(self._kept)

    def matrix(self, integrand: Integrand) -> Matrix:
        return sum_matrices(
            self.space,
            (
                FORMS[form].elemental(basis.with_coefficient(coefficient, gradients=form != "mass"))
                for patch, basis in self.bases()
                for form, coefficient in integrand(patch)
            ),
        )

    def vector(self, integrand: Integrand, branches: Branches | None = None, *, budget: int = 2**16) -> Floats:
        """With `branches`, cells in which the integrand jumps are integrated piece by piece."""
        bases = self.bases()
        if branches is not None:
            cut = cut_patches(self.space.mesh, self._support, self._order, branches, budget)
            bases = ((patch, PatchBasis(self.space, patch)) for patch in cut)
        return sum_vectors(
            self.space,
            (
                FORMS[form].elemental(basis.with_coefficient(coefficient, gradients=form == "flux"))
                for patch, basis in bases
                for form, coefficient in integrand(patch)
            ),
        )


def sum_matrices(space: Space, parts: Iterable[Any]) -> Matrix:
    """Add up scikit-fem's element matrices, a few million entries at a time."""
    shape = (space.size, space.size)
    total, waiting = None, []

    def flush() -> Matrix:
        values = np.concatenate([part.data for part in waiting])
        matrix = csr_array((values, tuple(np.concatenate([part.indices for part in waiting], axis=1))), shape=shape)
        return matrix if total is None else total + matrix

    for part in parts:
        waiting.append(part)
        if sum(len(part.data) for part in waiting) > 2**22:
            total, waiting = flush(), []
    return flush() if waiting else csr_array(shape) if total is None else total


def sum_vectors(space: Space, parts: Iterable[Any]) -> Floats:
    total = np.zeros(space.size)
    for part in parts:
        np.add.at(total, part.indices[0], part.data)
    return total


def quadrature_order(space: Space, form: str, *, varying: bool) -> int:
    """The order that is exact for a constant coefficient on a straight cell, with more for one that varies."""
    degree = space.degree
    if form == "source":
        return degree + (degree + (space.mesh.dimension < 3)) * varying
    lost = DERIVATIVES[form] if space.mesh.reference.simplex else 1
    return 2 * degree - lost + 2 * varying
