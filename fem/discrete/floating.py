"""Steady problems on pieces whose level nothing fixes: finding them, and judging whether a steady state exists."""

from contextlib import suppress

import numpy as np

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.base import CARRIED, Discretisation
from fem.discrete.pointwise import Pointwise, product
from fem.errors import BadValue, InputError, place
from fem.mesh.cutting import cut_patches
from fem.mesh.mapping import Support, measures, middles
from fem.mesh.surface import faceting
from fem.mesh.topology import Facets, pair_sides

_TYPED = 1e-6
"""Data typed to a few digits may be out of balance by this share."""


def floating_pieces(discrete: Discretisation, guess: Floats) -> Ints | None:
    """For each unknown, the number of its floating piece or -1; None if no piece floats."""
    system = discrete.system
    matrix = system.residual.jacobian(guess, 0.0)
    labels = system.algebra.pieces(matrix)
    anchors = np.zeros(system.size)
    anchors[system.constraints.rows] = 1
    if (system.algebra.sum_by(labels, anchors) > 0).all():
        return None
    ones = np.ones(system.size)
    for term in system.terms:
        if term.account not in (None, CARRIED):
            # A nonlinear term may happen to be flat at the guess, and need not be defined on both sides of it.
            for u in (guess, 1.1 * guess + 1, 0.9 * guess - 1)[: 1 + 2 * term.nonlinear]:
                with suppress(BadValue), system.algebra.together():
                    if (part := term.jacobian(u, 0.0)) is not None:
                        anchors += np.abs(part @ ones) > 1e-10 * (abs(part) @ ones)
    floats = system.algebra.sum_by(labels, anchors) == 0
    if discrete.setup.kind == "heat" and discrete.setup.velocity is not None and floats.any():
        floats &= _flow_leaves_level_open(discrete, matrix, labels, guess)
    if not floats.any():
        return None
    return np.asarray(np.where(floats, np.cumsum(floats) - 1, -1)[labels])


def _flow_leaves_level_open(discrete: Discretisation, matrix: Matrix, labels: Ints, guess: Floats) -> Floats:
    """A flow fixes the level only if it has divergence and also crosses the boundary."""
    setup, mesh, system = discrete.setup, discrete.mesh, discrete.system
    assert setup.capacity is not None and setup.velocity is not None
    patch = middles(mesh)
    carrier = product(Pointwise.of(setup.capacity), Pointwise.of(setup.velocity))
    speed = np.linalg.norm(carrier.value(patch, 0.0, guess[discrete.cell_unknowns, None]), axis=-1)[:, 0]
    algebra, ones = system.algebra, np.ones(system.size)
    through = algebra.sum_by(labels[discrete.cell_unknowns], speed * measures(mesh, revolved=True)) / mesh.extent
    sums = (algebra.owned(algebra.completed(side @ ones)) for side in (matrix, matrix.T))
    leaks = np.minimum(*(algebra.sum_by(algebra.owned(labels), np.abs(part)) for part in sums))
    return np.asarray((leaks <= 1e-2 * through) | (through == 0))


