"""The result of a solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem.arrays import Floats
from fem.discrete.base import Discretisation, FaceFlows, Field
from fem.errors import FemError, InputError, listing
from fem.expressions import bind
from fem.mesh.mesh import Mesh
from fem.model import Problem, Quantity
from fem.model.groups import find_cells, find_surface
from fem.model.setup import Measurement
from fem.solution.job import Job
from fem.solution.known import ExactField, exact_field
from fem.solution.measure import Gauge
from fem.solution.norms import NORMS, compare
from fem.solvers.state import State

if TYPE_CHECKING:
    from fem.calculus.fields import VectorField

FORMAT = 1


@dataclass(frozen=True)
class Estimate:
    """A number, or one for each time or mode, with a bound on its error if one was estimated."""

    value: Any
    error: Any = None
    """Infinite for a quantity that has no limit as the mesh is refined."""
    converged: bool | None = None
    """Whether the error is within the tolerance; None if there is none."""

    def __float__(self) -> float:
        """The value; the last one if there are several."""
        return float(np.ravel(self.value)[-1])

    def to_dict(self) -> dict[str, Any]:
        verdict = {} if self.converged is None else {"converged": self.converged}
        return {"value": _plain(self.value), "error": _plain(self.error), **verdict}


def _plain(values: Any) -> Any:
    """Numbers for JSON, which has no infinity."""
    if values is None:
        return None
    values = np.asarray(values, dtype=float)
    return np.ma.masked_invalid(values).tolist()


class Solution:
    """A steady field, one for each output time, or one for each mode.

    Methods look at the last time, or the first mode. `t` picks another output time, and `mode` another mode, from 0.
    """

    def __init__(
        self,
        job: Job,
        discrete: Discretisation,
        states: Sequence[State],
        *,
        times: Floats | None,
        quantities: Mapping[str, Estimate],
        eigenvalues: Estimate | None,
        energy: Mapping[str, Floats] | None,
        balance: float | None,
        warnings: list[str],
        steps: int | None,
        newton_residuals: Sequence[float],
        seconds: Mapping[str, float],
    ) -> None:
        self._job, self._discrete, self._states = job, discrete, states
        self._exact: ExactField | None = None
        self._totals: tuple[int, int] | None = None
        """The cells and unknowns of all processes, if this is the part of one."""
        self.times = times
        self.quantities = dict(quantities)
        self.eigenvalues = eigenvalues
        self.energy = energy
        """For each time. Heat: `stored`, `put_in` and `lost` since t = 0. Waves: `kinetic`, `potential` and `total`."""
        self.balance = balance
        """The conservation residual over the largest flow."""
        self.warnings = warnings
        self.shortfall: str | None = None
        """Why a tolerance was not reached, if one was not."""
        self.refinements: list[dict[str, Any]] | None = None
        """For each round of a solve to a tolerance: its cells, unknowns, and the largest error over its tolerance."""
        self.steps = steps
        self.newton_residuals = list(newton_residuals)
        """The residual norm before and after each Newton iteration of a steady nonlinear solve."""
        self.seconds = {**seconds, "total": seconds.get("total", sum(seconds.values()))}

    def __repr__(self) -> str:
        count = len(self._states)
        what = f"{count} modes" if self.eigenvalues else "steady" if self.times is None else f"{count} times"
        return f"Solution({self.problem.equation.kind}, {what}, {self.unknowns} unknowns, method {self.method})"

    @property
    def converged(self) -> bool:
        """False if a tolerance was asked for and not reached."""
        return self.shortfall is None

    @property
    def problem(self) -> Problem:
        return self._job.problem

    @property
    def mesh(self) -> Mesh:
        """The mesh that was solved on, with the groups that `where` selected."""
        return self._discrete.mesh

    @property
    def method(self) -> str:
        return self._job.solver.method

    @property
    def degree(self) -> int:
        return self._discrete.degree

    @property
    def unknowns(self) -> int:
        return self._totals[1] if self._totals else len(self._states[-1].u)

    @property
    def _cell_count(self) -> int:
        return self._totals[0] if self._totals else len(self.mesh.cells)

    @property
    def points(self) -> Floats:
        """Where `values` lie: the nodes, or the cell centres of finite volumes."""
        return self._discrete.positions

    @property
    def frequencies(self) -> Floats | None:
        """√λ/2π for each mode of a wave, in cycles per unit of time; NaN for a mode that grows."""
        if self.eigenvalues is None or self.problem.equation.kind != "wave":
            return None
        values = self.eigenvalues.value
        return np.asarray(np.sqrt(np.where(values >= 0, values, np.nan)) / (2 * np.pi))

    @property
    def decay_times(self) -> Floats | None:
        """1/λ for each mode of the heat equation; infinite for a mode that stays."""
        if self.eigenvalues is None or self.problem.equation.kind != "heat":
            return None
        with np.errstate(divide="ignore"):
            return np.asarray(1 / self.eigenvalues.value)

    def values(self, t: float | None = None, *, mode: int | None = None) -> Floats:
        """The field at `points`."""
        return self._field(t, mode).values.copy()

    def at(self, points: ArrayLike, t: float | None = None, *, mode: int | None = None) -> Floats:
        """One value for each point."""
        return self._discrete.locator.sample(self._field(t, mode).on, points)

    def gradient(
        self, points: ArrayLike, t: float | None = None, *, mode: int | None = None, components: str = "cartesian"
    ) -> Floats:
        """The recovered gradient (point, component), in "cartesian", "cylindrical" or "spherical" components."""
        return self.gradient_field(t, mode=mode).at(points, components=components)

    def flux(
        self, points: ArrayLike, t: float | None = None, *, mode: int | None = None, components: str = "cartesian"
    ) -> Floats:
        """As `gradient`, for the flux: −conductivity ∇u, plus the heat that a flow carries."""
        return self.flux_field(t, mode=mode).at(points, components=components)

    def gradient_field(self, t: float | None = None, *, mode: int | None = None) -> "VectorField":
        """The gradient, smoothed within each material, as a field to do calculus on."""
        from fem.calculus.recovery import recovered

        return recovered(self, t=t, mode=mode)

    def flux_field(self, t: float | None = None, *, mode: int | None = None) -> "VectorField":
        """As `gradient_field`, for the flux."""
        from fem.calculus.recovery import recovered

        return recovered(self, t=t, mode=mode, flux=True)

    def flow_out(self, boundary: str, t: float | None = None, *, region: str | None = None) -> float:
        """The total outward flow, diffusive plus carried. For an interface, `region` is the side that is left."""
        if self.eigenvalues is not None:
            raise InputError("a mode has no flow to report: its size is arbitrary.")
        return self._measure(Quantity("flow_out", boundary=boundary, region=region), t, None)

    def face_flows(self, t: float | None = None) -> FaceFlows:
        """For finite volumes: the `centres`, `normals`, `areas`, two `cells` and `flows` of every face."""
        if self.eigenvalues is not None:
            raise InputError("a mode has no flow to report: its size is arbitrary.")
        return self._discrete.face_flows(self._states[self._index(t, None)])

    def integral(
        self,
        of: Any = None,
        *,
        region: str | None = None,
        boundary: str | None = None,
        t: float | None = None,
        mode: int | None = None,
    ) -> float:
        """The integral of u, or of the expression `of`, over the domain, a `region` or a `boundary`."""
        return self._measure(Quantity("integral", of=of, region=region, boundary=boundary), t, mode)

    def mean(
        self,
        of: Any = None,
        *,
        region: str | None = None,
        boundary: str | None = None,
        t: float | None = None,
        mode: int | None = None,
    ) -> float:
        """As `integral`, over the size of the domain, region or boundary."""
        return self._measure(Quantity("mean", of=of, region=region, boundary=boundary), t, mode)

    def max(
        self,
        of: Any = None,
        *,
        region: str | None = None,
        boundary: str | None = None,
        t: float | None = None,
        mode: int | None = None,
    ) -> float:
        """The highest value, also between nodes. Arguments as for `integral`."""
        return self._measure(Quantity("max", of=of, region=region, boundary=boundary), t, mode)

    def min(
        self,
        of: Any = None,
        *,
        region: str | None = None,
        boundary: str | None = None,
        t: float | None = None,
        mode: int | None = None,
    ) -> float:
        """The lowest value, also between nodes. Arguments as for `integral`."""
        return self._measure(Quantity("min", of=of, region=region, boundary=boundary), t, mode)

    def errors(self, exact: Any, t: float | None = None) -> dict[str, float | None]:
        """How far the field lies from a family of `fem.exact`, an expression or a callable.

        `l2` is √∫e², `h1` is √∫|∇e|² (None if the exact gradient cannot be had) and `max` is the largest |e|.
        """
        if self.eigenvalues is not None:
            raise InputError("a mode has no error: its size is arbitrary. Compare the eigenvalues.")
        state, known = self._states[self._index(t, None)], exact_field(exact, self.problem)
        return compare(self._discrete, state, known, steady=self.times is None).absolute()

    @cached_property
    def exact_errors(self) -> dict[str, Any] | None:
        """`errors` at the last time against the case's [exact], if it has one. A `note` says why they are missing."""
        try:
            return None if self._exact is None else self.errors(self._exact)
        except FemError as error:  # The solve is still worth having.
            return {**dict.fromkeys(NORMS), "note": str(error)}

    def to_pyvista(self, t: float | None = None, *, mode: int | None = None) -> Any:
        """A `pyvista.UnstructuredGrid` with "u" on its points or, for finite volumes, on its cells."""
        from fem.output.save import to_pyvista

        return to_pyvista(self, t, mode)

    def save(self, path: str | PathLike[str], t: float | None = None, *, mode: int | None = None) -> None:
        """Write what the suffix says: .xdmf or .pvd (all outputs), .vtu or .png (one), .gif, .csv, .json or .html.

        With no suffix, write a whole result folder, which `fem.load_result` reads.
        """
        from fem.output.save import save

        save(self, path, t, mode)

    def plot(
        self,
        t: float | Sequence[float] | None = None,
        *,
        mode: int | Sequence[int] | None = None,
        screenshot: str | PathLike[str] | None = None,
        show: bool = True,
        off_screen: bool = False,
        **view: Any,
    ) -> Any:
        """Show the field in a window or a notebook, or write it to `screenshot`; a .gif runs through the outputs.

        `view` takes `edges`, `clip`, `slices`, `isosurfaces`, `arrows`, `streamlines`, `warp`, `revolve`, `limits` and
        `colormap`. With `show=False` or `off_screen=True` this returns the PyVista plotter, or in 1D the figure.
        """
        from fem.output.views import plot

        return plot(self, t, mode, screenshot, show and not off_screen, view)

    def plot_profile(
        self,
        start: ArrayLike | None = None,
        end: ArrayLike | None = None,
        *,
        t: float | Sequence[float] | None = None,
        mode: int | Sequence[int] | None = None,
        exact: Any = None,
        screenshot: str | PathLike[str] | None = None,
        show: bool = True,
    ) -> Any:
        """The field along a line, as a Matplotlib figure. `exact` is drawn beside it, with the difference below."""
        from fem.output import plots, views

        figure = plots.profile(self, plots.Line(self, start, end), plots.chosen(self, t, mode), exact)
        return views.deliver(figure, screenshot, show)

    def plot_history(self, *names: str, screenshot: str | PathLike[str] | None = None, show: bool = True) -> Any:
        """The named quantities, or all of them, against time, as a Matplotlib figure."""
        from fem.output import plots, views

        return views.deliver(plots.history(self, names), screenshot, show)

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        return {
            "format": FORMAT,
            "title": self.problem.title,
            "method": self.method,
            "degree": self.degree,
            "cells": self._cell_count,
            "unknowns": self.unknowns,
            "times": _plain(self.times),
            "steps": self.steps,
            "quantities": {name: estimate.to_dict() for name, estimate in self.quantities.items()},
            "eigenvalues": None if self.eigenvalues is None else self.eigenvalues.to_dict(),
            "frequencies": _plain(self.frequencies),
            "decay_times": _plain(self.decay_times),
            "energy": None if self.energy is None else {key: _plain(row) for key, row in self.energy.items()},
            "newton_residuals": self.newton_residuals or None,
            "errors": self.exact_errors,
            "balance": self.balance,
            "converged": self.converged,
            "shortfall": self.shortfall,
            "refinements": self.refinements,
            "warnings": list(self.warnings),
            "seconds": dict(self.seconds),
        }

    def _index(self, t: float | None, mode: int | None) -> int:
        count = len(self._states)
        if mode is not None and (self.eigenvalues is None or not -count <= mode < count):
            known = "no modes" if self.eigenvalues is None else f"the modes 0 to {count - 1}"
            raise InputError(f"there is no mode {mode}: this solution has {known}.")
        if t is None:
            return count - 1 if self.eigenvalues is None else (mode or 0) % count
        if self.times is None:
            raise InputError("this solution has no times.")
        index = int(np.abs(self.times - t).argmin())
        if not abs(self.times[index] - t) <= 1e-9 * self.times[index]:
            raise InputError(
                f"t = {t:g} is not an output time. Those are: {listing(f'{time:g}' for time in self.times)}."
                " Add it to the outputs."
            )
        return index

    def _field(self, t: float | None = None, mode: int | None = None) -> Field:
        return self._discrete.field(self._states[self._index(t, mode)])

    def _measure(self, quantity: Quantity, t: float | None, mode: int | None) -> float:
        mesh = self.mesh
        scope: dict[str, Any] = {"dimension": mesh.dimension, "coordinates": mesh.coordinates}
        measurement = Measurement(
            quantity.kind,
            quantity.kind,
            of=None
            if quantity.of is None
            else bind(quantity.of, key="of", parameters=self.problem.parameters, **scope),
            region=None if quantity.region is None else find_cells(mesh, quantity.region),
            boundary=None if quantity.boundary is None else find_surface(mesh, quantity.boundary).facets,
        )
        return Gauge(self._discrete, measurement)(self._states[self._index(t, mode)])
