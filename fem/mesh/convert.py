"""Meshes from and to meshio, scikit-fem and PyVista, with their groups and curvature."""

from typing import Any

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError
from fem.mesh.export import to_raw, vtk_cells
from fem.mesh.formats import vtk
from fem.mesh.formats.labels import add_cell_arrays, add_node_arrays
from fem.mesh.kinds import KINDS, kind_of
from fem.mesh.mesh import Mesh
from fem.mesh.raw import Group, RawMesh, by_label
from fem.mesh.reference import lagrange
from fem.mesh.topology import row_keys

_SKFEM_NAMES = {"line": "Line", "triangle": "Tri", "quad": "Quad", "tetra": "Tet", "hexahedron": "Hex"}


def _expect(source: object, kind: type, name: str) -> None:
    if not isinstance(source, kind):
        raise InputError(f"expected a {name} mesh, not {type(source).__module__}.{type(source).__name__}.")


def from_meshio(source: Any) -> RawMesh:
    import meshio

    _expect(source, meshio.Mesh, "meshio")
    raw = RawMesh(np.array(source.points, dtype=float), node_sets=dict(source.point_sets))
    for block in source.cells:
        raw.add({"tetra4": "tetra"}.get(block.type, block.type), np.array(block.data))
    for name, parts in source.cell_sets.items():
        if not name.startswith("gmsh:"):
            members = {block: np.asarray(rows) for block, rows in enumerate(parts) if rows is not None and len(rows)}
            if any(rows.max() >= len(raw.blocks[block][1]) for block, rows in members.items()):
                raise InputError(f'the cell set "{name}" refers to a cell that does not exist.')
            raw.groups.append(Group(name, members))
    on_cells = {name: dict(enumerate(parts)) for name, parts in source.cell_data.items()}
    on_nodes = dict(source.point_data)
    # From a MED file, meshio keeps the families and the groups of each.
    if families := getattr(source, "cell_tags", None):
        for number, tags in on_cells.pop("cell_tags", {}).items():
            raw.groups += [
                Group(name, {number: rows}) for tag, rows in by_label(tags) for name in families.get(tag, ())
            ]
    if (families := getattr(source, "point_tags", None)) and "point_tags" in on_nodes:
        for tag, rows in by_label(on_nodes.pop("point_tags")):
            for name in families.get(tag, ()):
                raw.node_sets[name] = np.append(raw.node_sets.get(name, rows[:0]), rows)
    names = {(int(pair[1]), int(pair[0])): name for name, pair in source.field_data.items() if _is_tag(pair)}
    add_cell_arrays(raw, on_cells, names)
    add_node_arrays(raw, on_nodes)
    return raw


def _is_tag(entry: object) -> bool:
    """Whether an entry of meshio's field data is a physical group's tag and dimension."""
    values = np.asarray(entry, dtype=object)
    return values.shape == (2,) and all(isinstance(value, int | np.integer) for value in values)


def to_meshio(mesh: Mesh) -> Any:
    import meshio

    raw = to_raw(mesh)
    blocks = raw.blocks[: 1 + bool(mesh.boundaries)]
    sets: dict[str, list[Ints | None]] = {}
    for name, members in raw.groups:
        for block, rows in members.items():
            if block < len(blocks):
                sets.setdefault(name, [np.zeros(0, dtype=int) for _ in blocks])[block] = np.array(rows)
    node_sets = {name: nodes.copy() for name, nodes in mesh.node_sets.items()}
    return meshio.Mesh(
        raw.points, [(name, cells.copy()) for name, cells in blocks], cell_sets=sets, point_sets=node_sets
    )


def from_pyvista(source: Any) -> RawMesh:
    import pyvista

    if isinstance(source, pyvista.MultiBlock):
        source = source.combine(merge_points=True)
    _expect(source, pyvista.DataSet, "PyVista")
    return vtk.from_dataset(source)


def to_pyvista(mesh: Mesh) -> Any:
    import pyvista

    return pyvista.UnstructuredGrid(vtk.to_grid(mesh))


def _matching(wanted: Floats, given: Floats) -> Ints:
    """For each wanted reference node, its place among the given ones."""
    return np.asarray(np.abs(wanted[:, None] - given).sum(axis=2).argmin(axis=1))


def from_skfem(source: Any) -> RawMesh:
    import skfem

    _expect(source, skfem.Mesh, "scikit-fem")
    shape = source.refdom.__name__.removeprefix("Ref")
    kind = KINDS[next((name for name, theirs in _SKFEM_NAMES.items() if theirs == shape), "wedge")]
    if isinstance(source.elem(), skfem.ElementDG) or type(source).__name__.endswith("DG"):
        raise InputError(
            "a periodic or discontinuous scikit-fem mesh cannot be converted. Convert the one it came from."
        )
    nodes = source.elem.doflocs
    cells = (source.t if len(nodes) == kind.corners else source.dofs.element_dofs).T
    if kind.name != "wedge":
        cells = cells[:, _matching(lagrange(kind.name, 1 if len(nodes) == kind.corners else 2).nodes, nodes)]
    raw = RawMesh(np.array(source.doflocs.T), [(kind.type_name(cells.shape[1]), np.array(cells))])
    for name, rows in (source.subdomains or {}).items():
        raw.groups.append(Group(name, {0: np.arange(len(cells))[np.asarray(rows)]}))
    for name, facets in (source.boundaries or {}).items():
        corners = source.facets[:, np.asarray(facets)].T
        if kind.name == "wedge":
            corners = _wedge_faces(raw, corners, name)
        raw.add(("vertex", "line", "triangle", "quad")[corners.shape[1] - 1], corners, name)
    return raw


def _wedge_faces(raw: RawMesh, corners: Ints, name: str) -> Ints:
    """scikit-fem sorts the corners of a prism's faces. Add the triangles, and return the others in their cycles."""
    ordered = np.sort(corners, axis=1)
    fresh = np.diff(ordered, axis=1, prepend=-1) > 0
    flat = ~fresh.all(axis=1)
    raw.add("triangle", ordered[flat][fresh[flat]].reshape(-1, 3), name)
    name, cells = raw.blocks[0]
    faces = cells[:, np.array(kind_of(name).faces[:3])].reshape(-1, 4)
    keys = row_keys(np.concatenate([faces, corners[~flat]]))
    return np.asarray(faces[np.isin(keys[: len(faces)], keys[len(faces) :])])


def to_skfem(mesh: Mesh) -> Any:
    import skfem

    degree = 1 if mesh.curvature is None or mesh.dimension == 1 else 2
    points, cells, _ = vtk_cells(mesh, degree)
    kind = getattr(skfem, f"Mesh{_SKFEM_NAMES[mesh.cell_type]}{degree}")
    cells = cells[:, _matching(kind.elem.doflocs, lagrange(mesh.cell_type, degree).nodes)]
    result = kind(np.ascontiguousarray(points[:, : mesh.dimension].T), np.ascontiguousarray(cells.T))
    if mesh.regions:
        result = result.with_subdomains({name: rows.copy() for name, rows in mesh.regions.items()})
    if mesh.boundaries:
        corners = [result.facets.T, *(mesh.facet_corners(facets) for facets in mesh.boundaries.values())]
        known, *wanted = np.split(row_keys(np.concatenate(corners)), np.cumsum([len(part) for part in corners[:-1]]))
        order = np.argsort(known)
        found = (np.sort(order[np.searchsorted(known, keys, sorter=order)]) for keys in wanted)
        result = result.with_boundaries(dict(zip(mesh.boundaries, found, strict=True)))
    return result
