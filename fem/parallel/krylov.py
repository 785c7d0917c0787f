"""Linear solves on PETSc: CG or GMRES, with GAMG or, where storage dominates the matrix, with its diagonal."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem.arrays import Floats, Ints, Matrix
from fem.errors import ConvergenceError, InputError
from fem.parallel.layout import Layout
from fem.solvers.linear import Algebra
from fem.solvers.linear.sparse import decoupled

_MARGIN = 1e-2
"""Tolerances are on the error, which the preconditioned residual understates."""
_DIAGONAL_TRIAL = 150
"""Iterations with the diagonal, beyond which multigrid is the cheaper for a time step."""
_MOST = {"gamg": 1000, "asm": 5000, "jacobi": 20_000}
_GAMG = {"pc_gamg_threshold": 0.01, "mg_levels_pc_type": "jacobi"}
_GAMG_FOR_FLOW = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor", "pc_gamg_agg_nsmooths": 0}
_REASONS = {number: name for name, number in vars(PETSc.KSP.ConvergedReason).items() if name.startswith("DIVERGED")}


@dataclass
class Tally:
    solves: int = 0
    iterations: int = 0


@contextmanager
def _worded() -> Iterator[None]:
    """PETSc's complaints as ours. Those with the codes of bad arguments and unknown types come from its options."""
    try:
        yield
    except PETSc.Error as error:
        if error.ierr == 55:
            raise MemoryError from None
        said = " ".join(line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line)
        if error.ierr in (56, 62, 63, 75, 83, 86, 92, 95):
            raise InputError(f"PETSc says: {said}", key="--petsc") from None
        raise ConvergenceError(f"PETSc failed with code {error.ierr}: {said}") from None


@contextmanager
def _defaults(prefix: str, values: dict[str, Any]) -> Iterator[None]:
    """Options that hold inside, unless the user has given them."""
    options = PETSc.Options(prefix or None)
    ours = [name for name in values if not options.hasName(name)]
    for name in ours:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in ours:
            del options[name]


class Krylov:
    """A plan of preconditioners; the next takes over when one fails. Mass matrices have options prefixed `mass_`."""

    def __init__(
        self,
        algebra: Algebra,
        layout: Layout,
        tally: Tally,
        matrix: Matrix,
        held: Ints,
        *,
        symmetric: bool,
        definite: bool,
        mass: bool,
        step: bool,
    ) -> None:
        self._algebra, self._layout, self._tally = algebra, layout, tally
        self._symmetric, self._definite, self._prefix = symmetric, symmetric and definite, "mass_" if mass else ""
        algebra.check_method(symmetric=symmetric, mass=mass)
        self._free = np.ones(matrix.shape[0])
        self._free[held] = 0
        self._matrix = layout.matrix(decoupled(matrix, self._free > 0))
        self._matrix.setOption(PETSc.Mat.Option.SPD, self._definite)
        self._x, self._right = self._matrix.createVecs()
        self._options = PETSc.Options(self._prefix or None)
        if mass or algebra.method == "cg":
            self._plan = ["jacobi"]
        elif algebra.method == "amg" or self._options.hasName("pc_type"):
            self._plan = ["gamg"]
        else:
            self._plan = ["jacobi"] * step + ["gamg"] + ["asm"] * (not self._definite)
        self._ksp: Any = None

    def solve(self, right: Floats, within: float = 0.0) -> Floats:
        whole = self._right
        self._layout.add(right * self._free, whole)
        size = self._algebra.max(np.abs(whole.array_r))
        if not np.isfinite(size):
            raise ConvergenceError("the solution grew beyond all bounds.")
        if size < np.finfo(float).tiny:
            return np.zeros(len(right))
        whole.scale(1 / size)
        self._tally.solves += 1
        with _worded():
            while failure := self._attempt(whole, within / size):
                if len(self._plan) == 1:
                    raise ConvergenceError(failure)
                self._plan, self._ksp = self._plan[1:], None
        return size * self._free * self._layout.spread(self._x)

    def _attempt(self, right: Any, within: float) -> str | None:
        """Why the solve failed, if it did."""
        if self._ksp is None:
            self._ksp = self._prepare()
        ksp = self._ksp
        if not self._options.hasName("ksp_atol") and ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED:
            ksp.setTolerances(atol=_MARGIN * within)
        ksp.solve(right, self._x)
        reason, count = ksp.getConvergedReason(), ksp.getIterationNumber()
        self._tally.iterations += count
        # Options can switch the test for convergence off, and PETSc then calls any result converged.
        unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        if reason > 0 and not unchecked:
            return None
        left = right.duplicate()
        self._matrix.mult(self._x, left)
        left.axpy(-1, right)
        relative = left.norm() / right.norm()
        if unchecked and relative <= max(self._algebra.tolerance, 1e-10):
            return None
        return (
            f'PETSc\'s "{ksp.getType()}" with "{ksp.getPC().getType()}" did not converge in {count} iterations'
            f" ({_REASONS.get(reason, 'it made no test')}): the relative residual is {relative:.2e}."
            " Raise solver.max_iterations, or choose another method with --petsc."
        )

    def _prepare(self) -> Any:
        method, algebra = self._plan[0], self._algebra
        ksp = PETSc.KSP().create()
        ksp.setOptionsPrefix(self._prefix or None)
        ksp.setOperators(self._matrix)
        ksp.setType("cg" if self._definite else "gmres")
        ksp.setGMRESRestart(60)
        ksp.getPC().setType(method)
        if method == "gamg" and self._symmetric and algebra.coarse and not self._options.hasName("pc_type"):
            self._through_degree_one(ksp.getPC(), algebra.coarse())
        most = algebra.max_iterations or _MOST[method]
        trial = method == "jacobi" and len(self._plan) > 1
        ksp.setTolerances(rtol=_MARGIN * algebra.tolerance, max_it=min(most, _DIAGONAL_TRIAL) if trial else most)
        with _defaults(self._prefix, _GAMG if self._symmetric else _GAMG | _GAMG_FOR_FLOW):
            ksp.setFromOptions()
            ksp.setUp()
        return ksp

    def _through_degree_one(self, cycle: Any, up: Matrix) -> None:
        """Aggregates suit degree 1 far better than higher degrees, so GAMG starts there. It keeps its option names."""
        if (prolongation := self._layout.prolongation(up, self._free)) is None:
            return
        cycle.setType("mg")
        cycle.setMGLevels(2)
        cycle.setMGInterpolation(1, prolongation)
        coarse = cycle.getMGCoarseSolve()
        coarse.setOperators(self._matrix.ptap(prolongation))
        coarse.getPC().setType("gamg")
        coarse.getPC().setOptionsPrefix(self._prefix or None)
