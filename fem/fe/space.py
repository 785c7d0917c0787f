"""Continuous Lagrange spaces, and functions in them."""

from functools import cached_property, partial
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from fem import threads
from fem.arrays import Floats, Ints, Matrix
from fem.discrete.base import Field
from fem.effort import Effort
from fem.fe.locality import local_numbering, ranks_of
from fem.mesh.mapping import Patch
from fem.mesh.mesh import Mesh
from fem.mesh.nodes import node_positions, number_nodes
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets

if TYPE_CHECKING:
    from fem.fe.pattern import Pattern

_RENUMBER_FROM = 20_000
_SECONDS_PER_ENTRY = 2e-7
"""The least that a solve costs without kernels, for each entry of the element matrices."""


class Space:
    """The nodes of one degree on a mesh. `nodes` is (cell, node of the element).

    A large space numbers its nodes for locality, and then has a `cell_order` in which to visit the cells.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        self.element = lagrange(mesh.cell_type, degree)
        self.effort = Effort(_SECONDS_PER_ENTRY * len(mesh.cells) * len(self.element.nodes) ** 2)
        self.cell_order: Ints | None = None
        self._renumbered: Ints | None = None
        if self.effort.tuned:
            threads.alongside(self._number, partial(import_module, "fem.fe.pattern"))
        else:
            self._number()

    def _number(self) -> None:
        mesh = self.mesh
        self.nodes, self.size = number_nodes(mesh, self.degree)
        if self.size >= _RENUMBER_FROM and mesh.dimension > 1:
            self._renumbered, self.cell_order = local_numbering(mesh, self.nodes, self.size)
            self.nodes = self._renumbered[self.nodes]

    @cached_property
    def pattern(self) -> "Pattern":
        from fem.fe.pattern import Pattern

        nodes = self.nodes if self.cell_order is None else self.nodes.take(self.cell_order, axis=0)
        return Pattern(nodes.astype(np.int32, copy=False), self.size)

    @cached_property
    def positions(self) -> Floats:
        if self._renumbered is None:
            return node_positions(self.mesh, self.degree, self.nodes, self.size)
        former = np.empty_like(self._renumbered)
        former[self._renumbered] = np.arange(self.size)
        return node_positions(self.mesh, self.degree, former[self.nodes], self.size)[former]

    @cached_property
    def vertex_nodes(self) -> Ints:
        """The node at each vertex of the mesh."""
        count = len(self.mesh.points)
        return np.arange(count) if self._renumbered is None else self._renumbered[:count]

    def facet_nodes(self, facets: Facets) -> Ints:
        return self.nodes[facets.cell[:, None], self.element.side_nodes[facets.side]]

    def from_degree_one(self) -> Matrix:
        """The matrix that carries values at the vertices, in the order of their nodes, to all nodes."""
        from scipy.sparse import csr_array

        weights = self.element.corner_weights
        used, vertices = weights > 1e-12, ranks_of(self.vertex_nodes).take(self.mesh.cells.T)
        # One cell for each node, and its place there.
        cells, places = np.empty(self.size, dtype=np.int32), np.empty(self.size, dtype=np.int16)
        for place, nodes in enumerate(self.nodes.T):
            cells[nodes], places[nodes] = np.arange(len(nodes), dtype=np.int32), place
        starts = np.append(0, used.sum(axis=1).take(places).cumsum())
        columns, values = np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1])
        for place, row in enumerate(weights):
            nodes = np.flatnonzero(places == place)
            for entry, corner in enumerate(np.flatnonzero(used[place])):
                at = starts.take(nodes) + entry
                columns[at], values[at] = vertices[corner].take(cells.take(nodes)), row[corner]
        return csr_array((values, columns, starts), shape=(self.size, len(self.mesh.points)))


class Function(Field):
    """A function given by its values at a space's nodes."""

    def __init__(self, space: Space, values: Floats) -> None:
        self.space, self.values = space, values

    def on(self, patch: Patch) -> Floats:
        shapes, local = patch.shapes(self.space.degree)[0], self.values[self.space.nodes[patch.cells]]
        return np.asarray(local @ shapes.T if shapes.ndim == 2 else np.einsum("cqn,cn->cq", shapes, local))

    def gradient_on(self, patch: Patch) -> Floats:
        slopes, local = patch.shapes(self.space.degree)[1], self.values[self.space.nodes[patch.cells]]
        local = local - local[:, :1]
        reference = (
            np.tensordot(local, slopes, (1, 1)) if slopes.ndim == 3 else np.einsum("cqnj,cn->cqj", slopes, local)
        )
        return np.asarray(sum(reference[..., j, None] * patch.inverse[..., j, :] for j in range(slopes.shape[-1])))
