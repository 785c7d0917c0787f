"""A patch of one of our meshes, presented as the basis that scikit-fem's forms assemble on.

scikit-fem's own bases need its mesh topology, which is slow on large meshes, and its inverse map, which fails on
curved or very small cells.
"""

from functools import cached_property
from typing import Any

import numpy as np
from skfem import DiscreteField

from fem.arrays import Floats
from fem.fe.space import Function, Space
from fem.mesh.mapping import Patch


def axes_first(values: Floats) -> Floats:
    """From (cell, point, *components) to scikit-fem's (*components, cell, point)."""
    return np.moveaxis(values, (0, 1), (-2, -1))


class PatchBasis:
    """`values` (cell, point, node) stand in for the shape functions, if given. `full` adds w.x, w.n and w.h."""

    def __init__(self, space: Space, patch: Patch, *, values: Floats | None = None, full: bool = False) -> None:
        self._space, self._patch, self._values, self._full = space, patch, values, full
        self.parameters: dict[str, Any] = {}
        self.N = space.size
        self.nelems = len(patch.cells)
        self.Nbfun = space.nodes.shape[1]
        self.element_dofs = space.nodes[patch.cells].T
        self.dx = patch.dx
        self.X = np.moveaxis(patch.reference, -1, 0)

    def with_coefficient(self, coefficient: Floats, *, gradients: bool) -> "PatchBasis":
        self.parameters = {"coefficient": axes_first(coefficient)}
        self.basis = self._with_gradients if gradients else self._plain
        return self

    @cached_property
    def basis(self) -> list[tuple[Any]]:
        return self._with_gradients

    @cached_property
    def _plain(self) -> list[tuple[Any]]:
        values = self._space.element.values(self._patch.reference) if self._values is None else self._values
        return [(DiscreteField(np.broadcast_to(values[..., node], self.dx.shape)),) for node in range(self.Nbfun)]

    @cached_property
    def _with_gradients(self) -> list[tuple[Any]]:
        gradients = np.ascontiguousarray(axes_first(shape_gradients(self._patch, self._space.degree)))
        return [(DiscreteField(value, slope),) for (value,), slope in zip(self._plain, gradients, strict=True)]

    def default_parameters(self) -> dict[str, Any]:
        if not self._full:
            return self.parameters
        patch = self._patch
        size = np.broadcast_to(np.abs(patch.determinant) ** (1 / patch.mesh.dimension), self.dx.shape)
        extra = {"x": DiscreteField(axes_first(patch.points)), "h": DiscreteField(size)}
        if patch.side is not None:
            extra["n"] = DiscreteField(axes_first(np.broadcast_to(patch.normals, patch.points.shape)))
        return {**extra, **self.parameters}

    def interpolate(self, values: Floats) -> Any:
        function = Function(self._space, values)
        return DiscreteField(function.on(self._patch), axes_first(function.gradient_on(self._patch)))


def shape_gradients(patch: Patch, degree: int) -> Floats:
    """Gradients in space (cell, point, node, axis)."""
    return np.asarray(patch.shapes(degree)[1] @ patch.inverse)
