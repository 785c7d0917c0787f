"""Meshes of simple shapes with named boundaries, and of bodies put together from them.

`size` is the target edge length: a number, an expression of position or a callable. `origin` places a shape by its
lowest corner, its centre, or the centre of its base. `parameters` are the names that expressions may use.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from fem.mesh.body import Part, mesh_parts, read_parts
from fem.mesh.mesh import Coordinates, Mesh
from fem.mesh.primitives import make_solid
from fem.mesh.sizing import Parameters, Size, SizeValue

__all__ = ["annulus", "box", "cylinder", "disk", "parts", "polygon", "rectangle", "shell", "slab", "sphere", "tube"]


def slab(
    *,
    length: float = 1.0,
    start: float = 0.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A 1D interval from `start`, with the boundaries `left` and `right`."""
    return _mesh("slab", size, coordinates, parameters, origin=origin, length=length, start=start)


def rectangle(
    *,
    width: float = 1.0,
    height: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A rectangle with the boundaries `left`, `right`, `bottom` and `top`."""
    return _mesh("rectangle", size, coordinates, parameters, origin=origin, width=width, height=height)


def disk(
    *,
    radius: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A disk with the boundary `outer`."""
    return _mesh("disk", size, coordinates, parameters, origin=origin, radius=radius)


def annulus(
    *,
    inner_radius: float = 0.5,
    outer_radius: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A ring with the boundaries `inner` and `outer`."""
    return _mesh(
        "annulus", size, coordinates, parameters, origin=origin, inner_radius=inner_radius, outer_radius=outer_radius
    )


def polygon(
    *,
    points: ArrayLike,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A polygon whose boundary `edge_0` runs from the first point to the second, and so on."""
    return _mesh("polygon", size, coordinates, parameters, origin=origin, points=points)


def box(
    *,
    width: float = 1.0,
    depth: float = 1.0,
    height: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A box with the boundaries `left` and `right` (x), `front` and `back` (y), `bottom` and `top` (z)."""
    return _mesh("box", size, coordinates, parameters, origin=origin, width=width, depth=depth, height=height)


def cylinder(
    *,
    radius: float = 1.0,
    height: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A cylinder along z with the boundaries `side`, `bottom` and `top`."""
    return _mesh("cylinder", size, coordinates, parameters, origin=origin, radius=radius, height=height)


def tube(
    *,
    inner_radius: float = 0.5,
    outer_radius: float = 1.0,
    height: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A hollow cylinder along z with the boundaries `inner`, `outer`, `bottom` and `top`."""
    return _mesh(
        "tube",
        size,
        coordinates,
        parameters,
        origin=origin,
        inner_radius=inner_radius,
        outer_radius=outer_radius,
        height=height,
    )


def sphere(
    *,
    radius: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A solid ball with the boundary `outer`."""
    return _mesh("sphere", size, coordinates, parameters, origin=origin, radius=radius)


def shell(
    *,
    inner_radius: float = 0.5,
    outer_radius: float = 1.0,
    size: SizeValue = None,
    origin: ArrayLike | None = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """A hollow ball with the boundaries `inner` and `outer`."""
    return _mesh(
        "shell", size, coordinates, parameters, origin=origin, inner_radius=inner_radius, outer_radius=outer_radius
    )


def parts(
    parts: Sequence[Mapping[str, Any]],
    *,
    size: SizeValue = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """One conforming body. Each part has a `shape`, that shape's keys, and a `region` name or `subtract=True`.

    A later part overrides an earlier one. Sides are named "<region>.<side>", interfaces "<region>-<region>", and the
    walls of a subtracted part by its `name` ("hole_1", ... by default). A side keeps its plain name, such as "top",
    where all the parts that show it on the outside agree on the surface.
    """
    return mesh_parts(read_parts(parts, parameters), Size(size, coordinates, parameters))


def _mesh(shape: str, size: SizeValue, coordinates: Coordinates, parameters: Parameters, **keys: Any) -> Mesh:
    return mesh_parts((Part(make_solid(shape, keys, "[mesh]", parameters)),), Size(size, coordinates, parameters))
