"""Streams a solve into a result folder, and takes it up again from there."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from time import monotonic

import numpy as np

from fem.discrete.base import Discretisation
from fem.errors import FemError, InputError, listing
from fem.output.archive import pack, read_archive
from fem.output.folder import ResultFolder
from fem.output.grid import field_grid
from fem.output.series import PvdSeries, Series, Vtu, XdmfSeries
from fem.output.statement import changed_keys, job_table
from fem.output.stored import CHECKPOINT, RUN, SUMMARY, VERDICTS, Run, StoredStates, layout, mesh_parts, state_name
from fem.solution.job import Job
from fem.solution.solution import Solution
from fem.solvers.state import State
from fem.version import __version__

NAMES = ("fields.vtu", "fields.pvd", "fields.xdmf", RUN, CHECKPOINT, SUMMARY, state_name(0))
CHECKPOINT_SECONDS = 5.0
_MOST_REPEATED = 5e7
"""How many numbers a series may spend on repeating its mesh in every file: some 300 MB."""


def _joined(warnings: list[str], earlier: list[str]) -> list[str]:
    """A table that was overrun both before and after resuming gets two warnings that differ in their figures alone."""
    told = {warning.partition(" but was used")[0] for warning in warnings}
    return warnings + [warning for warning in earlier if warning.partition(" but was used")[0] not in told]


def summary(solution: Solution, token: str, count: int) -> bytes:
    """What the `count` states of a run do not tell."""
    estimates = {name: vars(estimate) for name, estimate in solution.quantities.items()}
    plain = ("times", "energy", "balance", "warnings", "steps", "newton_residuals", "seconds", *VERDICTS)
    header = {"run": token, "count": count, "quantities": estimates}
    header |= {"eigenvalues": solution.eigenvalues and vars(solution.eigenvalues)}
    return pack(header | {key: getattr(solution, key) for key in plain}, {})


class Chore:
    """Work that is due at most every `pause` seconds, and never takes more than a fiftieth of the time."""

    def __init__(self, pause: float) -> None:
        self._pause, self._next = pause, monotonic() + pause

    @property
    def due(self) -> bool:
        return monotonic() >= self._next

    def __enter__(self) -> None:
        self._began = monotonic()

    def __exit__(self, *_: object) -> None:
        self._next = monotonic() + max(self._pause, 50 * (monotonic() - self._began))


class FolderRecorder:
    """Writes each output as it comes, and a checkpoint now and then. With `resume` it goes on from the latest."""

    def __init__(self, folder: ResultFolder, *, resume: bool = False) -> None:
        self.resumed: State | None = None
        self.latest: State | None = None
        """The latest state of a transient that is safe on disk."""
        self.fields = "fields.vtu"
        """The name of the file to open in ParaView."""
        self._folder, self._resume = folder, resume
        self._run = Run(folder.path.resolve(), os.urandom(8).hex())
        self._outputs = StoredStates(self._run)
        self._pending: State | None = None
        self._earlier_warnings: list[str] = []
        self._reached = np.inf, -np.inf
        self._described = False
        self._checkpoints, self._indexing = Chore(CHECKPOINT_SECONDS), Chore(0.0)

    @property
    def outputs(self) -> Sequence[State]:
        return self._outputs

    def begin(self, job: Job, discrete: Discretisation) -> State | None:
        self._job, self._discrete = job, discrete
        if self._resume and self._folder.owns(RUN):
            self._take_up()
        return self.resumed

    def add(self, state: State) -> None:
        if self.resumed is not None and state.t <= self.resumed.t:
            return
        if self._discrete.system.nonlinear:
            self._reached = min(self._reached[0], float(state.u.min())), max(self._reached[1], float(state.u.max()))
        if state.output:
            self._write_output(state)
        else:
            self._pending = state
            if self._checkpoints.due:
                self._write_checkpoint(state)

    def finish(self, solution: Solution) -> None:
        """Complete the field files, and store what the states alone do not tell."""
        solution.warnings[:] = _joined(solution.warnings, self._earlier_warnings)
        if self._series is not None:
            self._series.flush()
        self._folder.write(SUMMARY, summary(solution, self._run.token, len(self._outputs)))
        self._folder.remove(CHECKPOINT)

    def rescue(self) -> None:
        """Save what can be saved of a run that has been stopped."""
        with suppress(FemError):
            if len(self._outputs) and self._series is not None:
                self._series.flush()
            if self._pending is not None:
                self._write_checkpoint(self._pending)

    @cached_property
    def _series(self) -> Series | None:
        job = self._job
        count = len(job.time.output_times) if job.time else job.modes.count if job.modes else None
        if count is None:
            return None
        grid = field_grid(self._discrete)
        repeated = (count - 1) * (grid.cells.size + 2 * grid.points.size)
        series = (PvdSeries if repeated <= _MOST_REPEATED else XdmfSeries)(grid, self._folder.write, "fields", "fields")
        self.fields = series.name
        return series

    def _describe(self, size: int) -> None:
        if not self._described:
            mesh, arrays = mesh_parts(self._discrete.setup.mesh)
            header = {"run": self._run.token, "version": __version__, "job": job_table(self._job), "size": size}
            self._folder.write(RUN, pack(header | {"mesh": mesh}, arrays | layout(self._discrete, size)))
            self._described = True

    def _write_output(self, state: State) -> None:
        self._describe(len(state.u))
        index, fields = len(self._outputs), {"u": self._discrete.field(state).values}
        if self._series is None:
            self._folder.write(self.fields, Vtu(field_grid(self._discrete)).content(fields))
        else:
            self._series.add(state.t if self._job.time else index, fields)
            if index < 100 or self._indexing.due:
                with self._indexing:
                    self._series.flush()
        # The state goes last: a run that finds it knows that the field file is there too.
        self._folder.write(state_name(index), self._run.packed(state, self._warnings()))
        self._outputs.note(state)
        self._secured(state)

    def _write_checkpoint(self, state: State) -> None:
        with self._checkpoints:
            self._describe(len(state.u))
            self._folder.write(CHECKPOINT, self._run.packed(state, self._warnings()))
        self._secured(state)

    def _secured(self, state: State) -> None:
        self._pending = None
        if self._job.time is not None:
            self.latest, self._folder.keep = state, True

    def _warnings(self) -> list[str]:
        """What the data have to say so far, which a resumed run could not know."""
        now = (warning for datum in self._discrete.setup.every_datum for warning in datum.warnings(self._reached))
        return _joined(list(now), self._earlier_warnings)

    def _take_up(self) -> None:
        header, arrays = read_archive(self._run.folder / RUN)
        mesh, parts = mesh_parts(self._discrete.setup.mesh)
        changed = changed_keys(header["job"], job_table(self._job))
        if mesh != header["mesh"] or not all(np.array_equal(part, arrays.get(key, ())) for key, part in parts.items()):
            changed.append("the mesh")
        if changed:
            raise InputError(
                f"the case has changed since the run in {self._folder.path} began, in: {listing(changed, most=5)}."
                " Undo the change, or solve without --resume.",
                key="--resume",
            )
        if self._job.time is None:
            return
        run = Run.stored(self._run.folder, header, arrays, self._discrete)
        count = run.count()
        names = [state_name(count - 1)] * bool(count)
        # A checkpoint is of use only if no output before it is missing.
        due = [*self._job.time.output_times, np.inf][count]
        if self._folder.owns(CHECKPOINT) and run.state(CHECKPOINT).t < due:
            names.append(CHECKPOINT)
        if not names:
            return
        name, self.resumed = max(((name, run.state(name)) for name in names), key=lambda pair: pair[1].t)
        self._earlier_warnings = run.read(name)[0]["warnings"]
        self._run, self._outputs, self._described, self.latest = run, StoredStates(run, count), True, self.resumed
        self._folder.go_on()
        for stale in ("result.json", SUMMARY):
            self._folder.remove(stale)
        assert self._series is not None
        alike = {"u": self._discrete.field(self.resumed).values}
        for t in self._job.time.output_times[:count]:
            self._series.add(t, alike, written=True)
