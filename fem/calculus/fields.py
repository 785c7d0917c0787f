"""Scalar and vector fields on a mesh, with their derivatives and integrals."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fem.arrays import Floats
from fem.calculus.fitting import OnPatch, fit_gradient
from fem.calculus.frames import frame
from fem.calculus.paths import curve_rule, polygon_rule, trace_streamlines
from fem.errors import InputError
from fem.expressions import bind, resolve_parameters
from fem.mesh.locate import Locator, as_points
from fem.mesh.mapping import RADIAL_POWER, Patch, Support, patches, radial_weight
from fem.mesh.mesh import Mesh
from fem.mesh.quadrature import rule
from fem.mesh.topology import Facets

_ORDER = 6
_NUDGE = 1e-4


class _Field:
    """A function on the patches of a mesh."""

    mesh: Mesh
    _on: OnPatch
    _locator: Locator
    _parameters: Mapping[str, float]

    @classmethod
    def _of(cls, mesh: Mesh, on: OnPatch, locator: Locator, parameters: Mapping[str, float]) -> Self:
        field = cls.__new__(cls)
        field.mesh, field._on, field._locator, field._parameters = mesh, on, locator, parameters
        return field

    def _bind(self, mesh: Mesh, values: Sequence[Any], parameters: Mapping[str, Any] | None) -> OnPatch:
        self.mesh, self._locator, self._parameters = mesh, Locator(mesh), resolve_parameters(parameters or {})
        scope: dict[str, Any] = {"dimension": mesh.dimension, "coordinates": mesh.coordinates, "allowed": ("position",)}
        data = [bind(value, key=type(self).__name__, parameters=self._parameters, **scope) for value in values]
        return lambda patch: np.stack([datum(patch.points) for datum in data], axis=-1)

    def _scalar(self, on: OnPatch) -> "ScalarField":
        return ScalarField._of(self.mesh, on, self._locator, self._parameters)

    def _vector(self, on: OnPatch) -> "VectorField":
        return VectorField._of(self.mesh, on, self._locator, self._parameters)

    def _slopes(self, patch: Patch) -> Floats:
        """Derivatives (cell, point, *component, axis), by differences towards corners, which stay inside the cell."""
        here, axes = self._on(patch), self.mesh.dimension
        towards = []
        for corner in np.eye(axes + 1, axes, -1):
            near, far = (
                self._on(Patch(self.mesh, patch.cells, patch.reference + share * (corner - patch.reference)))
                for share in (_NUDGE, 2 * _NUDGE)
            )
            towards.append((4 * near - far - 3 * here) / (2 * _NUDGE))
        slopes = np.stack(towards[1:], axis=-1) - towards[0][..., None]
        return np.asarray(
            np.einsum("cq...j,cqji->cq...i", slopes, np.broadcast_to(patch.inverse, (*here.shape[:2], axes, axes)))
        )

    def _total(self, on: OnPatch, support: Support = None) -> float:
        return float(sum((on(patch) * patch.dx).sum() for patch in patches(self.mesh, support, _ORDER)))


class ScalarField(_Field):
    """A number, an expression of position or a callable, on a mesh."""

    def __init__(self, mesh: Mesh, value: Any, *, parameters: Mapping[str, Any] | None = None) -> None:
        stacked = self._bind(mesh, [value], parameters)
        self._on = lambda patch: stacked(patch)[..., 0]

    def at(self, points: ArrayLike) -> Floats:
        """One value for each point."""
        return self._locator.sample(self._on, points)

    def integral(self, *, region: str | None = None, boundary: str | None = None) -> float:
        """The integral over the domain, a region or a boundary; of the whole body, if it is one of revolution."""
        if region is not None and boundary is not None:
            raise InputError('give a "boundary" or a "region", not both.')
        cells = None if region is None else self.mesh.region(region)
        return self._total(self._on, cells if boundary is None else self.mesh.boundary(boundary))

    def gradient(self) -> "VectorField":
        return self._vector(self._slopes)


class VectorField(_Field):
    """One number, expression or callable for each axis of a mesh, or each cylindrical or spherical component."""

    def __init__(
        self,
        mesh: Mesh,
        values: Sequence[Any],
        *,
        components: str = "cartesian",
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != mesh.dimension:
            raise InputError(
                f"the mesh is {mesh.dimension}D, so a vector field is a list of {mesh.dimension} components."
            )
        frame(mesh, mesh.points[:1], components)
        stated = self._bind(mesh, values, parameters)
        self._on = lambda patch: (stated(patch)[..., None] * frame(mesh, patch.points, components)).sum(axis=-2)

    def at(self, points: ArrayLike, *, components: str = "cartesian") -> Floats:
        """Vectors (point, component)."""
        points = as_points(points, self.mesh.dimension)
        return np.einsum("pca,pa->pc", frame(self.mesh, points, components), self._locator.sample(self._on, points))  # type: ignore[no-any-return]

    def divergence(self) -> ScalarField:
        """The divergence, with the terms that axisymmetric and spherical coordinates add."""

        def on(patch: Patch) -> Floats:
            slopes = self._slopes(patch)
            total = np.trace(slopes, axis1=-2, axis2=-1)
            if power := RADIAL_POWER[self.mesh.coordinates]:
                radius = patch.points[..., 0]
                off_axis = radius > 1e-9 * self.mesh.extent
                total += power * np.where(
                    off_axis, self._on(patch)[..., 0] / np.where(off_axis, radius, 1), slopes[..., 0, 0]
                )
            return np.asarray(total)

        return self._scalar(on)

    def curl(self) -> "ScalarField | VectorField":
        """A vector field in 3D. On a 2D mesh, the scalar that is positive for anticlockwise turning."""
        if self.mesh.dimension == 1:
            raise InputError("a field on a 1D mesh has no curl.")

        def on(patch: Patch) -> Floats:
            slopes = self._slopes(patch)
            turning = slopes - slopes.swapaxes(-1, -2)
            return turning[..., 1, 0] if self.mesh.dimension == 2 else turning[..., [2, 0, 1], [1, 2, 0]]

        return self._scalar(on) if self.mesh.dimension == 2 else self._vector(on)

    def line_integral(self, path: Any) -> float:
        """∫ F·dx along a list of points, or along expressions or a callable of s, with s from 0 to 1."""
        points, steps = curve_rule(self.mesh, path, self._parameters, closed=False)
        return float((self.at(points) * steps).sum())

    def circulation(self, path: Any, *, region: str | None = None) -> float:
        """∮ F·dx round a closed path, or by the name of a boundary.

        In 2D a boundary is followed with the body on the left. In 3D its rim is, anticlockwise as seen from outside.
        For an interface, `region` is the side that counts as the body.
        """
        if not isinstance(path, str):
            points, steps = curve_rule(self.mesh, path, self._parameters, closed=True)
            return float((self.at(points) * steps).sum())
        facets, cell = self._oriented(path, region), self.mesh.reference
        shares, weights = rule("line", 2 * _ORDER)
        total = 0.0
        for side, corners in enumerate(cell.sides):
            cells, loop = facets.cell[facets.side == side], cell.vertices[list(corners)]
            # In 3D the edges that two facets share cancel, and the rim is left.
            edges = zip(loop, np.roll(loop, -1, axis=0)[: len(loop) if len(loop) > 2 else 1], strict=False)
            for start, end in edges if len(cells) else ():
                patch = Patch(self.mesh, cells, start + shares * (end - start))
                total += float((self._on(patch) * (patch.jacobian @ (end - start))).sum(axis=(0, 2)) @ weights)
        return total

    def flux(self, surface: Any, *, region: str | None = None) -> float:
        """∫ F·n out through a named boundary; for an interface, out of `region`.

        In 3D the surface may also be the corners of a convex polygon, with n by the right-hand rule. In 2D it may be
        a path, with n to its right.
        """
        if isinstance(surface, str):
            return self._total(lambda p: (self._on(p) * p.normals).sum(axis=-1), self._oriented(surface, region))
        if self.mesh.dimension == 1:
            raise InputError("on a 1D mesh, name a boundary.")
        if self.mesh.dimension == 3:
            points, areas = polygon_rule(self.mesh, surface)
        else:
            points, steps = curve_rule(self.mesh, surface, self._parameters, closed=False)
            areas = steps[:, ::-1] * [1, -1] * radial_weight(self.mesh, points)[:, None]
        return float((self.at(points) * areas).sum())

    def streamlines(self, seeds: ArrayLike, *, length: float | None = None) -> list[Floats]:
        """The points (point, axis) of the line from each seed. A negative `length` goes upstream."""
        length = 10 * self.mesh.extent if length is None else length
        if not 0 < abs(length) < np.inf:
            raise InputError(f"the length must be finite and not zero, but is {length}.")
        return trace_streamlines(self.mesh, self._locator, self._on, as_points(seeds, self.mesh.dimension), length)

    def potential(self, *, tolerance: float = 0.01) -> ScalarField:
        """The φ with ∇φ = F and zero mean. It is refused if ∇φ misses F by a share above `tolerance`."""
        potential = self._scalar(fit_gradient(self.mesh, 3 if self.mesh.dimension < 3 else 2, self._on))
        size = self._total(lambda patch: (self._on(patch) ** 2).sum(axis=-1))
        miss = self._total(lambda patch: ((self._on(patch) - potential._slopes(patch)) ** 2).sum(axis=-1))
        if miss > tolerance**2 * size:
            raise InputError(
                f"the field has no potential: the nearest gradient misses it by {np.sqrt(miss / size):.2%}. It has"
                " curl, or circulates round a hole, or the mesh is too coarse for it."
            )
        return potential

    def _oriented(self, boundary: str, region: str | None) -> Facets:
        """A boundary's facets as seen from the body, or from a region."""
        one, other = self.mesh.both_sides(self.mesh.boundary(boundary))
        if region is None:
            if (other.cell >= 0).any():
                raise InputError(f'"{boundary}" runs through the inside. Give the `region` on the side that is left.')
            return one
        here, there = (np.isin(side.cell, self.mesh.region(region)) for side in (one, other))
        if (here & there).any() or not (here | there).any():
            raise InputError(f'"{boundary}" does not bound the region "{region}".')
        return Facets.from_keys(np.concatenate([one[here].keys, other[there].keys]))
