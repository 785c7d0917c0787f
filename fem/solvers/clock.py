"""Where time steps fall: on every output, jump and kink, and never across a pulse in the data."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fem.errors import ConvergenceError
from fem.expressions.datum import Landmark

_DEEPEST = 50


@dataclass(frozen=True)
class _Stop:
    """Steps end at `arrive` and go on from `leave`, which is later only by the width of a jump."""

    arrive: float
    leave: float
    output: bool
    jump: bool = False


class Clock:
    """Cuts the time between stops into even base steps, and those into halves, quarters and so on.

    Steps therefore take few different lengths, and their factorisations can be kept. `wish` is the length that step
    control asks for. With `longest` None, a base step is the whole time between two stops. `scale` shortens all.
    """

    def __init__(
        self,
        outputs: Sequence[float],
        landmarks: Sequence[Landmark],
        longest: float | None,
        *,
        per_pulse: float = 1,
        scale: float = 1,
    ) -> None:
        self._stops = _stops(outputs, landmarks)
        self._longest, self._scale = longest, scale
        # Steps stay short on both flanks of a pulse, so that they cannot end just before the peak and skip its rise.
        self._pulses = sorted(
            (mark.at + flank * mark.width, scale * mark.width / per_pulse)
            for mark in landmarks
            if mark.kind == "pulse" and mark.width > 0
            for flank in (-2, -1, -0.5, 0, 0.5, 1, 2)
        )
        self._interval, self._base, self._fraction, self._share = 0, 0, 0.0, 1.0
        self.wish = math.inf
        self.steps = 0

    @property
    def running(self) -> bool:
        return self._interval < len(self._stops) - 1

    @property
    def after_jump(self) -> bool:
        """Whether the next step is the first one, or the first after a jump in the data."""
        at_stop = self._base == 0 and self._fraction == 0
        return at_stop and (self._interval == 0 or self._stops[self._interval].jump)

    @property
    def shortest_features(self) -> list[tuple[float, float]]:
        """Times at which to look at the data, each with the duration that it stands for."""
        between = [((a.leave + b.arrive) / 2, b.arrive - a.leave) for a, b in pairwise(self._stops)]
        return between + self._pulses[3::7]

    @property
    def now(self) -> float:
        start, end = self._stops[self._interval].leave, self._stops[self._interval + 1].arrive
        return start + (self._base + self._fraction) * ((end - start) / self._count)

    def opening(self, longest: float) -> float:
        """How long the data stay smooth from t = 0, up to `longest`. It is 0 if they jump at once."""
        return 0.0 if self._stops[0].jump else min(longest, self._stops[1].arrive)

    def propose(self) -> tuple[float, float, float]:
        """The start, end and length of the next step."""
        start, end = self._stops[self._interval].leave, self._stops[self._interval + 1].arrive
        count = self._count
        base = (end - start) / count
        now, share = self.now, 1.0
        while self._fraction % share or share * base > self.wish or self._skips_pulse(now, share * base):
            share /= 2
            if share < 2.0**-_DEEPEST or now + share * base == now:
                raise ConvergenceError(
                    f"the time step shrank to nothing at t = {now:.8g}. The solution may blow up there, or the data may"
                    " be singular. End the run before that time, or loosen time.tolerance."
                )
        self._share = share
        done = self._base + self._fraction + share
        return now, end if done == count else start + done * base, share * base

    def advance(self) -> bool:
        """Take the proposed step, and say whether it ended on an output."""
        self.steps += 1
        self._fraction += self._share
        if self._fraction == 1:
            self._base, self._fraction = self._base + 1, 0.0
        if self._base < self._count:
            return False
        self._interval, self._base = self._interval + 1, 0
        return self._stops[self._interval].output

    def save(self) -> dict[str, float]:
        place = {"interval": self._interval, "base": self._base, "fraction": self._fraction}
        return {**place, "wish": min(self.wish, 1e300), "steps": self.steps}

    def restore(self, memory: Mapping[str, float]) -> None:
        self._interval, self._base, self.steps = (int(memory[key]) for key in ("interval", "base", "steps"))
        self._fraction, self.wish = memory["fraction"], memory["wish"]

    @property
    def _count(self) -> int:
        length = self._stops[self._interval + 1].arrive - self._stops[self._interval].leave
        return math.ceil(max(1, length / (self._longest or math.inf)) / self._scale * (1 - 1e-10))

    def _skips_pulse(self, now: float, step: float) -> bool:
        first, last = bisect_left(self._pulses, (now, 0)), bisect_right(self._pulses, (now + step, math.inf))
        return any(self._pulses[index][1] < step for index in range(first, last))


def _stops(outputs: Sequence[float], landmarks: Sequence[Landmark]) -> list[_Stop]:
    end = outputs[-1]
    stops = [_Stop(0.0, 0.0, False), *(_Stop(t, t, True) for t in outputs if t > 0)]
    for mark in landmarks:
        if mark.kind != "pulse" and 0 <= mark.at <= end:
            jump = mark.kind == "jump"
            # sin(t / 60) > 0 switches a few denormals after 0, which is no interval to step across.
            at = mark.at if mark.at > 1e-100 * end else 0.0
            stops.append(_Stop(at, max(math.nextafter(at, math.inf), 1e-100 * end) if jump else at, False, jump))
    merged: list[_Stop] = []
    for stop in sorted(stops, key=lambda stop: stop.arrive):
        if merged and stop.arrive - merged[-1].leave <= 1e-14 * stop.arrive and not (stop.output and merged[-1].output):
            last = merged.pop()
            stop = _Stop(last.arrive, max(last.leave, stop.leave), last.output or stop.output, last.jump or stop.jump)
        merged.append(stop)
    return merged
