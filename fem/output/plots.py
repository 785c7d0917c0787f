"""Line plots: profiles, histories of quantities, and a numerical field beside the exact one."""

from collections.abc import Iterator, Mapping, Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fem.arrays import Floats
from fem.errors import InputError, listing, nearest
from fem.mesh.mapping import Patch
from fem.output.drawing import axis_names, caption, moment, spread
from fem.output.figures import name_axes, new_figure, styled
from fem.output.look import INK, PALETTE
from fem.solution.known import ExactField, exact_field
from fem.solution.solution import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12
_SAMPLES = 801


class Line:
    """Evenly spaced points from `start` to `end`; by default along the whole of a 1D mesh. Gaps stay blank."""

    def __init__(self, solution: Solution, start: ArrayLike | None = None, end: ArrayLike | None = None) -> None:
        self._solution, mesh = solution, solution.mesh
        if (start is None or end is None) and mesh.dimension > 1:
            raise InputError("give the start and the end of the line.")
        try:
            ends = [mesh.bounds[at] if point is None else point for at, point in enumerate((start, end))]
            first, last = (np.asarray(point, dtype=float).reshape(mesh.dimension) for point in ends)
        except (TypeError, ValueError):
            raise InputError(f"the mesh is {mesh.dimension}D, so the line's ends need as many coordinates.") from None
        if not np.isfinite([first, last]).all() or (first == last).all():
            raise InputError("the line's ends must be finite, and differ.")
        count = int(np.clip(4 * len(mesh.cells) + 1, _SAMPLES, 20_001)) if mesh.dimension == 1 else _SAMPLES
        self.points = np.linspace(first, last, count)
        cells, reference = solution._discrete.locator.find(self.points)
        self.inside = cells >= 0
        if not self.inside.any():
            raise InputError("the line does not pass through the mesh.")
        self._patch = Patch(mesh, cells[self.inside], reference[self.inside, None])
        moving = np.flatnonzero(first != last)
        if len(moving) == 1:
            self.label, self.along = axis_names(mesh)[moving[0]], self.points[:, moving[0]]
            held = [f"{axis_names(mesh)[at]} = {first[at]:.6g}" for at in range(mesh.dimension) if at != moving[0]]
            self.label += f", at {', '.join(held)}" if held else ""
        else:
            self.label, self.along = "distance along the line", np.linalg.norm(self.points - first, axis=1)

    @staticmethod
    def across(solution: Solution) -> "Line":
        """Along the longest side of the mesh, through the cell that is nearest the line through its middle."""
        mesh = solution.mesh
        axis = np.ptp(mesh.bounds, axis=0).round(12).argmax()
        middles = mesh.points[mesh.cells[:: len(mesh.cells) // 10_000 + 1]].mean(axis=1)
        offsets = np.delete(middles - mesh.bounds.mean(axis=0), axis, axis=1)
        ends = np.tile(middles[np.linalg.norm(offsets, axis=1).argmin()], (2, 1))
        ends[:, axis] = mesh.bounds[:, axis]
        return Line(solution, *ends)

    def values(self, index: int) -> Floats:
        field = self._solution._discrete.field(self._solution._states[index])
        return self.filled(field.on(self._patch)[:, 0])

    def filled(self, inside: Floats) -> Floats:
        values = np.full(len(self.points), np.nan)
        values[self.inside] = inside
        return values


def profile(solution: Solution, line: Line, indices: Sequence[int], exact: Any = None) -> "Figure":
    """The field along a line at some times or modes; with `exact`, that too, and the difference below."""
    from matplotlib import colormaps

    truth = None if exact is None or exact is False else _known(solution, exact)
    ordered = solution.times is not None and len(indices) > 1
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(indices))) if ordered else PALETTE * len(indices)
    with styled():
        figure = new_figure(7.5, 4.4 if truth is None else 6, solution.problem.title)
        rows = figure.subplots(1 + bool(truth), squeeze=False, sharex=True, height_ratios=[2, 1][: 1 + bool(truth)])[
            :, 0
        ]
        for index, colour in zip(indices, colours, strict=False):
            values = line.values(index)
            rows[0].plot(line.along, values, color=colour, label=caption(solution, index) or "numerical")
            if truth is not None:
                known = line.filled(truth.value(line.points[line.inside], moment(solution, index).get("t")))
                label = "exact" if index == indices[-1] else None
                rows[0].plot(line.along, known, color=INK, linestyle=(0, (2, 3)), linewidth=1.2, label=label)
                rows[1].plot(line.along, values - known, color=colour, linewidth=1)
        for axes, label in zip(rows, ("u", "numerical − exact"), strict=False):
            name_axes(axes, "", label)
            axes.grid()
            axes.margins(x=0)
        rows[-1].set_xlabel(line.label)
        if truth is not None or caption(solution, indices[0]):
            figure.legend(loc="outside right center")
    return figure


