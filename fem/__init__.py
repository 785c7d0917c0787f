"""VeriFEM: heat, Poisson, Laplace and wave equations on unstructured meshes.

The names in `__all__` are the public interface. Each is imported when first used, so that start-up stays short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fem.startup import uncollected
from fem.version import __version__

if TYPE_CHECKING:
    from fem import exact, shapes
    from fem.api import solve
    from fem.calculus.fields import ScalarField, VectorField
    from fem.errors import ConvergenceError, FemError, InputError
    from fem.mesh.mesh import Mesh
    from fem.mesh.read import read_mesh
    from fem.model import (
        Absorbing,
        Dirichlet,
        Exact,
        FarField,
        Heat,
        Initial,
        Laplace,
        Modes,
        Neumann,
        Periodic,
        PointSource,
        Poisson,
        Problem,
        Quantity,
        Region,
        Robin,
        Solver,
        Table,
        Term,
        Time,
        Wave,
    )
    from fem.model.case import Case, load_case
    from fem.output.load import load_result
    from fem.solution.solution import Estimate, Solution
    from fem.studies.converge import converge

__all__ = [
    "Absorbing",
    "Case",
    "ConvergenceError",
    "Dirichlet",
    "Estimate",
    "Exact",
    "FarField",
    "FemError",
    "Heat",
    "Initial",
    "InputError",
    "Laplace",
    "Mesh",
    "Modes",
    "Neumann",
    "Periodic",
    "PointSource",
    "Poisson",
    "Problem",
    "Quantity",
    "Region",
    "Robin",
    "ScalarField",
    "Solution",
    "Solver",
    "Table",
    "Term",
    "Time",
    "VectorField",
    "Wave",
    "__version__",
    "converge",
    "exact",
    "load_case",
    "load_result",
    "read_mesh",
    "shapes",
    "solve",
]

# A public name that is not listed here is a class of the model.
_HOMES = {
    "ScalarField": "fem.calculus.fields",
    "VectorField": "fem.calculus.fields",
    "solve": "fem.api",
    "converge": "fem.studies.converge",
    "ConvergenceError": "fem.errors",
    "FemError": "fem.errors",
    "InputError": "fem.errors",
    "Mesh": "fem.mesh.mesh",
    "read_mesh": "fem.mesh.read",
    "Case": "fem.model.case",
    "load_case": "fem.model.case",
    "load_result": "fem.output.load",
    "Estimate": "fem.solution.solution",
    "Solution": "fem.solution.solution",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fem' has no attribute '{name}'")
    with uncollected():
        if name in ("exact", "shapes"):
            return import_module(f"fem.{name}")
        return getattr(import_module(_HOMES.get(name, "fem.model")), name)


def __dir__() -> list[str]:
    return list(__all__)
