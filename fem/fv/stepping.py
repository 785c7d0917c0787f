"""The time scheme and the longest explicit step that suit each advection scheme."""

from dataclasses import replace

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.fv.equation import Equation
from fem.model import Time
from fem.solvers.terms import combine

_STIFFEST = 30
"""By how much diffusion may shorten explicit steps before implicit ones are taken."""
_LONGEST = 200
"""The explicit steps that a run may take for each cell across the mesh: some dozens of passages through it."""
_FRONT_TOLERANCE = 1e-3
"""Explicit steps are short already. A tighter control would only follow fronts more closely than the mesh does."""


class Stepping:
    """`scheme` is the time scheme that the user named, if any."""

    def __init__(self, equation: Equation, scheme: str | None) -> None:
        assert equation.advection is not None
        self._equation, self._advection, self._scheme = equation, equation.advection, scheme
        if self._advection.scheme == "lax-wendroff" and scheme not in (None, "explicit"):
            raise InputError(
                f'"lax-wendroff" corrects the "explicit" time scheme, and cannot go with "{scheme}".',
                key="[solver] advection",
            )
        parts = [*equation.resting, *equation.capacity]
        self._fixed = not self._advection.data.variables & {"t", "u"} and not any(
            p.nonlinear or p.varies for p in parts
        )
        self._known: float | None = None

    def announce(self, step: float) -> None:
        self._advection.step = step

    def suited(self, time: Time, u: Floats) -> Time:
        """Only short explicit steps keep the bounds to round-off. They are taken wherever they are affordable."""
        if self._advection.scheme == "lax-wendroff":
            # Step control would chase the very error that this scheme cancels.
            return replace(time, scheme="explicit", tolerance=0.999)
        if time.scheme or self._advection.scheme == "central" or not self._affordable(u, time.end):
            return time
        default = time.tolerance == Time(time.end).tolerance
        return replace(time, scheme="ssp", tolerance=_FRONT_TOLERANCE if default else time.tolerance)

    def _affordable(self, u: Floats, end: float) -> bool:
        rates = [self._rates(u, t) for t in ([0.0] if self._fixed else np.linspace(0, end, 8))]
        resting, carried = (max(float(pair[which].max()) for pair in rates) for which in (0, 1))
        grid = self._equation.grid
        across = grid.mesh.extent / float(np.median(grid.widths))
        return resting <= _STIFFEST * carried and carried * end <= _LONGEST * max(across, 50)

    def limit(self, u: Floats, t: float) -> float:
        """The longest forward Euler step that keeps the bounds, or for the unbounded schemes that is stable."""
        if self._known is None or not self._fixed:
            resting, carried = self._rates(u, t)
            scheme = self._advection.scheme
            rates = {"limited": resting + 2 * carried, "upwind": resting + carried}.get(scheme, resting / 2 + carried)
            self._known = 1 / max(float(rates.max()), 1e-300)
            if scheme == "central" and self._scheme == "explicit":
                self._known = min(self._known, self._central_limit(u, t))
        return self._known

    def _central_limit(self, u: Floats, t: float) -> float:
        """Forward Euler takes away a diffusivity of speed² step / 2; as much must be there."""
        peclet = self._equation.peclet(u, t)
        if peclet.max() > 1e12:
            raise InputError(
                'with no conduction, "central" advection is unstable for every "explicit" step. Choose another scheme.',
                key="[time] scheme",
            )
        return 2 / max(float((peclet * self._advection.speed(u, t)[1] / self._equation.grid.widths).max()), 1e-300)

    def _rates(self, u: Floats, t: float) -> tuple[Floats, Floats]:
        """How fast each unknown that stores heat loses it: without the flow, and to the flow."""
        equation = self._equation
        stored = np.asarray(sum(part.matrix(u, t).diagonal() for part in equation.capacity))
        resting = combine(*((1, term.jacobian(u, t)) for term in equation.resting))
        assert resting is not None
        losses, carried, count = np.abs(resting.diagonal()), np.zeros(len(u)), equation.grid.count
        carried[:count] = self._advection.throughput(u, t)
        if equation.monotone is not None:
            losses[:count] += equation.monotone.conductances(u, t).sum(axis=1) / 2
        stores = np.flatnonzero(stored)
        return losses[stores] / stored[stores], carried[stores] / stored[stores]
