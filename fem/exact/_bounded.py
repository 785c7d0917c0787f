"""Heat, waves and steady profiles in the slab, disk, annulus, sphere and shell."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fem.errors import InputError
from fem.exact._bodies import Annulus, Bounded, Disk, Shell, Slab, Sphere
from fem.exact._data import Data, End, PointSource, Value, bind, read_end, read_sources
from fem.exact._equilibrium import equilibrium
from fem.exact._evolution import Evolution, Medium
from fem.exact._family import distance, require_within
from fem.exact._harmonics import VARIABLES, Harmonic, off_centre, profiles
from fem.exact._images import Reflections
from fem.exact._modes import Interval, Wall
from fem.exact._piecewise import ORDER, Array, Piecewise

Profile = Callable[[Array, float, bool], Array]  # (r, t, slope)


@dataclass(frozen=True, kw_only=True)
class _Forced(Bounded):
    source: Value = 0.0
    point_source: Any = ()

    def _ends(self, variables: tuple[str, ...], storage: str = "") -> list[End]:
        return [read_end(name, given, variables, storage) for name, given in self._body.ends]

    def _points(self, variables: tuple[str, ...]) -> list[PointSource]:
        body = self._body
        points = read_sources(self.point_source, variables, range(1, 2))
        if points and body.power:
            raise InputError("point_source: of the bodies with one coordinate, only the slab takes one")
        for point in points:
            if not body.start <= point.at[0](t=0.0) <= body.end:
                raise InputError(f"{point.at[0].key} lies outside {body.start:g} <= x <= {body.end:g}")
        return points

    def _radius(self, xyz: Array) -> tuple[Array, Array]:
        body = self._body
        r, direction = distance(xyz, body.power)
        require_within(body.variable, r, body.start, body.end, body.end if body.power else 0.0)
        return r, direction

    def _equilibrium(self, conductivity: Value, reaction: Value, ends: list[End]) -> tuple[Piecewise, Piecewise]:
        body = self._body
        given = {"conductivity": conductivity, "reaction": reaction, "source": self.source}
        k, c, f = (
            bind(key, value, (body.variable,)).along(body.variable, body.start, body.end, self.breaks)
            for key, value in given.items()
        )
        if k(np.linspace(body.start, body.end, 1001)).min() <= 0:
            raise InputError("conductivity must be positive throughout the body")
        return equilibrium(
            Interval(body.start, body.end, body.power, (Wall(), Wall())),
            k,
            c,
            f,
            [(end.fixed, end.transfer, float(end.data())) for end in ends],
            [(float(point.at[0]()), float(point.strength())) for point in self._points(())],
        )


@dataclass(frozen=True, kw_only=True)
class _Steady(_Forced):
    conductivity: Value = 1.0
    reaction: Value = 0.0

    _transient = False

    def _build(self) -> Any:
        return self._equilibrium(self.conductivity, self.reaction, self._ends(()))

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        r, direction = self._radius(xyz)
        values: Array = self._model[gradient](r)
        return values[:, None] * direction if gradient else values


@dataclass(frozen=True, kw_only=True)
class RadialSteady(_Steady, Disk):
    """A solid body: the radial profile for the mean of the surface data, plus a harmonic rest."""

    _surface: ClassVar[tuple[str, ...]]

    @abstractmethod
    def _angular(self, data: Data, value: float, slope: float) -> tuple[float, Any]:
        """The data's mean, and the rest of the field with value u + slope radius ∂u/∂r = data."""

    @abstractmethod
    def _varying(self, part: Any, xyz: Array, gradient: bool) -> Array:
        """Evaluate what `_angular` made."""

    def _uniform(self, reason: str) -> float:
        conductivity, reaction = (bind(key, getattr(self, key), ("r",)) for key in ("conductivity", "reaction"))
        if conductivity.used or not reaction.zero:
            raise InputError(f"{reason}, so conductivity must be constant and reaction zero")
        return float(conductivity())

    def _build(self) -> Any:
        end, part = read_end("outer", self.outer, self._surface), None
        if end.data.used:
            conductivity = self._uniform("outer varies with angle")
            mean, part = self._angular(end.data, *end.weights(conductivity / self.radius))
            end = replace(end, data=bind("outer", mean, ()))
        return *self._equilibrium(self.conductivity, self.reaction, [read_end("axis", None, ()), end]), part

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        radial, part = super()._evaluate(xyz, t, gradient), self._model[2]
        return radial if part is None else radial + self._varying(part, xyz, gradient)


