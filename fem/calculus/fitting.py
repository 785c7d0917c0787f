"""Continuous fields that fit given values, or given gradients, best in the mean square."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Floats, Ints
from fem.mesh.mapping import Patch, patches
from fem.mesh.mesh import Mesh
from fem.mesh.nodes import number_nodes
from fem.solvers.linear import Algebra

OnPatch = Callable[[Patch], Floats]


def fit_values(mesh: Mesh, degree: int, vectors: OnPatch, labels: Ints) -> OnPatch:
    """The fit to a vector field. It may jump between cells with different labels."""
    numbers, count = number_nodes(mesh, degree)
    if labels.any():
        unique, split = np.unique(labels[:, None].astype(np.int64) * count + numbers, return_inverse=True)
        numbers, count = split.reshape(numbers.shape), len(unique)
    mass, right = csr_array((count, count)), np.zeros((count, mesh.dimension))
    for patch in patches(mesh, None, 2 * degree):
        shapes, nodes = patch.shapes(degree)[0], numbers[patch.cells]
        mass = mass + _scattered(
            patch.plain_dx @ (shapes[:, :, None] * shapes[:, None]).reshape(len(shapes), -1), nodes, count
        )
        np.add.at(right, nodes, shapes.T @ (patch.plain_dx[..., None] * vectors(patch)))
    solver = Algebra(mesh.dimension).solver(mass, np.zeros(0, dtype=int), symmetric=True, mass=True)
    values = np.column_stack([solver.solve(np.ascontiguousarray(column)) for column in right.T])
    return lambda patch: np.asarray(patch.shapes(degree)[0] @ values[numbers[patch.cells]])


def fit_gradient(mesh: Mesh, degree: int, vectors: OnPatch) -> OnPatch:
    """The scalar field whose gradient fits a vector field, with zero mean on each piece of the mesh."""
    numbers, count = number_nodes(mesh, degree)
    stiffness, right, weights = csr_array((count, count)), np.zeros(count), np.zeros(count)
    for patch in patches(mesh, None, 2 * degree, most=2**14):
        shapes, slopes = patch.shapes(degree)
        gradients, nodes = slopes @ patch.inverse, numbers[patch.cells]
        weighted = gradients * patch.dx[..., None, None]
        stiffness = stiffness + _scattered(
            np.einsum("cqia,cqja->cij", weighted, gradients, optimize=True), nodes, count
        )
        np.add.at(right, nodes, np.einsum("cqia,cqa->ci", weighted, vectors(patch)))
        np.add.at(weights, nodes, patch.dx @ shapes)
    algebra = Algebra(mesh.dimension)
    pieces = algebra.pieces(stiffness)
    values = algebra.solver(stiffness, algebra.first_rows(pieces), symmetric=True).solve(right)
    values -= (algebra.sum_by(pieces, weights * values) / algebra.sum_by(pieces, weights))[pieces]
    return lambda patch: np.asarray((patch.shapes(degree)[0] * values[numbers[patch.cells]][:, None]).sum(axis=-1))


def _scattered(local: Floats, nodes: Ints, count: int) -> csr_array:
    width = nodes.shape[1]
    return csr_array((local.ravel(), (np.repeat(nodes, width), np.tile(nodes, width).ravel())), shape=(count, count))
