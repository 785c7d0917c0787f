"""Data that vary more quickly than the mesh can follow."""

from collections.abc import Iterator

import numpy as np

from fem.arrays import Ints
from fem.discrete.base import Discretisation
from fem.discrete.pointwise import Pointwise
from fem.errors import place
from fem.mesh.mapping import Support, centres, patches, support_size
from fem.mesh.mesh import Mesh
from fem.model.setup import Coefficient, Setup
from fem.solvers.linear import Algebra
from fem.solvers.state import State
from fem.solvers.system import diagonal_rates

_REMEDY = "Refine the mesh{}, or give a quantity a tolerance."
_SAMPLES, _BRIEF_SAMPLES, _BRIEF_CELLS = 1e6, 5e4, 20_000


def missed_cells(setup: Setup, algebra: Algebra, end: float, *, brief: bool = False) -> Iterator[tuple[str, Ints]]:
    """The key of each load or initial value, and the cells where a feature of it falls between quadrature points.

    A `brief` look takes fewer points, and passes over data that cover very many cells.
    """
    mesh = setup.mesh
    loads: list[tuple[object, Support]] = [(data, None) for data in (setup.source, setup.initial, setup.initial_rate)]
    loads += [(Coefficient.of(c.flux_in), c.facets) for c in setup.conditions if c.flux_in is not None]
    for data, support in loads:
        if not isinstance(data, Coefficient) or "position" not in data.variables or "u" in data.variables:
            continue
        if not 0 < algebra.sum(np.array([support_size(mesh, support)])) <= (_BRIEF_CELLS if brief else np.inf):
            continue
        key = next(datum.key for datum in data if "position" in datum.variables)
        for shape, t in _shapes(Pointwise.of(data), end):
            rows = _missed_rows(mesh, algebra, support, shape, t, brief)
            if len(rows):
                yield key, rows if support is None else support[rows].cell  # type: ignore[union-attr]


def _shapes(data: Pointwise, end: float) -> list[tuple[Pointwise, float]]:
    """What to look at and when. A load may well be off at the start."""
    if "t" not in data.variables or not end:
        return [(data, 0.0)]
    if parts := data.separated():
        return [(part, 0.0) for part, _ in parts if "position" in part.variables]
    return [(data, share * end) for share in (0.0, 0.382, 0.854)]


def _missed_rows(mesh: Mesh, algebra: Algebra, support: Support, data: Pointwise, t: float, brief: bool) -> Ints:
    count, axes = support_size(mesh, support), mesh.dimension - (support is not None)
    dense = int(min(2 * ((_BRIEF_SAMPLES if brief else _SAMPLES) / max(count, 1)) ** (1 / max(axes, 1)), 200))
    # Even two low rules disagree on the flank of a spot.
    orders = (2, 4) if brief and dense < 8 else (4, max(dense, 8))
    totals, share = np.zeros((2, count)), 0.05
    for row, order in enumerate(orders):
        for patch in patches(mesh, support, order):
            totals[row, patch.rows] = (np.abs(data.value(patch, t, None)) * patch.dx).sum(axis=1)
            if not row and data.branches(patch, t) is not None:
                share = 0.3  # The solver follows a jump that it has seen.
    gaps = np.abs(totals[0] - totals[1])
    return np.flatnonzero((gaps > 0.02 * algebra.sum(totals[1])) & (gaps > share * totals[1]))


def narrow_data_warnings(discrete: Discretisation, end: float) -> list[str]:
    """Warn of a spot, such as a laser's, that is narrower than its cell. The look is brief, and skips large meshes."""
    mesh = discrete.mesh
    found = dict(missed_cells(discrete.setup, discrete.system.algebra, end, brief=True))
    return [
        f"{key}: this has a feature narrower than the cells near {place(centres(mesh, cells[:1])[0])},"
        f" so even its total may be far off. {_REMEDY.format(' there')}"
        for key, cells in found.items()
    ]


def short_wave_warning(discrete: Discretisation, start: State, end: float) -> list[str]:
    """Warn if the data make waves with fewer than about six nodes to a wavelength."""
    system = discrete.system
    widths = [mark.width for mark in system.landmarks(0.0, end) if mark.kind == "pulse" and mark.width > 0]
    if not widths:
        return []
    rates = diagonal_rates(system.algebra, system.residual.jacobian(start.u, 0.0), system.inertia.matrix(start.u, 0.0))
    highest = 0.6 * np.sqrt(system.algebra.median(rates))
    if highest * min(widths) >= 1:
        return []
    return [
        f"The data reach a frequency of about {1 / (2 * np.pi * min(widths)):.2g}, but this mesh carries waves only up"
        f" to about {highest / (2 * np.pi):.2g}. {_REMEDY.format('')}"
    ]
