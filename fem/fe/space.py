"""Continuous Lagrange spaces, and functions in them."""

from functools import cached_property

import numpy as np

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.base import Field
from fem.mesh.mapping import Patch
from fem.mesh.mesh import Mesh
from fem.mesh.nodes import node_positions, number_nodes
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets


class Space:
    """The nodes of one degree on a mesh. `nodes` is (cell, node of the element)."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, self.degree = mesh, degree
        self.element = lagrange(mesh.cell_type, degree)
        self.nodes, self.size = number_nodes(mesh, degree)

    @cached_property
    def positions(self) -> Floats:
        return node_positions(self.mesh, self.degree, self.nodes, self.size)

    @cached_property
    def vertex_nodes(self) -> Ints:
        """The node at each vertex of the mesh."""
        nodes = np.empty(len(self.mesh.points), dtype=self.nodes.dtype)
        nodes[self.mesh.cells] = self.nodes[:, : self.mesh.cells.shape[1]]
        return nodes

    def facet_nodes(self, facets: Facets) -> Ints:
        return self.nodes[facets.cell[:, None], self.element.side_nodes[facets.side]]

    def from_degree_one(self) -> Matrix:
        """The matrix that carries values at the mesh's vertices to all nodes."""
        from scipy.sparse import csr_array

        place = np.empty(self.size, dtype=np.int64)
        place[self.nodes.ravel()] = np.arange(self.nodes.size)
        cell, node = np.divmod(place, self.nodes.shape[1])
        weights = self.element.corner_weights[node]
        rows, corners = np.nonzero(weights > 1e-12)
        columns = self.mesh.cells[cell[rows], corners]
        return csr_array((weights[rows, corners], (rows, columns)), shape=(self.size, len(self.mesh.points)))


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
