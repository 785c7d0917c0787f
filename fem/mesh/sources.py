"""Geometry files, held in memory so that they can be meshed again, and how each kind becomes a Gmsh model."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.mesh import topology
from fem.mesh.geo_guard import Script
from fem.mesh.gmsh_model import Frame, Groups, Model, entity_tags, measure, rough_cells, unit_scale
from fem.mesh.gmsh_session import MeshingFailed, checked, set_options, silenced
from fem.mesh.outlines import check_outlines
from fem.mesh.raw import by_label
from fem.mesh.stl import load_stl

_FACE_NAMES = {1: "point", 2: "edge", 3: "face"}
_BODY_NAMES = {1: "line", 2: "surface", 3: "solid"}
_MEANINGLESS = re.compile(r"(open cascade.*|shapes|solid|compound|shell|face|none|unnamed|=>.*|\d*)", re.IGNORECASE)
# How each format starts and ends. OpenCASCADE's readers can hang on a file that stops early.
_SIGNATURES = {
    ".step": (rb"ISO-10303-21", rb"END-ISO-10303-21"),
    ".iges": (rb"(?m)^.{72}S[ 0]{6}1", rb"(?m)^S[ \d]{7}G[ \d]{7}D.{55}T"),
    ".brep": (rb"CASCADE Topology", rb"\*\s+[-+ie]1 \d+[\s\d]*\Z"),
}


@dataclass(frozen=True, eq=False)
class GeoSource:
    """A checked script. Entities in no physical group are named by their tags if `by_tag`, else by position."""

    script: Script
    scale: float
    by_tag: bool = True

    def load(self, gmsh: Any, *, measured: bool = True) -> Model:
        with _folder(self.script.files) as folder, silenced():
            try:
                # Unlike `merge`, `open` starts with none of the variables of an earlier script.
                checked(gmsh, gmsh.open, str(folder / next(iter(self.script.files))))
            except MeshingFailed as error:
                for name, real in self.script.names.items():
                    error.message = error.message.replace(str(folder / name), real)
                raise
        structured = bool(self.script.words & {"Transfinite", "Layers"})
        return described(gmsh, self.scale, structured=structured, by_tag=self.by_tag, measured=measured)


@dataclass(frozen=True, eq=False)
class StlSource:
    content: bytes
    scale: float

    def load(self, gmsh: Any, *, measured: bool = True) -> Model:
        return load_stl(gmsh, self.content, self.scale)


@dataclass(frozen=True, eq=False)
class CadSource:
    """A STEP, IGES or BREP file; `suffix` is the usual one of its format."""

    content: bytes
    suffix: str
    scale: float

    def load(self, gmsh: Any, *, measured: bool = True) -> Model:
        occ, kind = gmsh.model.occ, self.suffix[1:].upper()
        start, end = _SIGNATURES[self.suffix]
        if not re.search(start, self.content[:4096]):
            raise InputError(f"this is not a file in {kind} format.")
        if not re.search(end, self.content):
            raise InputError(f"the file is cut off: it lacks the last line of the {kind} format.")
        with_unit = self.suffix == ".iges" or (self.suffix == ".step" and b"LENGTH_UNIT" in self.content.upper())
        notices = []
        if with_unit and self.scale != 1:
            notices.append(f"the file states its unit and was converted to metres, then scaled by {self.scale:g}.")
        with _folder({f"part{self.suffix}": self.content}) as folder, silenced():
            shrink, shift, labels = _import(gmsh, folder / f"part{self.suffix}")
        sewn = not entity_tags(gmsh, 3) and len(_axes(gmsh)[0]) == 3
        if sewn:
            _sew(gmsh)
        dimension = gmsh.model.getDimension()
        labels = _glue(gmsh, dimension, {} if sewn else labels, notices, cavities=sewn)
        occ.synchronize()
        frame = _frame(gmsh, dimension, self.scale * (1e-3 if with_unit else 1.0) * shrink, shift)
        groups = _cad_names(gmsh, dimension, labels)
        volume, skin = measure(gmsh, dimension) if measured else (0, 0)
        return Model(frame, groups, volume, skin, notices=tuple(notices))


Source = GeoSource | StlSource | CadSource


def described(gmsh: Any, scale: float, *, structured: bool, by_tag: bool, measured: bool = True) -> Model:
    """The model that a script or the user built, with its own groups and sizes."""
    dimension = gmsh.model.getDimension() if gmsh.model.getEntities() else 0
    if dimension < 1:
        raise InputError("the geometry has no curve, surface or volume.")
    frame = _frame(gmsh, dimension, scale, np.zeros(3))
    groups: Groups = {}
    for own, tag in gmsh.model.getPhysicalGroups():
        members = gmsh.model.getEntitiesForPhysicalGroup(own, tag).tolist()
        groups.setdefault((own, gmsh.model.getPhysicalName(own, tag) or str(tag)), []).extend(members)
    # As in the file that Gmsh would save, physical groups choose the body.
    body = sorted({tag for (own, _), tags in groups.items() if own == dimension for tag in tags})
    faces = gmsh.model.getBoundary([(dimension, tag) for tag in body or entity_tags(gmsh, dimension)], False, False)
    for own, word in ((dimension, _BODY_NAMES[dimension]), (dimension - 1, _FACE_NAMES[dimension])):
        if not any(known == own for known, _ in groups):
            tags = entity_tags(gmsh, own) if own == dimension else sorted({abs(tag) for _, tag in faces})
            numbers = zip(tags, tags, strict=True) if by_tag else enumerate(_by_position(gmsh, own, tags), 1)
            groups |= {(own, f"{word}_{number}"): [tag] for number, tag in numbers}
    if measured:
        check_outlines(gmsh)
    largest = _largest_own_size(gmsh, structured)
    if np.abs(_bounds(gmsh)).max() > 1e3 * np.ptp(_bounds(gmsh), axis=0).max():
        # Far from the origin, round-off would keep Gmsh from ever reaching its usual precision along curves.
        set_options(gmsh, {"Mesh.LcIntegrationPrecision": 1e-4})
    volume = skin = 0.0
    if measured and len(gmsh.model.occ.getEntities(dimension)) == len(entity_tags(gmsh, dimension)):
        volume, skin = measure(gmsh, dimension)
    elif measured:
        cells = rough_cells(gmsh, (dimension, dimension - 1) if dimension > 1 else (1,))
        volume, skin = float(cells[0][1].sum()), float(cells[-1][1].sum()) * (dimension > 1)
    return Model(frame, groups, volume, skin, body=body, largest=largest, structured=structured)


def _largest_own_size(gmsh: Any, structured: bool) -> float | None:
    """A bound on the sizes that the model asks for, or None if it asks for none."""
    option = gmsh.option.getNumber
    ends = gmsh.model.getBoundary(gmsh.model.getEntities(1), combined=False, oriented=False)
    sizes = gmsh.model.mesh.getSizes(ends) * option("Mesh.MeshSizeFromPoints")
    spread = option("Mesh.MeshSizeExtendFromBoundary")
    largest = min(option("Mesh.MeshSizeMax"), sizes.max() if len(sizes) and sizes.all() and spread else 1e22)
    others = len(gmsh.model.mesh.field.list()) or option("Mesh.MeshSizeFromCurvature") or not spread
    if largest < 1e22 or sizes.any() or others or structured or option("Mesh.MeshSizeFactor") != 1:
        return float(max(min(largest, np.linalg.norm(np.ptp(_bounds(gmsh), axis=0))), option("Mesh.MeshSizeMin")))
    return None


@contextmanager
def _folder(files: Mapping[str, bytes]) -> Iterator[Path]:
    """The files under plain names, with no neighbour that Gmsh would run."""
    with TemporaryDirectory() as name:
        for file, content in files.items():
            Path(name, file).write_bytes(content)
        yield Path(name)


def _bounds(gmsh: Any, dimension: int = -1, tag: int = -1) -> Any:
    return np.reshape(gmsh.model.getBoundingBox(dimension, tag), (2, 3))


def _axes(gmsh: Any) -> tuple[tuple[int, ...], float]:
    """The axes along which the model extends, and where it lies on the last other one."""
    points = []
    for dimension, tag in gmsh.model.getEntities(1) + gmsh.model.getEntities(2):
        if gmsh.model.getType(dimension, tag).startswith("Discrete"):
            points.append(_bounds(gmsh, dimension, tag))
        else:
            low, high = gmsh.model.getParametrizationBounds(dimension, tag)
            points.append(gmsh.model.getValue(dimension, tag, np.linspace(low, high, 6).ravel()).reshape(-1, 3))
    spans = np.ptp(np.concatenate(points), axis=0)
    extends = spans > 1e-7 * spans.max()
    return tuple(np.flatnonzero(extends).tolist()), float(points[0][0, 2 - np.argmin(extends[::-1])])


def _frame(gmsh: Any, dimension: int, scale: float, shift: Any) -> Frame:
    axes, level = ((0, 1, 2), 0.0) if dimension == 3 else _axes(gmsh)
    if len(axes) > dimension:
        missing = "Surface" if dimension == 1 else "Volume"
        place = "along a coordinate axis" if dimension == 1 else "flat in a coordinate plane"
        raise InputError(f"the geometry has no {missing}, and does not lie {place} as a {dimension}D body would.")
    return Frame(scale * shift[list(axes)], scale, axes, level)


def _shapes_in_millimetres(gmsh: Any, path: Path) -> list[tuple[int, int]]:
    # The unit outlives a session, so it must be stated. But it cannot be before a process's first IGES file, when it
    # still has its default, which is millimetres.
    for unit in ("MM", ""):
        set_options(gmsh, {"Geometry.OCCTargetUnit": unit})
        try:
            return list(gmsh.model.occ.importShapes(str(path)))
        except Exception as error:
            if "target unit" not in str(error):
                break
    return []


def _import(gmsh: Any, path: Path) -> tuple[float, Any, dict[tuple[int, int], str]]:
    """Read CAD at a size and place that suit OpenCASCADE's tolerances. Gives the scale, the shift and the labels."""
    occ, shrink = gmsh.model.occ, 1.0
    while True:
        shapes = _shapes_in_millimetres(gmsh, path)
        occ.synchronize()
        if not shapes or gmsh.model.getDimension() < 1:
            raise InputError("no shape could be read: the file is empty, cut off or damaged.")
        extent = float(np.ptp(_bounds(gmsh), axis=0).max())
        if shrink != 1 or 0.1 < extent < 1e4:
            break
        shrink = unit_scale(extent / 16)
        occ.remove(occ.getEntities(), recursive=True)
        occ.synchronize()
        set_options(gmsh, {"Geometry.OCCScaling": 1 / shrink})
    labels = {entity: gmsh.model.getEntityName(*entity).split("/")[-1].strip() for entity in gmsh.model.getEntities()}
    centre = _bounds(gmsh).mean(axis=0)
    shift = np.round(centre) if np.abs(centre).max() > 10 * extent else np.zeros(3)
    if shift.any():
        occ.translate(shapes, *-shift)
        occ.synchronize()
    return shrink, shift, {entity: label for entity, label in labels.items() if not _MEANINGLESS.fullmatch(label)}


