"""The unit vectors of cylindrical and spherical components."""

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError, listing, nearest
from fem.mesh.mesh import Mesh

COMPONENTS = ("cartesian", "cylindrical", "spherical")


def frame(mesh: Mesh, points: Floats, components: str) -> Floats:
    """Unit vectors (..., component, axis) at points (..., axis).

    Cylindrical components are (r, θ) in the plane and (r, φ, z) in space. Spherical ones are (r, θ, φ) in space, and
    (r, θ) on an axisymmetric mesh, with θ from +z. "cartesian" always means the mesh's own axes.
    """
    if components not in COMPONENTS:
        raise InputError(
            f'there are no "{components}" components.{nearest(str(components), COMPONENTS)}'
            f" There are: {listing(COMPONENTS)}."
        )
    revolved, dimension = mesh.coordinates != "cartesian", mesh.dimension
    own = {"cartesian": "cartesian", "axisymmetric": "cylindrical", "spherical": "spherical"}[mesh.coordinates]
    if components in ("cartesian", own):
        return np.broadcast_to(np.eye(dimension), (*points.shape, dimension))
    if dimension == 1 or (dimension == 2 and components == "spherical" and not revolved):
        raise InputError(f"a {dimension}D {mesh.coordinates} mesh has no {components} components.")
    x, y, z = points[..., 0], points[..., 1], points[..., -1]
    azimuth, polar = np.arctan2(y, x), np.arctan2(x if revolved else np.hypot(x, y), z)
    cos, sin, up, out, zero = np.cos(azimuth), np.sin(azimuth), np.cos(polar), np.sin(polar), 0 * x
    if dimension == 2:
        rows = [[out, up], [up, -out]] if revolved else [[cos, sin], [-sin, cos]]
    elif components == "cylindrical":
        rows = [[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]]
    else:
        rows = [[out * cos, out * sin, up], [up * cos, up * sin, -out], [-sin, cos, zero]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))
