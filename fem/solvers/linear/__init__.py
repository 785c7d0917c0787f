"""Linear solvers, and the choice between them."""

from fem.solvers.linear.algebra import Algebra, LinearSolver

__all__ = ["Algebra", "LinearSolver"]
