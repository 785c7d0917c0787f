"""The features of a datum along t or u, which a time step or an integral must not pass over."""

from collections import Counter
from itertools import zip_longest
from typing import Any

import numpy as np

from fem.arrays import Bools, Floats
from fem.expressions.datum import Landmark
from fem.expressions.features import Scan
from fem.expressions.formula import INPUTS, piece_function
from fem.expressions.operations import OPERATIONS
from fem.expressions.scanning import above
from fem.expressions.scope import AXES
from fem.expressions.tree import Node, evaluator, walk

_FIELDS = np.array([1.0, 30.0, 300.0])
"""Stand-ins for u in a search along t."""


def find_landmarks(tree: Node, variable: str, low: float, high: float, points: Floats) -> list[Landmark]:
    """Parts of the tree that depend on the variable alone are searched once, and the others at a few points."""
    nodes = [node for node in walk(tree) if variable in node.names]
    mixed = [node for node in nodes if len(node.names) > 1]
    # Probing a table is not using it.
    reached = {node.value: node.value.reached for node in nodes if node.operation == "table"}
    try:
        scan = Scan(variable, np.linspace(low, high, 257), {"t": np.float64(0)})
        for node in nodes:
            scan.note(node)
            if len(node.names) == 1:
                scan.visit(node)
        jumps, kinks = set(scan.jumps), set[float]()
        carriers = {part for node in mixed for part in node.arguments if part.names == {variable}} if mixed else {tree}
        for node, found in scan.switches.items():
            sudden = _jumps(scan, carriers, found) if _can_jump(node) else np.zeros(len(found), dtype=bool)
            jumps.update(found[sudden].tolist())
            kinks.update((found if node.operation == "table" else _rounder(found[~sudden])).tolist())
        pulses = scan.pulses + (_at_points(scan, mixed, points, jumps, kinks) if mixed else [])
    finally:
        for curve, before in reached.items():
            curve.reached = before
    kinks -= {*jumps, *above(np.array(list(jumps))).tolist(), low, high}
    marks = [Landmark(at, "jump") for at in jumps] + [Landmark(at, "kink") for at in kinks]
    # Pulses of much the same place and width count as one.
    distinct = {(scale := np.frexp(width)[1], (at - low) // 2.0 ** (scale - 1)): (at, width) for at, width in pulses}
    marks += [Landmark(at, "pulse", width) for at, width in distinct.values()]
    return sorted(marks, key=lambda mark: (mark.at, mark.kind, mark.width))


def _can_jump(node: Node) -> bool:
    return node.operation in OPERATIONS and OPERATIONS[node.operation].jumps


def _jumps(scan: Scan, carriers: set[Node], found: Floats) -> Bools:
    """Where a switch makes some carrier change by more than its slope and rounding account for."""
    offsets = np.spacing(np.maximum(np.abs(found), 1e-200))[:, None] * np.array([-256, -4, 4, 256])
    points = np.column_stack([found, above(found), found[:, None] + offsets])
    sudden = np.zeros(len(found), dtype=bool)
    for carrier in carriers:
        before, after, *near = scan.function(carrier)(points).T
        smooth = np.fmax(np.abs(near[1] - near[0]), np.abs(near[3] - near[2]))
        sudden |= np.abs(after - before) > 1e-13 * np.abs(before) + np.nan_to_num(smooth)
        sudden |= np.isfinite(before) != np.isfinite(after)
    return sudden


def _rounder(found: Floats) -> Floats:
    """Of the floats on either side of a kink, the one that the user probably wrote."""
    return np.array(
        [min(pair, key=lambda at: len(repr(at))) for pair in zip(found.tolist(), above(found).tolist(), strict=True)]
    )


def _at_points(
    pure: Scan, mixed: list[Node], points: Floats, jumps: set[float], kinks: set[float]
) -> list[tuple[float, float]]:
    """The pulses of the parts that mix the variable with others. Adds to `jumps` and `kinks` what is simultaneous."""
    if all(node.operation in ("+", "-", "*", "_negate", "_both", "where") for node in mixed):
        return []
    points = points.reshape(-1, points.shape[-1])
    if not len(points):
        points = np.zeros((1, points.shape[1]))
    states = dict(zip(AXES, points.T, strict=False)) | {"t": np.zeros(len(points))}
    states["u"] = np.resize(_FIELDS, len(points))

    def scanned(row: int) -> Scan:
        held = {name: values[row] for name, values in states.items()}
        scan = Scan(pure.variable, pure.grid, held, _straight=set(pure._straight))
        for node in mixed:
            scan.visit(node)
        return scan

    scans = {row: scanned(row) for row in _spanning(points)}
    grid = np.unique(np.concatenate([scan.grid for scan in scans.values()]))
    for row in _first_and_last(pure.variable, mixed, states, grid) - set(scans):
        scans[row] = scanned(row)

    pulses = [pulse for scan in scans.values() for pulse in scan.pulses]
    moments = [(True, [sorted(scan.jumps) for scan in scans.values()])]
    for node in mixed:
        if piece_function(node):
            moments.append((_can_jump(node), [scan.switches[node].tolist() for scan in scans.values()]))
    for sudden, by_point in moments:
        # A moment that most points share is no part of a passing front.
        counts = Counter(at for found in by_point for at in set(found))
        common = {at for at, count in counts.items() if 2 * count > len(by_point)}
        (jumps if sudden else kinks).update(common)
        for group in zip_longest(*([at for at in found if at not in common] for found in by_point)):
            passing = [at for at in group if at is not None]
            first, last = min(passing), max(passing)
            if len(points) <= 2 or last - first <= 1e-12 * max(abs(first), abs(last)):
                (jumps if sudden else kinks).update((first, last))
            else:
                pulses.append(((first + last) / 2, last - first))
    return pulses


def _spanning(points: Floats) -> set[int]:
    """A few rows: the extremes along each axis and in distance from the origin, and some from the middle."""
    measures = np.column_stack([points, (points**2).sum(axis=1)])
    central = ((points - points.mean(axis=0)) ** 2).sum(axis=1).argmin()
    return {int(row) for row in (*measures.argmin(axis=0), *measures.argmax(axis=0), central, len(points) // 3)}


def _first_and_last(variable: str, mixed: list[Node], states: dict[str, Any], grid: Floats) -> set[int]:
    """The rows that each switch reaches first and last, which need not be among those that span the sample."""
    stride = len(states["t"]) * len(grid) // 2**19 + 1
    together = Scan(variable, grid, {name: values[::stride, None] for name, values in states.items()})
    rows = set()
    for node in mixed:
        if piece := piece_function(node):
            pieces = together.function(*node.arguments, outer=piece)(grid)
            row, cell = np.nonzero(pieces[:, 1:] != pieces[:, :-1])
            if len(row):
                rows |= {stride * int(row[cell.argmin()]), stride * int(row[cell.argmax()])}
        elif node.operation == "call":
            rows |= _liveliest(node, variable, states, np.linspace(grid[0], grid[-1], 2049))
    return rows


def _liveliest(call: Node, variable: str, states: dict[str, Any], grid: Floats) -> set[int]:
    """The row where a callable changes most abruptly: it may act on a small spot only."""
    stride = len(states["t"]) // 512 + 1
    arguments = evaluator(call.arguments, INPUTS)
    state: dict[str, Any] = {name: values[::stride].copy() for name, values in states.items()}
    state["t"] = np.float64(0)
    count, history = len(state["u"]), []
    for at in grid:
        state[variable] = at if variable == "t" else np.full(count, at)
        values = call.value.quickly(*arguments(*map(state.get, INPUTS)))
        if values is None:
            return set()
        history.append(np.broadcast_to(values, count))
    return {stride * int(np.nan_to_num(np.abs(np.diff(history, 2, axis=0))).max(axis=0).argmax())}
