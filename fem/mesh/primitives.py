"""The solids behind the named shapes: their keys, their sides, and how pygmsh builds them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError, blame, listing, nearest
from fem.expressions import evaluate_number
from fem.mesh.gmsh_model import Frame
from fem.mesh.snapping import Plane, Round, Surface


class Solid(Protocol):
    @property
    def origin(self) -> Floats: ...

    def sides(self) -> dict[str, Surface]: ...

    def add(self, geometry: Any, frame: Frame) -> list[tuple[int, int]]:
        """Build the solid in a pygmsh OpenCASCADE geometry, and give its Gmsh entities."""


@dataclass(frozen=True, eq=False)
class Block:
    """A slab, rectangle or box."""

    origin: Floats
    lengths: tuple[float, ...]

    def sides(self) -> dict[str, Surface]:
        pairs = [("left", "right"), ("front", "back"), ("bottom", "top")]
        pairs = pairs[::2] if len(self.lengths) == 2 else pairs[: len(self.lengths)]
        bounds = np.array([self.origin, self.origin + self.lengths])
        return {name: _face(bounds, axis, end) for axis, pair in enumerate(pairs) for end, name in enumerate(pair)}

    def add(self, geometry: Any, frame: Frame) -> list[tuple[int, int]]:
        corner, lengths = frame.inward(self.origin), np.array(self.lengths) / frame.scale
        if len(lengths) == 1:
            ends = geometry.add_point(corner), geometry.add_point(corner + np.append(lengths, [0, 0]))
            return list(geometry.add_line(*ends).dim_tags)
        solid = geometry.add_rectangle(corner, *lengths) if len(lengths) == 2 else geometry.add_box(corner, lengths)
        return list(solid.dim_tags)


@dataclass(frozen=True, eq=False)
class Revolved:
    """A disk, sphere or (with a height) cylinder, which is hollow if it has an inner radius."""

    origin: Floats
    outer: float
    inner: float = 0.0
    height: float = 0.0

    def sides(self) -> dict[str, Surface]:
        radii = {"inner": self.inner, "outer": self.outer} if self.inner else {"outer": self.outer}
        if not self.height:
            return {name: Round(self.origin, r, len(self.origin), self._bounds(r)) for name, r in radii.items()}
        radii = radii if self.inner else {"side": self.outer}
        walls: dict[str, Surface] = {name: Round(self.origin, r, 2, self._bounds(r)) for name, r in radii.items()}
        return walls | {name: _face(self._bounds(self.outer), 2, end) for end, name in enumerate(("bottom", "top"))}

    def add(self, geometry: Any, frame: Frame) -> list[tuple[int, int]]:
        def filled(radius: float) -> Any:
            centre = frame.inward(self.origin)
            if self.height:
                return geometry.add_cylinder(centre, [0, 0, self.height / frame.scale], radius / frame.scale)
            return (geometry.add_disk if len(self.origin) == 2 else geometry.add_ball)(centre, radius / frame.scale)

        outer = filled(self.outer)
        pieces = geometry.boolean_difference(outer, filled(self.inner)) if self.inner else [outer]
        return [piece.dim_tag for piece in pieces]

    def _bounds(self, radius: float) -> Floats:
        if self.height:
            return np.asarray(self.origin + np.array([[-radius, -radius, 0], [radius, radius, self.height]]))
        return np.asarray(self.origin + np.array([[-radius], [radius]]))


@dataclass(frozen=True, eq=False)
class Polygon:
    points: Floats

    @property
    def origin(self) -> Floats:
        return np.asarray(self.points[0])

    def sides(self) -> dict[str, Surface]:
        sides: dict[str, Surface] = {}
        for index, ends in enumerate(np.stack([self.points, np.roll(self.points, -1, axis=0)], axis=1)):
            normal = (ends[1] - ends[0])[::-1] * [1, -1]
            sides[f"edge_{index}"] = Plane(ends[0], normal / np.linalg.norm(normal), np.sort(ends, axis=0))
        return sides

    def add(self, geometry: Any, frame: Frame) -> list[tuple[int, int]]:
        return list(geometry.add_polygon(frame.inward(self.points)).dim_tags)


def _face(bounds: Floats, axis: int, end: int) -> Plane:
    face = bounds.copy()
    face[:, axis] = bounds[end, axis]
    return Plane(face[0], np.eye(bounds.shape[1])[axis], face)


_RADII = ("inner_radius", "outer_radius")
SHAPES: dict[str, tuple[int, tuple[str, ...]]] = {
    "slab": (1, ("length",)),
    "rectangle": (2, ("width", "height")),
    "disk": (2, ("radius",)),
    "annulus": (2, _RADII),
    "polygon": (2, ("points",)),
    "box": (3, ("width", "depth", "height")),
    "cylinder": (3, ("radius", "height")),
    "tube": (3, (*_RADII, "height")),
    "sphere": (3, ("radius",)),
    "shell": (3, _RADII),
}
"""The dimension of each shape, and the keys that it needs."""


def make_solid(shape: object, keys: Mapping[str, Any], table: str, parameters: Mapping[str, float] | None) -> Solid:
    """Check a shape's keys, which the user wrote in `table`, and describe the solid."""
    if not isinstance(shape, str) or shape not in SHAPES:
        message = f'there is no shape "{shape}".{nearest(str(shape), SHAPES)} There are: {listing(SHAPES)}.'
        raise InputError(message, key=f"{table} shape")
    dimension, needed = SHAPES[shape]
    keys = {key: value for key, value in keys.items() if value is not None}
    known = [*needed, "origin", *(["start"] if shape == "slab" else [])]
    for key in (key for key in keys if key not in known):
        message = f'the {shape} has no key "{key}".{nearest(key, known)} It has: {listing(known)}.'
        raise InputError(message, key=f"{table} {key}")
    for key in (key for key in needed if key not in keys):
        raise InputError(f'the {shape} needs "{key}".', key=table)

    def numbers(key: str, value: Any) -> Floats:
        entries = np.array(value, dtype=object)
        values = [_number(entry, f"{table} {key}", parameters) for entry in entries.flat]
        return np.array(values).reshape(entries.shape)

    origin = numbers("origin", keys.get("origin", [0.0] * dimension)).ravel()
    if len(origin) != dimension:
        raise InputError(f"the {shape} is {dimension}D, but this has {len(origin)} numbers.", key=f"{table} origin")
    if shape == "polygon":
        return Polygon(origin + _outline(numbers("points", keys["points"]), f"{table} points"))
    lengths = {key: _number(keys[key], f"{table} {key}", parameters) for key in needed}
    for key in (key for key in needed if lengths[key] <= 0):
        raise InputError(f"must be positive, but is {lengths[key]:g}.", key=f"{table} {key}")
    if shape in ("slab", "rectangle", "box"):
        return Block(origin + _number(keys.get("start", 0), f"{table} start", parameters), tuple(lengths.values()))
    outer, inner = lengths.get("radius") or lengths["outer_radius"], lengths.get("inner_radius", 0.0)
    if inner >= outer:
        raise InputError(f"must be less than outer_radius, {outer:g}, but is {inner:g}.", key=f"{table} inner_radius")
    return Revolved(origin, outer, inner, lengths.get("height", 0.0))


