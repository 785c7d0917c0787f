"""Curve the cells along a true boundary without turning any of them inside out."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from fem.arrays import Bools, Floats, Ints
from fem.errors import place
from fem.mesh import topology
from fem.mesh.mapping import cofactors
from fem.mesh.mesh import Curvature, Mesh
from fem.mesh.nodes import number_nodes
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets

Snap = Callable[[Floats, Floats], Floats]

FALLS_SHORT = "the mesh falls short of the curved surface"

_LEAST_JACOBIAN = 0.05
"""A cell counts as tangled where its Jacobian falls below this share of the straight cell's."""
_AIMED_JACOBIAN = 0.25


def surface_facets(mesh: Mesh) -> Facets:
    """The facets that lie on a true surface: the exterior, named boundaries and the borders of regions."""
    keys = [facets.keys for facets in (mesh.exterior, *mesh.boundaries.values())]
    for cells in mesh.regions.values():
        if len(cells) < len(mesh.cells):
            border = topology.pair_sides(mesh.cells[cells], mesh.reference)[0]
            keys.append(Facets(cells[border.cell], border.side).keys)
    return Facets.from_keys(np.unique(np.concatenate(keys)))


def bend(mesh: Mesh, snap: Snap, facets: Facets) -> Mesh:
    """Move the nodes of `facets` onto the true surface. Only the cells that touch them change.

    Where that would tangle a cell, its other mid-nodes give way. Failing that, it goes back towards its shape in
    `mesh`, and the result has a warning.
    """
    if not len(facets):
        return mesh
    element, corners = lagrange(mesh.cell_type, 2), mesh.cells.shape[1]
    touched = np.zeros(len(mesh.points), dtype=bool)
    touched[mesh.facet_corners(facets)] = True
    near = np.flatnonzero(touched[mesh.cells].any(axis=1))
    vertices, cells = np.unique(mesh.cells[near], return_inverse=True)
    layer = Mesh(mesh.points[vertices], cells.reshape(-1, corners), mesh.cell_type)
    numbers, count = number_nodes(layer, 2)
    given = np.empty((count, mesh.dimension))
    given[numbers] = mesh.quadratic_nodes(near)
    given[: len(vertices)] = layer.points

    on_facets = numbers[np.searchsorted(near, facets.cell)[:, None], element.side_nodes[facets.side]]
    spans = np.linalg.norm(np.ptp(given[on_facets], axis=1), axis=1)
    snapped = snap(_centred(given[on_facets]) if mesh.dimension == 2 else given[on_facets], 0.5 * spans)
    moves = np.linalg.norm(snapped - given[on_facets], axis=2) > _noise(mesh, spans)[:, None]
    if not moves.any():
        return mesh
    target = given.copy()
    target[on_facets[moves]] = snapped[moves]
    fixed = np.zeros(count, dtype=bool)
    fixed[on_facets] = fixed[: len(vertices)] = True
    positions = given + _blend(target - given, numbers, fixed, mesh.cell_type)

    tangled = _tangled(positions[numbers], mesh.cell_type)
    if tangled.any():
        # Nodes that the layer shares with the cells beyond it cannot give way.
        for node, owner in enumerate(element.owners):
            fixed[numbers[~touched[mesh.cells[near][:, owner]].any(axis=1), node]] = True
        normals = np.zeros_like(positions)
        if mesh.cell_type == "tetra":
            sliding, normals[sliding] = _within_planes(mesh, facets, on_facets, positions)
            fixed[sliding] = False
        _give_way(positions, numbers, fixed, normals, tangled, mesh.cell_type)
    warnings = tuple(warning for warning in mesh.warnings if not warning.startswith(FALLS_SHORT))
    short = np.intersect1d(_retreat(positions, given, numbers, mesh.cell_type), on_facets[moves])
    gaps = np.linalg.norm(positions[short] - target[short], axis=1)
    # A few tiny cells at the tip of a cone can never follow it, and need not.
    if gaps.max(initial=0) > 1e-4 * mesh.extent or len(short) > 0.05 * len(facets):
        warnings += (
            f"{FALLS_SHORT} at {len(short)} nodes, such as {place(target[short[gaps.argmax()]])},"
            " where following it would turn cells inside out. A smaller size there reduces the error.",
        )
    points = mesh.points.copy()
    points[vertices] = positions[: len(vertices)]
    blocks: list[tuple[Ints, Floats]] = [(near, positions[numbers])]
    if mesh.curvature is not None:
        beyond = ~touched[mesh.cells[mesh.curvature.cells]].any(axis=1)
        blocks.append((mesh.curvature.cells[beyond], mesh.curvature.nodes[beyond]))
    return with_nodes(replace(mesh, points=points, warnings=warnings), blocks)


