"""Holding cases to their known answers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from fem.api import as_job
from fem.errors import ConvergenceError, InputError, blame
from fem.model.case import Case
from fem.solution.job import Job
from fem.solution.known import ExactField, bind_field, exact_field
from fem.solution.norms import compare
from fem.solution.run import run
from fem.studies.converge import study
from fem.studies.expectation import VOLUME_TOLERANCE, Expectation, Order

ORDER_SLACK = 0.2
"""How far an observed order may fall short of the method's."""


@dataclass(frozen=True)
class Check:
    """An error that must not exceed its `limit`, or an order that must reach it. A missing `found` is a miss.

    `kind` is "norm", "value" or "order". For values, `value` and `expected` are what was compared.
    """

    kind: str
    name: str
    found: float | None
    limit: float
    value: float | None = None
    expected: float | None = None

    @property
    def passed(self) -> bool:
        if self.found is None:
            return False
        return self.found >= self.limit if self.kind == "order" else self.found <= self.limit

    def __str__(self) -> str:
        if self.found is None:
            return f"{self.name} could not be measured"
        if self.kind == "order":
            return f"{self.name} is {self.found:.2f}, and must reach {self.limit:.2f}"
        if self.kind == "value":
            return f"{self.name} is {self.value:.8g}, and must be {self.expected:.8g} within {self.limit:.2g}"
        return f"the {self.name} error is {self.found:.2g}, and may be {self.limit:.2g}"


@dataclass
class Trial:
    """One case by one method. `failure` says why it could not be solved."""

    method: str
    degree: int
    unknowns: int = 0
    checks: list[Check] = field(default_factory=list)
    failure: str | None = None
    seconds: float = 0.0

    @property
    def misses(self) -> list[str]:
        return [*filter(None, [self.failure]), *(str(check) for check in self.checks if not check.passed)]

    def to_dict(self) -> dict[str, Any]:
        checks = [{**vars(check), "passed": check.passed} for check in self.checks]
        return {**vars(self), "checks": checks, "passed": not self.misses}


@dataclass(frozen=True)
class Verdict:
    name: str
    title: str
    source: str
    skipped: dict[str, str]
    trials: list[Trial]

    @property
    def passed(self) -> bool:
        return not any(trial.misses for trial in self.trials)

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "trials": [trial.to_dict() for trial in self.trials], "passed": self.passed}


def summary(verdicts: Sequence[Verdict]) -> dict[str, Any]:
    """What `fem verify --json` prints."""
    passed = sum(verdict.passed for verdict in verdicts)
    cases = [verdict.to_dict() for verdict in verdicts]
    return {"format": 1, "passed": passed, "failed": len(cases) - passed, "cases": cases}


def verify_case(case: Case, expectation: Expectation, methods: Sequence[str]) -> Verdict:
    """Solve by each method. Numerics that fall short are a miss; bad input is an error."""
    trials = []
    with blame(file=case.path):
        known = None if case.exact is None or case.modes else exact_field(case.exact, case.problem)
        for method in methods:
            began = perf_counter()
            # What belongs to one method alone is left out for the other.
            foreign: dict[str, Any] = {"advection": None} if method == "fe" else {"degree": None}
            job = as_job(case, solver=replace(case.solver, method=method, **foreign))
            trial = Trial(method, job.degree)
            try:
                if expectation.tolerance is not None:
                    trial.checks += _answers(job, known, expectation, trial)
                if expectation.order is not None:
                    trial.checks += _orders(job, known, expectation.order, trial)
            except ConvergenceError as error:
                trial.failure = error.message
            trial.seconds = perf_counter() - began
            trials.append(trial)
    return Verdict(case.name, case.title, expectation.source, dict(expectation.skip), trials)


def _answers(job: Job, known: ExactField | None, expectation: Expectation, trial: Trial) -> Iterator[Check]:
    assert expectation.tolerance is not None
    volumes = job.solver.method == "fv"
    tolerance = max(expectation.tolerance, VOLUME_TOLERANCE) if volumes else expectation.tolerance
    exclude = expectation.exclude and bind_field(expectation.exclude, job.problem, "[verify] exclude")
    solution = run(job)
    trial.unknowns = solution.unknowns
    spread = float(np.ptp(solution.values())) or float(np.abs(solution.values()).max())
    if known is not None:
        # Finite volumes solve for cell values; the gradient that is rebuilt from those is of first order only.
        skip = {*expectation.skip, *["h1"] * volumes}
        found = compare(
            solution._discrete,
            solution._states[-1],
            known,
            steady=not job.time,
            gradient="h1" not in skip,
            nodes="max" not in skip and not volumes,
            cell_values="max" not in skip and volumes,
            exclude=exclude or None,
        )
        spread = found.range
        if found.h1 is not None and not found.gradient:
            skip.add("h1")
        yield from (
            Check("norm", norm, error, tolerance) for norm, error in found.relative().items() if norm not in skip
        )
    for name, expected in expectation.expected.items():
        quantity, values = job.problem.quantities[name], np.atleast_1d(solution.quantities[name].value)
        of_field = quantity.kind not in ("integral", "flow_out") and quantity.of is None
        if not (of_field or expected or name in expectation.within):
            raise InputError(f'"{name}" is expected to be 0, so it needs a bound in "within".', key="[verify] expected")
        limit = expectation.within.get(name, tolerance * (spread if of_field else abs(expected)))
        yield _value(name, float(values[0 if job.modes else -1]), expected, limit)
    for mode, expected in enumerate(expectation.eigenvalues):
        assert solution.eigenvalues is not None
        scale = abs(expected) or float(np.abs(solution.eigenvalues.value).max())
        yield _value(f"eigenvalue_{mode}", float(solution.eigenvalues.value[mode]), expected, tolerance * scale)


def _value(name: str, value: float, expected: float, limit: float) -> Check:
    return Check("value", name, abs(value - expected), limit, value, expected)


def _orders(job: Job, known: ExactField | None, order: Order, trial: Trial) -> Iterator[Check]:
    if order.coarsen != 1:
        geometry = job.problem.mesh.geometry
        if geometry is None:
            raise InputError("an imported mesh cannot be coarsened.", key="[verify] order")
        job = replace(job, problem=replace(job.problem, mesh=geometry.remesh(order.coarsen)))
    elements = job.solver.method == "fe"
    for degree in order.degrees if elements else (None,):
        each = replace(job, solver=replace(job.solver, degree=degree))
        found = study(each, known, levels=order.levels, refine="space", may_coarsen=False)
        assert found.orders is not None and found.expected_orders is not None
        trial.unknowns = max(trial.unknowns, found.levels[-1].unknowns)
        for norm in ("l2", "h1") if elements else ("l2",):
            name = f"{norm} order" + (f" at degree {degree}" if elements else "")
            expected = found.expected_orders[norm]
            yield Check("order", name, found.orders[norm], expected - ORDER_SLACK, expected=expected)
