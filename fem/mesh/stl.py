"""A closed STL surface as a Gmsh model: smooth faces between sharp edges, round solids with their cavities."""

import re
from typing import Any

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError, place
from fem.mesh import topology
from fem.mesh.gmsh_model import Frame, Groups, Model, entity_tags, unit_scale
from fem.mesh.gmsh_session import checked, set_options
from fem.mesh.raw import Numbering, by_label

_SHARP = np.radians(29)
_EDGES = np.array([[0, 1], [1, 2], [2, 0]])
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def load_stl(gmsh: Any, content: bytes, scale: float) -> Model:
    from scipy.spatial import KDTree

    corners, sections, names = _parse(content)
    low = corners.min(axis=(0, 1))
    unit = unit_scale(max(float(np.ptp(corners, axis=(0, 1)).max()), 1e-300))
    frame = Frame(low * scale, unit * scale)
    points, triangles = _welded((corners - low) / unit)
    sound = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    triangles, sections = triangles[sound], sections[sound]
    neighbours = _neighbours(points, triangles, frame)
    triangles, shells = _oriented(triangles, neighbours)
    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1) / 2
    one, other = neighbours.T
    smooth = (normals[one] * normals[other]).sum(axis=1) > 4 * np.cos(_SHARP) * areas[one] * areas[other]
    faces = topology.pieces(neighbours[smooth & (sections[one] == sections[other])], len(triangles))

    for face, rows in by_label(faces):
        gmsh.model.addDiscreteEntity(2, face + 1)
        if face == 0:
            gmsh.model.mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
        gmsh.model.mesh.addElementsByType(face + 1, 2, [], triangles[rows].ravel() + 1)
    checked(gmsh, gmsh.model.mesh.classifySurfaces, _SHARP, True, True, _SHARP)
    checked(gmsh, gmsh.model.mesh.createGeometry)
    set_options(gmsh, {"Mesh.MinimumCurveNodes": 2})

    # Gmsh cuts faces into patches that it can flatten. Find a triangle of each patch.
    patches = np.array(entity_tags(gmsh, 2))
    centres = [gmsh.model.mesh.getBarycenters(2, patch, False, True)[:3] for patch in patches]
    sample = KDTree(corners.mean(axis=1)).query(centres)[1]
    volumes = np.abs(np.bincount(shells, (corners[:, 0] * normals).sum(axis=1))) / 6
    if volumes.min() < 1e-12:
        raise InputError("the surface encloses no volume.")
    solids = _solids(corners, shells, volumes)
    groups: Groups = {}
    for number, walls in enumerate(solids, 1):
        loops = [gmsh.model.geo.addSurfaceLoop(patches[shells[sample] == wall]) for wall in walls]
        groups[3, f"solid_{number}"] = [gmsh.model.geo.addVolume(loops)]
    gmsh.model.geo.synchronize()
    middles = np.column_stack([np.bincount(faces, areas * axis) for axis in corners.mean(axis=1).T])
    totals = np.bincount(faces, areas)
    order = np.lexsort(np.round(np.column_stack([middles / totals.clip(1e-300)[:, None], totals]), 6).T[::-1])
    for number, face in enumerate(order, 1):
        groups[2, f"face_{number}"] = patches[faces[sample] == face].tolist()
    for section, name in enumerate(names):
        if name and len(names) > 1:
            groups.setdefault((2, name), []).extend(patches[sections[sample] == section].tolist())
    volume = sum(volumes[walls[0]] - volumes[walls[1:]].sum() for walls in solids)
    return Model(frame, groups, float(volume), float(areas.sum()), turning=_turning(gmsh))


def _parse(content: bytes) -> tuple[Floats, Ints, list[str]]:
    """The corners (triangle, corner, axis), the section of the file that each triangle is in, and their names."""
    count = int.from_bytes(content[80:84], "little")
    is_text = re.match(rb"(\xef\xbb\xbf)?\s*solid", content, re.IGNORECASE) and b"\0" not in content
    if not is_text and count and len(content) >= 84 + 50 * count:
        blocks, names = [np.frombuffer(content, _RECORD, count, 84)["corners"].astype(float)], [""]
    else:
        text = content.decode("utf-8-sig", errors="replace") if is_text else ""
        found = re.findall(r"^[ \t]*solid([^\n]*)(.*?)endsolid", text, re.IGNORECASE | re.DOTALL | re.MULTILINE)
        names = [name.strip() for name, _ in found]
        vertex = re.compile(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)", re.IGNORECASE)
        try:
            blocks = [np.array(vertex.findall(body), dtype=float).reshape(-1, 3, 3) for _, body in found]
        except ValueError:
            blocks = []
    if not sum(map(len, blocks)) or not all(np.isfinite(block).all() for block in blocks):
        raise InputError("this is not an STL file, or it is cut off or damaged.")
    return np.concatenate(blocks), np.repeat(np.arange(len(blocks)), list(map(len, blocks))), names


