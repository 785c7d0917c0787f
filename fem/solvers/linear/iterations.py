"""The iterations. Each starts from zero and goes on until the monitor is content."""

from collections.abc import Callable

import numpy as np

from fem.arrays import Floats, Matrix
from fem.solvers.linear.monitor import Monitor
from fem.solvers.linear.sparse import Solve, largest
from fem.solvers.linear.triangles import Triangles
from fem.startup import load_pyamg

Correction = Callable[[Floats], tuple[Floats, float]]
Outcome = tuple[Floats, Callable[[], Floats]]
"""x, and a way to the residual that the iteration has carried along."""

_RESTART = 30
_SWEEPS = 10


def conjugate_gradients(matrix: Triangles, correction: Correction | None, right: Floats, monitor: Monitor) -> Outcome:
    """Preconditioned by a symmetric pair of Gauss-Seidel sweeps, with multigrid's `correction` between them.

    It runs on (D + L)⁻¹ A (D + Lᵀ)⁻¹, for which the sweeps are the product too (Eisenstat, SIAM J. Sci. Stat. Comput.
    2, 1981). It gives up on finding that the matrix is not positive definite.
    """
    x, direction, step = (np.zeros(len(right)) for _ in range(3))
    (swept, energy), previous = matrix.forward(right), np.inf
    while energy != 0 or swept.any():
        extra, more = (None, 0.0) if correction is None else correction(swept)
        energy += more
        curvature, longest = matrix.turn(swept, extra, energy / previous, direction, step)
        if not (energy > 0 and curvature > 0):
            raise monitor.failure("found the matrix not positive definite after")
        length, previous = energy / curvature, energy
        if monitor.ends_with(length * longest):
            x += np.multiply(step, length, out=step)
            return x, lambda: matrix.lower_times(swept) - matrix.times(step)
        energy, square = matrix.advance(x, swept, length, direction, step)
        if monitor.done(x, length * longest, square**0.5):
            break
    return x, lambda: matrix.lower_times(swept)


def conjugate_residuals(
    matrix: Triangles, precondition: Solve, right: Floats, monitor: Monitor, *, scale: Floats
) -> Outcome:
    """Restarted GCR, for any matrix: it makes `scale * residual` as small as GMRES would, and has x at every step."""
    x, residual = np.zeros(len(right)), right.copy()
    directions, images = np.empty((2, _RESTART, len(right)))
    while True:
        before = np.linalg.norm(scale * residual)
        for count in range(_RESTART):
            if not residual.any():
                return x, residual.copy
            correction = precondition(residual)
            image = scale * matrix.times(correction)
            shares = images[:count] @ image
            image -= shares @ images[:count]
            norm = np.linalg.norm(image)
            if not 0 < norm < np.inf:
                raise monitor.failure("broke down after")
            images[count], directions[count] = image / norm, (correction - shares @ directions[:count]) / norm
            length = float(images[count] @ (scale * residual))
            step = length * directions[count]
            x += step
            residual -= length * images[count] / scale
            # A stalled iteration takes short steps too; the correction that it was offered is not short.
            if monitor.done(x, max(largest(step), largest(correction)), float(np.linalg.norm(residual))):
                return x, residual.copy
        if np.linalg.norm(scale * residual) > 0.98 * before:
            raise monitor.failure("stalled after")


def relaxation(matrix: Matrix, factor: float, most: int, right: Floats, monitor: Monitor) -> Outcome:
    """Successive over-relaxation; Gauss-Seidel with a factor of 1. It is judged every few sweeps."""
    x, residual = np.zeros(len(right)), right.copy()
    while True:
        step, count = np.zeros(len(right)), max(1, min(_SWEEPS, most - monitor.iterations))
        load_pyamg().relaxation.relaxation.sor(matrix, step, residual, factor, iterations=count)
        x += step
        residual -= matrix @ step
        if monitor.done(x, largest(step), float(np.linalg.norm(residual)), count=count):
            return x, residual.copy