def with_nodes(mesh: Mesh, blocks: Iterable[tuple[Ints, Floats]]) -> Mesh:
    """Give blocks of cells these degree-2 nodes. Only the cells that they bend are stored as curved."""
    all_cells, all_nodes = [np.empty(0, dtype=np.int32)], []
    for cells, nodes in blocks:
        nodes[:, : mesh.cells.shape[1]] = mesh.points[mesh.cells[cells]]
        spans = np.linalg.norm(nodes[:, 1] - nodes[:, 0], axis=1)
        bent = np.abs(nodes - _straight(nodes, mesh.cell_type)).max(axis=(1, 2)) > _noise(mesh, spans)
        all_cells.append(cells[bent])
        all_nodes.append(nodes[bent])
    cells = np.concatenate(all_cells)
    order = np.argsort(cells)
    return replace(mesh, curvature=Curvature(cells[order], np.concatenate(all_nodes)[order]) if len(cells) else None)


def _centred(edges: Floats) -> Floats:
    """Put mid-nodes (edge, node, axis) abreast of their chords' middles, where a parabola fits to fourth order."""
    chords = edges[:, 1] - edges[:, 0]
    along = ((edges[:, 2] - edges[:, 0]) * chords).sum(axis=1) / (chords**2).sum(axis=1)
    edges[:, 2] -= (along - 0.5)[:, None] * chords
    return edges


def _noise(mesh: Mesh, spans: Floats) -> Floats:
    return np.asarray(1e-12 * spans + 8 * np.finfo(float).eps * np.abs(mesh.bounds).max())


def _straight(nodes: Floats, cell_type: str) -> Floats:
    weights = lagrange(cell_type, 2).corner_weights
    return np.asarray(nodes[:, :1] + weights @ (nodes[:, : weights.shape[1]] - nodes[:, :1]))


def _blend(shifts: Floats, numbers: Ints, fixed: Bools, cell_type: str) -> Floats:
    """Shift the centre of each free edge, face and cell as its border does, by transfinite interpolation."""
    owners = [set(owner) for owner in lagrange(cell_type, 2).owners]
    for node, owner in enumerate(owners):
        if border := [other for other, inner in enumerate(owners) if inner < owner]:
            free = numbers[~fixed[numbers[:, node]]]
            weights = np.array([-((-0.5) ** np.log2(len(owner) / len(owners[other]))) for other in border])
            shifts[free[:, node]] = weights @ shifts[free[:, border]]
    return shifts


def _jacobians(nodes: Floats, cell_type: str) -> tuple[Floats, Floats, Floats]:
    """Determinants (cell, sample) over those of the straight cells, their slopes by the Jacobian, and the gradients."""
    gradients = lagrange(cell_type, 2).tabulate(lagrange(cell_type, 4).nodes)[1]
    offsets = nodes - nodes[:, :1]
    both = np.tensordot(np.stack([offsets, _straight(offsets, cell_type)]), gradients, (2, 1)).swapaxes(2, 3)
    minors = cofactors(both)
    curved, straight = (both[..., 0] * minors[..., 0]).sum(axis=-1)
    straight = np.maximum(np.abs(straight), np.finfo(float).tiny ** 0.25)
    return curved / straight, minors[0] / straight[..., None, None], gradients


