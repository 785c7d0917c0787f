"""Richardson extrapolation and Roache's grid convergence index for one sequence of values."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import log
from typing import Any, Literal

Status = Literal["asymptotic", "not yet asymptotic", "oscillates", "diverges", "round-off", "converging"]

_SAFETY, _CAUTION = 1.25, 3.0
"""Roache's factors: with an order that the levels confirm, and without."""
_SLOWEST = 0.1
"""Below this order, changes cannot be told from those of a logarithm, which has no limit."""
_ADVICE: dict[Status, str] = {
    "not yet asymptotic": "is not yet asymptotic: the levels do not confirm an order. It is not extrapolated, and its"
    " error is a cautious one. Add a level.",
    "oscillates": "oscillates from level to level, so it cannot be extrapolated. Its error is the spread of the last"
    " three levels.",
    "diverges": "diverges: its changes do not shrink. It may be infinite, as at a point source or where fixed values"
    " jump, or the levels may be far too coarse.",
    "round-off": "has hit round-off or the solver's tolerance, so it shows no order.",
}


@dataclass(frozen=True)
class Extrapolation:
    """`value` is extrapolated if the sequence is asymptotic, and is otherwise the `finest` level's.

    `error` is a band round either, or None if the sequence diverges.
    """

    value: float
    error: float | None
    order: float | None
    finest: float
    status: Status

    @property
    def gci(self) -> float | None:
        """The grid convergence index: `error` as a fraction of the finest value."""
        return None if self.error is None or not self.finest else self.error / abs(self.finest)

    def warning(self, name: str) -> str | None:
        return f'"{name}" {_ADVICE[self.status]}' if self.status in _ADVICE else None

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "gci": self.gci}


def extrapolate(
    values: Sequence[float], *, orders: tuple[float, float] | None, noise: float, ratio: float = 2.0
) -> Extrapolation:
    """From two or more values, each at 1/`ratio` of the size of the one before.

    `orders` are the lowest and highest that the method gives for smooth solutions. They are None where the error
    follows no power law, as when the degree rises. Changes below `noise` mean nothing.
    """
    finest, changes = values[-1], [after - before for before, after in pairwise(values)]
    last = changes[-1]
    before = changes[-2] if len(changes) > 1 else 0.0
    lowest, highest = orders or (1.0, 1.0)
    # Two levels may agree by chance: the change before says how large this one could have been.
    likely = max(abs(last), abs(before) / ratio**highest)

    def plain(status: Status, error: float | None, order: float | None = None) -> Extrapolation:
        return Extrapolation(finest, error, order, finest, status)

    if abs(last) <= noise:
        return plain("round-off", max(noise, likely))
    if len(changes) == 1:
        return plain("not yet asymptotic", _CAUTION * abs(last))
    if before * last < 0 and (orders or abs(last) >= abs(before)):
        growing = len(changes) > 2 and abs(last) > abs(before) > abs(changes[-3])
        return plain("diverges", None) if growing else plain("oscillates", max(abs(last), abs(before)))
    order = _order(before, last, ratio)
    if order < _SLOWEST:
        if len(changes) > 2 and abs(last) < abs(changes[-3]) / ratio:
            return plain("not yet asymptotic", _CAUTION * abs(last))
        return plain("diverges", None)
    if orders is None:
        return plain("converging", _CAUTION * abs(last) * max(1.0, 1 / (ratio**order - 1)))
    if len(changes) > 2:
        confirmed = changes[-3] * before > 0 and abs(_order(changes[-3], before, ratio) - order) <= 0.15 * order
    else:
        confirmed = min(abs(order - lowest), abs(order - highest)) <= 0.25
    if not confirmed:
        return plain("not yet asymptotic", _CAUTION * likely / (ratio ** min(order, lowest, 2.0) - 1), order)
    band = _SAFETY * likely / (ratio ** min(order, highest) - 1)
    return Extrapolation(finest + last / (ratio**order - 1), max(band, noise), order, finest, "asymptotic")


def _order(before: float, after: float, ratio: float) -> float:
    return log(abs(before / after)) / log(ratio) if before else 0.0
