"""One conforming body from solids that are added and subtracted: its mesh, its names and its true surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.mesh.bending import bend
from fem.mesh.gmsh_model import Frame, Groups, entity_tags, measure, read_model, unit_scale
from fem.mesh.gmsh_session import load_pygmsh, session, set_options
from fem.mesh.matching import match_opposite_sides
from fem.mesh.mesh import Mesh
from fem.mesh.primitives import Revolved, Solid, make_solid
from fem.mesh.sizing import Mesher, Parameters, Size, first_sound_mesh
from fem.mesh.snapping import Surface, distances, snap
from fem.mesh.topology import Facets
from fem.progress import report

_TABLE = "[[mesh.part]]"


@dataclass(frozen=True, eq=False)
class Part:
    """`name` is the region, or what the walls of a subtracted part are called. A shape on its own has none."""

    solid: Solid
    name: str = ""
    subtract: bool = False


@dataclass(frozen=True, eq=False)
class Body:
    """The geometry behind a mesh of shapes."""

    parts: tuple[Part, ...]
    wanted: Size
    size: float

    def remesh(self, factor: float) -> Mesh:
        return mesh_parts(self.parts, self.wanted.times(factor))

    def snap(self, points: Floats, reach: Floats) -> Floats:
        return snap(_surfaces(self.parts), points, reach)


def read_parts(tables: Sequence[Mapping[str, Any]], parameters: Parameters) -> tuple[Part, ...]:
    """Check the user's list of parts."""
    if not isinstance(tables, Sequence) or not tables or not all(isinstance(table, Mapping) for table in tables):
        raise InputError("expected a list of parts, each a table with a shape.", key=_TABLE)
    parts: list[Part] = []
    for number, table in enumerate(tables, 1):
        key, keys = f"{_TABLE} {number}", {name: value for name, value in table.items() if value is not None}
        if "shape" not in keys:
            raise InputError('a part needs a "shape".', key=key)
        region, subtract = keys.pop("region", None), keys.pop("subtract", False)
        if not isinstance(subtract, bool):
            raise InputError(f"expected true or false, not {subtract!r}.", key=f"{key} subtract")
        name = keys.pop("name", f"hole_{sum(part.subtract for part in parts) + 1}") if subtract else region
        solid = make_solid(keys.pop("shape"), keys, key, parameters)
        if (region is None) != subtract or name == "":
            raise InputError("a part needs either a region name or subtract = true.", key=key)
        if parts and len(solid.origin) != len(parts[0].solid.origin):
            raise InputError(f"this part is {len(solid.origin)}D, but the first is not.", key=key)
        parts.append(Part(solid, str(name), subtract))
    return tuple(parts)


def mesh_parts(parts: tuple[Part, ...], size: Size) -> Mesh:
    report("meshing")
    return first_sound_mesh(lambda finer: _curved(_straight_mesh(parts, size, finer)))


def _surfaces(parts: Sequence[Part]) -> list[Surface]:
    return [surface for part in parts for surface in part.solid.sides().values()]


def _curved(mesh: Mesh) -> Mesh:
    body = mesh.geometry
    assert isinstance(body, Body)
    if all(surface.flat for surface in _surfaces(body.parts)):
        return mesh
    keys = np.unique(np.concatenate([facets.keys for facets in mesh.boundaries.values()]))
    return bend(mesh, body.snap, Facets.from_keys(keys))


def _straight_mesh(parts: tuple[Part, ...], size: Size, finer: float) -> Mesh:
    kept = [part for part in parts if not part.subtract] or parts
    corners = np.concatenate([surface.bounds for surface in _surfaces(kept)])
    frame = Frame(kept[0].solid.origin, unit_scale(np.ptp(corners, axis=0).max()))
    dimension = len(frame.origin)
    pygmsh = load_pygmsh()
    with session() as gmsh:
        regions = _build(gmsh, pygmsh.occ.Geometry(), parts, frame)
        mesher = Mesher(gmsh, size, frame, *measure(gmsh, dimension))
        mesher.resolve_curves(finer, max(map(_per_turn, parts)))
        mesher.count()
        if dimension == 1:
            _divide_lines(gmsh, mesher)
        else:
            match_opposite_sides(gmsh, dimension, mesher.same_sizes)
        mesher.run()
        groups = {(dimension, name): tags for name, tags in regions.items() if name}
        groups |= _name_faces(gmsh, parts, regions, frame)
        mesh = read_model(gmsh, frame, groups, size.coordinates)
    if dimension == 1 and not callable(mesher.wanted):
        mesh = _evened(mesh, corners=np.concatenate([surface.bounds for surface in _surfaces(parts)]))
    return replace(mesh, geometry=Body(parts, size, mesher.typical * frame.scale))


def _per_turn(part: Part) -> float:
    """The cells round a hollow shape at which a chord strays by an eighth of the wall."""
    solid = part.solid
    return 2 * np.pi / np.sqrt(1 - solid.inner / solid.outer) if isinstance(solid, Revolved) else 0.0