def _welded(corners: Floats) -> tuple[Floats, Ints]:
    """Join corners that differ by no more than single-precision round-off."""
    from scipy.spatial import KDTree

    points, numbers = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    same = topology.pieces(KDTree(points).query_pairs(2e-7, output_type="ndarray"), len(points))
    return points[np.unique(same, return_index=True)[1]], same[numbers].reshape(-1, 3)


def _neighbours(points: Floats, triangles: Ints, frame: Frame) -> Ints:
    """The two triangles at each edge."""
    numbers, _ = topology.number_entities(triangles, _EDGES) if len(triangles) else (triangles, 0)
    uses = np.bincount(numbers.ravel())[numbers]
    if not len(triangles):
        raise InputError("the surface encloses no volume.")
    if (uses != 2).any():
        triangle, edge = np.argwhere(uses != 2)[0]
        where = place(frame.outward(points[triangles[triangle, _EDGES[edge]]].mean(axis=0)))
        fault = "has a hole" if uses[triangle, edge] == 1 else f"has {uses[triangle, edge]} triangles on one edge"
        raise InputError(f"the surface is not that of a solid: it {fault} at {where}. Repair it, or use STEP.")
    return np.argsort(numbers.ravel(), kind="stable").reshape(-1, 2) // 3


def _oriented(triangles: Ints, neighbours: Ints) -> tuple[Ints, Ints]:
    """Triangles that turn the same way as their neighbours, and the closed shell that each is in."""
    count = len(triangles)
    one, other = (triangles[side][:, _EDGES] for side in neighbours.T)
    clash = (one[:, :, None] == other[:, None]).all(axis=3).any(axis=(1, 2))
    # Each triangle is here twice, as given and flipped; a piece of this graph is one consistent choice.
    links = neighbours + np.column_stack([0 * clash, count * clash])
    kept, flipped = topology.pieces(np.concatenate([links, (links + count) % (2 * count)]), 2 * count).reshape(2, -1)
    return np.where((kept > flipped)[:, None], triangles[:, ::-1], triangles), topology.pieces(neighbours, count)


def _solids(corners: Floats, shells: Ints, volumes: Floats) -> list[list[int]]:
    """For each solid, its outer shell and then those of its cavities."""
    inside = np.zeros((len(volumes), len(volumes)), dtype=bool)
    for shell, rows in by_label(shells):
        a, b, c = (corners - corners[rows[0]].mean(axis=0)).swapaxes(0, 1)
        a, b, c = (ray / np.linalg.norm(ray, axis=1, keepdims=True).clip(1e-300) for ray in (a, b, c))
        # Half the solid angle of each triangle (Van Oosterom and Strackee): 2π in all round a point inside.
        angles = np.arctan2((a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1))
        inside[shell] = (np.abs(np.bincount(shells, angles)) > 1.5 * np.pi) & (volumes > volumes[shell])
    depth = inside.sum(axis=1)
    outer = sorted(np.flatnonzero(depth % 2 == 0), key=lambda shell: tuple(corners[shells == shell].min(axis=(0, 1))))
    return [[int(shell), *np.flatnonzero(inside[:, shell] & (depth == depth[shell] + 1)).tolist()] for shell in outer]


def _turning(gmsh: Any) -> dict[int, tuple[float, float]]:
    """The length of each curve, and the angle through which it turns."""
    labels, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    found, points, numbering = {}, coordinates.reshape(-1, 3), Numbering(labels.astype(np.int64))
    for curve in entity_tags(gmsh, 1):
        ends = points[numbering.rows(gmsh.model.mesh.getElementsByType(1, curve)[1].astype(np.int64))].reshape(-1, 2, 3)
        steps = ends[:, 1] - ends[:, 0]
        lengths = np.linalg.norm(steps, axis=1)
        cosines = np.abs((steps[1:] * steps[:-1]).sum(axis=1)) / (lengths[1:] * lengths[:-1]).clip(1e-300)
        found[curve] = float(lengths.sum()), float(np.arccos(cosines.clip(0, 1)).sum())
    return found
