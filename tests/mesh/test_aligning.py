"""Sliding vertices onto a cut changes neither the body nor its groups."""

import numpy as np
import pytest

from fem import shapes
from fem.mesh.aligning import align
from fem.mesh.mapping import centres, measures

NONE = np.zeros(0, dtype=int)


def test_a_plane_through_a_rectangle():
    mesh = align(shapes.rectangle(width=1, height=1, size=0.1), [(lambda points: points[:, 0] < 0.377, None)], NONE)
    assert measures(mesh)[centres(mesh)[:, 0] < 0.377].sum() == pytest.approx(0.377, abs=1e-12)
    for name in ("left", "right", "bottom", "top"):
        assert measures(mesh, mesh.boundary(name)).sum() == pytest.approx(1, abs=1e-12)


def test_an_arc_on_a_circle():
    disk = shapes.disk(radius=1, size=0.1)
    mesh = align(disk, [(lambda points: points[:, 0] > np.cos(0.5), disk.exterior)], NONE)
    assert measures(mesh, mesh.exterior)[centres(mesh, mesh.exterior)[:, 0] > np.cos(0.5)].sum() == pytest.approx(
        1, abs=1e-5
    )
    assert measures(mesh).sum() == pytest.approx(np.pi, rel=1e-6)
