"""The layout of `data/` in a result folder. It is a promise: every later release must read what this one writes.

Nothing here leans on how a discretisation numbers its unknowns. `run.npz` says, for each cell and reference node,
where a state has its value.
"""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

import numpy as np

from fem.arrays import Floats, Ints
from fem.discrete.base import Discretisation
from fem.errors import InputError
from fem.mesh.mesh import Curvature, Mesh
from fem.mesh.reference import lagrange
from fem.mesh.topology import Facets
from fem.output.archive import Arrays, Header, pack, read_archive
from fem.output.grid import value_rows
from fem.solvers.state import State

RUN, CHECKPOINT, SUMMARY = "data/run.npz", "data/checkpoint.npz", "data/summary.npz"
VERDICTS = ("shortfall", "refinements", "exact_errors")
"""What a summary says of a solution's accuracy, beside the error bars."""


def state_name(index: int) -> str:
    return f"data/state_{index:06d}.npz"


def mesh_parts(mesh: Mesh) -> tuple[Header, Arrays]:
    """Groups go by their place in the header's lists, since a name may hold any character."""
    arrays: Arrays = {"points": mesh.points, "cells": mesh.cells}
    if mesh.curvature is not None:
        arrays |= {"curved_cells": mesh.curvature.cells, "curved_nodes": mesh.curvature.nodes}
    arrays |= {f"region_{at}": cells for at, cells in enumerate(mesh.regions.values())}
    arrays |= {f"boundary_{at}": np.stack([one.cell, one.side]) for at, one in enumerate(mesh.boundaries.values())}
    arrays |= {f"node_set_{at}": nodes for at, nodes in enumerate(mesh.node_sets.values())}
    names = {"regions": list(mesh.regions), "boundaries": list(mesh.boundaries), "node_sets": list(mesh.node_sets)}
    return {"cell_type": mesh.cell_type, "coordinates": mesh.coordinates, **names}, arrays


def restored_mesh(header: Header, arrays: Arrays) -> Mesh:
    return Mesh(
        arrays["points"],
        arrays["cells"],
        header["cell_type"],
        regions={name: arrays[f"region_{at}"] for at, name in enumerate(header["regions"])},
        boundaries={name: Facets(*arrays[f"boundary_{at}"]) for at, name in enumerate(header["boundaries"])},
        node_sets={name: arrays[f"node_set_{at}"] for at, name in enumerate(header["node_sets"])},
        coordinates=header["coordinates"],
        curvature=Curvature(arrays["curved_cells"], arrays["curved_nodes"]) if "curved_cells" in arrays else None,
    )


def layout(discrete: Discretisation, size: int) -> Arrays:
    """The `reference_nodes` (node, axis), and the `unknowns` (cell, node) that hold a state's values at them.

    For finite volumes the nodes are the middles of the cell and of its sides.
    """
    mesh = discrete.mesh
    if discrete.location == "cell":
        reference, faces = mesh.reference, discrete.grid.faces  # type: ignore[attr-defined]
        nodes = np.vstack([reference.centre, reference.vertices[reference.side_corners].mean(axis=1)])
        unknowns = np.column_stack([discrete.cell_unknowns, faces]).astype(np.min_scalar_type(size))
        return {"reference_nodes": nodes, "unknowns": unknowns}
    numbers = discrete.field(State(np.arange(size, dtype=float))).values.astype(np.min_scalar_type(size))
    nodes = lagrange(mesh.cell_type, discrete.degree).nodes
    return {"reference_nodes": nodes, "unknowns": numbers[value_rows(discrete)]}


@dataclass(frozen=True, eq=False)
class Run:
    """A stored run. `token` is in each of its files, and `order` takes their vectors to today's numbering."""

    folder: Path
    token: str
    order: Ints | None = None

    @staticmethod
    def stored(folder: Path, header: Header, arrays: Arrays, discrete: Discretisation) -> "Run":
        today = layout(discrete, header["size"])
        nodes = np.abs(today["reference_nodes"][:, None] - arrays["reference_nodes"]).sum(axis=2).argmin(axis=1)
        order = np.arange(header["size"])
        order[today["unknowns"]] = arrays["unknowns"][:, nodes]
        return Run(folder, header["run"], order)

    def packed(self, state: State, warnings: Sequence[str] = ()) -> bytes:
        header = {"run": self.token, "t": state.t, "span": state.span, "warnings": list(warnings)}
        vectors = {"u": state.u} if state.rate is None else {"u": state.u, "rate": state.rate}
        header |= {"energy": dict(state.energy), "memory": dict(state.memory)}
        return pack(header, {name: self._as_stored(vector) for name, vector in vectors.items()})

    def _as_stored(self, vector: Floats) -> Floats:
        if self.order is None:
            return vector
        stored = np.empty_like(vector)
        stored[self.order] = vector
        return stored

    def read(self, name: str) -> tuple[Header, Arrays]:
        header, arrays = read_archive(self.folder / name)
        if header.get("run") != self.token:
            cause = "this belongs to another run: the folder was written to again. Load the result afresh."
            raise InputError(cause, file=str(self.folder / name))
        return header, arrays

    def state(self, name: str) -> State:
        header, arrays = self.read(name)
        vectors = {key: vector if self.order is None else vector[self.order] for key, vector in arrays.items()}
        kept = {key: header[key] for key in ("t", "span", "energy", "memory")}
        return State(vectors["u"], rate=vectors.get("rate"), output=name != CHECKPOINT, **kept)

    def count(self) -> int:
        """How many outputs there are, up to the first that is missing."""
        count = 0
        while (self.folder / state_name(count)).is_file():
            count += 1
        return count


class StoredStates(Sequence[State]):
    """A run's outputs, read when they are asked for. Only the last few that were used stay in memory."""

    def __init__(self, run: Run, count: int = 0) -> None:
        self._run, self._count = run, count
        self._recent: OrderedDict[int, State] = OrderedDict()

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[State]: ...
    def __getitem__(self, index: Any) -> State | Sequence[State]:
        at = range(self._count)[index]
        if isinstance(at, range):
            return [self[one] for one in at]
        return self._recent.get(at) or self._remember(at, self._run.state(state_name(at)))

    def note(self, state: State) -> None:
        """Count in a state that has just been written."""
        self._remember(self._count, state)
        self._count += 1

    def _remember(self, index: int, state: State) -> State:
        self._recent[index] = state
        if len(self._recent) > 2:
            self._recent.popitem(last=False)
        return state
