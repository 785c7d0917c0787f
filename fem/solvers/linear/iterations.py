"""The iterations. Each improves x and its residual in place, until the monitor is content."""

import numpy as np

from fem import threads
from fem.arrays import Floats
from fem.solvers.linear.monitor import Monitor
from fem.solvers.linear.sparse import Rows, Solve, largest
from fem.solvers.linear.triangles import Symmetric

_RESTART = 30
_SWEEPS = 10


def conjugate_gradients(
    matrix: Symmetric, precondition: Solve | Floats, x: Floats, residual: Floats, monitor: Monitor
) -> None:
    """Gives up on finding that the matrix or the preconditioner, which may be a diagonal, is not positive definite."""
    direction, previous = np.zeros(len(x)), np.inf
    ends = threads.cuts(len(x), 3 * len(x))
    weights = np.zeros(0) if callable(precondition) else precondition
    fresh = False
    while True:
        if not fresh:
            correction = precondition(residual) if callable(precondition) else precondition * residual
            energy = float(residual @ correction)
        if energy == 0 and not residual.any():
            return
        tuned = matrix.rows.effort.tuned
        if tuned:
            from fem.solvers.linear import kernels

            threads.spread(kernels.turn, ends, direction, correction, energy / previous)
        else:
            direction = correction + energy / previous * direction
        image, curvature = matrix.times(direction)
        if not (energy > 0 and curvature > 0):
            raise monitor.failure("found the matrix not positive definite after")
        length, previous = energy / curvature, energy
        if tuned:
            sums = threads.spread(kernels.advance, ends, x, residual, direction, image, length, weights)
            square, energy = sum(part[0] for part in sums), sum(part[1] for part in sums)
            correction, fresh = image, len(weights) > 0
        else:
            x += length * direction
            residual -= length * image
            square = float(residual @ residual)
        if monitor.done(x, direction, length, square**0.5):
            return


def conjugate_residuals(
    rows: Rows, precondition: Solve, x: Floats, residual: Floats, monitor: Monitor, *, scale: Floats
) -> None:
    """Restarted GCR, for any matrix: it makes `scale * residual` as small as GMRES would, and has x at every step."""
    directions, images = np.empty((2, _RESTART, rows.size))
    while True:
        before = np.linalg.norm(scale * residual)
        for count in range(_RESTART):
            if not residual.any():
                return
            correction = precondition(residual)
            image = scale * rows.times(correction)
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
            if monitor.done(x, max(step, correction, key=largest), 1.0, float(np.linalg.norm(residual))):
                return
        if np.linalg.norm(scale * residual) > 0.98 * before:
            raise monitor.failure("stalled after")


def relaxation(rows: Rows, factor: float, most: int, x: Floats, residual: Floats, monitor: Monitor) -> None:
    """Successive over-relaxation; Gauss-Seidel with a factor of 1. It is judged every few sweeps."""
    from pyamg.relaxation.relaxation import sor

    while True:
        step, count = np.zeros(rows.size), max(1, min(_SWEEPS, most - monitor.iterations))
        sor(rows.matrix, step, residual, factor, iterations=count)
        x += step
        residual -= rows.matrix @ step
        if monitor.done(x, step, 1.0, float(np.linalg.norm(residual)), count=count):
            return
