"""Cutting a resolved problem into one part for each rank, and refining a part where it lives."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fem.arrays import Bools, Floats, Ints
from fem.errors import InputError
from fem.mesh.mesh import Curvature, Mesh
from fem.mesh.nodes import number_nodes
from fem.mesh.refine import refine
from fem.mesh.topology import Facets, pair_sides, pieces
from fem.model.setup import Coefficient, Setup
from fem.parallel.numbering import Numbering, number_shared
from fem.parallel.team import Team


@dataclass(frozen=True, eq=False)
class Part:
    """A rank's cells. `vertices` are their corners' numbers in the whole mesh; some are `shared` with other parts."""

    setup: Setup
    exterior: Facets
    bounds: Floats
    vertices: Ints
    shared: Bools


class Partition:
    """METIS's division of the cells.

    The two cells at an interior facet stay together if it has a condition, or if a flow is measured through it or out
    of a region that it bounds. A rank then sees both sides of such a facet without any cells but its own.
    """

    def __init__(self, setup: Setup, count: int) -> None:
        self._setup, mesh = setup, setup.mesh
        self._exterior, one, other = pair_sides(mesh.cells, mesh.reference)
        tied = _tied(setup, one, other)
        cluster = pieces(np.column_stack([one.cell[tied], other.cell[tied]]), len(mesh.cells))
        if cluster.max() + 1 < count:
            raise InputError(
                f"the mesh's {len(mesh.cells)} cells are too few for {count} ranks, which divide it before it is"
                " refined. Use a smaller size, or fewer ranks.",
                key="[mesh]",
            )
        self._rank_of = _divide(cluster[one.cell], cluster[other.cell], np.bincount(cluster), count)[cluster]
        some = np.empty(len(mesh.points), dtype=self._rank_of.dtype)
        some[mesh.cells] = self._rank_of[:, None]
        self._shared = np.zeros(len(mesh.points), dtype=bool)
        self._shared[mesh.cells[some[mesh.cells] != self._rank_of[:, None]]] = True

    def part(self, rank: int) -> Part:
        mesh, mine = self._setup.mesh, self._rank_of == rank
        cells, place = np.flatnonzero(mine), np.cumsum(mine) - 1
        vertices, corners = np.unique(mesh.cells[cells], return_inverse=True)

        def own_cells(some: Ints) -> Ints:
            return np.asarray(place[some[mine[some]]])

        def own_facets(some: Facets) -> Facets:
            return Facets(own_cells(some.cell), some.side[mine[some.cell]])

        def own_vertices(some: Ints) -> Ints:
            return np.flatnonzero(np.isin(vertices, some))

        bent = mesh.curvature
        local = Mesh(
            mesh.points[vertices],
            corners.reshape(len(cells), -1).astype(mesh.cells.dtype),
            mesh.cell_type,
            regions={name: own_cells(some) for name, some in mesh.regions.items()},
            boundaries={name: own_facets(some) for name, some in mesh.boundaries.items()},
            node_sets={name: own_vertices(some) for name, some in mesh.node_sets.items()},
            curvature=None if bent is None else Curvature(own_cells(bent.cells), bent.nodes[mine[bent.cells]]),
            coordinates=mesh.coordinates,
            warnings=mesh.warnings,
        )
        setup = _moved(self._setup, local, cells, own_facets, own_vertices)
        return Part(setup, own_facets(self._exterior), mesh.bounds, vertices, self._shared[vertices])


def _tied(setup: Setup, one: Facets, other: Facets) -> Bools:
    """Which interior facets must not be cut."""
    flows = [measurement for measurement in setup.measurements.values() if measurement.kind == "flow_out"]
    named = [condition.facets for condition in setup.conditions] + [flow.boundary for flow in flows]
    keys = np.concatenate([np.zeros(0, dtype=np.int64), *(facets.keys for facets in named if facets is not None)])
    tied = np.isin(one.keys, keys) | np.isin(other.keys, keys)
    for flow in flows:
        if flow.region is not None:
            tied |= np.isin(one.cell, flow.region) != np.isin(other.cell, flow.region)
    return tied


def _divide(one: Ints, other: Ints, weights: Ints, count: int) -> Ints:
    """A rank for each vertex of a graph, given the two ends of its edges. No rank is left without one."""
    import pymetis

    size, apart = len(weights), one != other
    if count == 1:
        return np.zeros(size, dtype=np.int32)
    graph = csr_array((np.ones(apart.sum(), dtype=np.int32), (one[apart], other[apart])), shape=(size, size))
    graph = (graph + graph.T).tocsr()
    starts, ends, weights = (a.astype(pymetis.zero_copy_dtype()) for a in (graph.indptr, graph.indices, weights))
    found = pymetis.part_graph(count, pymetis.CSRAdjacency(starts, ends), vweights=weights)
    ranks = np.array(found.vertex_part, dtype=np.int32)
    for idle in np.flatnonzero(np.bincount(ranks, minlength=count) == 0):
        ranks[np.argmax(ranks == np.bincount(ranks).argmax())] = idle
    return ranks


def _moved(
    setup: Setup, mesh: Mesh, origin: Ints, facets: Callable[[Facets], Facets], vertices: Callable[[Ints], Ints]
) -> Setup:
    """The setup on a mesh whose cells lie in the `origin` cells of its own."""
    changes: dict[str, Any] = {}
    for field in fields(setup):
        if isinstance(data := getattr(setup, field.name), Coefficient) and data.piece_of is not None:
            changes[field.name] = replace(data, piece_of=data.piece_of[origin])
    conditions = []
    for condition in setup.conditions:
        own = facets(condition.facets)
        interior = np.isin(own.keys, facets(condition.facets[condition.interior]).keys)
        lone = None if condition.vertices is None else vertices(condition.vertices)
        conditions.append(replace(condition, facets=own, interior=interior, vertices=lone))
    measurements = {
        name: replace(
            item,
            region=None if item.region is None else np.flatnonzero(np.isin(origin, item.region)),
            boundary=None if item.boundary is None else facets(item.boundary),
        )
        for name, item in setup.measurements.items()
    }
    return replace(setup, mesh=mesh, conditions=tuple(conditions), measurements=measurements, **changes)


def refined(team: Team, part: Part, vertices: Numbering, times: int) -> tuple[Setup, Numbering]:
    """A part with every edge halved `times` over, and the numbers of its vertices. Cuts are not in its `exterior`."""
    setup, exterior = part.setup, part.exterior
    for _ in range(times):
        mesh = setup.mesh
        vertices = number_shared(team, mesh, vertices, 2, *number_nodes(mesh, 2))
        step = refine(mesh)
        setup, exterior = _moved(setup, step.mesh, step.parent, step.facets, lambda kept: kept), step.facets(exterior)
    # A part judges rounding, and words its messages, by the size of the whole.
    vars(setup.mesh).update(exterior=exterior, bounds=part.bounds)
    return setup, vertices
