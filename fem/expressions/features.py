"""The jumps, kinks and pulses that each operation in a tree makes along one variable, with the others held."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem.arrays import Floats
from fem.errors import FemError, InputError
from fem.expressions.formula import INPUTS, piece_function
from fem.expressions.operations import OPERATIONS
from fem.expressions.scanning import Function, above, changes, extrema, ordinals, reach, survey
from fem.expressions.tree import Node, apply, evaluator

MOST_FEATURES = 250_000
_SAMPLES = 2**14


@dataclass
class Scan:
    """Visit a tree's nodes, inner ones first. Each puts its features into the grid, for the outer ones to see.

    So the kink of abs(t - 5) leads to the window of abs(t - 5) < 1e-7, which no sampling would find.
    """

    variable: str
    grid: Floats
    held: Mapping[str, Any] = field(default_factory=dict)
    switches: dict[Node, Floats] = field(default_factory=dict)
    """Where each node changes from one smooth piece to the next."""
    jumps: list[float] = field(default_factory=list)
    pulses: list[tuple[float, float]] = field(default_factory=list)
    _straight: set[Node] = field(default_factory=set)

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.grid[0]), float(self.grid[-1])

    def function(self, *nodes: Node, outer: Any = None) -> Function:
        """One node, or `outer` of several, as a function of the variable."""
        evaluate = evaluator(nodes, INPUTS)

        def function(at: Floats) -> Floats:
            values = evaluate(*(at if name == self.variable else self.held.get(name) for name in INPUTS))
            return np.asarray(outer(*values) if outer else values[0])

        return function

    def note(self, node: Node) -> None:
        """Remember whether a node is linear in the variable: then it has no extrema to look for."""
        moving = [argument for argument in node.arguments if self.variable in argument.names]
        scaled = len(moving) == 1 and (
            node.operation == "*" or (node.operation == "/" and moving[0] is node.arguments[0])
        )
        if (scaled or node.operation in ("variable", "+", "-", "_negate")) and self._straight.issuperset(moving):
            self._straight.add(node)

    def visit(self, node: Node) -> None:
        operation, arguments = node.operation, node.arguments
        moving = [argument for argument in arguments if self.variable in argument.names]
        if operation == "call":
            self._call(node)
        elif operation == "table":
            self._table(node)
        elif piece_function(node):
            self._switch(node)
        elif operation == "*" and len(moving) == 2:
            for factor in moving:
                if factor in self._straight:
                    self._roots(factor)
        elif operation == "/" and arguments[1] in moving:
            self._peaks(arguments[1], lambda value: -np.log2(np.abs(value)))
        elif operation == "^":
            exponent = arguments[1].constant
            if exponent is None or not 0 < exponent < 8:
                self._peaks(apply("*", arguments[1], apply("log", apply("abs", arguments[0]))), np.positive)
            if arguments[0] in self._straight:
                self._roots(arguments[0])
        elif operation in OPERATIONS and (shape := OPERATIONS[operation].shape):
            if shape == "wave":
                self._wave(arguments[-1])
            else:
                self._peaks(arguments[-1], np.positive if shape == "peak" else lambda value: -np.abs(value), front=True)

    def _add(self, *points: Floats) -> None:
        self.grid = np.unique(np.clip(np.concatenate([self.grid, *map(np.ravel, points)]), *self.ends))

    def _turns(self, node: Node) -> Floats:
        self.note(node)
        turns = self.grid[[0, -1]] if node in self._straight else extrema(self.function(node), self.grid)
        self._add(turns)
        return turns

    def _roots(self, node: Node) -> Floats:
        roots = changes(self.function(node, outer=lambda value: value < 0), self.grid)
        self._add(roots, above(roots), above(above(roots)))
        return roots

    def _resolve(self, node: Node, step: float) -> Floats:
        """Refine the grid until the node changes by at most `step` from point to point. Gives its values there."""
        function = self.function(node)
        for _ in range(4):
            needed = np.nan_to_num(np.ceil(np.abs(np.diff(function(self.grid))) / step), nan=1, posinf=1)
            room = np.diff(ordinals(self.grid)).view(np.uint64)
            extra = np.maximum(np.minimum(needed, room) - 1, 0)
            if extra.sum() > 4 * MOST_FEATURES:
                low, high = self.ends
                raise InputError(
                    f"this switches or swings more than {MOST_FEATURES:,} times between {self.variable} = {low:g} and"
                    f" {high:g}, which is too often to follow. Check its period, or use its average."
                )
            if not extra.any():
                break
            counts = extra.astype(np.int64)
            cell = np.repeat(np.arange(len(counts)), counts)
            rank = np.arange(1, len(cell) + 1) - (np.cumsum(counts) - counts)[cell]
            self._add(self.grid[cell] + np.diff(self.grid)[cell] * rank / (counts[cell] + 1))
        return function(self.grid)

    def _switch(self, node: Node) -> None:
        operation, arguments = node.operation, node.arguments
        level = arguments[0]
        if operation in ("<", "<=", "min", "max", "mod"):
            level = apply("/" if operation == "mod" else "-", *arguments)
        self._turns(level)
        if operation in ("floor", "ceil", "mod"):
            self._resolve(level, 0.5)
        found = changes(self.function(*arguments, outer=piece_function(node)), self.grid)
        self._add(found, above(found))
        self.switches[node] = found

    def _table(self, node: Node) -> None:
        curve, (low, high) = node.value, self.ends
        self.jumps += [at for at in curve.jumps.tolist() if low <= at < high]
        knots = curve.knots[~np.isclose(curve.slopes[1:], curve.slopes[:-1], rtol=1e-12, atol=0)]
        self.switches[node] = knots[(low < knots) & (knots < high)]

    def _wave(self, phase: Node) -> None:
        """A pulse for each half period."""
        self._turns(phase)
        values = self._resolve(phase, np.pi / 4)
        cells = np.flatnonzero(np.abs(np.diff(np.floor(values / np.pi - 0.5))) == 1)
        # A cell within rounding holds a jump of the phase, not a swing.
        cells = cells[np.diff(self.grid)[cells] > 16 * np.spacing(np.abs(self.grid[cells]))]
        widths = np.diff(self.grid)[cells] / np.abs(np.diff(values)[cells])
        crest = np.pi * (np.floor(np.maximum(values[cells], values[cells + 1]) / np.pi - 0.5) + 0.5)
        self._pulse(self.grid[cells] + widths * np.abs(crest - values[cells]), widths, into_grid=False)

    def _peaks(self, inner: Node, height: Function, *, front: bool = False) -> None:
        """Pulses where `height` of a node peaks and, for a `front`, where the node passes through 0."""
        low, high = self.ends
        gauge, turns = self.function(inner, outer=height), self._turns(inner)
        roots = self._roots(inner) if front else np.empty(0)
        if not front and inner not in self._straight:
            turns = np.append(turns, extrema(gauge, self.grid))
        tops = gauge(turns)
        # At an end of the range, the gauge is only on its way to a peak, which may be too far off to be felt.
        turns = np.unique(turns[np.isfinite(tops) & ((np.abs(tops) < 50) | ((low < turns) & (turns < high)))])
        for anchors, crossing in ((turns, False), (roots, True)):
            for start in range(0, len(anchors), 4096):
                part = anchors[start : start + 4096]
                distances, change = reach(gauge, part, low, high)
                widths = np.where(distances > 0, distances, np.inf).min(axis=1)
                real = crossing | (change <= 0).all(axis=1)
                self._pulse(part[real], widths[real])
                if crossing:
                    self.jumps += part[(distances == 0).all(axis=1)].tolist()

    def _pulse(self, places: Floats, widths: Floats, *, into_grid: bool = True) -> None:
        narrow = widths < (self.grid[-1] - self.grid[0]) / 2
        places, widths = places[narrow], widths[narrow]
        self.pulses += zip(places.tolist(), widths.tolist(), strict=True)
        if into_grid:
            self._add(places[:, None] + widths[:, None] * np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8]))

    def _call(self, node: Node) -> None:
        def together(*arguments: Any) -> Floats:
            return node.value(*np.broadcast_arrays(*arguments))  # type: ignore[no-any-return]

        whole, inputs = self.function(*node.arguments, outer=together), evaluator(node.arguments, INPUTS)

        def single(at: float) -> float:
            state = {**self.held, self.variable: at}
            arrays = (np.float64(state[name]) if name == "t" else np.full(1, state.get(name)) for name in INPUTS)
            try:
                return float(node.value(*inputs(*arrays)).item())
            except FemError:
                return np.nan

        def function(at: Floats) -> Floats:
            # The range may reach where the function is undefined. If the solution goes there, it is reported then.
            try:
                return np.broadcast_to(whole(at), at.shape)
            except FemError:
                return np.reshape([single(float(value)) for value in at.flat], at.shape)

        jumps, places, widths = survey(function, *self.ends, _SAMPLES if len(node.names) == 1 else _SAMPLES // 4)
        self.jumps += jumps.tolist()
        self._pulse(places, widths, into_grid=False)
