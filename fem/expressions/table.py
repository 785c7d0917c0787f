"""Tables: data given at some values of one variable, and linear in between."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem.arrays import Floats, Ints
from fem.errors import InputError, blame, listing, nearest
from fem.expressions.scope import VARIABLES


@dataclass(frozen=True)
class Table:
    """Values of the variable `of` and of the datum: the path of a CSV file with two columns, or rows of two numbers.

    The datum is linear between the rows and holds its last value beyond them. Two rows at one place make a jump.
    """

    table: Any
    of: str
    _rows: Floats = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.of, str) or self.of not in VARIABLES:
            hint = ' The field is "u", and time is "t".' if self.of == "T" else nearest(str(self.of), VARIABLES)
            raise InputError(f'a table cannot be of "{self.of}".{hint} It can be of: {listing(VARIABLES)}.')
        if isinstance(self.table, str | os.PathLike):
            from fem.expressions.spreadsheet import read_rows

            with blame(file=self.table):
                rows = _in_order(read_rows(self.table, self.of))
        else:
            given = _inline(self.table)
            object.__setattr__(self, "table", tuple(map(tuple, given.tolist())))
            rows = _in_order(given)
        object.__setattr__(self, "_rows", rows)


def _inline(table: Any) -> Floats:
    try:
        rows = np.array(table, dtype=float)
    except (TypeError, ValueError, OverflowError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise InputError("a table is the path of a CSV file, or rows of two numbers such as [[0, 20], [60, 400]].")
    return rows


def _in_order(rows: Floats) -> Floats:
    if not np.isfinite(rows).all():
        raise InputError("the table holds a value that is not finite.")
    rows = rows[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))[: len(rows)]]
    steps = np.diff(rows[:, 0])
    if not steps.any():
        raise InputError("a table needs rows at two or more different places.")
    if (steps >= 0).all() or (steps <= 0).all():
        rows = rows[:: 1 if steps.sum() > 0 else -1]
        unclear = rows[2:, 0][rows[2:, 0] == rows[:-2, 0]]
    else:
        rows = np.unique(rows, axis=0)
        unclear = rows[1:, 0][rows[1:, 0] == rows[:-1, 0]]
    if len(unclear):
        raise InputError(
            f"the table has several values at {unclear[0]:g}. For a jump give exactly two, with all rows in order."
        )
    return rows


class Curve:
    """One use of a table. `reached` is the range of the arguments that it has been asked for."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.knots, self.values = table._rows.T.copy()
        # The first row of a jump moves one float down, so the second holds at the place itself.
        twins = np.flatnonzero(np.diff(self.knots) == 0)
        widths = np.diff(self.knots)
        widths[twins] = np.inf
        self.slopes = np.concatenate([[0], np.diff(self.values) / widths, [0]])
        self.knots[twins] = np.nextafter(self.knots[twins], -np.inf)
        self.jumps = self.knots[twins]
        self.reached = (float(self.knots[0]), float(self.knots[-1]))

    def __call__(self, at: Any) -> Floats:
        low, high = (np.min(at, initial=np.inf), np.max(at, initial=-np.inf)) if np.ndim(at) else (at, at)
        self.reached = (min(self.reached[0], low), max(self.reached[1], high))
        return np.asarray(np.interp(at, self.knots, self.values))

    def piece(self, at: Any) -> Ints:
        return np.asarray(np.searchsorted(self.knots, at, side="right"))

    def slope(self, _: int) -> "Curve":
        return _Stairs(self, self.slopes)

    def warning(self, field: tuple[float, float] | None) -> str | None:
        first, last = self.knots[[0, -1]]
        slack = 1e-9 * max(last - first, abs(first), abs(last))
        low, high = self.reached
        if field is not None and self.table.of == "u":
            low, high = max(low, field[0]), min(high, field[1])
        beyond = [f"{low:.6g}"] * bool(low < first - slack) + [f"{high:.6g}"] * bool(high > last + slack)
        if not beyond:
            return None
        source, of = self.table.table, self.table.of
        return (
            f"the table{'' if isinstance(source, tuple) else f' {os.fspath(source)}'} covers {of} from {first:.6g} to"
            f" {last:.6g} but was used at {of} = {' and '.join(beyond)}. Beyond its ends the end values were held."
        )


class _Stairs(Curve):
    """A derivative of a curve: one height on each of its pieces."""

    def __init__(self, curve: Curve, heights: Floats) -> None:
        self.table, self.knots, self.heights = curve.table, curve.knots, heights
        self.slopes, self.jumps = np.zeros_like(heights), np.nextafter(curve.knots, -np.inf)
        self.reached = (float(self.knots[0]), float(self.knots[-1]))

    def __call__(self, at: Any) -> Floats:
        return np.asarray(self.heights[self.piece(at)])
