"""The faces of Gmsh's current model, as surfaces to snap onto."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.mesh.gmsh_model import Frame, entity_tags, unit_scale
from fem.mesh.snapping import Plane, Surface


@dataclass(frozen=True, eq=False)
class _Face:
    gmsh: Any
    frame: Frame
    tag: int
    bounds: Floats
    flat = False

    def project(self, points: Floats) -> Floats:
        dimension = points.shape[1] - 1
        closest = self.gmsh.model.getClosestPoint(dimension, self.tag, self.frame.inward(points).ravel())[0]
        return self.frame.outward(closest.reshape(-1, 3))


def model_surfaces(gmsh: Any, frame: Frame) -> list[Surface]:
    """They hold while the model does. Ask before meshing it."""
    dimension = len(frame.origin) - 1
    surfaces: list[Surface] = []
    for tag in entity_tags(gmsh, dimension) if dimension else ():
        points = frame.outward(_samples(gmsh, dimension, tag))
        box = frame.outward(np.reshape(gmsh.model.getBoundingBox(dimension, tag), (2, 3)))
        _, spreads, directions = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        if len(points) <= dimension + 1 or spreads[-1] <= 1e-9 * spreads[0] + 1e-14 * np.abs(points).max():
            normal = directions[-1]
            surfaces.append(Plane(points[0], normal, _padded(box)))
        elif _can_project(gmsh, dimension, tag):
            surfaces.append(_Face(gmsh, frame, tag, _padded(np.concatenate([box, points]))))
    return surfaces


def is_tiny(gmsh: Any) -> bool:
    """Whether the model is too small for the fixed tolerance with which OpenCASCADE finds closest points."""
    return len(gmsh.model.occ.getEntities()) == len(gmsh.model.getEntities()) and _extent(gmsh) < 1e-2


def magnified(gmsh: Any, frame: Frame) -> Frame:
    """Blow a tiny model up to unit size, and give the frame that it then has."""
    if not is_tiny(gmsh):
        return frame
    factor = 1 / unit_scale(_extent(gmsh))
    gmsh.model.occ.dilate(gmsh.model.getEntities(len(frame.origin)), 0, 0, 0, factor, factor, factor)
    gmsh.model.occ.synchronize()
    return replace(frame, scale=frame.scale / factor, level=frame.level * factor)


def _extent(gmsh: Any) -> float:
    return float(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0).max())


def _padded(points: Floats) -> Floats:
    margin = 0.02 * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _can_project(gmsh: Any, dimension: int, tag: int) -> bool:
    """A triangulation that a script merged without CreateGeometry has no shape but its own facets."""
    try:
        low, high = gmsh.model.getParametrizationBounds(dimension, tag)
        point = _samples(gmsh, dimension, tag)[len(low)]
        gap = gmsh.model.getClosestPoint(dimension, tag, point)[0] - point
    except Exception:
        return False
    return bool((high > low).all() and np.isfinite(gap).all())


def _samples(gmsh: Any, dimension: int, tag: int) -> Floats:
    if gmsh.model.getType(dimension, tag).startswith("Discrete"):
        return np.asarray(gmsh.model.mesh.getNodes(dimension, tag, True, False)[1].reshape(-1, 3))
    low, high = gmsh.model.getParametrizationBounds(dimension, tag)
    spread = np.arange(1, 41)[:, None] * [0.7548776662, 0.5698402910][:dimension] % 1
    return np.asarray(gmsh.model.getValue(dimension, tag, (low + (high - low) * spread).ravel()).reshape(-1, 3))
