"""Give opposite sides of a model the same mesh, so that they can be periodic."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fem.arrays import Floats

_TOLERANCE = 1e-9


def match_opposite_sides(gmsh: Any, dimension: int, same_sizes: Callable[[Floats, Floats], bool]) -> None:
    """Copy the mesh of each face at the low end of an axis to its translate at the high end, if it has one.

    The model is an OpenCASCADE one of about unit size.
    """
    gmsh.model.mesh.clear()
    faces = gmsh.model.getEntities(dimension - 1)
    boxes = np.array([gmsh.model.getBoundingBox(*face) for face in faces]).reshape(-1, 2, 3)
    for axis in range(dimension):
        low, high = boxes[:, 0, axis].min(), boxes[:, 1, axis].max()
        sources = [faces[row] for row in np.flatnonzero(boxes[:, 1, axis] < low + 1e-6)]
        targets = {faces[row]: _outline(gmsh, faces[row]) for row in np.flatnonzero(boxes[:, 0, axis] > high - 1e-6)}
        for source in sources:
            outline, samples = _outline(gmsh, source), _samples(gmsh, source)
            for target, other in targets.items():
                shift = np.eye(3)[axis] * (other[0, axis] - outline[0, axis])
                if _same_points(outline + shift, other) and same_sizes(samples, samples + shift):
                    transform = np.eye(4)
                    transform[:3, 3] = shift
                    gmsh.model.mesh.setPeriodic(dimension - 1, [target[1]], [source[1]], transform.ravel())


def _outline(gmsh: Any, face: tuple[int, int]) -> Floats:
    """Points that pin a flat face down: its centre, the centres of its edges, and its corners."""
    edges = gmsh.model.getBoundary([face], oriented=False) if face[0] == 2 else []
    corners = {abs(tag) for _, tag in gmsh.model.getBoundary(edges or [face], combined=False, oriented=False)}
    centres = [gmsh.model.occ.getCenterOfMass(dimension, abs(tag)) for dimension, tag in (face, *edges)]
    return np.array(centres + [gmsh.model.getValue(0, tag, []) for tag in corners])


def _same_points(points: Floats, others: Floats) -> bool:
    if points.shape != others.shape:
        return False
    return bool((np.abs(points[:, None] - others).max(axis=2).min(axis=1) < _TOLERANCE).all())


def _samples(gmsh: Any, face: tuple[int, int]) -> Floats:
    """Points spread over a face."""
    low, high = gmsh.model.getParametrizationBounds(*face)
    spread = low + (high - low) * (np.arange(1, 61)[:, None] * [0.7548776662, 0.5698402910][: face[0]] % 1)
    inside = [row for row in spread if gmsh.model.isInside(*face, row, parametric=True)]
    return np.asarray(gmsh.model.getValue(*face, np.ravel(inside)).reshape(-1, 3))