def _build(gmsh: Any, geometry: Any, parts: tuple[Part, ...], frame: Frame) -> dict[str, list[int]]:
    """Build the body, and give the entities of each region."""
    occ = gmsh.model.occ
    # Faces stay apart where they are coplanar, since each has its own name.
    set_options(gmsh, {"Geometry.OCCUnionUnify": 0})
    pieces: dict[str, list[tuple[int, int]]] = {}
    for number, part in enumerate(parts, 1):
        new = part.solid.add(geometry, frame)
        before = sum(occ.getMass(*entity) for old in pieces.values() for entity in old) if part.subtract else 0.0
        for name, old in pieces.items():
            if old and (part.subtract or name != part.name):
                pieces[name] = occ.cut(old, new, removeTool=False)[0]
        if part.subtract:
            removed = before - sum(occ.getMass(*entity) for old in pieces.values() for entity in old)
            if removed <= 1e-6 * min(before, sum(occ.getMass(*entity) for entity in new)):
                message = "this part is subtracted, but overlaps none of the parts before it."
                raise InputError(message, key=f"{_TABLE} {number}")
            occ.remove(new, recursive=True)
        else:
            pieces[part.name] = occ.fuse(pieces[part.name], new)[0] if pieces.get(part.name) else new
    for name in (name for name, entities in pieces.items() if not entities):
        raise InputError(f'later parts leave nothing of the region "{name}". List larger parts first.', key=_TABLE)
    entities = [entity for old in pieces.values() for entity in old]
    glued = occ.fragment(entities, [])[1] if len(entities) > 1 else [entities]
    became = dict(zip(entities, glued, strict=True))
    geometry.synchronize()
    return {name: [tag for entity in old for _, tag in became[entity]] for name, old in pieces.items()}


def _divide_lines(gmsh: Any, mesher: Mesher) -> None:
    if not callable(mesher.wanted):
        least = 1 if mesher.wanted else int(np.ceil(4 / mesher.size.factor))
        for tag in entity_tags(gmsh, 1):
            cells = np.ceil(gmsh.model.occ.getMass(1, tag) / mesher.typical * (1 - 1e-12))
            gmsh.model.mesh.setTransfiniteCurve(tag, max(int(cells), least) + 1)


def _evened(mesh: Mesh, corners: Floats) -> Mesh:
    """Gmsh spaces nodes evenly only to about 1e-12. Make a 1D mesh uniform to round-off between the ends of parts."""
    order = np.argsort(mesh.points[:, 0])
    x = mesh.points[order, 0]
    gaps = np.abs(x[:, None] - corners[:, 0])
    ends = np.unique(gaps.argmin(axis=0)[gaps.min(axis=0) < 1e-6 * np.diff(x).min()])
    points = np.empty_like(mesh.points)
    points[order, 0] = np.interp(np.arange(len(x)), ends, corners[gaps[ends].argmin(axis=1), 0])
    return replace(mesh, points=points) if np.abs(points - mesh.points).max() < 1e-7 * mesh.extent else mesh


def _name_faces(gmsh: Any, parts: tuple[Part, ...], regions: dict[str, list[int]], frame: Frame) -> Groups:
    dimension = len(frame.origin) - 1
    beside: dict[int, list[str]] = {}
    for name, tags in regions.items():
        for _, face in gmsh.model.getBoundary([(dimension + 1, tag) for tag in tags], oriented=False):
            beside.setdefault(abs(face), []).append(name)
    faces = np.array(list(beside))
    flat = np.array([gmsh.model.getType(dimension, face) in ("Point", "Line", "Plane") for face in beside])
    nodes = [gmsh.model.mesh.getNodes(dimension, face, True, False)[1].reshape(-1, 3) for face in beside]
    samples = frame.outward(np.array([rows[np.linspace(0, len(rows) - 1, 24).astype(int)] for rows in nodes]))
    tolerance = 1e-6 * frame.scale + 1e-14 * np.abs(frame.origin).max()

    named: dict[str, list[int]] = {}
    outside: dict[str, list[tuple[Surface, int]]] = {}
    for part in parts:
        for side, surface in part.solid.sides().items():
            for row in np.flatnonzero((distances(surface, samples).max(axis=1) < tolerance) & (flat == surface.flat)):
                face = int(faces[row])
                if part.subtract and len(beside[face]) == 1:
                    named.setdefault(part.name, []).append(face)
                elif part.subtract or part.name not in beside[face]:
                    continue
                elif len(beside[face]) == 1:
                    outside.setdefault(side, []).append((surface, int(row)))
                if part.name:
                    named.setdefault(f"{part.name}.{side}", []).append(face)
    plain = {}
    for side, found in outside.items():
        rows = [row for _, row in found]
        points = samples[rows].reshape(-1, dimension + 1)
        if np.abs(found[0][0].project(points) - points).max() < tolerance:
            plain[side] = faces[rows].tolist()
    for face, names in beside.items():
        if len(names) == 2:
            named.setdefault("-".join(names), []).append(face)
    return {(dimension, name): sorted(set(tags)) for name, tags in (plain | named).items()}