@dataclass(frozen=True, kw_only=True)
class _Evolving(_Forced):
    reaction: float = 0.0
    initial: Value = 0.0

    def _expansion(self, key: str, value: Value) -> dict[Harmonic, Piecewise]:
        body = self._body
        if not body.power:
            along = bind(key, value, ("x",)).along("x", body.start, body.end, self.breaks)
            return {Harmonic(0, 0, 0, False): along}
        data = bind(key, value, VARIABLES[body.power])
        found = profiles(data, body.power, body.start, body.end, self.breaks, self.tolerance)
        for harmonic in found:
            if {"axisymmetric": harmonic.order, "spherical": harmonic.degree}.get(self.coordinates):
                raise InputError(f"{key} does not have the symmetry of {self.coordinates} coordinates")
        return found

    def _evolutions(self, medium: Medium, rate: Value, storage: str) -> dict[Harmonic, Evolution]:
        body = self._body
        ends = self._ends(("t",), storage)
        interval = Interval(body.start, body.end, body.power, (medium.wall(ends[0]), medium.wall(ends[1])))
        values, rates = self._expansion("initial", self.initial), self._expansion("rate", rate)
        nothing = Piecewise.constant(0, body.start, body.end)
        scale = max((profile.scale for profile in values.values()), default=0.0)
        free = Evolution(interval, medium, body.variable, nothing, nothing, self.tolerance, self.breaks, scale=scale)
        source = bind("source", self.source, (body.variable, "t"))
        found = {
            Harmonic(body.power, 0, 0, False): replace(free, ends=ends, source=source, points=self._points(("t",)))
        }
        intervals = {0: interval}
        for key in {**values, **rates}:
            shared = intervals.setdefault(key.degree, replace(interval, order=key.degree))
            found[key] = replace(
                found.get(key, free), interval=shared, initial=values.get(key, nothing), rate=rates.get(key, nothing)
            )
        return found

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        t, body = self._time(t), self._body
        parts: dict[Harmonic, Profile] = self._model
        if gradient and len(parts) > 1:
            xyz = off_centre(xyz, body.power, body.end)
        r, direction = self._radius(xyz)
        total = np.zeros(xyz.shape if gradient else len(xyz))
        for harmonic, profile in parts.items():
            angular = harmonic(xyz) if harmonic.degree else 1.0
            if not gradient:
                total += profile(r, t, False) * angular
                continue
            total += (profile(r, t, True) * angular)[:, None] * direction
            if harmonic.degree:
                # Near the centre, value / r is the slope at r / 2, and free of rounding.
                ratio, central = profile(r, t, False) / r, r < 1e-5 * body.end
                if central.any():
                    ratio[central] = profile(r[central] / 2, t, True)
                total += ratio[:, None] * harmonic(xyz, gradient=True)
        return total


@dataclass(frozen=True, kw_only=True)
class _Heat(_Evolving):
    conductivity: float = 1.0
    capacity: float = 1.0

    def _build(self) -> dict[Harmonic, Evolution]:
        return self._evolutions(Medium(self.capacity, self.conductivity, self.reaction), 0.0, "capacity")

    @cached_property
    def _steady(self) -> tuple[Piecewise, Piecewise]:
        forced: Evolution = next(iter(self._model.values()))
        data: list[Data | None] = [forced.source, *(end.data for end in forced.ends)]
        data += [entry for point in forced.points for entry in (*point.at, point.strength)]
        for entry in data:
            if entry and "t" in entry.used:
                raise InputError(f"{entry.key} varies in time, so there is no steady state: give a time t")
        value, slope = self._equilibrium(self.conductivity, self.reaction, list(forced.ends))
        return Piecewise(value.edges, value.series + forced.level(value) * np.eye(1, ORDER)), slope

    def _evaluate(self, xyz: Array, t: float | None, gradient: bool) -> Array:
        if t is not None:
            return super()._evaluate(xyz, t, gradient)
        r, direction = self._radius(xyz)
        values = self._steady[gradient](r)
        return values[:, None] * direction if gradient else values


@dataclass(frozen=True, kw_only=True)
class _Wave(_Evolving):
    density: float = 1.0
    speed: float = 1.0
    damping: float = 0.0
    rate: Value = 0.0
    tolerance: float = 1e-5

    def _build(self) -> dict[Harmonic, Profile]:
        medium = Medium(self.density, self.density * self.speed**2, self.reaction, self.damping)
        found = self._evolutions(medium, self.rate, "mass")
        return {key: Reflections(series) if Reflections.suit(series) else series for key, series in found.items()}


@dataclass(frozen=True, kw_only=True)
class SlabSteady(_Steady, Slab):
    """-(conductivity u')' + reaction u = source on start < x < start + length; coefficients may vary."""


@dataclass(frozen=True, kw_only=True)
class AnnulusSteady(_Steady, Annulus):
    """-∇·(conductivity ∇u) + reaction u = source in an annulus or long tube, with data that depend on r."""


@dataclass(frozen=True, kw_only=True)
class ShellSteady(_Steady, Shell):
    """-∇·(conductivity ∇u) + reaction u = source in a spherical shell, with data that depend on r."""


@dataclass(frozen=True, kw_only=True)
class SlabHeat(_Heat, Slab):
    """capacity u_t - conductivity u_xx + reaction u = source on start < x < start + length."""


@dataclass(frozen=True, kw_only=True)
class DiskHeat(_Heat, Disk):
    """capacity u_t - conductivity ∇²u + reaction u = source in a disk or long cylinder."""


@dataclass(frozen=True, kw_only=True)
class AnnulusHeat(_Heat, Annulus):
    """capacity u_t - conductivity ∇²u + reaction u = source in an annulus or long tube."""


@dataclass(frozen=True, kw_only=True)
class SphereHeat(_Heat, Sphere):
    """capacity u_t - conductivity ∇²u + reaction u = source in a sphere."""


@dataclass(frozen=True, kw_only=True)
class ShellHeat(_Heat, Shell):
    """capacity u_t - conductivity ∇²u + reaction u = source in a spherical shell."""


@dataclass(frozen=True, kw_only=True)
class SlabWave(_Wave, Slab):
    """density (u_tt - speed² u_xx) + damping u_t + reaction u = source on a string."""


@dataclass(frozen=True, kw_only=True)
class DiskWave(_Wave, Disk):
    """density (u_tt - speed² ∇²u) + damping u_t + reaction u = source on a drum."""


@dataclass(frozen=True, kw_only=True)
class AnnulusWave(_Wave, Annulus):
    """density (u_tt - speed² ∇²u) + damping u_t + reaction u = source in an annulus."""


@dataclass(frozen=True, kw_only=True)
class SphereWave(_Wave, Sphere):
    """density (u_tt - speed² ∇²u) + damping u_t + reaction u = source in a sphere."""


@dataclass(frozen=True, kw_only=True)
class ShellWave(_Wave, Shell):
    """density (u_tt - speed² ∇²u) + damping u_t + reaction u = source in a spherical shell."""
