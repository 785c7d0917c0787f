"""Mesh a geometry file or a live pygmsh geometry."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError, blame, listing
from fem.mesh.bending import bend, surface_facets
from fem.mesh.geo_guard import checked_script
from fem.mesh.gmsh_model import Model, read_model
from fem.mesh.gmsh_session import load_gmsh, session, set_options
from fem.mesh.gmsh_surfaces import is_tiny, magnified, model_surfaces, snap_to_model
from fem.mesh.mesh import Coordinates, Mesh
from fem.mesh.refine import refine
from fem.mesh.sizing import Mesher, Parameters, Size, SizeValue, first_sound_mesh, size_of
from fem.mesh.sources import CadSource, GeoSource, Source, StlSource, described
from fem.progress import report

_CAD = {".step": ".step", ".stp": ".step", ".iges": ".iges", ".igs": ".iges", ".brep": ".brep", ".brp": ".brep"}


@dataclass(frozen=True, eq=False)
class CadGeometry:
    """The geometry behind a mesh of a file. `seed` is the mesh itself, where sizes alone would not refine it all."""

    source: Source
    wanted: Size
    size: float
    flat: bool
    seed: Mesh | None = None

    def remesh(self, factor: float) -> Mesh:
        halvings = -np.log2(factor)
        if self.seed is None or halvings < 0 or abs(halvings - round(halvings)) > 1e-9:
            return _mesh_source(self.source, self.wanted.times(factor))
        mesh = replace(self.seed, geometry=self)
        for _ in range(round(halvings)):
            mesh = refine(mesh).mesh
        return mesh

    def snap(self, points: Floats, reach: Floats) -> Floats:
        if self.flat:
            return points
        with session() as gmsh:
            frame = magnified(gmsh, self.source.load(gmsh, measured=False).frame)
            return snap_to_model(model_surfaces(gmsh, frame), points, reach)


def mesh_geometry_file(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    size: SizeValue = None,
    coordinates: Coordinates = "cartesian",
    parameters: Parameters = None,
) -> Mesh:
    """Mesh a .geo, STEP, IGES, BREP or closed STL file. `size` is in the units of the result, after `scale`."""
    path = Path(path)
    with blame(file=path):
        if not (np.isfinite(scale) and scale > 0):
            raise InputError(f"the scale must be a positive number, not {scale}.", key="scale")
        return _mesh_source(_read_source(path, scale), Size(size, coordinates, parameters))


def mesh_pygmsh(geometry: Any, size: Size) -> Mesh:
    """Mesh the model of a pygmsh geometry in place, with the options and the sizes that its user set."""
    if not hasattr(geometry, "_PHYSICAL_QUEUE"):
        raise InputError(f"expected a pygmsh Geometry, not {type(geometry).__name__}.")
    if not load_gmsh().isInitialized():
        raise InputError('this pygmsh geometry is closed. Mesh it inside its "with" block.')
    with session(live=True) as gmsh, TemporaryDirectory() as folder:
        structured = _apply_queues(gmsh, geometry)
        gmsh.write(str(copy := Path(folder, "model.geo_unrolled")))
        source = GeoSource(checked_script(copy), 1.0, by_tag=False)
        try:
            model = described(gmsh, 1.0, structured=structured, by_tag=False)
            mesh = _mesh_model(gmsh, replace(model, structured=True), source, size, 1.0)
        finally:
            gmsh.model.mesh.clear()
    # The copy holds neither the user's options nor a size callback, so the size that they gave caps its own.
    assert isinstance(mesh.geometry, CadGeometry)
    wanted = replace(size, value=mesh.geometry.size) if size.value is None else size
    return replace(mesh, geometry=replace(mesh.geometry, wanted=wanted))


def _read_source(path: Path, scale: float) -> Source:
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return GeoSource(checked_script(path), scale)
    if suffix not in (*_CAD, ".stl"):
        raise InputError(f'"{suffix}" is not a geometry format. Those are: {listing([".geo", *_CAD, ".stl"])}.')
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be opened: {error.strerror}.") from None
    return StlSource(content, scale) if suffix == ".stl" else CadSource(content, _CAD[suffix], scale)


def _mesh_source(source: Source, size: Size) -> Mesh:
    def attempt(finer: float) -> Mesh:
        with session() as gmsh:
            return _mesh_model(gmsh, source.load(gmsh), source, size, finer)

    report("meshing")
    return first_sound_mesh(attempt)


def _mesh_model(gmsh: Any, model: Model, source: Source, size: Size, finer: float) -> Mesh:
    surfaces = model_surfaces(gmsh, model.frame)
    mesher = Mesher(gmsh, size, model.frame, model.volume, model.skin, model.largest)
    mesher.resolve_curves(finer)
    if model.turning is not None:
        mesher.follow_polylines(model.turning)
    if model.largest is None:
        # Curvature has no bound at the tip of a cone.
        set_options(gmsh, {"Mesh.MeshSizeMin": mesher.typical / size.factor / 50})
    if size.factor != 1:
        set_options(gmsh, {"Mesh.FlexibleTransfinite": int(model.structured)})
    mesher.run()
    mesh = read_model(gmsh, model.frame, model.groups, size.coordinates, model.body)
    mesh = replace(mesh, warnings=model.notices + mesh.warnings)
    flat = all(surface.flat for surface in surfaces)
    typical = mesher.typical if model.largest is None else size_of(mesh, model.volume)
    geometry = CadGeometry(source, size, typical * model.frame.scale, flat)
    if not flat:
        mesh = bend(mesh, geometry.snap if is_tiny(gmsh) else partial(snap_to_model, surfaces), surface_facets(mesh))
    return replace(mesh, geometry=replace(geometry, seed=mesh if model.structured else None))


def _apply_queues(gmsh: Any, geometry: Any) -> bool:
    """Do what pygmsh puts off until `generate_mesh`, which scrambles groups. Tells if any of it is structured."""
    model = gmsh.model
    geometry.synchronize()
    for item in geometry._AFTER_SYNC_QUEUE:
        item.exec()
    for item, host in geometry._EMBED_QUEUE:
        if (item.dim, item._id) not in model.mesh.getEmbedded(host.dim, host._id):
            model.mesh.embed(item.dim, [item._id], host.dim, host._id)
    structures = [
        (model.mesh.setTransfiniteCurve, geometry._TRANSFINITE_CURVE_QUEUE),
        (model.mesh.setTransfiniteSurface, geometry._TRANSFINITE_SURFACE_QUEUE),
        (model.mesh.setTransfiniteVolume, geometry._TRANSFINITE_VOLUME_QUEUE),
    ]
    others = [
        (model.mesh.setCompound, geometry._COMPOUND_ENTITIES),
        (model.mesh.setRecombine, geometry._RECOMBINE_ENTITIES),
    ]
    for setter, queue in structures + others:
        for arguments in queue:
            setter(*arguments)
    for item, size in geometry._SIZE_QUEUE:
        model.mesh.setSize(model.getBoundary(item.dim_tags, False, False, True), size)
    known = {(own, model.getPhysicalName(own, tag)) for own, tag in model.getPhysicalGroups()}
    while geometry._PHYSICAL_QUEUE:
        entities, label = geometry._PHYSICAL_QUEUE.pop(0)
        if (entities[0].dim, label) not in known:
            model.addPhysicalGroup(entities[0].dim, [entity._id for entity in entities], name=label or "")
    return any(queue for _, queue in structures)
