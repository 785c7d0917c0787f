"""The families by the names that case files use."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from fem.exact import _bounded, _circle, _open_heat, _open_waves, _products, _sphere
from fem.exact._data import Compiler, Text, unknown
from fem.exact._family import Family

_CLASSES: tuple[type[Family], ...] = (
    *(_bounded.SlabHeat, _bounded.DiskHeat, _bounded.AnnulusHeat, _bounded.SphereHeat, _bounded.ShellHeat),
    *(_bounded.SlabWave, _bounded.DiskWave, _bounded.AnnulusWave, _bounded.SphereWave, _bounded.ShellWave),
    *(_bounded.SlabSteady, _circle.DiskSteady, _bounded.AnnulusSteady, _sphere.SphereSteady, _bounded.ShellSteady),
    *(_products.RectangleSteady, _products.CylinderSteady, _products.TubeSteady),
    *(_circle.HalfPlaneSteady, _sphere.SphereExterior),
    *(_open_heat.HalfSpaceHeat, _open_heat.LineHeat, _open_heat.PlaneHeat, _open_heat.SpaceHeat),
    *(_open_waves.HalfLineWave, _open_waves.LineWave),
)
_FAMILIES = {re.sub(r"(?<!^)(?=[A-Z])", "_", family.__name__).lower(): family for family in _CLASSES}


def names() -> list[str]:
    """The names that `create` accepts."""
    return sorted(_FAMILIES)


def create(name: str, parameters: Mapping[str, Any], compile: Compiler) -> Family:
    """A family from the `[exact]` table of a case file.

    `compile(text, variables)` turns each expression into a function of those variables, in order, whose
    attribute `used` holds the ones it mentions. A plain number is compiled with no variables.
    """
    if not isinstance(name, str) or name not in _FAMILIES:
        raise unknown("there is no exact solution", name, names())

    def deferred(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {inner: deferred(inner, entry) for inner, entry in value.items()}
        if isinstance(value, list | tuple):
            return [deferred(key, entry) for entry in value]
        return Text(value, compile) if isinstance(value, str) and key not in ("kind", "coordinates") else value

    return _FAMILIES[name](**{key: deferred(key, value) for key, value in parameters.items()})
