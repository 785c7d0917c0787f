"""The faces of Gmsh's current model, as surfaces to snap onto."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.mesh.gmsh_model import Frame, entity_tags, unit_scale
from fem.mesh.snapping import Plane, Surface, onto_crease, snap


@dataclass(frozen=True, eq=False)
class _Face:
    """A face or, in 2D, a curve. A plane counts as not `flat` where only its outline marks a curved crease."""

    gmsh: Any
    frame: Frame
    tag: int
    bounds: Floats
    plane: Plane | None
    flat: bool
    curves: frozenset[int]

    def project(self, points: Floats) -> Floats:
        if self.plane is None:
            return self.closest(points.shape[1] - 1, [self.tag], points)
        points, model = self.plane.project(points), self.gmsh.model
        if not self.flat:
            outside = [row for row, at in enumerate(self.frame.inward(points)) if not model.isInside(2, self.tag, at)]
            points[outside] = self.closest(1, sorted(self.curves), points[outside])
        return points

    def closest(self, dimension: int, tags: list[int], points: Floats) -> Floats:
        """The closest points on any of these entities."""
        if not len(points):
            return points
        wanted = self.frame.inward(points)
        found = np.reshape(
            [self.gmsh.model.getClosestPoint(dimension, tag, wanted.ravel())[0] for tag in tags], (len(tags), -1, 3)
        )
        return self.frame.outward(found[np.linalg.norm(found - wanted, axis=2).argmin(axis=0), np.arange(len(wanted))])


def snap_to_model(surfaces: Sequence[Surface], points: Floats, reach: Floats) -> Floats:
    """Snap onto the surfaces of a model, and onto its own curves where they meet."""
    return snap(surfaces, points, reach, _onto_shared_curves)


def _onto_shared_curves(one: Surface, other: Surface, points: Floats, tolerance: Floats) -> Floats:
    assert isinstance(one, _Face)
    assert isinstance(other, _Face)
    if shared := sorted(one.curves & other.curves):
        return one.closest(1, shared, points)
    return onto_crease(one, other, points, tolerance)


def model_surfaces(gmsh: Any, frame: Frame) -> list[Surface]:
    """They hold while the model does. Ask before meshing it."""
    dimension = len(frame.origin) - 1
    surfaces: list[Surface] = []
    for tag in entity_tags(gmsh, dimension) if dimension else ():
        points = frame.outward(_samples(gmsh, dimension, tag))
        box = frame.outward(np.reshape(gmsh.model.getBoundingBox(dimension, tag), (2, 3)))
        curves = gmsh.model.getAdjacencies(2, tag)[1].tolist() if dimension == 2 else []
        known = frozenset(curve for curve in curves if _is_smooth_curve(gmsh, curve))
        _, spreads, directions = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        if len(points) <= dimension + 1 or spreads[-1] <= 1e-9 * spreads[0] + 1e-14 * np.abs(points).max():
            plane = Plane(points[0], directions[-1], _padded(box))
            surfaces.append(
                _Face(gmsh, frame, tag, plane.bounds, plane, not _has_hidden_crease(gmsh, tag, known), known)
            )
        elif _can_project(gmsh, dimension, tag):
            surfaces.append(_Face(gmsh, frame, tag, _padded(np.concatenate([box, points])), None, False, known))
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


def _is_smooth_curve(gmsh: Any, curve: int) -> bool:
    """Neither a chain of an STL's edges, nor the pole of a sphere, which OpenCASCADE holds as a curve."""
    return gmsh.model.getType(1, curve) not in ("Discrete curve", "Unknown")


def _has_hidden_crease(gmsh: Any, face: int, curves: frozenset[int]) -> bool:
    """Whether a flat face has a curved edge along which its neighbours are all tangent to it."""
    model = gmsh.model
    for curve in curves if curves and model.getType(2, face) == "Plane" else ():
        if model.getType(1, curve) != "Line" and len(faces := model.getAdjacencies(1, curve)[0]) > 1:
            middle = [np.mean(model.getParametrizationBounds(1, curve))]
            normals = np.array(
                [model.getNormal(one, model.reparametrizeOnSurface(1, curve, middle, one)) for one in faces]
            )
            if np.abs(normals @ normals[0]).min() > 0.99:
                return True
    return False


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
