"""One case on all ranks: rank 0 reads and divides it, and each rank runs the usual solve on its part."""

import os
import resource
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem import memory, progress
from fem.discrete.base import landmarks
from fem.errors import FemError, InputError, blame, listing
from fem.expressions.datum import Landmark
from fem.model import Exact, Problem, Solver, Time
from fem.model.case import load_case
from fem.model.finer import require_room
from fem.model.resolve import resolve
from fem.output.folder import ResultFolder, default_folder
from fem.parallel import coverage, wire
from fem.parallel.elements import SharedElements, SharedJob
from fem.parallel.numbering import number_by_keys
from fem.parallel.output import NAMES, PartRecorder, Ranges
from fem.parallel.partition import Part, Partition, refined
from fem.parallel.team import Team
from fem.solution.job import Job
from fem.solution.known import checked_field
from fem.solution.run import run
from fem.solution.solution import Solution


@dataclass(frozen=True, eq=False)
class Outcome:
    """The `solution` has the numbers of the whole, but the field of this rank only. `document` is `result.json`."""

    solution: Solution
    document: dict[str, Any]
    ranges: list[tuple[float, float]]
    folder: Path | None

    @property
    def sentence(self) -> str:
        facts = self.document["parallel"]
        return (
            f"Ranks: {facts['ranks']}. Linear solves: {facts['linear_solves']:,}, in {facts['iterations']:,}"
            f" iterations. Peak memory on a rank: {max(facts['peak_bytes']) / 1e6:,.0f} MB."
        )


@dataclass(frozen=True, eq=False)
class _Common:
    """What all ranks need of a case. `stated` has the problem's keys but for its mesh."""

    stated: dict[str, Any]
    time: Time | None
    solver: Solver
    exact: Exact | None
    marks: list[Landmark]
    warnings: tuple[str, ...]


def solve_distributed(
    case: Path, overrides: dict[str, Any], *, refine: int, options: str, out: Path | None, write: bool
) -> Outcome:
    """Every rank calls this, and every rank returns or raises the same. PETSc was started with `options`."""
    began, team = perf_counter(), Team()
    path = (out or default_folder(case.stem)).expanduser()
    with _stdout_kept_clean(), ExitStack() as stack:
        with team.together():
            folder = stack.enter_context(ResultFolder(path, NAMES)) if write and not team.rank else None
        recorder = PartRecorder(path, folder) if write else Ranges()
        try:
            with blame(file=case), team.together():
                common, job = _distribute(team, case, overrides, refine)
                end = job.time.end if job.time else None
                known = None if common.exact is None else checked_field(common.exact, job.problem, end)
                meshed = perf_counter()
                solution = run(job, recorder)
                solution._exact = known
                facts = _join(solution, team)
                solution.warnings[:] = [*common.warnings, *solution.warnings, *_unused(options)]
                solution.seconds.update(mesh=meshed - began, total=perf_counter() - began)
                document = solution.to_dict() | {"parallel": facts}
                if isinstance(recorder, PartRecorder):
                    recorder.complete(solution, document)
        except FemError as error:
            if folder is not None and isinstance(recorder, PartRecorder) and recorder.reached is not None:
                folder.keep = not isinstance(error, InputError)
                if folder.keep:
                    recorder.rescue()
                    error.add_note(f"The outputs up to t = {recorder.reached:.6g} are in {path}.")
            raise
    return Outcome(solution, document, recorder.ranges, path if write else None)


def _distribute(team: Team, case: Path, overrides: dict[str, Any], refine: int) -> tuple[_Common, SharedJob]:
    parts = _parts(case, overrides, refine, team.size)
    # One part at a time, so that rank 0 never holds them all.
    received = [team.hand(None if team.rank else next(parts), rank) for rank in range(team.size)][team.rank]
    del parts
    common: _Common
    part: Part
    common, part = wire.decode(received)
    coarse = Job(Problem(part.setup.mesh, **common.stated), common.time, solver=common.solver)
    require_room(part.setup.mesh, refine, team.on_this_node)
    progress.report("Refining")
    rows = np.flatnonzero(part.shared)
    vertices = number_by_keys(team, len(part.vertices), rows, part.vertices[rows, None].astype(np.int64))
    setup, vertices = refined(team, part, vertices, refine)
    problem = replace(coarse.problem, mesh=setup.mesh)
    job = SharedJob(
        problem, common.time, solver=common.solver, team=team, setup=setup, vertices=vertices, marks=common.marks
    )
    memory.require(
        1.3 * job.bytes_estimate() * team.on_this_node,  # PETSc has its own copy of the matrix.
        f"a solve with {job.unknowns_estimate() * team.on_this_node:.3g} unknowns on one node",
    )
    return common, job


def _parts(path: Path, overrides: dict[str, Any], refine: int, count: int) -> Iterator[bytes]:
    """Rank 0 alone reads the case, and sees its mesh whole."""
    case = load_case(path, overrides=overrides)
    coverage.check_settings(case)
    progress.report("Meshing")
    job = Job(case.problem, case.time, solver=case.solver)
    coverage.check_problem(job, refine)
    setup = resolve(job.problem)
    stated = {field.name: getattr(job.problem, field.name) for field in fields(Problem) if field.name != "mesh"}
    marks = [] if case.time is None else landmarks(setup, 0.0, case.time.end)
    common = _Common(stated, case.time, case.solver, case.exact, marks, case.warnings)
    progress.report("Partitioning")
    partition = Partition(setup, count)
    for rank in range(count):
        yield wire.encode((common, partition.part(rank)))


def _join(solution: Solution, team: Team) -> dict[str, Any]:
    """Make a solution speak for all ranks, and say what they spent."""
    elements = solution._discrete
    assert isinstance(elements, SharedElements)
    _ = solution.exact_errors
    # Each rank has overrun a table by its own amount: one warning of each kind will do.
    told = {warning.partition(" but was used")[0]: warning for warning in elements.shared.collect(solution.warnings)}
    solution.warnings[:] = told.values()
    cells = team.everyone(len(elements.mesh.cells))
    solution._totals = sum(cells), elements.shared.layout.numbering.total
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    tally = elements.shared.tally
    return {
        "ranks": team.size,
        "cells": cells,
        "linear_solves": tally.solves,
        "iterations": tally.iterations,
        "peak_bytes": team.everyone(peak),
    }


def _unused(given: str) -> list[str]:
    options, words = PETSc.Options(), given.split()
    idle = [f"-{name}" for name in options.getAll() if f"-{name}" in words and not options.used(name)]
    return [f"PETSc made no use of {listing(idle)}."] if idle else []


@contextmanager
def _stdout_kept_clean() -> Iterator[None]:
    """PETSc's monitors write to standard output, which is for the results."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
