"""Exact solutions: series and closed forms that share no code with the solvers they judge."""

from fem.exact._bounded import (
    AnnulusHeat,
    AnnulusSteady,
    AnnulusWave,
    DiskHeat,
    DiskWave,
    ShellHeat,
    ShellSteady,
    ShellWave,
    SlabHeat,
    SlabSteady,
    SlabWave,
    SphereHeat,
    SphereWave,
)
from fem.exact._circle import DiskSteady, HalfPlaneSteady
from fem.exact._eigenvalues import eigenvalues
from fem.exact._family import Family
from fem.exact._laplace import invert_laplace
from fem.exact._open_heat import HalfSpaceHeat, LineHeat, PlaneHeat, SpaceHeat
from fem.exact._open_waves import HalfLineWave, LineWave
from fem.exact._products import CylinderSteady, RectangleSteady, TubeSteady
from fem.exact._registry import create, names
from fem.exact._sphere import SphereExterior, SphereSteady

__all__ = [
    "AnnulusHeat",
    "AnnulusSteady",
    "AnnulusWave",
    "CylinderSteady",
    "DiskHeat",
    "DiskSteady",
    "DiskWave",
    "Family",
    "HalfLineWave",
    "HalfPlaneSteady",
    "HalfSpaceHeat",
    "LineHeat",
    "LineWave",
    "PlaneHeat",
    "RectangleSteady",
    "ShellHeat",
    "ShellSteady",
    "ShellWave",
    "SlabHeat",
    "SlabSteady",
    "SlabWave",
    "SpaceHeat",
    "SphereExterior",
    "SphereHeat",
    "SphereSteady",
    "SphereWave",
    "TubeSteady",
    "create",
    "eigenvalues",
    "invert_laplace",
    "names",
]
