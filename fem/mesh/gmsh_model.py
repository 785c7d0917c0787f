"""Gmsh's current model: where it stands in the user's space, how large it is, and its mesh as a `Mesh`."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.mesh.build import build_mesh
from fem.mesh.formats.gmsh_types import add_elements
from fem.mesh.gmsh_session import MeshingFailed, checked, set_options, silenced
from fem.mesh.mesh import Coordinates, Mesh
from fem.mesh.raw import Numbering, RawMesh

Groups = dict[tuple[int, str], list[int]]
"""The tags of the entities in each group, by dimension and name."""

KINDS = ("point", "curve", "face", "solid")


class NoMesh(MeshingFailed):
    """The geometry was built, but Gmsh could not mesh it at this size."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The user's coordinates are `origin` plus `scale` times the model's coordinates along `axes`.

    Gmsh's tolerances suit a model of about unit size near its origin. A plane model lies at `level` on its other axis.
    """

    origin: Floats
    scale: float
    axes: tuple[int, ...] = (0, 1, 2)
    level: float = 0.0

    def outward(self, points: Floats) -> Floats:
        return np.asarray(self.origin + self.scale * points[..., list(self.axes[: len(self.origin)])])

    def inward(self, points: Floats) -> Floats:
        result = np.full((*points.shape[:-1], 3), self.level)
        result[..., list(self.axes[: len(self.origin)])] = (points - self.origin) / self.scale
        return result


@dataclass(frozen=True, eq=False)
class Model:
    """What is known of a model that came from outside. Measures and sizes are in its own units.

    `body` lists the entities to keep, if not all. `largest` bounds the model's own sizes, if it has any. `turning`
    holds the length and the total bend of each curve of a faceted model.
    """

    frame: Frame
    groups: Groups
    volume: float
    skin: float
    body: list[int] | None = None
    largest: float | None = None
    structured: bool = False
    turning: dict[int, tuple[float, float]] | None = None
    notices: tuple[str, ...] = ()


def unit_scale(extent: float) -> float:
    """The power of two nearest to `extent`: dividing by it loses no digits."""
    return float(2.0 ** np.round(np.log2(extent)))


def entity_tags(gmsh: Any, dimension: int) -> list[int]:
    return [tag for _, tag in gmsh.model.getEntities(dimension)]


def measure(gmsh: Any, dimension: int) -> tuple[float, float]:
    """The volume of an OpenCASCADE model, and the measure of its boundaries and interfaces."""
    solids = gmsh.model.getEntities(dimension)
    faces = {abs(tag) for _, tag in gmsh.model.getBoundary(solids, combined=False, oriented=False)}
    volume = sum(abs(gmsh.model.occ.getMass(*solid)) for solid in solids)
    return volume, sum(gmsh.model.occ.getMass(dimension - 1, face) for face in faces) if dimension > 1 else 0.0


def generate(gmsh: Any, dimension: int) -> None:
    """Mesh the model, and make sure that no piece of it is left empty."""
    # Starting from the curves replaces an earlier mesh; `clear` would also wipe faces that are only triangles.
    for stage in sorted({1, dimension}):
        try:
            with silenced(on_failure_only=True) if stage == 3 else nullcontext():
                checked(gmsh, gmsh.model.mesh.generate, stage)
        except MeshingFailed as error:
            raise NoMesh(f"the geometry could not be meshed. {error}") from None
    for tag in entity_tags(gmsh, dimension):
        if not len(gmsh.model.mesh.getElementTypes(dimension, tag)):
            raise NoMesh(f"Gmsh made no cells in {KINDS[dimension]} {tag}. Try a smaller mesh size.")


def rough_cells(gmsh: Any, dimensions: tuple[int, ...]) -> list[tuple[Floats, Floats]]:
    """The centres and measures of the cells of a quick, coarse mesh, for each of some dimensions from the highest."""
    extent = float(np.linalg.norm(np.diff(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)))
    size = extent / {1: 200, 2: 30, 3: 10}[dimensions[0]]
    options = {"MeshSizeMin": size, "MeshSizeMax": size, "MeshSizeFactor": 1, "ElementOrder": 1, "Optimize": 0}
    before = {f"Mesh.{name}": gmsh.option.getNumber(f"Mesh.{name}") for name in options}
    for attempt in range(4):
        set_options(gmsh, {f"Mesh.{name}": value for name, value in options.items()})
        with suppress(NoMesh):
            generate(gmsh, dimensions[0])
            break
        options["MeshSizeFactor"] = 0.4 ** (attempt + 1)
    else:
        generate(gmsh, dimensions[0])
    found = []
    for dimension in dimensions:
        types, tags, _ = gmsh.model.mesh.getElements(dimension)
        centres = np.concatenate([gmsh.model.mesh.getBarycenters(kind, -1, False, True) for kind in types])
        found.append(
            (centres.reshape(-1, 3), np.abs(gmsh.model.mesh.getElementQualities(np.concatenate(tags), "volume")))
        )
    set_options(gmsh, before)
    return found


def read_model(
    gmsh: Any, frame: Frame, groups: Groups, coordinates: Coordinates, body: list[int] | None = None
) -> Mesh:
    """The mesh of the entities in `body`, or of all those of the frame's dimension, with its groups."""
    dimension = len(frame.origin)
    names: dict[tuple[int, int], list[str]] = {(dimension, tag): [] for tag in body or entity_tags(gmsh, dimension)}
    for (own_dimension, name), tags in groups.items():
        for tag in tags:
            names.setdefault((own_dimension, tag), []).append(name)
    labels, points, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    numbering = Numbering(labels.astype(np.int64))
    raw = RawMesh(frame.outward(points.reshape(-1, 3)))
    if not raw.points.size:
        raise InputError("the geometry gave no cells.")
    for entity, its_names in names.items():
        types, _, nodes = gmsh.model.mesh.getElements(*entity)
        for gmsh_type, block in zip(types, nodes, strict=True):
            add_elements(raw, int(gmsh_type), numbering.rows(block.view(np.int64)), *its_names)
    return build_mesh(raw, coordinates=coordinates)
