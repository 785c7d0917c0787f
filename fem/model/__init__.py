"""Immutable descriptions of problems. A table in a case file is the class of the same name and fields."""

from fem.expressions import Table
from fem.model.conditions import Absorbing, Dirichlet, FarField, Neumann, Periodic, Robin
from fem.model.equations import Heat, Laplace, Poisson, Region, Wave
from fem.model.items import Initial, PointSource, Quantity, Term
from fem.model.problem import Problem
from fem.model.settings import Exact, Modes, Solver, Time

__all__ = [
    "Absorbing",
    "Dirichlet",
    "Exact",
    "FarField",
    "Heat",
    "Initial",
    "Laplace",
    "Modes",
    "Neumann",
    "Periodic",
    "PointSource",
    "Poisson",
    "Problem",
    "Quantity",
    "Region",
    "Robin",
    "Solver",
    "Table",
    "Term",
    "Time",
    "Wave",
]