def _tangled(nodes: Floats, cell_type: str) -> Bools:
    """Which cells are inside out somewhere, or nearly so."""
    element = lagrange(cell_type, 2)
    doubtful = np.arange(len(nodes))
    if element.cell.simplex:
        # In reference coordinates, mid-nodes that move by under 0.03 change the Jacobian by a norm below 1/2.
        edges = nodes[:, 1 : nodes.shape[2] + 1] - nodes[:, :1]
        minors = cofactors(edges)
        shifts = np.linalg.norm((nodes - _straight(nodes, cell_type)) @ minors.swapaxes(1, 2), axis=2).max(axis=1)
        doubtful = np.flatnonzero(shifts >= 0.03 * (edges[:, 0] * minors[:, 0]).sum(axis=1))
    tangled = np.zeros(len(nodes), dtype=bool)
    for start in range(0, len(doubtful), 2048):
        part = doubtful[start : start + 2048]
        tangled[part] = _jacobians(nodes[part], cell_type)[0].min(axis=1) < _LEAST_JACOBIAN
    return tangled


def _within_planes(mesh: Mesh, facets: Facets, nodes: Ints, positions: Floats) -> tuple[Ints, Floats]:
    """The mid-nodes between two triangles of one flat face, which may slide in it, and its normal at each."""
    offsets = positions[nodes] - positions[nodes[:, :1]]
    normals = np.cross(offsets[:, 1], offsets[:, 2])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    flat = np.abs(offsets @ normals[..., None]).max(axis=(1, 2)) < 1e-9 * np.abs(offsets).max(axis=(1, 2))
    middles = nodes[:, 3:]
    order = np.argsort(middles.ravel())
    twice = np.bincount(middles.ravel())[middles.ravel()[order]] == 2
    one, other = (order[twice] // 3).reshape(-1, 2).T
    same = flat[one] & flat[other] & (np.abs((normals[one] * normals[other]).sum(axis=1)) > 1 - 1e-14)
    for boundary in mesh.boundaries.values():
        member = np.isin(facets.keys, boundary.keys)
        same &= member[one] == member[other]
    return middles.ravel()[order[twice][::2]][same], normals[one[same]]


def _give_way(positions: Floats, numbers: Ints, fixed: Bools, normals: Floats, tangled: Bools, cell_type: str) -> None:
    """Move the free mid-nodes of tangled cells, across their `normals` if any, to raise the Jacobians round them."""
    from scipy.optimize import minimize

    free = np.unique(numbers[tangled])
    free = free[~fixed[free]]
    if not len(free):
        return
    cells = numbers[np.isin(numbers, free).any(axis=1)]
    start = positions[free]
    spans = np.zeros(len(positions))
    spans[cells] = np.linalg.norm(np.ptp(positions[cells], axis=1), axis=1)[:, None]
    steps = 0.02 * spans[free, None, None] * (np.eye(start.shape[1]) - normals[free, None] * normals[free, :, None])

    def shortfall(shifts: Floats) -> tuple[float, Floats]:
        positions[free] = start + (steps @ shifts.reshape(*start.shape, 1))[..., 0]
        ratios, slopes, gradients = _jacobians(positions[cells], cell_type)
        lack = np.minimum(ratios - _AIMED_JACOBIAN, 0)
        total = np.zeros_like(positions)
        np.add.at(
            total, cells, np.einsum("cqij,qnj->cni", 2 * lack[..., None, None] * slopes, gradients, optimize=True)
        )
        return float((lack**2).sum()), (steps @ total[free, :, None]).ravel()

    shortfall(minimize(shortfall, np.zeros(start.size), jac=True, method="L-BFGS-B", options={"maxiter": 60}).x)


def _retreat(positions: Floats, given: Floats, numbers: Ints, cell_type: str) -> Ints:
    """Take the nodes of tangled cells back towards where they were given. Returns the nodes that went back."""
    moved = np.zeros(len(positions), dtype=bool)
    suspects = numbers
    for step in range(100):
        nodes = np.unique(suspects[_tangled(positions[suspects], cell_type)])
        nodes = nodes[(positions[nodes] != given[nodes]).any(axis=1)]
        if not len(nodes):
            break
        positions[nodes] = given[nodes] + (0.8 if step < 15 else 0.0) * (positions[nodes] - given[nodes])
        moved[nodes] = True
        suspects = numbers[moved[numbers].any(axis=1)]
    return np.flatnonzero(moved)