def _sew(gmsh: Any) -> None:
    """Make solids of loose faces, which is how IGES files usually hold them."""
    occ, extent = gmsh.model.occ, np.ptp(_bounds(gmsh), axis=0).max()
    loose = gmsh.model.getEntities(2)
    area = sum(occ.getMass(*face) for face in loose)
    with silenced():
        # Any other repair than sewing spoils the poles of spheres and cones.
        others = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces", "makeSolids"), False)
        occ.healShapes(tolerance=1e-5 * extent, **others)
    occ.synchronize()
    faces = gmsh.model.getEntities(2)
    uses = Counter(abs(tag) for _, tag in gmsh.model.getBoundary(faces, combined=False, oriented=False))
    faults = [tag for tag, count in uses.items() if count != 2 and occ.getMass(1, tag) > 1e-5 * extent]
    if faults or not faces or abs(sum(occ.getMass(*face) for face in faces) - area) > 1e-4 * area:
        raise InputError("the faces do not close round separate volumes. Export the part as a STEP solid.")
    tags = np.array([tag for _, tag in faces])
    links = np.array([(tag, tags.max() + curve) for tag in tags for curve in gmsh.model.getAdjacencies(2, tag)[1]])
    for _, shell in by_label(topology.pieces(links, links.max() + 1)[tags]):
        occ.addVolume([occ.addSurfaceLoop(tags[shell])])
    occ.remove(faces, recursive=True)  # Only those that a solid replaced, to get their poles back.
    occ.synchronize()


