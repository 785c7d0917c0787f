"""The one path from raw nodes and cells to a checked `Mesh`."""

from dataclasses import replace

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError, place
from fem.mesh import checks
from fem.mesh.cellset import CellSet, bend_like_neighbours
from fem.mesh.contact import contact_warnings
from fem.mesh.export import to_raw
from fem.mesh.groups import Groups
from fem.mesh.kinds import kind_of
from fem.mesh.mesh import Coordinates, Geometry, Mesh
from fem.mesh.raw import Group, RawMesh
from fem.mesh.splitting import split
from fem.mesh.topology import survey_sides

__all__ = ["Group", "RawMesh", "build_mesh", "to_simplices"]


def build_mesh(
    raw: RawMesh, *, scale: float = 1.0, coordinates: Coordinates = "cartesian", geometry: Geometry | None = None
) -> Mesh:
    """Repair what is harmless, refuse what is not, and keep every cell of the highest dimension and every group."""
    return _build(raw, scale, coordinates, geometry, simplices=False)


def to_simplices(mesh: Mesh) -> Mesh:
    """The same mesh in triangles or tetrahedra, with its groups and curvature. Vertices keep their numbers."""
    if mesh.reference.simplex:
        return mesh
    return replace(_build(to_raw(mesh), 1.0, mesh.coordinates, mesh.geometry, simplices=True), warnings=mesh.warnings)


def _build(raw: RawMesh, scale: float, coordinates: Coordinates, geometry: Geometry | None, *, simplices: bool) -> Mesh:
    if not (np.isfinite(scale) and scale > 0):
        raise InputError(f"the scale must be a positive number, not {scale}.", key="scale")
    raw = _validated(raw)
    dimension = max((kind_of(name).dimension for name, cells in raw.blocks if len(cells)), default=0)
    if dimension == 0:
        raise InputError("the mesh has no cells.")
    body = [n for n, (name, cells) in enumerate(raw.blocks) if len(cells) and kind_of(name).dimension == dimension]
    points = _in_own_space(raw, body, dimension) * scale
    for block in body:
        _sort_nodes(raw, block, points)
    # A cell that is listed twice clashes with itself, so only a mesh with clashes is searched for repeats.
    for merge in (False, True):
        sets, rows = _gather(raw, body, points, merge=merge)
        pieces = split(sets, points) if simplices or len(sets) > 1 or _needs_split(sets[0]) else None
        notices = [_split_notice(sets)] if pieces else []
        cells = pieces.cells if pieces else sets[0]
        vertices, numbers = _drop_unused(cells, pieces.points if pieces else points)
        notices += checks.orient(cells, vertices)
        mesh = checks.bare_mesh(cells, vertices)
        del sets, cells
        exterior, clashes = survey_sides(mesh.cells, mesh.reference)
        if not len(clashes):
            break
    checks.refuse_overlaps(mesh, clashes)
    vars(mesh)["exterior"] = exterior
    groups = Groups(raw, mesh, numbers, rows, pieces)
    mesh = replace(
        mesh,
        regions=groups.regions,
        boundaries=groups.boundaries,
        node_sets=groups.node_sets,
        coordinates=coordinates,
        geometry=geometry,
        warnings=tuple(dict.fromkeys(raw.notices + notices + groups.warnings + contact_warnings(mesh))),
    )
    vars(mesh)["exterior"] = exterior  # Spares the cached property a second search.
    return mesh