def _number(value: object, key: str, parameters: Mapping[str, float] | None) -> float:
    with blame(key=key):
        return evaluate_number(value, parameters)


def _outline(points: Floats, key: str) -> Floats:
    """The corners of a simple polygon. A last point that repeats the first is dropped."""
    if points.ndim == 2 and len(points) > 3 and (points[0] == points[-1]).all():
        points = points[:-1]
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3:
        raise InputError("a polygon needs a list of at least three points [x, y].", key=key)
    starts = (points - points[0]) @ np.array([1, 1j])
    steps = np.roll(starts, -1) - starts
    tolerance = 1e-9 * np.abs(starts).max()
    for edge in np.flatnonzero(np.abs(steps) <= tolerance).tolist():
        raise InputError(f"points {edge} and {(edge + 1) % len(points)} are the same.", key=key)
    for edge, (start, step) in enumerate(zip(starts, steps, strict=True)):
        # Seen from this edge, which then runs along the real axis from 0.
        a = np.roll((starts - start) * abs(step) / step, -edge)[2:]
        touches = (np.abs(a.imag) <= tolerance) & (a.real >= -tolerance) & (a.real <= abs(step) + tolerance)
        crosses = a.imag[:-1] * a.imag[1:] < 0
        at = a.real[:-1] - a.imag[:-1] * np.diff(a.real) / np.where(crosses, np.diff(a.imag), 1)
        for other in np.flatnonzero(touches | np.append(crosses & (at > 0) & (at < abs(step)), False)):
            raise InputError(
                f"edge_{edge} meets edge_{(edge + 2 + other) % len(points)}. List the points in order round an outline"
                " that does not cross itself.",
                key=key,
            )
    return points