def _known(solution: Solution, exact: Any) -> ExactField:
    if exact is not True:
        return exact_field(exact, solution.problem)
    if solution._exact is None:
        raise InputError("this solution has no [exact] with it. Give an expression or a function.", key="exact")
    return solution._exact


def moving_profile(solution: Solution, indices: Sequence[int], limits: Sequence[float]) -> Iterator["Figure"]:
    """The frames of a 1D animation."""
    line = Line(solution)
    with styled():
        figure = new_figure(7.5, 4.4, solution.problem.title)
        margin = 0.05 * (limits[1] - limits[0])
        axes = figure.add_subplot(ylim=(limits[0] - margin, limits[1] + margin))
        name_axes(axes, line.label, "u")
        axes.grid()
        axes.margins(x=0)
        (curve,) = axes.plot(line.along, line.values(indices[0]))
    for index in indices:
        values = line.values(index)
        curve.set_ydata(values if solution.eigenvalues is None else values / np.nanmax(np.abs(values)))
        axes.set_title(caption(solution, index), fontsize=10)
        yield figure


def chosen(solution: Solution, t: float | Sequence[float] | None, mode: int | Sequence[int] | None) -> list[int]:
    """The states at these times or modes; by default the first few modes, or a few times from start to end."""
    if t is not None:
        return [solution._index(float(one), None) for one in np.atleast_1d(t)]
    if mode is not None:
        return [solution._index(None, int(one)) for one in np.atleast_1d(mode)]
    return overview(solution, 6)


def overview(solution: Solution, most: int) -> list[int]:
    """The first modes, or times evenly through the outputs; from t = 0 only if that is one of them."""
    count = len(solution._states)
    if solution.times is None:
        return list(range(min(count, most)))
    return (
        spread(count, most)
        if solution.times[0] == 0 or count <= most
        else [at - 1 for at in spread(count + 1, most + 1)[1:]]
    )


def history(solution: Solution, names: Sequence[str] = ()) -> "Figure":
    if solution.times is None:
        raise InputError("this solution has no times.")
    for name in names:
        if name not in solution.quantities:
            known = solution.quantities
            raise InputError(f'there is no quantity "{name}".{nearest(name, known)} There are: {listing(known)}.')
    if not solution.quantities:
        raise InputError("the problem has no quantities to plot.")
    shown = {name: solution.quantities[name] for name in names or list(solution.quantities)[:MOST_PANELS]}
    panels = {name: [Curve(solution.times, one.value, one.error)] for name, one in shown.items()}
    return curves(solution.problem.title, "t", panels)


class Curve(NamedTuple):
    along: Any
    values: Floats
    errors: Floats | None
    label: str = ""


def curves(title: str, label: str, panels: Mapping[str, Sequence[Curve]], *, logarithmic: bool = False) -> "Figure":
    """A panel for each quantity, since their units differ, with its curves and their error bars."""
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    with styled():
        figure = new_figure(7 if columns == 1 else 9, 4.2 if columns == 1 else 2.7 * rows + 0.5, title)
        for index, (name, lines) in enumerate(panels.items()):
            axes = figure.add_subplot(rows, columns, index + 1, xlabel=label, title=fill(name, 36))
            axes.grid()
            if np.asarray(lines[0].along).dtype.kind != "U":
                axes.locator_params(axis="x", nbins=7 - columns)
            if logarithmic:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            for along, values, errors, legend in lines:
                few = len(along) <= 40
                (curve,) = axes.plot(along, values, marker="o" * few, markersize=4, label=legend)
                if errors is not None:
                    reach, colour = np.where(np.isfinite(errors), errors, np.nan), curve.get_color()
                    if few:
                        axes.errorbar(along, values, reach, fmt="none", capsize=3, color=colour)
                    else:
                        axes.fill_between(along, values - reach, values + reach, alpha=0.25, color=colour)
            if len(lines) > 1 and not index:
                figure.legend(loc="outside lower center", ncols=min(len(lines), 5))
    return figure
