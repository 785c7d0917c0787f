"""The bodies described by one coordinate: their sizes and boundaries."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from fem.errors import InputError
from fem.exact._family import Family


@dataclass(frozen=True)
class Body:
    """start < r < end with the weight r**power; `ends` holds each end's name and condition."""

    power: int
    start: float
    end: float
    ends: tuple[tuple[str, Any], tuple[str, Any]]

    def __post_init__(self) -> None:
        if self.end <= self.start:
            raise InputError(f"outer_radius ({self.end:g}) must exceed inner_radius ({self.start:g})")

    @property
    def variable(self) -> str:
        return "r" if self.power else "x"


@dataclass(frozen=True, kw_only=True)
class Bounded(Family):
    @property
    @abstractmethod
    def _body(self) -> Body:
        """The interval and the conditions at its ends."""


@dataclass(frozen=True, kw_only=True)
class Slab(Bounded):
    length: float = 1.0
    start: float = 0.0
    left: Any = None
    right: Any = None

    @property
    def _body(self) -> Body:
        return Body(0, self.start, self.start + self.length, (("left", self.left), ("right", self.right)))


CIRCULAR = {"cartesian": (2, 3), "axisymmetric": (1, 2)}
SPHERICAL = {"cartesian": (3,), "axisymmetric": (2,), "spherical": (1,)}


@dataclass(frozen=True, kw_only=True)
class Disk(Bounded):
    radius: float = 1.0
    outer: Any = None

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = CIRCULAR
    _power: ClassVar[int] = 1

    @property
    def _body(self) -> Body:
        return Body(self._power, 0.0, self.radius, (("axis", None), ("outer", self.outer)))


@dataclass(frozen=True, kw_only=True)
class Annulus(Bounded):
    inner_radius: float = 1.0
    outer_radius: float = 2.0
    inner: Any = None
    outer: Any = None

    _dimensions: ClassVar[Mapping[str, tuple[int, ...]]] = CIRCULAR
    _power: ClassVar[int] = 1

    @property
    def _body(self) -> Body:
        ends = (("inner", self.inner), ("outer", self.outer))
        return Body(self._power, self.inner_radius, self.outer_radius, ends)


class Sphere(Disk):
    _dimensions = SPHERICAL
    _power = 2


class Shell(Annulus):
    _dimensions = SPHERICAL
    _power = 2
