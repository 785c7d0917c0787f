"""The orders at which errors fall."""

from collections.abc import Sequence
from itertools import pairwise
from math import log


def observed_orders(sizes: Sequence[float], errors: Sequence[float | None]) -> list[float | None]:
    """The slope of log error against log size from each level to the next. The first level has none."""
    slopes = (
        log(before / after) / log(coarse / fine) if before and after else None
        for (coarse, before), (fine, after) in pairwise(zip(sizes, errors, strict=True))
    )
    return [None, *slopes]
