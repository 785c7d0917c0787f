"""Meshes of simple shapes, with named boundaries."""

from fem.mesh.shapes import annulus, box, cylinder, disk, parts, polygon, rectangle, shell, slab, sphere, tube

__all__ = ["annulus", "box", "cylinder", "disk", "parts", "polygon", "rectangle", "shell", "slab", "sphere", "tube"]
