"""Data, and products of data, as functions on the points of a patch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem.arrays import Floats, Ints
from fem.expressions.datum import Datum, Variable
from fem.mesh.cutting import cut_patches
from fem.mesh.mapping import Patch, Support
from fem.mesh.mesh import Mesh
from fem.model.setup import Coefficient

Evaluate = Callable[[Patch, float, Floats | None], Floats]
Separated = list[tuple["Pointwise", Callable[[float], float]]]


@dataclass(frozen=True, eq=False)
class Pointwise:
    """`value(patch, t, u)` and its `slope` by u give arrays that broadcast to (cell, point, ...)."""

    value: Evaluate
    slope: Evaluate
    variables: frozenset[Variable]
    sources: tuple[Coefficient, ...] = ()
    separated: Callable[[], Separated | None] = field(default=lambda: None)
    """The same function as a sum of fixed ones times functions of time, if it is one."""

    @staticmethod
    def of(data: Coefficient | Datum) -> "Pointwise":
        coefficient = data if isinstance(data, Coefficient) else Coefficient.of(data)
        return Pointwise(
            coefficient.on,
            lambda patch, t, u: coefficient.slope.on(patch, t, u),
            coefficient.variables,
            (coefficient,),
            lambda: _separate(coefficient),
        )

    def cut(self, mesh: Mesh, support: Support, order: int, t: float) -> Iterator[Patch] | None:
        """Quadrature that follows the data's jumps and kinks in space; None if one cell of each region shows none."""
        probes = [
            np.unique(source.piece_of, return_index=True)[1]
            for source in self.sources
            if source.piece_of is not None and "position" in source.variables
        ]
        probe = Patch(mesh, np.concatenate([[0], *probes]).astype(int), mesh.reference.centre[None])
        if self.branches(probe, t) is None:
            return None
        budget = 2**12 if "t" in self.variables else 2**16
        jumps = any(datum.jumps for source in self.sources for datum in source)
        return cut_patches(mesh, support, order, lambda patch: self.branches(patch, t), budget, jumps=jumps)

    def branches(self, patch: Patch, t: float) -> Ints | None:
        """A number for the smooth piece that each point lies in; None if the data are smooth."""
        numbers = None
        for source in self.sources:
            if "position" not in source.variables:
                continue
            for piece, rows in source.split(patch.cells):
                for datum in piece:
                    found = datum.branches(patch.points[rows], t)
                    if found is not None:
                        numbers = np.zeros(patch.points.shape[:2], dtype=np.int64) if numbers is None else numbers
                        numbers[rows] = numbers[rows] * 1_000_003 + found
        return numbers


def _field(patch: Patch, t: float, u: Floats | None) -> Floats:
    assert u is not None
    return u


FIELD = Pointwise(_field, lambda patch, t, u: np.ones((1, 1)), frozenset({"u"}))
ONE = Pointwise(lambda patch, t, u: np.ones((1, 1)), lambda patch, t, u: np.zeros((1, 1)), frozenset())


def derive(function: Callable[..., Any], *parents: Pointwise, geometric: bool = False) -> Pointwise:
    """`function(patch, *values of the parents)`; `geometric` if it looks at the patch's points or normals.

    The function must take complex values too: its slope is found by a complex step, which is exact to round-off.
    """

    def value(patch: Patch, t: float, u: Floats | None) -> Floats:
        return np.asarray(function(patch, *(parent.value(patch, t, u) for parent in parents)))

    def slope(patch: Patch, t: float, u: Floats | None) -> Floats:
        values = [p.value(patch, t, u) + (1e-60j * p.slope(patch, t, u) if "u" in p.variables else 0j) for p in parents]
        return np.asarray(np.imag(function(patch, *values)) * 1e60)

    variables = frozenset[Variable]({"position"} if geometric else ()).union(*(parent.variables for parent in parents))
    return Pointwise(value, slope, variables, tuple(source for parent in parents for source in parent.sources))


def product(scalar: Pointwise, other: Pointwise) -> Pointwise:
    """A scalar times a scalar, vector or matrix."""
    result = derive(lambda _, a, b: a.reshape(a.shape + (1,) * (b.ndim - 2)) * b, scalar, other)

    def separated() -> Separated | None:
        fixed, moving = (scalar, other) if "t" not in scalar.variables else (other, scalar)
        parts = None if fixed.variables & {"t", "u"} else moving.separated()
        return None if parts is None else [(product(fixed, part), factor) for part, factor in parts]

    return Pointwise(result.value, result.slope, result.variables, result.sources, separated)


def _separate(coefficient: Coefficient) -> Separated | None:
    from fem.expressions import constant

    if coefficient.shape:
        return None
    parts: Separated = []
    for index, (datum,) in enumerate(coefficient.pieces):
        pairs = [] if datum.constant == 0 else datum.separated()
        if pairs is None:
            return None
        zero = constant(0.0, key=datum.key)
        for in_space, in_time in pairs:
            pieces = tuple((in_space if other == index else zero,) for other in range(len(coefficient.pieces)))
            parts.append((Pointwise.of(Coefficient(pieces, coefficient.piece_of)), _of_time(in_time)))
    return parts if 0 < len(parts) <= 16 else None


def _of_time(datum: Datum) -> Callable[[float], float]:
    return lambda t: float(datum(np.zeros((1, 3)), t)[0])


def along(matrix: Floats, direction: Floats) -> Floats:
    """d·k·d for a unit vector d and a scalar or matrix k."""
    if matrix.ndim == 2:
        return matrix
    return np.asarray((direction[..., :, None] * matrix * direction[..., None, :]).sum(axis=(-2, -1)))


def applied(matrix: Floats, vector: Floats) -> Floats:
    """k v for a scalar or matrix k."""
    return np.asarray(matrix[..., None] * vector if matrix.ndim == 2 else (matrix * vector[..., None, :]).sum(axis=-1))


def time_derivative(data: Pointwise) -> Pointwise:
    """The time derivative, by a difference that never looks before t = 0."""

    def difference(evaluate: Evaluate) -> Evaluate:
        def rate(patch: Patch, t: float, u: Floats | None) -> Floats:
            step = 1e-6 * (t or 1e-3)
            values = [evaluate(patch, t + count * step, u) for count in range(3)]
            return np.asarray((4 * values[1] - 3 * values[0] - values[2]) / (2 * step))

        return rate

    return Pointwise(difference(data.value), difference(data.slope), data.variables, data.sources)
