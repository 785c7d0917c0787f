"""The weak forms as products of two factors: one of the cell and its coefficient, one of the tabulated basis.

The second is the same in every cell, so a patch's element matrices are one dense matrix product.
"""

import numpy as np

from fem import threads
from fem.arrays import Floats, Ints
from fem.mesh.mapping import Patch, radial_weight
from fem.solvers.linear.sparse import unsigned

_GRADIENTS: dict[str, tuple[bool, bool | None]] = {
    "diffusion": (True, True),
    "advection": (False, True),
    "transport": (True, False),
    "mass": (False, False),
    "source": (False, None),
    "flux": (True, None),
}
"""Whether each form takes the gradient of the test function, and of the trial function if it has one."""
_LARGEST_TABLE = 2**20


class Tabulated:
    """Element matrices and vectors of one degree, on the patches of one quadrature."""

    def __init__(self, degree: int) -> None:
        self._degree = degree
        self._tables: dict[tuple[str, bytes, bool], Floats] = {}

    def elements(self, form: str, patch: Patch, coefficient: Floats, *, compiled: bool) -> Floats:
        """(cell, test node) for a linear form, and (cell, test node × trial node) for a bilinear one."""
        assert patch.weights is not None
        gradients, mesh = sum(map(bool, _GRADIENTS[form])), patch.mesh
        components = (mesh.dimension,) * (coefficient.ndim - 2)
        coefficient = np.broadcast_to(coefficient, coefficient.shape[:2] + components)
        coefficient = coefficient.reshape(*coefficient.shape[:2], -1)
        if mesh.coordinates != "cartesian":
            coefficient = coefficient * radial_weight(mesh, patch.points)[..., None]
        factors = (_compiled if compiled and patch.side is None else _factors)(patch, coefficient, gradients)
        key = form, patch.reference.tobytes(), factors.shape[1] == 1
        if key not in self._tables:
            test, trial = self._shapes(form, patch)
            table: Floats
            if factors.shape[1] == 1:
                table = np.tensordot(test, trial, (0, 0)).transpose(0, 2, 1, 3)
            elif test.size * trial[0].size <= _LARGEST_TABLE:
                table = test[:, :, None, :, None] * trial[:, None, :, None, :]
            else:
                right = factors.reshape(len(factors), *test.shape[:2], -1) @ trial
                local = test.reshape(-1, test.shape[2]).T @ right.reshape(len(factors), -1, trial.shape[2])
                return np.asarray(local).reshape(len(factors), -1)
            self._tables[key] = table.reshape(factors[0].size, -1)
        table, flat = self._tables[key], factors.reshape(len(factors), -1)
        out = np.empty((len(flat), table.shape[1]))
        ends = threads.cuts(len(out), out.size * len(table) / 8)
        threads.spread(lambda low, high: np.dot(flat[low:high], table, out=out[low:high]), ends)
        return out

    def _shapes(self, form: str, patch: Patch) -> tuple[Floats, Floats]:
        """The test functions with the weights, and the trial functions, each as (point, component, node)."""
        assert patch.weights is not None
        values, slopes = patch.shapes(self._degree)
        choices = {True: slopes.transpose(0, 2, 1), False: values[:, None], None: np.ones((len(values), 1, 1))}
        test, trial = _GRADIENTS[form]
        return choices[test] * patch.weights[:, None, None], choices[trial]


def _factors(patch: Patch, coefficient: Floats, gradients: int) -> Floats:
    """The coefficient in reference coordinates, with the measure: (cell, point or 1, component)."""
    assert patch.weights is not None
    scale = patch.determinant if patch.side is None else patch.plain_dx / patch.weights
    coefficient = coefficient * scale[..., None]
    if gradients == 0:
        return coefficient
    inverse = patch.inverse
    if gradients == 1:
        return np.asarray(np.einsum("cqai,cqi->cqa", inverse, coefficient))
    if coefficient.shape[2] == 1:
        pulled = (inverse @ inverse.swapaxes(-1, -2)) * coefficient[..., None]
    else:
        pulled = inverse @ coefficient.reshape(coefficient.shape[:2] + inverse.shape[2:]) @ inverse.swapaxes(-1, -2)
    return np.asarray(pulled.reshape(*pulled.shape[:2], -1))


def _compiled(patch: Patch, coefficient: Floats, gradients: int) -> Floats:
    """As `_factors`, over cells."""
    from fem.fe import kernels

    mesh, count = patch.mesh, len(patch.cells)
    corners: Ints
    if patch.curved:
        points = mesh.quadratic_nodes(patch.cells).reshape(-1, mesh.dimension)
        corners = np.arange(len(points)).reshape(count, -1)
    else:
        points, corners = mesh.points, mesh.cells.take(patch.cells, axis=0)
    known = patch.shapes(2 if patch.curved else 1)[1][: 1 if patch.affine else None]
    slopes = np.zeros((*known.shape[:2], 3))
    slopes[..., : mesh.dimension] = known
    out = np.empty((count, max(len(slopes), coefficient.shape[1]), mesh.dimension**gradients))
    arguments = _fixed(points), unsigned(corners.astype(np.int32, copy=False)), slopes, _fixed(coefficient)
    threads.spread(kernels.factors, threads.cuts(count, 40 * count * out.shape[1]), *arguments, gradients, out)
    return out


def _fixed(values: Floats) -> Floats:
    """A read-only view in one layout, so that the kernel is compiled for one type only."""
    view = np.ascontiguousarray(values, dtype=float).view()
    view.flags.writeable = False
    return view
