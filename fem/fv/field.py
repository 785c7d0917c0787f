"""The field within the cells, rebuilt from the values of cells and faces."""

from functools import cached_property

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.discrete.base import Field, held_values
from fem.discrete.pointwise import Pointwise
from fem.fv.equation import Equation
from fem.fv.grid import Centres, dot
from fem.fv.recovery import Recovery, Stars
from fem.mesh.mapping import Patch
from fem.model.setup import Setup

_JUMP = 1.5
"""A conductivity that changes by this factor from one cell to the next is taken to jump."""


class Reconstruction:
    """What the fields of one problem have in common."""

    def __init__(self, setup: Setup, equation: Equation) -> None:
        self._setup, self.equation, self.grid = setup, equation, equation.grid
        self._held = [condition for condition in setup.conditions if condition.kind == "dirichlet"]

    @cached_property
    def stars(self) -> Stars:
        """Parted wherever the gradient may jump: between materials, and at conditions inside the body."""
        grid, conductivity = self.grid, self._setup.conductivity
        centres, stated = Centres.of(grid), np.zeros(grid.size, dtype=bool)
        for condition in self._setup.conditions:
            inside = condition.facets[condition.interior]
            stated[grid.faces[inside.cell, inside.side]] = True
        kinks, beyond = stated[grid.faces], grid.twins // grid.sides
        branches = Pointwise.of(conductivity).branches(centres, 0.0)
        for labels in (conductivity.piece_of, None if branches is None else branches[:, 0]):
            if labels is not None:
                kinks |= labels[beyond] != labels[:, None]
        if "position" in conductivity.variables and "u" not in conductivity.variables:
            sizes = np.abs(conductivity.on(centres)).reshape(grid.count, -1).sum(axis=1)
            kinks |= np.maximum(sizes[beyond], sizes[:, None]) > _JUMP * np.minimum(sizes[beyond], sizes[:, None])
        return Stars(grid, kinks & (grid.twins >= 0))

    @cached_property
    def holders(self) -> Ints:
        """For each unknown, which Dirichlet condition holds its whole face, or -1."""
        holders = np.full(self.grid.size, -1)
        for number, condition in enumerate(self._held):
            holders[self.grid.faces[condition.facets.cell, condition.facets.side]] = number
        return holders

    @cached_property
    def _held_slots(self) -> Ints:
        return np.flatnonzero(self.holders[self.grid.faces] >= 0)

    def held(self, holders: Ints, points: Floats, t: float) -> Floats:
        """What the conditions say at points on their faces."""
        values = np.zeros(points.shape[:-1])
        for number, condition in enumerate(self._held):
            if condition.value is not None and (rows := holders == number).any():
                values[rows] = held_values(condition.value, points[rows], t)
        return values

    def pins(self, t: float, scale: float) -> Floats:
        """The held value of each star, or NaN. A vertex on a jump takes the mean of what its faces see beside it."""
        grid, stars, facets = self.grid, self.stars, self.grid.facets(self._held_slots)
        which = stars.of_corner[facets.cell[:, None], grid.mesh.reference.side_corners[facets.side]]
        corners = stars.origins[which]
        beside = corners + 1e-12 * (corners.mean(axis=1, keepdims=True) - corners)
        values = scale * self.held(self.holders[grid.faces[facets.cell, facets.side]], beside, t)
        counts = np.bincount(which.ravel(), minlength=stars.count)
        return np.bincount(which.ravel(), values.ravel(), stars.count) / np.where(counts, counts, np.nan)


class CellField(Field):
    """Where diffusion prevails, a smooth fit: in 1D the parabola that has the cell's mean and its faces' values.

    Where a flow prevails the faces' own values say little, and each cell has a gradient from its neighbours. A
    bounded advection scheme gets a bounded field. On a held face the field is what the condition says.
    """

    def __init__(self, shared: Reconstruction, u: Floats, t: float) -> None:
        self._shared, self._grid, self._u, self._t = shared, shared.grid, u, t
        self._advection = shared.equation.advection
        self.values = u[: self._grid.count]

    def on(self, patch: Patch) -> Floats:
        cells = patch.cells
        values = self._parabola(patch)[0] if self._grid.mesh.dimension == 1 else self._recovery.on(patch)
        if self._advection is not None:
            rises = dot(patch.points - self._grid.centres[cells, None], self._gradients[cells, None])
            values = np.where(self._swept[cells, None], self.values[cells, None] + rises, values)
            if self._advection.scheme in ("limited", "upwind"):
                values = np.clip(values, *(bound[cells, None] for bound in self._bounds))
        return self._with_held(values, patch) if self._obeys else values

    def gradient_on(self, patch: Patch) -> Floats:
        gradients = self._parabola(patch)[1] if self._grid.mesh.dimension == 1 else self._recovery.gradient_on(patch)
        if self._advection is None:
            return gradients
        return np.where(self._swept[patch.cells, None, None], self._gradients[patch.cells, None], gradients)

    @cached_property
    def _obeys(self) -> bool:
        """Whether the faces have the values of the conditions, as an initial field or a mode may not."""
        constraints = self._shared.equation.constraints
        return bool(len(constraints.rows)) and np.array_equal(self._u[constraints.rows], constraints.values(self._t))

    @cached_property
    def _recovery(self) -> Recovery:
        stars, rows = self._shared.stars, self._shared.equation.constraints.rows
        pins = np.full(stars.count, np.nan)
        if self._obeys or (len(rows) and not self._u[rows].any()):
            pins = self._shared.pins(self._t, float(self._obeys))
        return Recovery(stars, self._u, pins)

    def _parabola(self, patch: Patch) -> tuple[Floats, Floats]:
        level, along = self.values[patch.cells, None], patch.reference[..., 0]
        left, right = (self._u[self._grid.faces[patch.cells, side], None] - level for side in (0, 1))
        values = level + left * (1 - along) * (1 - 3 * along) + right * along * (3 * along - 2)
        slopes = left * (6 * along - 4) + right * (6 * along - 2)
        return values, slopes[..., None] * patch.inverse[..., 0]

    def _with_held(self, values: Floats, patch: Patch) -> Floats:
        reference = self._grid.mesh.reference
        levels = dot(reference.vertices[reference.side_corners[:, 0]], reference.side_normals)
        holders = self._shared.holders[self._grid.faces[patch.cells]]
        on_side = (levels - patch.reference @ reference.side_normals.T < 1e-9) & (holders[:, None] >= 0)
        cell, point, side = np.nonzero(on_side)
        if not len(cell):
            return values
        stated, counts = np.zeros(values.shape), on_side.sum(axis=2)
        np.add.at(stated, (cell, point), self._shared.held(holders[cell, side], patch.points[cell, point], self._t))
        return np.where(counts, stated / np.maximum(counts, 1), values)

    @cached_property
    def _swept(self) -> Bools:
        return self._shared.equation.swept(self._u, self._t)

    @cached_property
    def _gradients(self) -> Floats:
        assert self._advection is not None
        return self._advection.neighbours.gradients(self._u)

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        """The values round each swept cell. Other cells, which may go on to a boundary, have those of the whole."""
        assert self._advection is not None
        neighbours = self._advection.neighbours
        lows, highs = neighbours.bounds(self._u)
        local = self._swept & neighbours.inner.all(axis=1)
        return np.where(local, lows, lows.min()), np.where(local, highs, highs.max())
