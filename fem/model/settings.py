"""What to compute and how: times, modes, the solver's options, and a known solution to compare with."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, field
from typing import Annotated, Any

from fem.errors import InputError
from fem.model.fields import (
    Frozen,
    OptionalData,
    OptionalName,
    OptionalPositive,
    Positive,
    checked,
    choice,
    description,
    flag,
    is_list,
    mapping,
    number,
    whole,
)

SCHEMES = ("esdirk", "backward-euler", "crank-nicolson", "explicit", "ssp", "suzuki", "newmark", "leapfrog")
LINEAR_SOLVERS = ("auto", "direct", "cg", "amg", "gauss-seidel", "sor")
ADVECTION_SCHEMES = ("limited", "upwind", "central", "lax-wendroff")
MAX_OUTPUTS = 1_000_000


def _outputs(value: Any) -> int | tuple[float, ...]:
    if is_list(value):
        return tuple(map(number, value))
    try:
        return whole(1, MAX_OUTPUTS)(value)
    except InputError as error:
        raise InputError(f"{error.message} This is a count of outputs; times go in a list, as in [0.5].") from None


def _below(limit: float) -> Any:
    def convert(value: Any) -> float:
        result = number(value)
        if not 0 < result < limit:
            raise InputError(f"must lie above 0 and below {limit}, but is {result:g}.")
        return result

    return convert


@description
class Time:
    """A run from t = 0 to `end`. `outputs` is a list of times or a count of even steps; `end` is always one.

    With no `step`, the step adapts to the relative `tolerance` (heat) or follows the mesh (waves).
    """

    end: Positive
    _: KW_ONLY
    outputs: Annotated[int | Sequence[float] | None, checked(_outputs, optional=True)] = None
    step: OptionalPositive = None
    scheme: Annotated[str | None, checked(choice(*SCHEMES), optional=True)] = None
    tolerance: Annotated[float, checked(_below(1))] = 1e-5

    def __post_init__(self) -> None:
        for time in self.outputs if isinstance(self.outputs, tuple) else ():
            if not 0 <= time <= self.end * (1 + 1e-12):
                raise InputError(f'"outputs" has the time {time:g}, outside the run from 0 to end = {self.end:g}.')

    @property
    def output_times(self) -> tuple[float, ...]:
        """The output times in order, ending in `end`. Times that differ only by rounding count as one."""
        if isinstance(self.outputs, int):
            return (*(float(f"{self.end * step / self.outputs:.15g}") for step in range(1, self.outputs)), self.end)
        times = [self.end]
        for time in sorted(self.outputs or (), reverse=True):
            if time < times[-1] * (1 - 1e-12):
                times.append(time)
        return tuple(reversed(times))


@description
class Modes:
    """The `count` lowest eigenpairs of K φ = λ M φ, with an absolute `tolerance` on the eigenvalues if one is given."""

    count: Annotated[int, checked(whole(1))] = 6
    _: KW_ONLY
    tolerance: OptionalPositive = None


@description
class Solver:
    """The discretisation and its solvers. What is left as None is chosen to suit the problem."""

    method: Annotated[str, checked(choice("fe", "fv"))] = "fe"
    _: KW_ONLY
    degree: Annotated[int | None, checked(whole(1, 3), optional=True)] = None
    linear: Annotated[str, checked(choice(*LINEAR_SOLVERS))] = "auto"
    linear_tolerance: Annotated[float, checked(_below(1))] = 1e-10
    relaxation: Annotated[float | None, checked(_below(2), optional=True)] = None
    max_iterations: Annotated[int | None, checked(whole(1), optional=True)] = None
    nonlinear_tolerance: Annotated[float, checked(_below(1))] = 1e-10
    max_newton_iterations: Annotated[int, checked(whole(1))] = 50
    lumped: Annotated[bool | None, checked(flag, optional=True)] = None
    advection: Annotated[str | None, checked(choice(*ADVECTION_SCHEMES), optional=True)] = None
    max_unknowns: Annotated[int | None, checked(whole(1), optional=True)] = None


@description
class Exact:
    """A known solution: an `expression`, or the name of a `solution`, whose own keys gather in `parameters`."""

    expression: OptionalData = None
    _: KW_ONLY
    solution: OptionalName = None
    parameters: Annotated[Mapping[str, Any], checked(lambda value: Frozen(mapping(value)))] = field(
        default_factory=Frozen
    )

    @staticmethod
    def _arrange(keys: dict[str, Any]) -> dict[str, Any]:
        if keys.get("solution") is None:
            return keys
        own: dict[str, Any] = {name: keys.pop(name) for name in ("expression", "solution") if name in keys}
        return {**own, "parameters": {**mapping(keys.pop("parameters", {})), **keys}}

    def __post_init__(self) -> None:
        if (self.expression is None) == (self.solution is None):
            raise InputError('give either "expression" or "solution".')
