"""One solve on one mesh: discretise, solve, measure."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Protocol

import numpy as np

from fem import progress, threads
from fem.arrays import Floats
from fem.discrete.base import Discretisation
from fem.errors import InputError
from fem.solution import checks, resolution
from fem.solution.job import Job
from fem.solution.measure import Gauge
from fem.solution.solution import Estimate, Solution
from fem.solution.start import initial_state, steady_state
from fem.solvers.heat import HeatStepper
from fem.solvers.newton import Newton
from fem.solvers.state import State, balance
from fem.solvers.wave import WaveStepper


class Recorder(Protocol):
    """Keeps the states of a solve as they come."""

    @property
    def outputs(self) -> Sequence[State]:
        """The output states so far."""

    def begin(self, job: Job, discrete: Discretisation) -> State | None:
        """Called before solving. Returns the state to go on from, if an earlier run left one."""

    def add(self, state: State) -> None:
        """Called with a steady state, each mode, or the state after each time step, whether an output or not."""


class InMemory:
    """Keeps the outputs in a list."""

    def __init__(self) -> None:
        self.outputs: list[State] = []

    def begin(self, job: Job, discrete: Discretisation) -> None:
        return None

    def add(self, state: State) -> None:
        if state.output:
            self.outputs.append(state)


@threads.serial_blas()
def run(job: Job, recorder: Recorder | None = None) -> Solution:
    """Solve on the job's own mesh. Tolerances on quantities are not looked at."""
    began = perf_counter()
    recorder = InMemory() if recorder is None else recorder
    progress.report("Assembling")
    discrete = job.discretise()
    setup, system = discrete.setup, discrete.system
    gauges = {name: Gauge(discrete, measurement) for name, measurement in setup.measurements.items()}
    resumed = recorder.begin(job, discrete)
    if not system.residual.nonlinear:
        system.residual(np.zeros(system.size), 0.0)  # Assembles now, so that the times are told apart.
    assembled = perf_counter()

    progress.report("Solving")
    newton = Newton(system, job.solver.nonlinear_tolerance, job.solver.max_newton_iterations)
    notes: list[str] = []
    eigenvalues, removed = None, 0.0
    states: Iterator[State]
    if job.modes is not None:
        eigenvalues, shapes = _modes(discrete, job.modes.count)
        states = (State(shape) for shape in shapes)
    elif job.time is not None:
        states = _march(job, discrete, newton, resumed, recorder.outputs, notes)
    else:
        with checks.explaining(discrete, transient=False):
            u, removed = steady_state(discrete, newton, notes)
        states = iter([State(u)])

    rows, energies = [], []

    def measure(state: State) -> None:
        rows.append([gauge(state) for gauge in gauges.values()])
        energies.append(state.energy)

    for state in recorder.outputs:
        measure(state)
    last, lowest, highest = resumed, np.inf, -np.inf
    with checks.explaining(discrete, transient=True):
        for last in states:
            if system.nonlinear:
                bottom, top = system.algebra.extent(last.u)
                lowest, highest = min(lowest, bottom), max(highest, top)
            if last.output:
                checks.check_radiation(discrete, last)
                measure(last)
            recorder.add(last)
    assert last is not None
    single = job.time is None and job.modes is None
    columns = np.array(rows).reshape(len(rows), len(gauges)).T
    told = [
        *setup.mesh.warnings,
        *setup.warnings,
        *notes,
        *discrete.warnings(),
        *checks.silent_source_warning(discrete),
        *resolution.narrow_data_warnings(discrete, 0.0 if job.time is None else job.time.end),
    ]
    told += [warning for datum in setup.every_datum for warning in datum.warnings((lowest, highest))]
    return Solution(
        job,
        discrete,
        recorder.outputs,
        times=None if job.time is None else np.array(job.time.output_times),
        quantities={name: Estimate(float(c[0]) if single else c) for name, c in zip(gauges, columns, strict=True)},
        eigenvalues=None if eigenvalues is None else Estimate(eigenvalues),
        energy={key: np.array([row[key] for row in energies]) for key in energies[0]} or None,
        balance=None if job.modes is not None else balance(system, last, removed),
        warnings=list(dict.fromkeys(told)),
        steps=int(last.memory["steps"]) if last.memory else None,
        newton_residuals=newton.history if single else [],
        seconds={"mesh": 0.0, "assemble": assembled - began, "solve": perf_counter() - assembled},
    )


def _march(
    job: Job, discrete: Discretisation, newton: Newton, resumed: State | None, done: Sequence[State], notes: list[str]
) -> Iterator[State]:
    time, scheme = job.time, job.scheme
    assert time is not None and scheme is not None
    start, shown = initial_state(discrete, newton, notes)
    checks.check_radiation(discrete, replace(start, u=shown))
    checks.check_medium(discrete, start)
    time = discrete.suited(time, start.u)
    scheme = time.scheme or scheme
    stepper: HeatStepper | WaveStepper
    if discrete.setup.kind == "wave":
        notes += resolution.short_wave_warning(discrete, start, time.end)
        stepper = WaveStepper(
            newton, time.output_times, scheme=scheme, step=time.step, scale=job.step_scale, smooth=job.smooth_start
        )
    else:
        stepper = HeatStepper(
            newton,
            time.output_times,
            scheme=scheme,
            step=time.step,
            tolerance=time.tolerance,
            scale=job.step_scale,
            grid=job.step_grid,
        )
    first = next(t for t in time.output_times if t > 0)
    if len(done) > time.output_times.index(first):
        notes += checks.thin_layer_warning(discrete, start, done[time.output_times.index(first)])
    for state in stepper.march(resumed if resumed is not None and resumed.memory else start):
        progress.report("Solving", state.t / time.end)
        if not state.memory:
            if resumed is None:
                yield replace(state, u=shown)
            continue
        if state.output:
            checks.check_medium(discrete, state)
            if np.isclose(state.t, first, rtol=1e-12, atol=0):
                notes += checks.thin_layer_warning(discrete, start, state)
        yield state


def _modes(discrete: Discretisation, count: int) -> tuple[Floats, Floats]:
    from fem.solvers.modes import lowest_modes

    setup, system = discrete.setup, discrete.system
    if system.nonlinear:
        raise InputError("modes need a linear problem, but this one depends on u.", key="[modes]")
    if setup.kind == "wave" and setup.velocity is not None:
        raise InputError("the modes of a moving medium travel; K φ = λ M φ does not describe them.", key="[modes]")
    for measurement in setup.measurements.values():
        if measurement.kind == "flow_out":
            raise InputError("a mode has no flow to report: its size is arbitrary.", key=measurement.key)
    zero = np.zeros(system.size)
    storage = system.inertia if setup.kind == "wave" else system.capacity
    mass = storage.matrix(zero, 0.0) if storage else discrete.unit_mass()
    floor, masses = 0.0, mass.diagonal()
    masses = np.where(masses > 0, masses, masses[masses > 0].min())
    if not system.definite:
        # Gershgorin's bound on the terms that may be negative, with room for a mass matrix that is not diagonal.
        for term in system.terms:
            if term.account is not None and (part := term.jacobian(zero, 0.0)) is not None:
                margins = 2 * part.diagonal() - abs(part).sum(axis=1)
                floor += 4 * min(0.0, float((margins / masses).min()))
    return lowest_modes(system, mass, count, floor)
