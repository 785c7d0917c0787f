"""A problem together with what to compute from it and how."""

import gc
from collections.abc import Callable
from dataclasses import dataclass, field

from fem import memory
from fem.arrays import Floats
from fem.discrete.base import Discretisation
from fem.errors import InputError, listing
from fem.model import Modes, Problem, Solver, Time
from fem.model.resolve import resolve
from fem.model.setup import Setup

_LARGE = 400_000
HEAT_SCHEMES = ("esdirk", "backward-euler", "crank-nicolson", "explicit", "ssp")
WAVE_SCHEMES = ("suzuki", "newmark", "leapfrog")


@dataclass(frozen=True, eq=False)
class Job:
    """Studies vary a job with `dataclasses.replace`.

    They may raise the degree beyond what users can ask for, and scale every time step, however it is chosen.
    With a `step_grid`, heat takes the steps between those times in place of choosing its own. With
    `smooth_start`, a wave starts without the modes that its mesh cannot carry.
    """

    problem: Problem
    time: Time | None = None
    modes: Modes | None = None
    solver: Solver = field(default_factory=Solver)
    extra_degree: int = 0
    step_scale: float = 1.0
    step_grid: Floats | None = None
    smooth_start: bool = False
    amend: Callable[[Setup], Setup] | None = None
    """Changes the problem once it is resolved against the mesh."""

    def __post_init__(self) -> None:
        kind = self.problem.equation.kind
        if self.time and self.modes:
            raise InputError("give a time or modes, not both.")
        if self.time and kind in ("laplace", "poisson"):
            raise InputError(f'the {kind} equation is steady. Use "heat" or "wave".', key="[time]")
        if kind == "wave" and not (self.time or self.modes):
            raise InputError(
                'a wave needs [time] or [modes]. For its static shape, use the kind "poisson".', key="[equation]"
            )
        schemes = WAVE_SCHEMES if kind == "wave" else HEAT_SCHEMES
        if self.time and self.scheme not in schemes:
            raise InputError(
                f'"{self.scheme}" is no scheme for {kind}. Choose from: {listing(schemes)}.', key="[time] scheme"
            )
        for name, condition in self.problem.boundaries.items():
            if condition.kind == "far_field" and (self.time or self.modes):
                raise InputError(
                    '"far_field" holds for steady fields only. Mesh farther out, and use another condition there.',
                    key=f"[boundary.{name}]",
                )
        if self.solver.method == "fe" and self.solver.advection is not None:
            raise InputError('advection schemes belong to method = "fv".', key="[solver] advection")
        if self.solver.advection == "lax-wendroff" and self.time is None:
            raise InputError('"lax-wendroff" is a scheme in time, and needs [time].', key="[solver] advection")

    @property
    def scheme(self) -> str | None:
        if self.time is None:
            return None
        return self.time.scheme or (WAVE_SCHEMES if self.problem.equation.kind == "wave" else HEAT_SCHEMES)[0]

    @property
    def has_tolerance(self) -> bool:
        return any(item and item.tolerance is not None for item in (self.modes, *self.problem.quantities.values()))

    @property
    def degree(self) -> int:
        """Of the elements, or 1 for the linear field in each finite volume."""
        return (self.solver.degree or 2) + self.extra_degree if self.solver.method == "fe" else 1

    def unknowns_estimate(self) -> float:
        mesh = self.problem.mesh
        if self.solver.method == "fv":
            return len(mesh.cells) * (1 + len(mesh.reference.sides) / 2)
        return float(len(mesh.points) * self.degree**mesh.dimension)

    def bytes_estimate(self) -> float:
        """Roughly the peak memory of the solve."""
        mesh = self.problem.mesh
        width = (self.degree + (1.6 if mesh.reference.simplex else 2)) ** mesh.dimension  # Entries in a row, at most.
        # Steps that adapt keep the solvers of several lengths.
        steppers = 0 if self.time is None else 1 if self.time.step else 2 if self.scheme in WAVE_SCHEMES else 5
        return float(600 + 20 * width + steppers * (200 + 12 * width)) * self.unknowns_estimate()

    def require_memory(self) -> None:
        memory.require(self.bytes_estimate(), f"a solve with {self.unknowns_estimate():.3g} unknowns")

    def discretise(self) -> Discretisation:
        if self.unknowns_estimate() > _LARGE:
            gc.collect()  # A study's earlier solves are held in cycles, by too few objects to set off a collection.
        self.require_memory()
        setup = resolve(self.problem)
        setup = setup if self.amend is None else self.amend(setup)
        if self.solver.method == "fv":
            from fem.fv.volumes import FiniteVolumes

            return FiniteVolumes(setup, self.solver, self.time.scheme if self.time else None, modes=bool(self.modes))
        from fem.fe.elements import FiniteElements

        return FiniteElements(setup, self.solver, self.degree, explicit=self.scheme in ("explicit", "ssp", "leapfrog"))
