"""Conforming splits of quadrilaterals, hexahedra, prisms and pyramids into simplices.

The vertices are ranked, and every four-sided face is cut along the diagonal through its lowest, so neighbours agree.
A solid is then the cone from its own lowest vertex over the faces opposite, or from its centre where that would fold.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.errors import InputError, place
from fem.mesh.cellset import CellSet, signed_volumes
from fem.mesh.kinds import KINDS, Kind

_HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])
# Ranking along a direction cuts the two sides of a thin, warped layer alike. None lies in a plane of a regular grid.
_DIRECTIONS = np.sqrt([[2, 3, 5], [7, 2, 3], [3, 11, 2], [5, 7, 3]]) * [[1, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]]


class Split(NamedTuple):
    """Simplices, the cell that each came from in rising order, the points with any new ones last, and their ranks."""

    cells: CellSet
    parents: Ints
    points: Floats
    ranks: Ints


def split(sets: list[CellSet], points: Floats) -> Split:
    """Split cells, which are numbered through all the sets, under the first ranking that folds none."""
    offsets = np.nan_to_num(points - points[sets[0].corners[0, 0]], posinf=0, neginf=0)
    for direction in _DIRECTIONS:
        ranks = (offsets @ direction[: points.shape[1]]).argsort().argsort()
        pieces, parents, total, extended = [], [], 0, points
        try:
            for cells in sets:
                simplices, origins, extended = _split_kind(cells, extended, ranks)
                pieces.append(simplices)
                parents.append(total + origins)
                total += len(cells.corners)
        except InputError as error:
            failure = error
        else:
            return Split(CellSet.join(pieces), np.concatenate(parents), extended, ranks)
    raise failure


def _split_kind(cells: CellSet, points: Floats, ranks: Ints) -> tuple[CellSet, Ints, Floats]:
    kind, corners = cells.kind, cells.corners
    if kind.simplex:
        return cells, np.arange(len(corners)), points
    parents, local = _cut_quads(corners, points) if kind.dimension == 2 else _cones(kind, ranks[corners], centre=False)
    parents, local = _proper(corners, parents, local)
    folded = _folded(points, corners, parents, local)
    if kind.dimension == 3 and folded.any():
        centres = points[corners].mean(axis=1)
        if kind.name == "hexahedron":
            centres[cells.curved] += cells.bulges[:, -1]
        again = np.flatnonzero(folded)
        corners = np.column_stack([corners, len(points) - 1 + np.cumsum(folded)]).astype(np.int32)
        points = np.concatenate([points, centres[again]])
        rows, cones = _cones(kind, ranks[corners[again, :-1]], centre=True)
        rows, cones = _proper(corners, again[rows], cones)
        keep = ~folded[parents]
        parents, local = np.concatenate([parents[keep], rows]), np.concatenate([local[keep], cones])
        folded = _folded(points, corners, parents, local)
    if folded.any():
        where = place(points[cells.corners[folded.argmax()]].mean(axis=0))
        raise InputError(f"the {kind.name} cell at {where} is flat, tangled or too distorted to split. Remesh it.")
    order = np.argsort(parents, kind="stable")
    parents, local = parents[order], local[order]
    simplex = KINDS["triangle" if kind.dimension == 2 else "tetra"]
    pieces = CellSet.straight(simplex, corners[parents[:, None], local], points.shape[1])
    if len(cells.curved):
        _bend(pieces, cells, parents, local, points)
    return pieces, parents, points


def split_faces(quads: Ints, ranks: Ints) -> tuple[Ints, Ints]:
    """The triangles into which `split` cuts four-sided faces: the face that each came from, and its nodes."""
    halves = _HALVES[ranks[quads].argmin(axis=1) % 2].reshape(-1, 3)
    parents, local = _proper(quads, np.repeat(np.arange(len(quads)), 2), halves)
    return parents, quads[parents[:, None], local]


def _cut_quads(corners: Ints, points: Floats) -> tuple[Ints, Ints]:
    """In the plane either diagonal conforms: take the shorter, unless it runs outside the cell."""
    areas = signed_volumes(points, corners[:, _HALVES].reshape(-1, 3)).reshape(-1, 2, 2)
    shares = areas.prod(axis=2) > 1e-3 * areas.sum(axis=2) ** 2
    lengths = np.linalg.norm(points[corners[:, :2]] - points[corners[:, 2:]], axis=2)
    second = np.where(shares.all(axis=1), lengths[:, 1] < (1 - 1e-6) * lengths[:, 0], areas.prod(axis=2).argmax(axis=1))
    return np.repeat(np.arange(len(corners)), 2), _HALVES[second].reshape(-1, 3)


def _cones(kind: Kind, ranks: Ints, *, centre: bool) -> tuple[Ints, Ints]:
    apex = np.full(len(ranks), kind.corners) if centre else ranks.argmin(axis=1)
    parents, local = [], []
    for face in map(np.array, kind.faces):
        rows = np.flatnonzero(centre | (ranks[:, face].min(axis=1) > ranks.min(axis=1)))
        for triangle in _triangles(face, ranks[rows]):
            parents.append(rows)
            local.append(np.column_stack([apex[rows], triangle]).astype(np.int8))
    return np.concatenate(parents), np.concatenate(local)


def _triangles(face: Ints, ranks: Ints) -> Iterator[Ints]:
    if len(face) == 3:
        yield np.broadcast_to(face, (len(ranks), 3))
    else:
        yield from face[_HALVES[ranks[:, face].argmin(axis=1) % 2]].swapaxes(0, 1)


def _proper(corners: Ints, parents: Ints, local: Ints) -> tuple[Ints, Ints]:
    """Leave out the simplices that vanish because their cell names a corner twice."""
    vertices = corners[parents[:, None], local]
    keep = np.all([one != other for one, other in combinations(vertices.T, 2)], axis=0)
    return parents[keep], local[keep]


def _folded(points: Floats, corners: Ints, parents: Ints, local: Ints) -> Bools:
    volumes = signed_volumes(points, corners[parents[:, None], local])
    totals = np.bincount(parents, volumes, len(corners))
    folded = totals == 0
    folded[parents[volumes * np.sign(totals)[parents] <= 1e-6 * np.abs(totals)[parents]]] = True
    return np.asarray(folded)


def _bend(pieces: CellSet, cells: CellSet, parents: Ints, local: Ints, points: Floats) -> None:
    """Lay each new edge through the middle of the edge, face or cell that it crosses, where that one is curved."""
    kind = cells.kind
    crossed = np.zeros((kind.corners + 1, kind.corners + 1), dtype=int)
    for number, owner in reversed(list(enumerate(kind.owners))):
        crossed[np.ix_(owner, owner)] = number
    within = np.array([[set(other) <= set(owner) for owner in kind.owners] for other in kind.owners])
    bent = cells.bulges.any(axis=2) @ within
    rows = np.flatnonzero(np.isin(parents, cells.curved))
    source = np.searchsorted(cells.curved, parents[rows])[:, None]
    one, other = np.array(pieces.kind.edges).T
    node = crossed[local[rows][:, one], local[rows][:, other]]
    corners = points[cells.corners[cells.curved]]
    middles = kind.weights @ (corners - corners[:, :1]) + cells.bulges
    ends = points[pieces.corners[rows]] - corners[source[:, 0], :1]
    bulges = (middles[source, node] - (ends[:, one] + ends[:, other]) / 2) * bent[source, node][..., None]
    keep = bulges.any(axis=(1, 2))
    pieces.curved, pieces.bulges = rows[keep], np.concatenate([np.zeros_like(ends), bulges], axis=1)[keep]
