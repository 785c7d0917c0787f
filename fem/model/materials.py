"""Laying the regions' coefficients over the equation's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem.arrays import Ints
from fem.expressions import constant
from fem.expressions.formula import Formula
from fem.expressions.tree import apply
from fem.model.data import Components
from fem.model.setup import Coefficient
from fem.model.tensors import as_matrix


class Materials:
    """`layers[0]` holds everywhere; each later one overrides the keys that it has, in its region's cells."""

    def __init__(self, layers: list[dict[str, Components]], regions: list[Ints], cells: int, dimension: int) -> None:
        self.layers, self.regions, self.cells, self.dimension = layers, regions, cells, dimension

    def scalar(self, name: str) -> Coefficient | None:
        return self._unless_zero(name, ())

    def velocity(self) -> Coefficient | None:
        return self._unless_zero("velocity", (self.dimension,))

    def conductivity(self) -> Coefficient:
        """It may vanish only where there is a velocity."""
        pieces, piece_of = self._pieces(("conductivity", "velocity"), _conducting)
        if all(len(piece) == 1 for piece in pieces):
            return Coefficient(tuple(pieces), piece_of)
        matrices = tuple(as_matrix(piece, self.dimension) for piece in pieces)
        return Coefficient(matrices, piece_of, (self.dimension, self.dimension))

    def stiffness(self) -> Coefficient:
        """density·speed²"""
        pieces, piece_of = self._pieces(("density", "speed"), _stiffness)
        return Coefficient(tuple(pieces), piece_of)

    def _unless_zero(self, name: str, shape: tuple[int, ...]) -> Coefficient | None:
        zero = (constant(0, key=f"[equation] {name}"),) * (shape[0] if shape else 1)
        pieces, piece_of = self._pieces((name,), lambda stated: stated or zero)
        if all(datum.constant == 0 for piece in pieces for datum in piece):
            return None
        return Coefficient(tuple(pieces), piece_of, shape)

    def _pieces(
        self, names: tuple[str, ...], combine: Callable[..., Components]
    ) -> tuple[list[Components], Ints | None]:
        """One piece for each combination of the layers that some cell takes the named keys from."""
        count = len(self.layers)
        if not any(name in layer for name in names for layer in self.layers[1:]):
            return [combine(*(self.layers[0].get(name, ()) for name in names))], None
        sources = np.zeros((len(names), self.cells), dtype=np.int32)
        for at, cells in enumerate(self.regions, start=1):
            for row, name in zip(sources, names, strict=True):
                if name in self.layers[at]:
                    row[cells] = at
        shape = (count,) * len(names)
        codes = np.ravel_multi_index(tuple(sources), shape)
        numbers = np.zeros(count ** len(names), dtype=np.int32)
        pieces: dict[Components, int] = {}
        for code in np.flatnonzero(np.bincount(codes)):
            taken = zip(np.unravel_index(code, shape), names, strict=True)
            piece = combine(*(self.layers[at].get(name, ()) for at, name in taken))
            numbers[code] = pieces.setdefault(piece, len(pieces))
        return list(pieces), numbers[codes] if len(pieces) > 1 else None


def _conducting(conductivity: Components, velocity: Components) -> Components:
    if any(component.constant != 0 for component in velocity):
        return conductivity
    return tuple(replace(entry, bound="positive") if entry.bound == "non-negative" else entry for entry in conductivity)


def _stiffness(densities: Components, speeds: Components) -> Components:
    (density,), (speed,) = densities, speeds
    tree = apply("*", density.tree, apply("*", speed.tree, speed.tree))
    guards = tuple(factor for factor in (density, speed) if factor.variables)
    return (Formula(tree, density.key if density.variables and not speed.variables else speed.key, "positive", guards),)
