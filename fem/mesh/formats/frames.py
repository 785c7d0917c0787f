"""The local coordinate systems in which input decks may give their nodes."""

from typing import NamedTuple

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError


class Frame(NamedTuple):
    """An origin, and three unit vectors as rows."""

    origin: Floats
    axes: Floats

    def place(self, points: Floats, system: str = "R") -> Floats:
        """Carry points out of the frame from (x, y, z), or in degrees from "C" (r, θ, z) or "S" (r, polar, azimuth)."""
        r, first, second = points[:, 0], np.radians(points[:, 1]), np.radians(points[:, 2])
        if system == "C":
            points = np.column_stack([r * np.cos(first), r * np.sin(first), points[:, 2]])
        elif system == "S":
            ring = r * np.sin(first)
            points = np.column_stack([ring * np.cos(second), ring * np.sin(second), r * np.cos(first)])
        return np.asarray(self.origin + points @ self.axes)


GLOBAL = Frame(np.zeros(3), np.eye(3))


def frame_through(origin: Floats, on_first: Floats, in_plane: Floats) -> Frame:
    """The right-handed frame with a point on its first axis and one in the plane of its first two."""
    first = on_first - origin
    third = np.cross(first, in_plane - origin)
    if not third.any():
        raise InputError("the three points that define a coordinate system lie on a line.")
    axes = np.array([first, np.cross(third, first), third])
    return Frame(origin, axes / np.linalg.norm(axes, axis=1, keepdims=True))


def rotated(points: Floats, start: Floats, end: Floats, degrees: float) -> Floats:
    """Points turned about the axis from `start` to `end`."""
    from scipy.spatial.transform import Rotation

    turn = Rotation.from_rotvec((end - start) / np.linalg.norm(end - start) * degrees, degrees=True)
    return np.asarray(start + turn.apply(points - start))
