"""From a result folder back to a solution."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem.discrete.base import Discretisation
from fem.errors import InputError, blame, listing
from fem.output.archive import Header, read_archive
from fem.output.statement import NotStored, lost_keys, restored_job
from fem.output.stored import CHECKPOINT, RUN, SUMMARY, VERDICTS, Run, StoredStates, restored_mesh
from fem.solution.job import Job
from fem.solution.measure import Gauge
from fem.solution.solution import Estimate, Solution
from fem.solvers.state import State

_EAGER_VALUES = 2**23
"""A result with no more values than this is read at once, and no longer needs its folder."""


def load_result(folder: str | os.PathLike[str]) -> Solution:
    """The solution in a folder that `fem solve` or `Solution.save` wrote. It needs no other file.

    Of a run that has not finished, it has the outputs so far, a warning, and `converged` is False.
    """
    path = Path(folder).expanduser()
    path = path.parent if path.name == "result.json" and path.is_file() else path
    with blame(file=path):
        if not (path / RUN).is_file():
            found = "this holds no solution" if path.exists() else "there is no such folder"
            raise InputError(f'{found}. Give the folder that "fem solve" wrote, such as results/NAME.')
        header, arrays = read_archive(path / RUN)
        try:
            job = restored_job(header["job"], restored_mesh(header["mesh"], arrays))
            discrete = job.discretise()
            run = Run.stored(path.resolve(), header, arrays, discrete)
            finished = (path / SUMMARY).is_file()
            solution = _finished(job, discrete, run) if finished else _unfinished(job, discrete, run)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(f"the stored data are damaged ({type(error).__name__}: {error}).") from error
    if len(solution._states) * header["size"] <= _EAGER_VALUES:
        solution._states = list(solution._states)
    if lost := lost_keys(header["job"]):
        said = (
            f"Python functions and forms are not stored ({listing(lost)}). Fields and quantities are as they were"
            " solved; anything new that needs those functions, such as a flow, is refused."
        )
        solution.warnings += [said] * (said not in solution.warnings)
    return solution


def _estimate(stored: Header) -> Estimate:
    keys: dict[str, Any] = {key: np.array(item) if isinstance(item, list) else item for key, item in stored.items()}
    return Estimate(**keys)


def _finished(job: Job, discrete: Discretisation, run: Run) -> Solution:
    summary = run.read(SUMMARY)[0]
    solution = Solution(
        job,
        discrete,
        StoredStates(run, summary["count"]),
        times=None if summary["times"] is None else np.array(summary["times"]),
        quantities={name: _estimate(stored) for name, stored in summary["quantities"].items()},
        eigenvalues=summary["eigenvalues"] and _estimate(summary["eigenvalues"]),
        energy=summary["energy"] and {key: np.array(row) for key, row in summary["energy"].items()},
        **{key: summary[key] for key in ("balance", "warnings", "steps", "newton_residuals", "seconds")},
    )
    vars(solution).update({key: summary.get(key) for key in VERDICTS})
    return solution


def _unfinished(job: Job, discrete: Discretisation, run: Run) -> Solution:
    states: Sequence[State] = StoredStates(run, run.count())
    if not states and (run.folder / CHECKPOINT).is_file():
        states = [replace(run.state(CHECKPOINT), output=True)]
    if job.time is None or not states:
        raise InputError("the run was stopped before it had stored a result. Solve the case again.")
    gauges = {name: Gauge(discrete, measurement) for name, measurement in discrete.setup.measurements.items()}
    columns: dict[str, list[Any]] = {name: [] for name in gauges}
    times, energies = [], []
    for state in states:
        times.append(state.t)
        energies.append(state.energy)
        for name, gauge in gauges.items():
            with suppress(NotStored):
                columns[name].append(gauge(state))
    solution = Solution(
        job,
        discrete,
        states,
        times=np.array(times),
        quantities={name: Estimate(np.array(column)) for name, column in columns.items() if len(column) == len(times)},
        eigenvalues=None,
        energy={key: np.array([row[key] for row in energies]) for key in energies[0]} or None,
        balance=None,
        warnings=[f"The run has not finished: this goes to t = {times[-1]:g} of {job.time.end:g}."],
        steps=int(states[-1].memory.get("steps", 0)),
        newton_residuals=[],
        seconds={"mesh": 0.0, "assemble": 0.0, "solve": 0.0},
    )
    solution.shortfall = solution.warnings[0]
    return solution
