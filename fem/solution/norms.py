"""How far a discrete field lies from a known one, over the whole body."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.discrete.base import Discretisation, Field
from fem.discrete.floating import floating_pieces
from fem.errors import BadValue, ConvergenceError, InputError, blame
from fem.expressions.datum import Datum
from fem.mesh.mapping import RADIAL_POWER, Patch
from fem.mesh.quadrature import rule
from fem.mesh.reference import lagrange
from fem.solution.known import KEY, ExactField
from fem.solvers.state import State

NORMS = ("l2", "h1", "max")
_POINTS = 2**16
_INSET = 1e-3
"""Nodes are sampled this far inside their cells, since the known field may be singular on one."""

Truth = Callable[[Patch], Floats]


@dataclass(frozen=True)
class Comparison:
    """`l2` is √∫e², `h1` is √∫|∇e|² and `max` is the largest |e| seen. The other members give them a scale.

    `h1` is None if it was not asked for, or if the known field has no gradient to offer.
    """

    l2: float
    h1: float | None
    max: float
    low: float
    high: float
    measure: float
    gradient: float
    """√∫|∇u|² of the known field."""

    @property
    def magnitude(self) -> float:
        return float(np.abs([self.low, self.high]).max()) or 1.0

    @property
    def range(self) -> float:
        """Of the known field; for a uniform one, its magnitude."""
        return self.high - self.low if self.high - self.low > 1e-9 * self.magnitude else self.magnitude

    def absolute(self) -> dict[str, float | None]:
        return {"l2": self.l2, "h1": self.h1, "max": self.max}

    def relative(self) -> dict[str, float | None]:
        """The root mean square and the largest error over the range, and the gradient's error over the gradient."""
        h1 = None if self.h1 is None or not self.gradient else self.h1 / self.gradient
        return {"l2": self.l2 / self.measure**0.5 / self.range, "h1": h1, "max": self.max / self.range}


def compare(
    discrete: Discretisation,
    state: State,
    known: ExactField | Field,
    *,
    steady: bool,
    gradient: bool = True,
    nodes: bool = True,
    cell_values: bool = False,
    exclude: Datum | None = None,
) -> Comparison:
    """Compare a state with a known field, or with another field on the same mesh, except where `exclude` holds.

    Extremes are sought at the quadrature points and, with `nodes`, beside the corners and the middles of edges.
    With `cell_values`, the largest error is that of the values which finite volumes hold at the centres of cells.
    Where nothing fixes the level of a steady field, the two are compared with equal means.
    """
    t = None if steady else state.t
    value, slope = _truths(known, t)
    field = discrete.field(state)
    sums, lows, highs = np.zeros(4), list[float](), list[tuple[float, float]]()

    def sample(patch: Patch) -> tuple[Floats, Bools]:
        """The error, and where it counts. The extremes are noted on the way."""
        kept = np.ones(patch.points.shape[:2], dtype=bool) if exclude is None else exclude(patch.points) == 0
        truth = value(patch)
        error = field.on(patch) - truth - (0 if levels is None else levels[patch.cells, None])
        if kept.any():
            lows.append(truth[kept].min())
            highs.append((truth[kept].max(), np.abs(error[kept]).max()))
        return error, kept

    with blame(key=KEY):
        levels = _free_levels(discrete, state, value) if steady else None
        for patch in _quadrature(discrete):
            error, kept = sample(patch)
            dx = kept * patch.dx
            sums[:2] += dx.sum(), (error**2 * dx).sum()
            if nodes:
                with suppress(BadValue, ConvergenceError):  # A series may fail beside a singular point.
                    sample(Patch(patch.mesh, patch.cells, _nodes(discrete)))
            try:
                if gradient:
                    slopes = slope(patch)
                    sums[2:] += [((g * g).sum(axis=-1) * dx).sum() for g in (field.gradient_on(patch) - slopes, slopes)]
            except (BadValue, ConvergenceError):
                gradient = False
        if cell_values and isinstance(known, ExactField):
            points = discrete.positions
            gaps = field.values - known.value(points, t) - (0 if levels is None else levels)
            gaps = gaps if exclude is None else gaps[exclude(points) == 0]
            highs = [(high, np.abs(gaps).max(initial=0)) for high, _ in highs]
    algebra = discrete.algebra()
    sums[:], gradient = algebra.gather(sums), not algebra.any(not gradient)
    lows, highs = algebra.collect(lows), algebra.collect(highs)
    if not sums[0]:
        raise InputError("this leaves nothing of the body to compare.", key=exclude.key if exclude else None)
    high, largest = np.max(highs, axis=0).tolist()
    l2, h1, steepness = np.sqrt(sums[1:]).tolist()
    return Comparison(l2, h1 if gradient else None, largest, float(min(lows)), high, float(sums[0]), steepness)


def _truths(known: ExactField | Field, t: float | None) -> tuple[Truth, Truth]:
    if isinstance(known, Field):
        return known.on, known.gradient_on

    def flat(patch: Patch) -> Floats:
        return patch.points.reshape(-1, patch.mesh.dimension)

    return (
        lambda patch: known.value(flat(patch), t).reshape(patch.points.shape[:2]),
        lambda patch: known.gradient(flat(patch), t).reshape(patch.points.shape),
    )


def _quadrature(discrete: Discretisation) -> Iterator[Patch]:
    """A rule that is exact for the square of the error's leading term. Curvature is left to perturb it slightly."""
    mesh = discrete.mesh
    order = 2 * discrete.degree + 2 + RADIAL_POWER[mesh.coordinates]
    # On tetrahedra, order 8 takes six times the points of order 6, and moves the L2 error of cubics by 3%.
    points, weights = rule(mesh.cell_type, 6 if (mesh.cell_type, order) == ("tetra", 8) else order)
    step = _POINTS // len(weights)
    for cells in (np.flatnonzero(mesh.curved_index < 0), np.flatnonzero(mesh.curved_index >= 0)):
        for start in range(0, len(cells), step):
            yield Patch(mesh, cells[start : start + step], points, weights)


def _nodes(discrete: Discretisation) -> Floats:
    mesh = discrete.mesh
    nodes = lagrange(mesh.cell_type, 2).nodes
    return np.asarray(nodes + _INSET * (mesh.reference.centre - nodes))


def _free_levels(discrete: Discretisation, state: State, value: Truth) -> Floats | None:
    """For each cell, the mean error of its piece of the body if that piece floats, else 0."""
    pieces = floating_pieces(discrete, state.u)
    if pieces is None:
        return None
    labels: Ints = pieces[discrete.cell_unknowns] + 1
    field, sums = discrete.field(state), np.zeros((2, int(discrete.algebra().max(labels.astype(float))) + 1))
    for patch in _quadrature(discrete):
        for row, density in zip(sums, (field.on(patch) - value(patch), np.ones(1)), strict=True):
            row += np.bincount(labels[patch.cells], (density * patch.dx).sum(axis=1), len(row))
    sums[:] = discrete.algebra().gather(sums)
    sums[:, 0] = 0, 1
    return np.asarray(sums[0, labels] / sums[1, labels])
