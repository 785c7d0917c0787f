"""The pictures of `converge` and `verify`."""

from collections.abc import Sequence
from io import BytesIO
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from fem.studies.converge import LABELS, Convergence
from fem.studies.verify import Verdict

_MOST_CURVES = 10


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return buffer.getvalue()


def convergence_figure(study: Convergence) -> Figure:
    panels = [_errors] * (study.orders is not None) + [_changes] * bool(study.quantities)
    figure = Figure(figsize=(1 + 4.8 * len(panels), 4.4), layout="constrained")
    by_degree = study.refine == "degree"
    places = np.array([level.degree if by_degree else level.size for level in study.levels], dtype=float)
    for at, panel in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), at)
        axes.set_xscale("linear" if by_degree else "log")
        panel(axes, study, places)
        if axes.lines:
            axes.set_yscale("log")
            # Names are given with their lines, since a legend would drop one that starts with an underscore.
            legend = axes.legend(axes.lines, [str(line.get_label()) for line in axes.lines], fontsize="small")
            for text in legend.get_texts():
                text.set_parse_math(False)
        else:
            axes.text(0.5, 0.5, "exactly zero", ha="center", transform=axes.transAxes)
        axes.set_xticks(places, [f"{place:.3g}" for place in places])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlabel({"space": "mesh size", "time": "time step", "degree": "degree"}[study.refine])
        axes.grid(alpha=0.3)
    figure.suptitle(fill(study.title, 15 + 45 * len(panels), max_lines=2), parse_math=False)
    return figure


def _curve(axes: Any, places: Any, values: Any, name: str, order: float | None) -> None:
    values = np.array(values, dtype=float)
    if (shown := values > 0).any():
        axes.plot(places[shown], values[shown], "o-", label=name if order is None else f"{name}: order {order:.2f}")


def _errors(axes: Any, study: Convergence, places: Any) -> None:
    axes.set_ylabel("error")
    errors = {norm: [(level.errors or {})[norm] for level in study.levels] for norm in LABELS}
    for norm, label in LABELS.items():
        _curve(axes, places, errors[norm], label, (study.orders or {})[norm])
    if study.expected_orders is not None and (first := errors["l2"][0]):
        order = study.expected_orders["l2"]
        axes.plot(places, first / 2 * (places / places[0]) ** order, "--", color="grey", label=f"slope {order:g}")


def _changes(axes: Any, study: Convergence, places: Any) -> None:
    axes.set_ylabel("relative change from the level before")
    for name, found in list(study.quantities.items())[:_MOST_CURVES]:
        values = np.array([level.quantities[name] for level in study.levels])
        _curve(axes, places[1:], np.abs(np.diff(values)) / (np.abs(values).max() or 1), name, found.order)


def verification_figure(verdicts: Sequence[Verdict]) -> Figure:
    """Each trial's worst error over its limit, and each observed order beside the theory's."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    errors, orders = figure.subplots(1, 2, width_ratios=(2, 1))
    for method, marker, label in (("fe", "o", "finite elements"), ("fv", "x", "finite volumes")):
        worst, slopes = [], []
        for at, verdict in enumerate(verdicts, 1):
            checks = [c for t in verdict.trials if t.method == method for c in t.checks if c.found is not None]
            shares = [(check.found or 0.0) / check.limit for check in checks if check.kind != "order"]
            worst += [(at, max(*shares, 1e-6))] if shares else []
            slopes += [(check.expected, check.found) for check in checks if check.kind == "order"]
        errors.plot(*np.reshape(worst, (-1, 2)).T, marker, markersize=4, label=label)
        orders.plot(*np.reshape(np.array(slopes, dtype=float), (-1, 2)).T, marker, markersize=4)
    errors.axhline(1, color="firebrick", label="limit")
    errors.set(yscale="log", xlabel="case, in the order of the table", ylabel="worst error over its limit")
    errors.xaxis.get_major_locator().set_params(integer=True)
    orders.plot([0.5, 4.5], [0.5, 4.5], "--", color="grey")
    orders.set(xlabel="order in theory", ylabel="observed order", xticks=[1, 2, 3, 4])
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