def _glue(
    gmsh: Any, dimension: int, labels: dict[tuple[int, int], str], notices: list[str], *, cavities: bool
) -> dict[tuple[int, int], str]:
    """Make touching solids share their faces. With `cavities`, a solid inside another is a hollow in it."""
    occ, solids = gmsh.model.occ, gmsh.model.getEntities(dimension)
    if len(solids) < 2:
        return labels
    given = solids + [entity for entity in labels if entity[0] == dimension - 1]
    became = occ.fragment(given, [])[1]
    shared = Counter(piece for pieces in became[: len(solids)] for piece in pieces)
    if cavities:
        occ.remove([piece for piece, count in shared.items() if count % 2 == 0], recursive=True)
    elif max(shared.values()) > 1:
        notices.append("some solids overlap. Each overlap is a region of its own, and has the later solid's label.")
    return {piece: labels[old] for old, pieces in zip(given, became, strict=True) if old in labels for piece in pieces}


def _cad_names(gmsh: Any, dimension: int, labels: dict[tuple[int, int], str]) -> Groups:
    solids = gmsh.model.getEntities(dimension)
    faces = sorted({abs(tag) for _, tag in gmsh.model.getBoundary(solids, combined=False, oriented=False)})
    groups: Groups = {}
    for own, word, tags in (
        (dimension, _BODY_NAMES[dimension], [tag for _, tag in solids]),
        (dimension - 1, _FACE_NAMES[dimension], faces),
    ):
        for number, tag in enumerate(_by_position(gmsh, own, tags), 1):
            groups[own, f"{word}_{number}"] = [tag]
        for tag in (tag for tag in tags if (own, tag) in labels):
            groups.setdefault((own, labels[own, tag]), []).append(tag)
    return groups


def _by_position(gmsh: Any, dimension: int, tags: list[int]) -> list[int]:
    """Entities by the x, y and z of their boxes' centres, then by size: an order that the file's own does not sway."""
    model = _bounds(gmsh)
    boxes = (np.array([_bounds(gmsh, dimension, tag) for tag in tags]) - model[0]) / np.ptp(model, axis=0).max()
    keys = np.column_stack([boxes.mean(axis=1), np.ptp(boxes, axis=1)])
    # The odd offset keeps round numbers away from the steps of the rounding.
    return [tags[row] for row in np.lexsort(np.floor(keys * 1e4 + 0.37).T[::-1])]
