"""Convergence studies: solve on a ladder of levels, then read off orders and limits."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from fem.api import as_job
from fem.errors import InputError, blame
from fem.model import Modes, Problem, Solver, Time
from fem.model.case import Case
from fem.model.fields import choice, whole
from fem.solution.job import Job
from fem.solution.known import ExactField, bind_field, exact_field
from fem.solution.norms import NORMS
from fem.solution.solution import Solution
from fem.studies.ladder import ROUND_OFF, Ladder, Rung, scheme_order
from fem.studies.norms import observed_orders
from fem.studies.richardson import Extrapolation, extrapolate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
MAX_LEVELS = 12
LABELS = {"l2": "L2", "h1": "H1", "max": "max"}


@dataclass(frozen=True)
class Level:
    """One solve. `size` is the edge length or the time step; `orders` are those from the level before."""

    size: float
    unknowns: int
    degree: int
    steps: int | None
    quantities: dict[str, float]
    errors: dict[str, float | None] | None
    orders: dict[str, float | None] | None


@dataclass(frozen=True)
class Convergence:
    """The result of `converge`. `orders` are those of the finest two levels that are clear of round-off."""

    title: str
    refine: str
    method: str
    levels: list[Level]
    orders: dict[str, float | None] | None
    expected_orders: dict[str, float] | None
    quantities: dict[str, Extrapolation]
    notes: list[str]
    warnings: list[str]
    _first: Solution | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `fem converge --json` prints."""
        return {
            "format": FORMAT,
            **{key: value for key, value in vars(self).items() if key != "_first"},
            "levels": [dict(vars(level)) for level in self.levels],
            "quantities": {name: found.to_dict() for name, found in self.quantities.items()},
        }

    def plot(self) -> "Figure":
        """A Matplotlib figure of the errors, and of the changes in the quantities, on logarithmic axes."""
        from fem.studies.plots import convergence_figure

        return convergence_figure(self)


def converge(
    problem: Problem | Case,
    *,
    levels: int = 4,
    refine: str = "space",
    exact: Any = None,
    manufactured: str | None = None,
    time: Time | None = None,
    modes: Modes | None = None,
    method: str | None = None,
    degree: int | None = None,
    solver: Solver | None = None,
) -> Convergence:
    """Solve at several `levels` of "space", "time" or "degree", and measure how the answer settles.

    `exact` is a family of `fem.exact`, an expression or a callable, and by default the case's [exact]. A `manufactured`
    expression takes its place: sources and boundary data are derived to fit it. The other options are those of `solve`.
    """
    with blame(key="levels"):
        levels = whole(2, MAX_LEVELS)(levels)
    with blame(key="refine"):
        refine = choice("space", "time", "degree")(refine)
    if exact is not None and manufactured is not None:
        raise InputError('give "exact" or "manufactured", not both.')
    case = problem if isinstance(problem, Case) else None
    with blame(file=case and case.path):
        job = as_job(problem, time=time, modes=modes, method=method, degree=degree, solver=solver)
        if job.modes is not None and (exact is not None or manufactured is not None):
            raise InputError("modes have no field to compare with. Their eigenvalues are extrapolated.", key="[modes]")
        notes = []
        if manufactured is not None:
            job, exact = _manufacture(job, manufactured)
            notes.append(f"The source, boundary data and initial state are derived from u = {manufactured}.")
            notes += ["Point sources are left out."] * bool(job.problem.point_sources)
        elif exact is None and case is not None and job.modes is None:
            exact = case.exact
        found = study(job, None if exact is None else exact_field(exact, job.problem), levels=levels, refine=refine)
    return replace(found, notes=notes + found.notes, warnings=[*(case.warnings if case else ()), *found.warnings])


