"""Solving to a tolerance: refine in space and time until every error bar is small enough."""

from fem.studies.tolerance.loop import solve_to_tolerance

__all__ = ["solve_to_tolerance"]