def _validated(raw: RawMesh) -> RawMesh:
    """A copy that may be changed, whose arrays have the shapes and ranges that they should."""
    points = np.asarray(raw.points, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or (points.size and not 1 <= points.shape[1] <= 3):
        raise InputError(f"each node needs 1 to 3 coordinates, but the nodes have the shape {points.shape}.")
    blocks: list[tuple[str, Ints]] = []
    for name, given in raw.blocks:
        kind, cells = kind_of(name), np.asarray(given)
        if not cells.size:
            cells = np.zeros((0, kind.corners), dtype=np.int32)
        if cells.ndim != 2 or cells.shape[1] not in kind.sizes or cells.dtype.kind not in "iu":
            raise InputError(f"the {name} cells are not rows of node numbers of the right length.")
        _check_nodes(cells, len(points), f"a {name} cell")
        blocks.append((name, cells.astype(np.int32, copy=False)))
    node_sets: dict[str, Ints] = {
        name: np.asarray(nodes, dtype=np.int64).ravel() for name, nodes in raw.node_sets.items()
    }
    for name, nodes in node_sets.items():
        _check_nodes(nodes, len(points), f'the node set "{name}"')
    return RawMesh(points, blocks, [Group(*group) for group in raw.groups], node_sets, list(raw.notices))


def _check_nodes(nodes: Ints, count: int, what: str) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
        raise InputError(f"{what} refers to a node that does not exist: there are {count} nodes.")


def _in_own_space(raw: RawMesh, body: list[int], dimension: int) -> Floats:
    """The nodes without the coordinates that are constant over a line or a plane mesh."""
    points = raw.points
    if points.shape[1] < dimension:
        raise InputError(f"the cells are {dimension}D, but the nodes have only {points.shape[1]} coordinates.")
    if points.shape[1] == dimension and np.abs(points).max() < 1e90:
        return points
    used = np.zeros(len(points), dtype=bool)
    for block in body:
        used[raw.blocks[block][1]] = True
    inside = points[used]
    if not (sound := (np.abs(inside) < 1e90).all(axis=1)).all():
        raise InputError(f"a node is at {place(inside[sound.argmin()])}, which is not a finite position.")
    spans = np.array([np.ptp(axis) for axis in inside.T])
    constant = spans <= 1e-6 * spans.max() + 8 * np.finfo(float).eps * np.abs(inside).max()
    if (~constant).sum() > dimension:
        raise InputError(_not_flat(inside, dimension))
    axes = np.sort(np.argsort(-spans, kind="stable")[:dimension])
    if axes[-1] >= dimension:
        theirs, ours = (" and ".join("xyz"[axis] for axis in which) for which in (axes, range(dimension)))
        raw.notices.append(f"the mesh extends only along {theirs} in the file; here that is called {ours}.")
    return points[:, axes]


def _not_flat(points: Floats, dimension: int) -> str:
    spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if len(spread) <= dimension or spread[dimension] < 1e-6 * spread[0]:
        shape, target = ("line", "onto the x axis") if dimension == 1 else ("plane", "into the xy plane")
        return f"the mesh lies in a tilted {shape}. Rotate it {target}."
    found, missing = (
        ("curve with no area", "Surface") if dimension == 1 else ("curved surface with no volume", "Volume")
    )
    return (
        f"the mesh is a {found}: it has no {dimension + 1}D cells. Mesh the inside too. Once there are physical groups"
        f" Gmsh saves only their cells, so it may be a Physical {missing} that is missing."
    )


def _sort_nodes(raw: RawMesh, block: int, points: Floats) -> None:
    """Mend second-order cells that a converter left in another format's node order, judging by where the nodes lie."""
    name, cells = raw.blocks[block]
    kind = kind_of(name)
    size = min(cells.shape[1], len(kind.owners))
    if size == kind.corners:
        return
    nodes = points[cells[:: max(1, len(cells) // 200), :size]]
    nodes = nodes - nodes[:, :1]
    straight = kind.weights[kind.corners : size] @ nodes[:, : kind.corners]
    distances = np.linalg.norm(straight[:, :, None] - nodes[:, None, kind.corners :], axis=3).sum(axis=0)
    order = distances.argmin(axis=1)
    moved = order != np.arange(len(order))
    if len(set(order)) == len(order) and 2 * distances.min(axis=1)[moved].sum() < distances.diagonal()[moved].sum():
        raw.blocks[block] = name, cells[:, [*range(kind.corners), *(kind.corners + order)]]
        raw.notices.append(f"the {name} cells listed their nodes in another format's order, which was put right.")


def _gather(raw: RawMesh, body: list[int], points: Floats, *, merge: bool) -> tuple[list[CellSet], dict[int, Ints]]:
    """One set for each kind of cell and the numbers of each block's cells through all sets."""
    blocks = {n: CellSet.from_nodes(kind_of(raw.blocks[n][0]), raw.blocks[n][1], points) for n in body}
    if curved := [one for one in blocks.values() if len(one.curved)]:
        for n, one in blocks.items():
            if raw.blocks[n][1].shape[1] == one.kind.corners:
                blocks[n] = bend_like_neighbours(one, curved)
    sets: list[CellSet] = []
    rows: dict[int, Ints] = {}
    total = 0
    for kind in dict.fromkeys(one.kind for one in blocks.values()):
        members = {n: one for n, one in blocks.items() if one.kind is kind}
        cells = CellSet.join(list(members.values()))
        cells, numbers = cells.without_repeats() if merge else (cells, np.arange(len(cells.corners)))
        numbers += total
        ends = np.cumsum([len(one.corners) for one in members.values()])
        rows.update(zip(members, np.split(numbers, ends[:-1]), strict=True))
        sets.append(cells)
        total += len(cells.corners)
    return sets, rows


def _needs_split(cells: CellSet) -> bool:
    return not cells.kind.simplex and (cells.kind.name in ("wedge", "pyramid") or bool(cells.collapsed().any()))


def _split_notice(sets: list[CellSet]) -> str:
    counts = " and ".join(f"{len(one.corners)} {one.kind.name}" for one in sets if not one.kind.simplex)
    target = "triangles" if sets[0].kind.dimension == 2 else "tetrahedra"
    return f"{counts} cells were split into {target}, so that all cells are of one type that the solvers take."


def _drop_unused(cells: CellSet, points: Floats) -> tuple[Floats, Ints]:
    """Keep only corners, in their order. Returns them and each old node's new number, or -1."""
    used = np.zeros(len(points), dtype=bool)
    for start in range(0, len(cells.corners), 2**15):
        used[cells.corners[start : start + 2**15].astype(np.intp)] = True
    numbers = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
    if not used.all():
        cells.corners, points = numbers[cells.corners], points[used]
    return np.ascontiguousarray(points), numbers