def study(job: Job, known: ExactField | None, *, levels: int, refine: str, may_coarsen: bool = True) -> Convergence:
    ladder = Ladder(job, known, levels)
    if refine == "space":
        rungs, degree = ladder.space(may_coarsen=may_coarsen), job.degree
        expected, span = {"l2": degree + 1.0, "h1": float(degree)}, (degree + 1.0, 2.0 * degree)
    elif refine == "time":
        rungs, order = ladder.time(), float(scheme_order(job))
        expected, span = {"l2": order, "h1": order}, (order, order)
    else:
        rungs, expected, span = ladder.degree(), None, None
    warnings = [*rungs[-1].warnings, *ladder.warnings]
    errors = [None if rung.comparison is None else rung.comparison.absolute() for rung in rungs]
    steps: dict[str, list[float | None]] = {}
    for norm in NORMS if known is not None else ():
        column = [found[norm] if found and expected else None for found in errors]
        steps[norm] = observed_orders([rung.size for rung in rungs], column)
    orders = _judged(rungs, steps, expected, warnings) if steps else None
    quantities = {}
    for name, scale in rungs[-1].scales.items():
        values = [rung.quantities[name] for rung in rungs]
        quantities[name] = extrapolate(values, orders=span, noise=scale * rungs[-1].noise)
        warnings += filter(None, [quantities[name].warning(name)])
    table = [
        Level(r.size, r.unknowns, r.degree, r.steps, r.quantities, errors[at], {n: steps[n][at] for n in steps} or None)
        for at, r in enumerate(rungs)
    ]
    title, method = job.problem.title, job.solver.method
    return Convergence(title, refine, method, table, orders, expected, quantities, ladder.notes, warnings, ladder.first)


def _manufacture(job: Job, text: str) -> tuple[Job, Any]:
    from fem.studies.manufactured import KEY, Manufactured

    mesh, known = job.problem.mesh, bind_field(text, job.problem, KEY)
    return replace(
        job, amend=Manufactured(known, mesh.coordinates, mesh.dimension, job.time.end if job.time else None)
    ), text


def _judged(
    rungs: list[Rung], steps: dict[str, list[float | None]], expected: dict[str, float] | None, warnings: list[str]
) -> dict[str, float | None]:
    """The orders that can be believed, with a warning for whatever casts doubt on them."""
    found = [rung.comparison for rung in rungs if rung.comparison is not None]
    shares = [level.l2 / level.measure**0.5 / level.magnitude for level in found]
    clear = len(rungs)
    for at, (rung, share) in enumerate(zip(rungs, shares, strict=True)):
        stalled = at > 0 and share < 1e-9 and share > shares[at - 1] / 1.5
        if stalled or share < ROUND_OFF / 1000 or (found[at].relative()["l2"] or 0.0) < rung.noise / 10:
            clear = at
            warnings.append(
                f"The error has hit round-off or the solver's tolerance from level {at + 1} on."
                + (" The order is that of the levels before." if at > 1 else " It shows no order.")
                + (" The method may hold this solution exactly." if at == 0 else "")
            )
            break
    if found[-1].h1 is None:
        warnings.append("The exact gradient could not be evaluated everywhere, so there is no H1 error.")
    orders = {norm: steps[norm][clear - 1] if clear > 1 else None for norm in NORMS}
    order, before = orders["l2"], steps["l2"][clear - 2] if clear > 2 else None
    if clear > 1 and shares[clear - 1] > 0.9 * shares[clear - 2]:
        warnings.append(
            "The error does not fall: the solution diverges from the exact one, or settles on something else."
            " Check that the exact solution belongs to this problem."
        )
    elif order is not None and expected is not None:
        if before is not None and abs(order - before) > 0.3:
            warnings.append(
                f"The error is not yet asymptotic: its L2 order moved from {before:.2f} to {order:.2f}. Add a level."
            )
        elif order < expected["l2"] - 0.3:
            warnings.append(
                f"The L2 order is {order:.2f}, where a smooth solution gives {expected['l2']:g}. Corners, jumps in the"
                " data and point sources lower it, as do levels that are too coarse."
            )
    return orders
