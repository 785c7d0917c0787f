"""Numbers taken from a field: point values, integrals, means, extremes and flows."""

from collections.abc import Callable

import numpy as np

from fem.arrays import Bools, Floats
from fem.discrete.base import Discretisation, Field
from fem.errors import InputError, blame
from fem.mesh.cutting import cut_patches
from fem.mesh.mapping import Patch, Support, patches
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets
from fem.model.setup import Measurement
from fem.solvers.state import State

Sample = Callable[[Patch], Floats]
_CANDIDATES = 32


class Gauge:
    """A measurement made ready on one discretisation, so that a bad one is refused before any solving."""

    def __init__(self, discrete: Discretisation, measurement: Measurement) -> None:
        self._discrete, self._measurement, self._algebra = discrete, measurement, discrete.algebra()
        with blame(key=measurement.key):
            if measurement.at is not None:
                cells, reference = discrete.locator.locate(measurement.at[None])
                self._point = Patch(discrete.mesh, cells, reference[:, None]) if cells[0] >= 0 else None
            elif measurement.kind == "flow_out":
                self._check_flow()

    def __call__(self, state: State) -> float:
        discrete, measurement = self._discrete, self._measurement
        if measurement.kind == "flow_out":
            assert measurement.boundary is not None
            return discrete.flow_out(state, measurement.boundary, measurement.region)
        field = discrete.field(state)

        def sample(patch: Patch) -> Floats:
            values = field.on(patch)
            return values if measurement.of is None else measurement.of(patch.points, state.t, values)

        if measurement.kind == "point":
            return self._algebra.sum(np.zeros(0) if self._point is None else sample(self._point))
        if measurement.kind in ("integral", "mean"):
            if discrete.location == "cell" and measurement.of is None and measurement.boundary is None:
                # What the cells hold is what the method conserves.
                cells = discrete.cell_unknowns if measurement.region is None else measurement.region
                volumes = discrete.system.weights[cells]
                total, size = float(volumes @ field.values[cells]), float(volumes.sum())
            else:
                total, size = self._integrate(sample, state.t)
            if measurement.kind == "mean" and not size:
                raise InputError("this lies on the axis and has no area to take a mean over.", key=measurement.key)
            return total if measurement.kind == "integral" else total / size
        sign = 1 if measurement.kind == "max" else -1
        if (
            measurement.of is None
            and self._measurement.support is None
            and (discrete.location == "cell" or discrete.degree == 1)
        ):
            highest = _highest_value(discrete, field, sign)
        else:
            highest = _highest(
                discrete, self._measurement.support, lambda patch: sign * sample(patch), _at_jumps(discrete, field)
            )
        return sign * self._algebra.max(np.array([highest]))

    def _integrate(self, sample: Sample, t: float) -> tuple[float, float]:
        mesh, degree, of = self._discrete.mesh, self._discrete.degree, self._measurement.of
        if of is None:
            parts = patches(mesh, self._measurement.support, degree)
        else:
            parts = cut_patches(
                mesh, self._measurement.support, 2 * degree + 2, lambda patch: of.branches(patch.points, t), 2**16
            )
        terms = [((sample(patch) * patch.dx).sum(), patch.dx.sum()) for patch in parts]
        sums = self._algebra.gather(np.reshape(terms, (-1, 2)).sum(axis=0))
        return float(sums[0]), float(sums[1])

    def _check_flow(self) -> None:
        """Heat that crosses an interface leaves no body, so the flow has no sign until a side is named."""
        setup, facets, region = self._discrete.setup, self._measurement.boundary, self._measurement.region
        assert facets is not None
        one, other = setup.mesh.both_sides(facets)
        if region is not None:
            if not self._algebra.any((np.isin(one.cell, region) | np.isin(other.cell, region)).any()):
                raise InputError("the boundary does not touch the region.")
            crossing = np.isin(one.cell, region) & np.isin(other.cell, region)
        else:
            crossing = other.cell >= 0
        stated = [condition.facets.keys for condition in setup.conditions]
        if (crossing & ~np.isin(one.keys, np.concatenate([[], *stated]))).any():
            raise InputError(
                "this boundary runs through the inside, so a flow across it has no direction. Give the `region` on"
                " the side that the flow leaves."
            )


def _highest_value(discrete: Discretisation, field: Field, sign: int) -> float:
    """A field that is linear in each cell peaks at one of its values, or for cell values on the boundary."""
    highest = float((sign * field.values).max())
    if discrete.location == "cell":
        return _highest(discrete, discrete.mesh.exterior, lambda patch: sign * field.on(patch), floor=highest)
    return highest


def _at_jumps(discrete: Discretisation, field: Field) -> Bools:
    """The cells that touch a jump in the held values. Between their nodes the field overshoots on any mesh."""
    mesh = discrete.mesh
    element, touched = lagrange(mesh.cell_type, 2), np.zeros(len(mesh.points), dtype=bool)
    algebra = discrete.algebra()
    spread = algebra.spread(field.values)
    for condition in discrete.setup.conditions:
        for side, nodes in enumerate(element.side_nodes) if condition.kind == "dirichlet" else ():
            if len(facets := condition.facets[condition.facets.side == side]):
                values = field.on(Patch(mesh, facets.cell, element.nodes[nodes]))
                touched[mesh.facet_corners(facets[np.ptp(values, axis=1) > spread / 4])] = True
    return np.asarray(discrete.marked_anywhere(touched)[mesh.cells].any(axis=1))


def _highest(
    discrete: Discretisation, support: Support, sample: Sample, nodes_only: Bools | None = None, floor: float = -np.inf
) -> float:
    """The peak may lie between nodes: take the most promising cells, and close in on the best point of each.

    `floor` is a value that is reached elsewhere.
    """
    mesh = discrete.mesh
    element = lagrange(mesh.cell_type, 2)
    groups = []
    if isinstance(support, Facets):
        groups = [(support.cell[support.side == side], element.nodes[on]) for side, on in enumerate(element.side_nodes)]
    else:
        groups = [(np.arange(len(mesh.cells)) if support is None else support, element.nodes)]
    highest = floor
    for cells, lattice in groups:
        if not len(cells):
            continue
        parts = [sample(Patch(mesh, cells[at : at + 2**14], lattice)) for at in range(0, len(cells), 2**14)]
        tops, bottoms = (np.concatenate([pick(part, axis=1) for part in parts]) for pick in (np.max, np.min))
        chosen = cells[
            np.union1d(np.argsort(tops)[-_CANDIDATES:], np.argsort(1.3 * tops - 0.3 * bottoms)[-_CANDIDATES:])
        ]
        highest = max(highest, float(tops.max()))
        if (2 * tops - bottoms).max() <= floor:
            continue
        if nodes_only is not None and not len(chosen := chosen[~nodes_only[chosen]]):
            continue
        best = np.broadcast_to(lattice.mean(axis=0), (len(chosen), 1, mesh.dimension))
        for reach in 0.7 ** np.arange(40):
            # Moves towards the nodes can slide along an edge; the others can cross the middle.
            around = best + reach * (lattice - lattice.mean(axis=0))
            around = np.where(mesh.reference.outside(around)[..., None] > 1e-12, best, around)
            points = np.concatenate([best, best + reach * (lattice - best), around], axis=1)
            values = sample(Patch(mesh, chosen, points))
            best = points[np.arange(len(chosen)), values.argmax(axis=1), None]
        highest = max(highest, float(values.max()))
    return highest
