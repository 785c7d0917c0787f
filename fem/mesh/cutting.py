"""Quadrature for data that jump or kink inside cells: cut cells are halved again and again along the cut."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import permutations, product

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.mesh.mapping import Patch, Support, patches
from fem.mesh.mesh import Mesh
from fem.mesh.quadrature import rule
from fem.mesh.reference import CELLS, ReferenceCell, lagrange

Branches = Callable[[Patch], Ints | None]
"""Numbers the smooth piece of the data at each point of a patch."""

_DEPTH = {1: 36, 2: 7, 3: 3}
_PER_PATCH = 2**12


def cut_patches(
    mesh: Mesh, support: Support, order: int, branches: Branches, budget: int, *, jumps: bool = True
) -> Iterator[Patch]:
    """Like `patches`, but a cut cell appears many times, with about `budget` parts at most for each patch.

    Without `jumps` there are only kinks, whose error falls twice as fast with each halving.
    """
    for patch in patches(mesh, support, order):
        shape = mesh.reference if patch.side is None else CELLS[mesh.reference.side_name]
        if shape.dimension == 0:
            yield patch
            continue
        assert patch.rows is not None
        cut = _is_cut(Patch(mesh, patch.cells, _embed(patch, _probes(shape, 4))), branches)
        if not cut.all():
            yield Patch(mesh, patch.cells[~cut], patch.reference, patch.weights, patch.side, patch.rows[~cut])
        if cut.any():
            deepest = _DEPTH[shape.dimension] if jumps else (_DEPTH[shape.dimension] + 1) // 2
            yield from _subdivided(patch, np.flatnonzero(cut), shape, order, branches, budget, deepest)


def _subdivided(
    patch: Patch, which: Ints, shape: ReferenceCell, order: int, branches: Branches, budget: int, deepest: int
) -> Iterator[Patch]:
    assert patch.rows is not None
    dimension = shape.dimension
    child_origins, child_axes = _children(shape)
    origins, axes = np.zeros((len(which), dimension)), np.tile(np.eye(dimension), (len(which), 1, 1))
    leaves = []
    for depth in range(1, deepest + 1):
        origins = (origins[:, None] + child_origins @ axes).reshape(-1, dimension)
        axes = (child_axes @ axes[:, None]).reshape(-1, dimension, dimension)
        which = np.repeat(which, len(child_origins))
        cut = np.zeros(len(which), dtype=bool)
        if depth < deepest and len(which) * len(child_origins) < 2 * budget:
            probes = _embed(patch, origins[:, None] + _probes(shape, 2) @ axes)
            cut = _is_cut(Patch(patch.mesh, patch.cells[which], probes), branches)
        leaves.append((which[~cut], origins[~cut], axes[~cut], np.full((~cut).sum(), 0.5 ** (depth * dimension))))
        which, origins, axes = which[cut], origins[cut], axes[cut]
        if not len(which):
            break
    # From the third halving on, parts are so small and so many that a low rule serves.
    for levels, exact in ((leaves[:2], order + 2), (leaves[2:], order + 2 if dimension == 1 else 4)):
        if not levels:
            continue
        points, weights = rule(shape.name, exact)
        which, origins, axes, shares = (np.concatenate(column) for column in zip(*levels, strict=True))
        for start in range(0, len(which), _PER_PATCH):
            part = slice(start, start + _PER_PATCH)
            reference, rows = _embed(patch, origins[part, None] + points @ axes[part]), which[part]
            yield Patch(
                patch.mesh, patch.cells[rows], reference, shares[part, None] * weights, patch.side, patch.rows[rows]
            )


def _is_cut(patch: Patch, branches: Branches) -> Bools:
    found = branches(patch)
    return np.zeros(len(patch.cells), dtype=bool) if found is None else np.asarray((found != found[:, :1]).any(axis=1))


def _embed(patch: Patch, points: Floats) -> Floats:
    return points if patch.side is None else patch.mesh.reference.on_side(patch.side, points)


def _probes(shape: ReferenceCell, degree: int) -> Floats:
    """Points drawn in a little, so that a cut along the cell's own side does not count."""
    return np.asarray(shape.centre + (1 - 1e-7) * (lagrange(shape.name, degree).nodes - shape.centre))


@cache
def _children(shape: ReferenceCell) -> tuple[Floats, Floats]:
    """Origins (child, axis) and edge vectors (child, edge, axis) of the 2^d equal parts of a reference cell."""
    dimension = shape.dimension
    offsets = np.array(list(product((0.0, 0.5), repeat=dimension)))
    if not shape.simplex:
        return offsets, np.tile(np.eye(dimension) / 2, (len(offsets), 1, 1))
    # Freudenthal's: walk the half-size cubes along each order of the axes, and keep what has y1 > y2 > y3.
    walks = [np.cumsum([offset, *steps], axis=0) for offset in offsets for steps in permutations(np.eye(dimension) / 2)]
    kept = np.array([walk for walk in walks if (np.diff(walk.mean(axis=0)) < 0).all()])
    corners = -np.diff(kept, axis=2, append=0)
    return corners[:, 0], corners[:, 1:] - corners[:, :1]
