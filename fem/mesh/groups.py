"""Carry the groups of a raw mesh over to the finished one, as regions, boundaries and node sets."""

from collections import defaultdict

import numpy as np

from fem.arrays import Ints
from fem.errors import listing, place
from fem.mesh import topology
from fem.mesh.kinds import kind_of
from fem.mesh.mesh import Mesh
from fem.mesh.raw import RawMesh, distinct
from fem.mesh.splitting import Split, split_faces
from fem.mesh.topology import Facets, children_of


class Groups:
    """`vertices` gives each raw node's vertex or -1, and `rows` the cells that each body block's rows became.

    `split` says how those cells were split after that, if they were.
    """

    def __init__(self, raw: RawMesh, mesh: Mesh, vertices: Ints, rows: dict[int, Ints], split: Split | None) -> None:
        self._raw, self._mesh, self._vertices = raw, mesh, vertices
        self.warnings: list[str] = []
        keys = self._match_facets(split)
        cells: dict[str, list[Ints]] = defaultdict(list)
        facets: dict[str, list[Ints]] = defaultdict(list)
        nodes: dict[str, list[Ints]] = defaultdict(list)
        for name, members in raw.groups:
            for block, chosen in members.items():
                which = slice(None) if chosen is None else np.asarray(chosen, dtype=np.intp)
                if block in rows:
                    cells[name].append(rows[block][which])
                    continue
                if block in keys:
                    facets[name].append(keys[block][which].ravel())
                if block not in keys or mesh.dimension == 1:
                    nodes[name].append(vertices[raw.blocks[block][1][which]].ravel())
        for name, listed in raw.node_sets.items():
            nodes[name].append(vertices[listed])
        self.regions = {
            name: children_of(found, split.parents) if split else found for name, found in _joined(cells).items()
        }
        self.boundaries = {name: Facets.from_keys(found) for name, found in _joined(facets).items()}
        self.node_sets = _joined(nodes)
        self._cover_exterior([name for name in raw.node_sets if name in self.node_sets and name not in self.boundaries])
        kept = {*self.regions, *self.boundaries, *self.node_sets}
        if lost := [name for name in {**facets, **nodes} if name not in kept]:
            self.warnings.append(f"these groups hold no corner or side of any cell and are left out: {listing(lost)}.")

    def _match_facets(self, split: Split | None) -> dict[int, Ints]:
        """For each block of facets, the keys (row, half) of the cell sides that each row is, or -1."""
        mesh = self._mesh
        width = mesh.reference.side_corners.shape[1]
        keys: dict[int, Ints] = {}
        wanted: list[tuple[int, Ints, Ints]] = []
        for block, (name, cells) in enumerate(self._raw.blocks):
            kind = kind_of(name)
            if kind.dimension == mesh.dimension - 1:
                keys[block] = np.full((len(cells), 2), -1)
                rows: Ints = np.arange(len(cells))
                corners = cells[:, : kind.corners]
                if split and kind.corners > width:
                    rows, corners = split_faces(corners, split.ranks)
                corners = self._vertices[corners]
                if corners.shape[1] == width:
                    sound = corners.min(axis=1) >= 0
                    wanted.append((block, rows[sound], corners[sound]))
        if wanted:
            found = topology.find_facets(mesh.cells, mesh.reference, np.concatenate([one[2] for one in wanted]))[0]
            parts = np.split(np.where(found.cell < 0, -1, found.keys), np.cumsum([len(one[1]) for one in wanted]))
            for (block, rows, _), part in zip(wanted, parts, strict=False):
                keys[block][rows, (np.diff(rows, prepend=-1) == 0).astype(int)] = part
        if mesh.dimension > 1:
            self._report_strays(keys)
        return keys

    def _report_strays(self, keys: dict[int, Ints]) -> None:
        strays = {block: lost for block, found in keys.items() if (lost := found.max(axis=1) < 0).any()}
        if not strays:
            return
        names = [
            name
            for name, members in self._raw.groups
            for block, rows in members.items()
            if block in strays and strays[block][slice(None) if rows is None else rows].any()
        ]
        block = next(iter(strays))
        where = place(self._raw.points[self._raw.blocks[block][1][strays[block].argmax()]].mean(axis=0))
        self.warnings.append(
            f"{sum(int(lost.sum()) for lost in strays.values())} {self._mesh.dimension - 1}D elements, one of them at"
            f" {where} in the file, are not sides of any {self._mesh.dimension}D cell and take no part"
            + (f"; they are missing from: {listing(dict.fromkeys(names))}." if names else ".")
        )

    def _cover_exterior(self, names: list[str]) -> None:
        """Make a boundary of the exterior facets whose corners are all in a node set."""
        if not names:
            return
        exterior = self._mesh.exterior
        corners = self._mesh.facet_corners(exterior).T
        for name in names:
            marked = np.zeros(len(self._mesh.points), dtype=bool)
            marked[self.node_sets[name]] = True
            if len(covered := np.flatnonzero(marked[corners].all(axis=0))):
                self.boundaries[name] = exterior[covered]


def _joined(parts: dict[str, list[Ints]]) -> dict[str, Ints]:
    """Each group's distinct members that exist, leaving out groups that have none."""
    joined = {
        name: distinct(np.concatenate(arrays) if len(arrays) > 1 else arrays[0]) for name, arrays in parts.items()
    }
    return {name: found[int(found[0] < 0) :] for name, found in joined.items() if len(found) and found[-1] >= 0}
