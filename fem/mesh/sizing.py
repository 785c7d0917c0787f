"""How large cells should be: the default, the user's number or function, and whether the mesh would fit in memory."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem import memory
from fem.arrays import Floats
from fem.errors import InputError, blame, place
from fem.expressions import Datum, bind
from fem.mesh.bending import FALLS_SHORT
from fem.mesh.gmsh_model import Frame, NoMesh, generate, rough_cells
from fem.mesh.gmsh_session import set_options
from fem.mesh.mesh import Coordinates, Mesh

SizeValue = float | str | Callable[..., Any] | None
Parameters = Mapping[str, float] | None

_KEY = "[mesh] size"
# By dimension: the cells that Gmsh makes in a unit of volume at size 1, and those it adds for a unit of boundary.
_IN_VOLUME = {1: 1.0, 2: 2.31, 3: 4.3}
_ON_SKIN = {1: 0.0, 2: 0.5, 3: 2.0}
_DEFAULT_CELLS = {1: 100, 2: 2000, 3: 9500}
_THIN_WALL_CELLS = {1: 100, 2: 6000, 3: 15000}
_DEFAULT_PER_TURN = {1: 0, 2: 32, 3: 10}
_LEAST_PER_TURN = 8
_BYTES_PER_CELL = 700
_MANY_CELLS = 50_000


@dataclass(frozen=True, eq=False)
class Size:
    """The size as the user stated it, times `factor`."""

    value: SizeValue
    coordinates: Coordinates = "cartesian"
    parameters: Parameters = None
    factor: float = 1.0

    def times(self, factor: float) -> "Size":
        return replace(self, factor=self.factor * factor)

    def bound(self, dimension: int) -> float | Datum | None:
        if self.value is None:
            return None
        datum = bind(
            self.value,
            key=_KEY,
            dimension=dimension,
            coordinates=self.coordinates,
            parameters=self.parameters,
            allowed=("position",),
            bound="positive",
        )
        return datum if datum.constant is None else float(datum(np.zeros((1, dimension)))[0])


def cell_count(dimension: int, volume: float, skin: float, size: Any) -> Any:
    """About how many cells of one size fill a body with this volume and this measure of boundary."""
    with np.errstate(over="ignore", divide="ignore"):
        return (_IN_VOLUME[dimension] * volume / size + _ON_SKIN[dimension] * skin) / np.power(size, dimension - 1)


def default_size(dimension: int, volume: float, skin: float) -> float:
    """The size that gives the usual number of cells, made smaller within limits where walls are thinner than it."""
    if dimension == 1:
        return volume / _DEFAULT_CELLS[1]
    sizes = volume ** (1 / dimension) * np.logspace(3, -3, 601)
    counts = cell_count(dimension, volume, skin, sizes)
    usual, least = np.interp([_DEFAULT_CELLS[dimension], _THIN_WALL_CELLS[dimension]], counts, sizes)
    return float(np.clip(2 * volume / skin, least, usual))


def size_of(mesh: Mesh, volume: float) -> float:
    """The uniform size that gives as many cells in this volume as the mesh has."""
    density = _IN_VOLUME[mesh.dimension] if mesh.reference.simplex else 1.0
    return float((density * volume / len(mesh.cells)) ** (1 / mesh.dimension))


def first_sound_mesh(attempt: Callable[[float], Mesh]) -> Mesh:
    """Where a mesh is too coarse to follow its curves, try again with 2 and 4 times as many cells round each."""
    mesh = None
    for finer in (1.0, 2.0, 4.0):
        try:
            found = attempt(finer)
        except NoMesh as error:
            failure = error
            continue
        if not any(warning.startswith(FALLS_SHORT) for warning in found.warnings):
            return found
        mesh = mesh or found
        if len(found.cells) > 5000:
            break
    if mesh is None:
        raise failure
    return mesh


def require_cells(count: float) -> None:
    with blame(key=_KEY):
        memory.require(count * _BYTES_PER_CELL, f"a mesh of about {count:.2g} cells")


class Mesher:
    """Meshes Gmsh's current model at a size. `volume`, `skin` and `largest` are in the model's own units.

    `largest` is the largest of the model's own sizes, if it has any: they then hold, capped by the user's size.
    """

    def __init__(
        self, gmsh: Any, size: Size, frame: Frame, volume: float, skin: float, largest: float | None = None
    ) -> None:
        self.gmsh, self.size, self.frame, self.volume, self.skin = gmsh, size, frame, volume, skin
        self.dimension = len(frame.origin)
        self.wanted = size.bound(self.dimension)
        self.own_sizes = largest is not None
        self.cap = self.wanted / frame.scale if isinstance(self.wanted, float) else np.inf
        if self.wanted is None and largest is None:
            self.cap = default_size(self.dimension, volume, skin)
        self.cap = min(self.cap, largest or np.inf)
        self._by_curvature = True
        self._retry = False
        self.per_turn: float = (
            0 if self.own_sizes else _LEAST_PER_TURN if size.value else _DEFAULT_PER_TURN[self.dimension]
        )
        self._failure: BaseException | None = None
        self._calls_left = 0

    @cached_property
    def typical(self) -> float:
        """The uniform size, in the model's units, that gives as many cells as the size asked for."""
        size = self.cap
        if isinstance(self.wanted, Datum):
            [(centres, volumes)] = rough_cells(self.gmsh, (self.dimension,))
            sizes = np.minimum(self._sizes_at(centres), self.cap)
            mean = np.average((sizes.min() / sizes) ** self.dimension, weights=volumes)
            size = sizes.min() / mean ** (1 / self.dimension)
        return float(size * self.size.factor)

    def same_sizes(self, points: Floats, others: Floats) -> bool:
        if not isinstance(self.wanted, Datum):
            return True
        return bool(np.allclose(self._sizes_at(points), self._sizes_at(others), rtol=1e-6, atol=0))

    def resolve_curves(self, finer: float, least_per_turn: float = 0.0) -> None:
        """Ask for at least so many cells round a circle, and for `finer` times as many on a later attempt."""
        self.per_turn, self._retry = finer * max(self.per_turn, least_per_turn), finer > 1

    def follow_polylines(self, turning: Mapping[int, tuple[float, float]]) -> None:
        """Resolve the bends of a faceted model by the length and total angle of each curve: it has no curvature."""
        self._by_curvature = False
        for curve, (length, angle) in turning.items():
            cells = int(np.ceil(angle / (2 * np.pi) * self.per_turn / min(1.0, self.size.factor) - 0.01))
            if cells > max(1.0, length / self.typical):
                self.gmsh.model.mesh.setTransfiniteCurve(curve, cells + 1)

    def count(self) -> float:
        """The estimated number of cells, which is refused if it would not fit in memory."""
        count = cell_count(self.dimension, self.volume, self.skin, self.typical)
        count += (self.per_turn / self.size.factor) ** (self.dimension - 1)
        require_cells(count)
        return float(count)

    def run(self) -> None:
        """Generate the mesh."""
        gmsh, count = self.gmsh, self.count()
        before = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in ("MeshSizeMin", "MeshSizeFactor")}
        options = {
            "Mesh.MeshSizeMax": min(self.cap, 1e22),
            "Mesh.MeshSizeMin": min(before["MeshSizeMin"], self.cap) if not isinstance(self.wanted, Datum) else 0,
            "Mesh.MeshSizeFactor": self.size.factor * (before["MeshSizeFactor"] if self.own_sizes else 1),
            "Mesh.ElementOrder": 1,
        }
        if self.own_sizes and self.wanted is not None:
            options["Mesh.MeshSizeMax"] = min(self.cap / before["MeshSizeFactor"], 1e22)
        if not self.own_sizes:
            options["Mesh.MeshSizeFromPoints"] = 0
            options["Mesh.MeshSizeFromCurvature"] = self._by_curvature * round(
                self.per_turn * max(1.0, self.size.factor)
            )
        if self._suits_hxt(count):
            options["Mesh.Algorithm3D"] = 10
        if isinstance(self.wanted, Datum):
            options |= {"Mesh.LcIntegrationPrecision": 1e-4, "Mesh.MeshSizeExtendFromBoundary": int(self.own_sizes)}
            self._calls_left = 10 * memory.available() // _BYTES_PER_CELL
            gmsh.model.mesh.setSizeCallback(self._size_at)
        set_options(gmsh, options)
        try:
            generate(gmsh, self.dimension)
        finally:
            if isinstance(self.wanted, Datum):
                gmsh.model.mesh.removeSizeCallback()
            if self._failure is not None:
                raise self._failure from None

    def _suits_hxt(self, count: float) -> bool:
        """HXT is quicker than the default and leaves fewer slivers, but is very slow on walls thinner than a cell."""
        if self.dimension < 3 or self._retry or self.gmsh.option.getNumber("Mesh.Algorithm3D") != 1:
            return False
        return 2 * self.volume / self.skin > 0.7 * self.typical and (count > _MANY_CELLS or not self.own_sizes)

    def _sizes_at(self, points: Floats) -> Floats:
        assert isinstance(self.wanted, Datum)
        return self.wanted(self.frame.outward(points)) / self.frame.scale

    def _size_at(self, _dimension: int, _tag: int, x: float, y: float, z: float, size: float) -> float:
        # An exception cannot pass through Gmsh: keep it, and let the mesher finish quickly.
        if self._failure is not None:
            return 1e22
        try:
            point = np.array([[x, y, z]])
            wanted = float(self._sizes_at(point)[0])
            self._calls_left -= 1
            if wanted < 1e-8 * self.volume ** (1 / self.dimension) or self._calls_left < 0:
                raise InputError(
                    f"falls to {wanted * self.frame.scale:.3g} at {place(self.frame.outward(point)[0])},"
                    " which is too small to mesh.",
                    key=_KEY,
                )
        except BaseException as error:
            self._failure = error
            return 1e22
        return min(size, wanted)