def judge(discrete: Discretisation, pieces: Ints, u: Floats) -> tuple[list[str], float]:
    """Refuse a piece whose inflows do not balance. Returns what to tell the user, and the net source taken out."""
    setup, system = discrete.setup, discrete.system
    removed = -system.algebra.sum_by(pieces, system.residual(u, 0.0))
    of_cell = pieces[discrete.cell_unknowns]
    count = len(removed)
    net, gross, cut = _inflow(discrete, of_cell, count, 10)
    allowed = 3 * np.abs(net - _inflow(discrete, of_cell, count, 7)[0])
    allowed += gross / 2 * (_TYPED + _shape_error(discrete, of_cell, count) + 2e-3 * cut)
    if setup.velocity is not None or setup.forms:
        # Only the discrete system knows how these weigh the inflows.
        sizes = [np.abs(term.residual(u, 0.0)) for term in system.terms if term.account not in (None, CARRIED)]
        gross = system.algebra.sum_by(pieces, np.asarray(sum(sizes, np.zeros(system.size))))
        net, allowed = removed, allowed + 1e-2 * gross
    notes = []
    for piece in range(count):
        whole = count == 1 and not system.algebra.any((pieces < 0).any())
        first = setup.mesh.cells[np.flatnonzero(of_cell == piece)[:1]]
        middle = system.algebra.collect(list(setup.mesh.points[first].mean(axis=1)))[0]
        body = "the body" if whole else f"the separate piece at {place(middle)}"
        if abs(net[piece]) > allowed[piece] and gross[piece]:
            raise InputError(
                f"no steady state exists: {body} has only flux conditions, and its sources and fluxes do not balance."
                f" The imbalance is a net inflow of {net[piece]:.6g}, against {gross[piece]:.6g} in and out together."
                " Balance them, add a dirichlet or robin boundary, or solve in time.",
                key="[boundary]",
            )
        spread = f" An imbalance of {removed[piece]:.2g}, within discretisation error, was spread evenly over it."
        notes.append(
            f"Only flux conditions act on {body}, which fix u up to a constant: this is the solution with zero mean."
            + (spread if abs(removed[piece]) > 1e-10 * gross[piece] > 0 else "")
        )
    return notes, float(removed.sum())


def _inflow(discrete: Discretisation, of_cell: Ints, count: int, order: int) -> tuple[Floats, Floats, bool]:
    """The net and the gross inflow of each piece on the best geometry known, and whether any datum has a jump."""
    setup = discrete.setup
    loads: list[tuple[Pointwise, Support]] = [
        (Pointwise.of(condition.flux_in), condition.facets) for condition in setup.conditions if condition.flux_in
    ]
    loads += [(condition.supply, condition.facets) for condition in setup.conditions if condition.supply]
    if setup.source is not None:
        loads.append((Pointwise.of(setup.source), None))
    net, gross, cut = np.zeros(count + 1), np.zeros(count + 1), False
    for load, support in loads:
        exact = order if "position" in load.variables else 2
        for patch in cut_patches(setup.mesh, support, exact, lambda patch, load=load: load.branches(patch, 0.0), 2**15):  # type: ignore[misc]
            amounts = load.value(patch, 0.0, np.ones(patch.dx.shape)) * patch.dx
            net += np.bincount(of_cell[patch.cells] + 1, amounts.sum(axis=1), count + 1)
            gross += np.bincount(of_cell[patch.cells] + 1, np.abs(amounts).sum(axis=1), count + 1)
            cut |= patch.reference.ndim == 3
    for source in setup.point_loads:
        point = source.position(0.0)[None]
        strength, cell = source.strength(point, 0.0, np.ones(1))[0], discrete.locator.locate(point)[0][0]
        if cell >= 0:
            net[of_cell[cell] + 1] += strength
            gross[of_cell[cell] + 1] += abs(strength)
    algebra = discrete.algebra()
    return algebra.gather(net[1:]), algebra.gather(gross[1:]), algebra.any(cut)


def _shape_error(discrete: Discretisation, of_cell: Ints, count: int) -> Floats:
    """The share by which faceting may have changed each piece's areas and volumes."""
    setup, mesh = discrete.setup, discrete.setup.mesh
    if mesh.geometry is not None and mesh.curvature is None:
        return np.zeros(count)
    surfaces = [mesh.exterior, *(condition.facets for condition in setup.conditions if condition.flux_in)]
    if setup.source is not None and setup.source.piece_of is not None:
        _, one, other = pair_sides(mesh.cells, mesh.reference)
        surfaces.append(one[setup.source.piece_of[one.cell] != setup.source.piece_of[other.cell]])
    return np.asarray(np.max([_mean_error(discrete, facets, of_cell, count) for facets in surfaces], axis=0))


def _mean_error(discrete: Discretisation, facets: Facets, of_cell: Ints, count: int) -> Floats:
    mesh = discrete.setup.mesh
    areas, labels = measures(mesh, facets), of_cell[facets.cell] + 1
    totals = [np.bincount(labels, areas * weight, count + 1)[1:] for weight in (faceting(mesh, facets)[1], 1)]
    totals = list(discrete.algebra().gather(np.array(totals)))
    return np.asarray(totals[0] / np.maximum(totals[1], 1e-300))
