"""A result folder that every rank writes its own part of. Rank 0 guards it, and writes the indices and the numbers."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from fem.discrete.base import Discretisation
from fem.errors import FemError
from fem.output.archive import Arrays, Header, pack, part_name
from fem.output.folder import Content, ResultFolder, write_whole
from fem.output.grid import Grid, field_grid
from fem.output.recorder import Chore, summary
from fem.output.series import SIGNATURE, Fields, PvdSeries, Vtu
from fem.output.statement import job_table
from fem.output.stored import RUN, SUMMARY, mesh_parts, state_name
from fem.output.tables import json_text, quantities_csv
from fem.parallel.elements import SharedElements
from fem.solution.job import Job
from fem.solution.latest import LatestOnly
from fem.solution.solution import Solution
from fem.solvers.state import State
from fem.version import __version__

NAMES = ("result.json", "quantities.csv", "fields.pvtu", "fields.pvd", RUN, SUMMARY, state_name(0))


class Ranges(LatestOnly):
    """Keeps the last output, and the range of each over all ranks."""

    def add(self, state: State) -> None:
        count = len(self)
        super().add(state)
        if state.output:
            algebra = self._discrete.algebra()
            self.ranges[count:] = [algebra.extent(state.u)]


class _Index(PvdSeries):
    """A collection of parallel files that are written elsewhere."""

    def _add(self, stem: str, t: float, fields: Fields, written: bool) -> str:
        return f'<DataSet timestep="{t!r}" part="0" file={quoteattr(f"{stem}.pvtu")}/>\n'


class PartRecorder(Ranges):
    """Only rank 0 has the `folder`. An index is written once all the parts that it names are there."""

    def __init__(self, path: Path, folder: ResultFolder | None) -> None:
        super().__init__()
        self._path, self._folder, self._indexing = path, folder, Chore(0.0)
        self.reached: float | None = None
        """The time of the latest output that is safe on disk."""

    def begin(self, job: Job, discrete: Discretisation) -> None:
        assert isinstance(discrete, SharedElements)
        super().begin(job, discrete)
        self._elements, self._team = discrete, discrete.job.team
        self._token = self._team.everyone(os.urandom(8).hex())[0]

    def add(self, state: State) -> None:
        index = len(self)
        super().add(state)
        if not state.output:
            return
        if not index:
            self._describe()
        stem, timed = f"u_{index:06d}", self._job.time is not None
        self._write_parts(lambda rank: f"fields/{stem}_{rank:05d}.vtu", self._vtu.content({"u": state.u}))
        if self._folder is not None:
            pieces = [f"{'' if timed else 'fields/'}{stem}_{rank:05d}.vtu" for rank in range(self._team.size)]
            self._folder.write(f"fields/{stem}.pvtu" if timed else "fields.pvtu", _pvtu(self._grid, pieces))
        vectors = {"u": state.u} if state.rate is None else {"u": state.u, "rate": state.rate}
        header = {"t": state.t, "span": state.span, "energy": dict(state.energy), "memory": dict(state.memory)}
        owned = {name: self._elements.shared.owned(vector) for name, vector in vectors.items()}
        self._write_archive(state_name(index), header | {"warnings": []}, owned)
        if timed and self._folder is not None:
            self._series.add(state.t, {})
            if index < 100 or self._indexing.due:
                with self._indexing:
                    self._series.flush()
            self.reached = state.t
            self._folder.keep = True

    def complete(self, solution: Solution, document: dict[str, Any]) -> None:
        if self._folder is not None:
            if self.reached is not None:
                self._series.flush()
            self._folder.write(SUMMARY, summary(solution, self._token, len(self)))
            self._folder.write("quantities.csv", quantities_csv(solution))
            self._folder.write("result.json", json_text(document))

    def rescue(self) -> None:
        """Bring the index up to date after a failure."""
        if self.reached is not None:
            with suppress(FemError):
                self._series.flush()

    @cached_property
    def _grid(self) -> Grid:
        return field_grid(self._elements)

    @cached_property
    def _vtu(self) -> Vtu:
        return Vtu(self._grid)

    @cached_property
    def _series(self) -> _Index:
        assert self._folder is not None
        return _Index(self._grid, self._folder.write, "fields", "fields")

    def _write_parts(self, name: Callable[[int], str], content: Content) -> None:
        for rank in range(self._team.size) if self._folder else ():
            assert self._folder is not None
            self._folder.reserve(name(rank))
        self._team.roll_call()
        write_whole(self._path / name(self._team.rank), content)
        self._team.roll_call()

    def _write_archive(self, name: str, header: Header, arrays: Arrays, common: Arrays | None = None) -> None:
        self._write_parts(lambda rank: part_name(name, rank), pack({"run": self._token}, arrays))
        if self._folder is not None:
            self._folder.write(name, pack(header | {"run": self._token, "parts": self._team.size}, common or {}))

    def _describe(self) -> None:
        """The mesh in the numbers of the whole, so that the parts need only be put end to end."""
        elements, team = self._elements, self._team
        vertices, unknowns = elements.job.vertices, elements.shared.layout.numbering
        mesh, arrays = mesh_parts(elements.setup.mesh)
        first = sum(team.everyone(len(arrays["cells"]))[: team.rank])
        for name, array in arrays.items():
            if name.startswith("region_") or name == "curved_cells":
                arrays[name] = array.astype(np.int64) + first
            elif name.startswith("boundary_"):
                arrays[name] = array + np.array([[first], [0]])
            elif name.startswith("node_set_"):
                arrays[name] = vertices.numbers[array[vertices.owned[array]]]
        arrays["points"] = arrays["points"][vertices.owned]
        arrays["cells"] = vertices.numbers[arrays["cells"]].astype(np.int32 if vertices.total < 2**31 else np.int64)
        arrays["unknowns"] = unknowns.numbers[elements.space.nodes].astype(np.min_scalar_type(unknowns.total))
        header = {"version": __version__, "job": job_table(self._job), "size": unknowns.total, "mesh": mesh}
        self._write_archive(RUN, header, arrays, {"reference_nodes": elements.space.element.nodes})


def _pvtu(grid: Grid, pieces: list[str]) -> str:
    regions = "".join(f'<PDataArray type="Int32" Name="{name}"/>' for name in grid.regions)
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<!-- {SIGNATURE} -->\n'
        '<VTKFile type="PUnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        '<PUnstructuredGrid GhostLevel="0">\n'
        '<PPointData Scalars="u"><PDataArray type="Float64" Name="u"/></PPointData>\n'
        f"<PCellData>{regions}</PCellData>\n"
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>\n'
        + "".join(f"<Piece Source={quoteattr(piece)}/>\n" for piece in pieces)
        + "</PUnstructuredGrid>\n</VTKFile>\n"
    )
