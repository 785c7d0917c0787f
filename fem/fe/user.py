"""The user's own scikit-fem forms."""

from typing import Any

import numpy as np
from skfem import BilinearForm

from fem.arrays import Floats, Matrix
from fem.errors import FemError, InputError
from fem.fe.assemble import sum_matrices, sum_vectors
from fem.fe.basis import PatchBasis
from fem.fe.space import Space
from fem.mesh.mapping import Support, patches
from fem.model.setup import UserForm
from fem.solvers.terms import Load, Operator, Term


def user_term(space: Space, user: UserForm, support: Support) -> Term:
    """A form sees w.x, w.h, w.t and, on a boundary, w.n. It is assembled once unless it asks for w.t."""
    bilinear = isinstance(user.form, BilinearForm)

    def assemble(t: float | None) -> Any:
        extra = {} if t is None else {"t": t}
        found = patches(space.mesh, support, 2 * space.degree + 2, most=2**18 // space.nodes.shape[1])
        parts = (user.form.elemental(PatchBasis(space, patch, full=True), **extra) for patch in found)
        try:
            result = (sum_matrices if bilinear else sum_vectors)(space, parts)
        except FemError:
            raise
        except Exception as error:
            raise InputError(f"the form failed with {type(error).__name__}: {error}", key=user.key) from error
        if not np.isfinite(result.data if bilinear else result).all():
            raise InputError("the form gave a value that is not finite.", key=user.key)
        return result

    try:
        first, varies = assemble(None), False
    except InputError:
        first, varies = assemble(0.0), True

    def at(t: float) -> Matrix | Floats:
        return assemble(t) if varies else first

    if not bilinear:
        return Load(at, steady=not varies, account=user.key)
    symmetric = not varies and abs(first - first.T).max() <= 1e-13 * abs(first).max()
    return Operator(at, varies=varies, symmetric=bool(symmetric), account=user.key)
