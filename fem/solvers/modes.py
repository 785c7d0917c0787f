"""The lowest eigenpairs of K φ = λ M φ."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import diags_array, eye_array

from fem.arrays import Floats, Matrix
from fem.errors import ConvergenceError, InputError
from fem.solvers.system import System, diagonal_rates

_DENSE = 400


def lowest_modes(system: System, mass: Matrix, count: int, floor: float = 0.0) -> tuple[Floats, Floats]:
    """Rising eigenvalues, and shapes (mode, unknown) with φᵀMφ = 1. No eigenvalue lies below `floor`."""
    free = np.setdiff1d(np.arange(system.size), system.constraints.rows)
    most = len(free) - len(system.massless)
    if count > most:
        raise InputError(f"the mesh has only {most} modes. Ask for fewer, or refine it.", key="[modes] count")
    stiffness = system.residual.jacobian(np.zeros(system.size), 0.0)[free][:, free]
    mass = mass[free][:, free]
    search = _dense if most <= max(_DENSE, 3 * count + 10) else _sparse
    values, vectors = search(system, stiffness, mass, count, floor)
    order = np.argsort(values.real, kind="stable")[:count]
    values, vectors = values[order], vectors[:, order]
    if np.abs(values.imag).max() > 1e-2 * np.abs(values).max():
        raise InputError("these modes oscillate as they decay, so their eigenvalues are not real.", key="[modes]")
    # A repeated eigenvalue of a slightly unsymmetric matrix may split into a conjugate pair, which spans two shapes.
    vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    vectors /= np.sqrt((vectors * (mass @ vectors)).sum(axis=0))
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
    # An eigenvalue within the round-off of its own Rayleigh quotient is that of a free body.
    noise = 1e-15 * (np.abs(vectors) * (abs(stiffness) @ np.abs(vectors))).sum(axis=0)
    shapes = np.zeros((count, system.size))
    shapes[:, free] = vectors.T
    return np.where(np.abs(values.real) <= 8 * noise, 0.0, values.real), shapes


def _dense(system: System, stiffness: Matrix, mass: Matrix, count: int, floor: float) -> tuple[Floats, Floats]:
    from scipy.linalg import eig, eigh

    stores, matrix = mass.diagonal() != 0, stiffness.toarray()
    # Each column moves one unknown with mass, and the massless ones as their equations say.
    basis = np.eye(len(stores))[:, stores]
    basis[~stores] = -np.linalg.solve(matrix[np.ix_(~stores, ~stores)], matrix[np.ix_(~stores, stores)])
    values, vectors = (eigh if system.residual.symmetric else eig)(matrix[stores] @ basis, mass[stores] @ basis)
    return values, basis @ vectors


def _sparse(system: System, stiffness: Matrix, mass: Matrix, count: int, floor: float) -> tuple[Floats, Floats]:
    """Shift and invert below the spectrum.

    A Krylov space can miss copies of a repeated eigenvalue, so the search is run again beside the modes found until it
    brings nothing lower.
    """
    from scipy.linalg import eig, eigh
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

    size, symmetric = mass.shape[0], system.residual.symmetric
    # By Weyl's law this is somewhat less than the spacing of the lowest eigenvalues.
    shift = floor - 0.1 * diagonal_rates(system.algebra, stiffness, mass).min() / size ** (2 / system.algebra.dimension)
    solve = _free_solver(system, stiffness - shift * mass, 40 + 6 * count)
    random = np.random.default_rng(0)
    basis = np.zeros((size, 0))

    def invert(vector: Floats) -> Floats:
        result = solve(vector)
        return np.asarray(result - basis @ (basis.T @ (mass @ result)))

    # A symmetric matrix gives eigenvalues with twice the digits of its vectors.
    highest, wanted, tolerance = np.inf, count, 1e-7 if symmetric else 1e-9
    for _ in range(count + 1):
        operator = LinearOperator(mass.shape, invert, dtype=float)
        try:
            values, vectors = (eigsh if symmetric else eigs)(
                stiffness, wanted, mass, sigma=shift, OPinv=operator, tol=tolerance, v0=random.standard_normal(size)
            )
        except ArpackError as error:
            raise ConvergenceError(f"the eigenvalue iteration did not converge ({error}).") from error
        if basis.size and values.real.min() >= highest - 1e-7 * (highest - shift):
            break
        parts = [vectors.real] if symmetric else [vectors.real, vectors.imag]
        if len(system.massless):
            # The iteration cannot see errors where there is no mass. One more solve removes them.
            parts = [np.column_stack([solve(mass @ v) for v in part.T]) * abs(values - shift) for part in parts]
        basis = _orthonormal(np.column_stack([basis, *parts]), mass)
        small = basis.T @ (stiffness @ basis)
        found, mix = eigh(small) if symmetric else eig(small)
        highest, wanted = np.sort(found.real)[count - 1], 1
    return found, basis @ mix


def _free_solver(system: System, matrix: Matrix, repeats: int) -> Callable[[Floats], Floats]:
    """Solves with a matrix of the free unknowns, put back among all of them, where multigrid has its coarse space."""
    held = system.constraints.rows
    spread = eye_array(system.size, format="csr")[:, np.setdiff1d(np.arange(system.size), held)]
    whole = spread @ matrix @ spread.T + diags_array(1.0 * (spread.sum(axis=1) == 0))
    algebra, symmetric = system.algebra, system.residual.symmetric
    if symmetric:
        algebra = replace(algebra, tolerance=min(100 * algebra.tolerance, max(algebra.tolerance, 1e-8)))
    solver = algebra.solver(whole.tocsr(), held, symmetric=symmetric, repeats=repeats)
    return lambda right: np.asarray(spread.T @ solver.solve(spread @ right))


def _orthonormal(vectors: Floats, mass: Matrix) -> Floats:
    """An M-orthonormal basis of the span."""
    weights, mix = np.linalg.eigh(vectors.T @ (mass @ vectors))
    keep = weights > 1e-10 * weights.max()
    return np.asarray(vectors @ (mix[:, keep] / np.sqrt(weights[keep])))
