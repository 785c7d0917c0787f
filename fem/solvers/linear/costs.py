"""What each method would cost, in seconds on a nominal core. Fitted to elements on disks and balls."""

import math
from dataclasses import dataclass

from fem import threads
from fem.solvers.linear.sparse import ENTRY_SECONDS


@dataclass(frozen=True)
class Costs:
    size: int
    entries: int
    dimension: int

    @property
    def fill(self) -> float:
        """Entries in one triangular factor. Finite volumes with wide stencils fill more, high degrees hardly."""
        width = self.entries / self.size
        if self.dimension == 1:
            return self.entries
        if self.dimension == 2:
            return 3.5 * self.size * math.log2(self.size + 1) * math.sqrt(width / 11.5)
        return float(13 * self.size ** (4 / 3) * (width / 25) ** 0.5)

    @property
    def factoring(self) -> float:
        return 4e-8 * self.fill + {1: 0, 2: 1.5e-9, 3: 4e-10}[self.dimension] * self.fill**2 / self.size

    @property
    def substituting(self) -> float:
        return 2.5 * ENTRY_SECONDS * self.fill

    @property
    def coarsening(self) -> float:
        return 5e-3 + 5e-8 * self.entries

    def iterating(self, method: str, *, tuned: bool) -> float:
        """One iteration."""
        product = ENTRY_SECONDS * (self.entries + 4 * self.size)
        if tuned:
            product *= 0.7 / (len(threads.cuts(self.size, self.entries)) - 1)
        return 2e-4 + 3 * product if method == "amg" else 5e-5 + (1.3 if tuned else 2.5) * product
