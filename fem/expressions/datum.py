"""What the discretisations see of a number, an expression, a table or a callable."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

from fem.arrays import Floats, Ints

Variable = Literal["position", "t", "u"]


@dataclass(frozen=True)
class Landmark:
    """A feature of a datum along t or u that a step must not pass over unseen.

    A "jump" lies between `at` and the next float above it. A "kink" is a jump in slope. A "pulse" is a smooth peak,
    dip or front of about this `width`.
    """

    at: float
    kind: Literal["jump", "kink", "pulse"]
    width: float = 0.0


class Datum(ABC):
    """A scalar function of position, time and the field, bound to a mesh's coordinates and the parameters."""

    key: str
    """Where the user stated it, for messages: `[boundary.outer] transfer`."""
    variables: frozenset[Variable]

    @abstractmethod
    def __call__(self, points: Floats, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Values of shape `points.shape[:-1]`, maybe as a read-only broadcast. `u` has that shape too.

        A value that is not finite, or that breaks the datum's bound (such as "positive"), raises `BadValue`.
        """

    @property
    @abstractmethod
    def constant(self) -> float | None:
        """The value, if it depends on nothing."""

    @abstractmethod
    def slope(self) -> "Datum":
        """The derivative by u."""

    @abstractmethod
    def branches(self, points: Floats, t: float = 0.0) -> Ints | None:
        """A number for the smooth piece that each point lies in; None if no jump or kink depends on position."""

    @property
    @abstractmethod
    def jumps(self) -> bool:
        """Whether the value may jump from one of its `branches` to the next, and not just the slope."""

    @abstractmethod
    def separated(self) -> "list[tuple[Datum, Datum]] | None":
        """The datum as a sum of products f(position)·g(t), if it is plainly one and does not depend on u."""

    @abstractmethod
    def landmarks(self, variable: Literal["t", "u"], low: float, high: float, points: Floats) -> list[Landmark]:
        """The features between `low` and `high`, in order, as seen from a sample of positions."""

    def warnings(self, field: tuple[float, float] | None = None) -> list[str]:
        """What the user should hear about the evaluations so far, such as a table used outside its range.

        `field` is the lowest and highest u of the accepted states: what a solver merely tried beyond them is left out.
        """
        return []
