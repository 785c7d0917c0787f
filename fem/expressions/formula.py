"""The one kind of `Datum`: a tree, with the range that its values must keep to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import BadValue, FemError, place
from fem.expressions.algebra import derivative, separate
from fem.expressions.datum import Datum, Landmark, Variable
from fem.expressions.operations import OPERATIONS, Function
from fem.expressions.scope import AXES
from fem.expressions.tree import ONE, Node, evaluator, walk

Bound = Literal["positive", "non-negative", "fraction"]
INPUTS = (*AXES, "t", "u")
_LARGEST = float(np.finfo(float).max)
_RANGES: dict[Bound | None, tuple[float, float, str]] = {
    None: (-_LARGEST, _LARGEST, "must be finite"),
    "positive": (5e-324, _LARGEST, "must be positive"),
    "non-negative": (0.0, _LARGEST, "must not be negative"),
    "fraction": (0.0, 1.0, "must lie between 0 and 1"),
}
_BLOCK = 2**14
"""Points evaluated at once: few enough for the intermediate arrays to stay in the cache."""


@dataclass(frozen=True, eq=False)
class Formula(Datum):
    """`guards` are evaluated along with it, for their bounds; `complaint` words a broken bound.

    A `lenient` formula is a slope. It gives 0 where it is not finite, as for sqrt(u) at 0, so Newton's method goes on.
    """

    tree: Node
    key: str = ""
    bound: Bound | None = None
    guards: tuple["Formula", ...] = ()
    complaint: str | None = None
    lenient: bool = False

    def __post_init__(self) -> None:
        variables = frozenset[Variable]("position" if name in AXES else name for name in self.tree.names)  # type: ignore[misc]
        object.__setattr__(self, "variables", variables)
        if self.constant is not None:
            self._check(self.tree.value, np.empty(0), 0.0, None)

    @property
    def constant(self) -> float | None:
        return self.tree.constant

    @cached_property
    def _evaluate(self) -> Callable[..., list[Any]]:
        return evaluator([self.tree], INPUTS)

    def __call__(self, points: Floats, t: float = 0.0, u: Floats | None = None) -> Floats:
        shape, names = points.shape[:-1], self.tree.names
        if not names:
            return _spread(self.tree.value, shape)
        if u is None and "u" in names:
            raise ValueError(f"{self.key} depends on u, but no field was given.")
        try:
            with np.errstate(all="ignore"):
                if points.size <= 4 * _BLOCK or names == {"t"}:
                    values = self._evaluate(*_inputs(points, t, u))[0]
                else:
                    values = self._in_blocks(points, t, u)
        except FemError as error:
            error.key = error.key or self.key
            raise
        if self.lenient:
            values = np.where(np.isfinite(values), values, 0.0)
        elif 0 not in shape:
            self._check(values, points, t, u)
        for guard in self.guards:
            if u is not None or "u" not in guard.variables:
                guard(points, t, u)
        # A bare variable would hand back the caller's own array.
        return np.asarray(values) if values.shape == shape and self.tree.arguments else _spread(values, shape)

    def _in_blocks(self, points: Floats, t: float, u: Floats | None) -> Floats:
        flat = points.reshape(-1, points.shape[-1])
        field = None if u is None else np.broadcast_to(u, points.shape[:-1]).reshape(-1)
        values = np.empty(len(flat))
        for start in range(0, len(flat), _BLOCK):
            part = slice(start, start + _BLOCK)
            values[part] = self._evaluate(*_inputs(flat[part], t, None if field is None else field[part]))[0]
        return values.reshape(points.shape[:-1])

    def _check(self, values: Any, points: Floats, t: float, u: Floats | None) -> None:
        low, high, demand = _RANGES[self.bound]
        if (low <= values.min() and values.max() <= high) if values.ndim else low <= values <= high:
            return
        values = np.broadcast_to(values, points.shape[:-1])
        at = np.unravel_index(np.argmin((values >= low) & (values <= high)), values.shape)
        state = [place(points[at])] if "position" in self.variables else []
        state += [f"t = {t:.8g}"] if "t" in self.variables else []
        state += [f"u = {np.broadcast_to(u, values.shape)[at]:.8g}"] if u is not None and "u" in self.variables else []
        where = f" at {', '.join(state)}" if state else ""
        if not np.isfinite(values[at]):
            raise BadValue(f"the value is {values[at]}{where}, which is not finite.", key=self.key)
        cause = f"{self.complaint}{where}." if self.complaint else f"{demand}, but is {values[at]:.8g}{where}."
        raise BadValue(cause, key=self.key)

    def slope(self) -> Datum:
        return self._slope

    @cached_property
    def _slope(self) -> Datum:
        return Formula(derivative(self.tree, "u"), self.key, lenient=True)

    @cached_property
    def _switches(self) -> list[tuple[Function, Callable[..., list[Any]]]]:
        return [
            (piece, evaluator(node.arguments, INPUTS))
            for node in walk(self.tree)
            if node.names & set(AXES) and "u" not in node.names and (piece := piece_function(node))
        ]

    @cached_property
    def jumps(self) -> bool:
        cuts = (node for node in walk(self.tree) if node.names & set(AXES) and piece_function(node))
        return any(node.operation not in OPERATIONS or OPERATIONS[node.operation].jumps for node in cuts)

    def branches(self, points: Floats, t: float = 0.0) -> Ints | None:
        if not self._switches:
            return None
        # A hash, not a running number: the same piece gets the same number in every call.
        numbers = np.zeros(points.shape[:-1], dtype=np.int64)
        with np.errstate(all="ignore"):
            for piece, arguments in self._switches:
                pieces = np.nan_to_num(np.asarray(piece(*arguments(*_inputs(points, t, None))), dtype=float), nan=-2)
                numbers = numbers * 1_000_003 + pieces.astype(np.int64)
        return numbers & np.iinfo(np.int64).max

    def separated(self) -> list[tuple[Datum, Datum]] | None:
        if "u" in self.variables:
            return None
        unit = replace(self, tree=ONE, bound=None, guards=())
        if len(self.variables.union(*(guard.variables for guard in self.guards))) < 2:
            return [(unit, self) if "t" in self.variables else (self, unit)]
        # Factors on their own could not keep to a bound on the whole.
        products = None if self.bound or self.guards else separate(self.tree)
        if products is None:
            return None
        return [(replace(unit, tree=f), replace(unit, tree=g)) for f, g in products]

    def landmarks(self, variable: Literal["t", "u"], low: float, high: float, points: Floats) -> list[Landmark]:
        if variable not in self.tree.names or not low < high:
            return []
        from fem.expressions.landmarks import find_landmarks

        try:
            with np.errstate(all="ignore"):
                return find_landmarks(self.tree, variable, float(low), float(high), points)
        except FemError as error:
            error.key = error.key or self.key
            raise

    def warnings(self, field: tuple[float, float] | None = None) -> list[str]:
        tables = [node.value for node in walk(self.tree) if node.operation == "table"]
        return [f"{self.key}: {warning}" for table in tables if (warning := table.warning(field))]


def piece_function(node: Node) -> Function | None:
    """What tells the smooth pieces of a node apart, from the values of its arguments."""
    if node.operation == "table":
        return node.value.piece  # type: ignore[no-any-return]
    if node.operation == "atan2" and node.arguments[0].operation in ("sqrt", "abs"):
        return None  # A polar angle never reaches the cut.
    return OPERATIONS[node.operation].piece if node.operation in OPERATIONS else None


def _inputs(points: Floats, t: float, u: Floats | None) -> list[Any]:
    return [*(points[..., axis] if axis < points.shape[-1] else None for axis in range(3)), np.float64(t), u]


def _spread(values: Any, shape: tuple[int, ...]) -> Floats:
    if np.ndim(values):
        return np.broadcast_to(values, shape)
    # Several times quicker than broadcast_to, which matters at every stage of a small transient.
    return np.ndarray(shape, float, np.float64(values).tobytes(), strides=(0,) * len(shape))
