"""The sparsity pattern that all large matrices of a space share, so that adding them is adding their values."""

import numpy as np
from scipy.sparse import csr_array

from fem import threads
from fem.arrays import Floats, Ints, Matrix
from fem.fe import kernels
from fem.solvers.linear.sparse import unsigned


class Pattern:
    """An entry for each pair of `size` nodes that share a row of `nodes`."""

    def __init__(self, nodes: Ints, size: int) -> None:
        nodes = unsigned(nodes)
        starts = np.append(np.bincount(nodes.view(np.int32).ravel(), minlength=size).cumsum(), nodes.size)
        cells, counts = np.empty(nodes.size, dtype=np.uint32), np.empty(size, dtype=np.int32)
        kernels.cells_of_nodes(nodes, starts, cells)

        def find(low: int, high: int) -> tuple[Ints, int, int]:
            # Room for the worst case. Only the pages that are written to take up memory.
            out = np.empty((starts[high] - starts[low]) * nodes.shape[1] + 1, dtype=np.uint32)
            seen = np.full(size, -1, dtype=np.int32)
            return out[: kernels.neighbours(nodes, starts, cells, seen, counts, out, low, high)], low, high

        lists = threads.spread(find, threads.cuts(size, nodes.size * nodes.shape[1]))
        places = np.append(0, counts.cumsum(dtype=np.int64))
        self._starts: Ints = places.astype(np.int32 if places[-1] < 2**31 else np.int64)
        self._columns: Ints = np.empty(places[-1], dtype=self._starts.dtype)
        for found, low, high in lists:
            kernels.transpose(found, counts, places, self._columns, low, high)
        # Whoever changed the pattern of one matrix in place would spoil all the others.
        self._starts.flags.writeable = self._columns.flags.writeable = False

    def zeros(self) -> Matrix:
        size = len(self._starts) - 1
        matrix = csr_array((np.zeros(len(self._columns)), self._columns, self._starts), shape=(size, size))
        matrix.has_canonical_format = True
        return matrix

    def add(self, matrix: Matrix, nodes: Ints, local: Floats) -> None:
        """Add element matrices (cell, entry) to a matrix from `zeros`."""
        sample = np.sort(nodes[:: len(nodes) // 64 + 1], axis=None)
        ends = [0, *sample[threads.cuts(len(sample), 4 * local.size)[1:-1]].tolist(), matrix.shape[0]]
        arrays = unsigned(self._starts), unsigned(self._columns), unsigned(nodes)
        threads.spread(kernels.scatter, ends, *arrays, local, matrix.data)
