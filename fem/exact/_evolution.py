"""The eigenfunction engine for heat and waves in one coordinate.

Each mode obeys q' + λ q = F(t), or q'' + damping q' + λ q = F(t), which Duhamel's integral solves.
The first two terms of q in powers of 1/λ are steady profiles; they are taken out of the series and
added in full, so that boundary data, sources and their kinks do not slow it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fem.errors import InputError
from fem.exact._data import Data, End, PointSource
from fem.exact._equilibrium import equilibrium
from fem.exact._loads import Load, history, moving_response, path_of, separate
from fem.exact._modes import Interval, Modes, Wall
from fem.exact._piecewise import Array, Piecewise
from fem.exact._summation import MOST_BY_QUADRATURE, MOST_TERMS, summed


@dataclass(frozen=True)
class Medium:
    """inertia (u_t or u_tt) + damping u_t - stiffness ∇²u + reaction u; heat has no damping."""

    inertia: float
    stiffness: float
    reaction: float
    damping: float | None = None

    def wall(self, end: End) -> Wall:
        transfer = end.transfer - end.storage * self.reaction / self.inertia
        if end.storage and (self.damping or transfer < 0):
            raise InputError(
                f"{end.data.key}: a boundary capacity or mass has no exact series together with "
                "damping, or with a reaction that outweighs the boundary's transfer"
            )
        return Wall(end.fixed, transfer / self.stiffness, end.storage / self.inertia)


@dataclass(frozen=True)
class _Moment:
    """What is known at one time. It is kept, since callers come back with more points."""

    loads: list[Load]
    profiles: list[tuple[Piecewise, Piecewise]]
    scale: float
    amplitudes: dict[int, Array]


@dataclass(frozen=True)
class Evolution:
    interval: Interval
    medium: Medium
    variable: str
    initial: Piecewise
    rate: Piecewise
    tolerance: float
    breaks: Sequence[float] = ()
    ends: Sequence[End] = ()
    source: Data | None = None
    points: Sequence[PointSource] = ()
    scale: float = 0.0
    _starts: dict[int, Array] = field(default_factory=dict, init=False, compare=False, repr=False)
    _latest: dict[float, _Moment] = field(default_factory=dict, init=False, compare=False, repr=False)

    def _moment(self, t: float) -> _Moment:
        if moment := self._latest.get(t):
            return moment
        loads = self._loads(t)
        # Long after a slow mode has forgotten the start, the data still set the scale.
        scale = max([self.scale, self.initial.scale, *(self._size(load, t) for load in loads)])
        if self.medium.damping is not None:
            crossing = self.interval.length * np.sqrt(self.medium.inertia / self.medium.stiffness)
            scale = max(scale, self.rate.scale * min(t, crossing / np.pi))
        moment = _Moment(loads, [profile for load in loads for profile in self._settled(load, t)], scale, {})
        self._latest.clear()
        self._latest[t] = moment
        return moment

    def __call__(self, r: Array, t: float, slope: bool) -> Array:
        if t == 0:
            return (self.initial.derivative if slope else self.initial)(r)
        interval, moment = self.interval, self._moment(t)
        loads = moment.loads
        r, inverse = np.unique(r, return_inverse=True)
        data = [self.initial, self.rate, *(load.shape for load in loads if load.shape)]
        most = min(MOST_TERMS if self._spent(t, loads) else interval.most_terms(d) for d in data)
        if self.medium.damping is not None and any(load.path for load in loads):
            most = MOST_BY_QUADRATURE // 4

        def block(first: int, last: int, rows: Array, weights: Array) -> Array:
            modes = interval.modes(first, last)
            if first not in moment.amplitudes:
                total = sum((self._forced(modes, load, t) for load in loads), self._free(modes, first, t))
                moment.amplitudes[first] = total / modes.norms
            return modes.combine(r[rows], moment.amplitudes[first][:, None] * weights, slope)

        base = sum((profile[slope](r) for profile in moment.profiles), np.zeros(len(r)))
        return summed(
            block,
            base,
            tolerance=self.tolerance,
            scale=moment.scale / interval.length**slope,
            gradient=slope,
            least=max(d.detail for d in data),
            most=most,
        )[inverse]

    def level(self, steady: Piecewise) -> float:
        """What to add to a steady profile of heat to make it the limit in time."""
        modes = self.interval.modes(0, 1)
        if self.medium.stiffness * modes.beta[0] ** 2 < -self.medium.reaction:
            raise InputError("the negative reaction makes u grow without limit: give a time t")
        if not self.interval.floating or self.medium.reaction:
            return 0.0
        return float(((self._project(modes, self.initial) - self._project(modes, steady)) / modes.norms)[0])

    def _spent(self, t: float, loads: Sequence[Load]) -> bool:
        """Whether heat has wiped out every mode whose coefficient would be costly."""
        beta = MOST_BY_QUADRATURE * np.pi / self.interval.length
        quiet = self.medium.damping is None and not any(load.shape for load in loads)
        return quiet and beta**2 * t * self.medium.stiffness / self.medium.inertia > 50

    def _loads(self, t: float) -> list[Load]:
        interval = self.interval
        loads = [
            Load(history(end.data, t, self.breaks), side=side)
            for side, end in enumerate(self.ends)
            if not end.data.zero
        ]
        if self.source and not self.source.zero:
            loads += separate(self.source, self.variable, interval, t, self.breaks)
        for point in self.points:
            path = path_of(point, t, self.breaks, interval.start, interval.end)
            load = Load(history(point.strength, t, self.breaks), at=float(path(t)))
            loads.append(replace(load, path=path) if path.derivative.scale else load)
        return [load for load in loads if load.history.scale]

    def _roots(self, modes: Modes, t: float) -> list[tuple[Array, Array]]:
        """(s, weight) such that a mode answers an impulse with Σ weight exp(s t)."""
        medium = self.medium
        rate = (medium.stiffness * modes.beta**2 + medium.reaction) / medium.inertia
        if medium.damping is None:
            return [(-rate + 0j, np.ones_like(rate))]
        half = medium.damping / medium.inertia / 2
        gap = np.sqrt(half**2 - rate + 0j)
        gap = np.where(np.abs(gap) * t < 1e-5, 1e-5j / t, gap)  # critical damping, to 1e-10
        return [(-half + gap, 0.5 / gap), (-half - gap, -0.5 / gap)]

    def _project(self, modes: Modes, data: Piecewise) -> Array:
        """The inner product in which the modes are orthogonal."""
        interval = self.interval
        total = modes.project(data) if data.scale else np.zeros(len(modes.beta))
        for wall, r in zip(interval.walls, (interval.start, interval.end), strict=True):
            if wall.storage:
                total = total + wall.storage * r**interval.power * data(r) * modes(r)
        return total

    def _free(self, modes: Modes, first: int, t: float) -> Array:
        """What the initial state leaves in each mode."""
        roots = self._roots(modes, t)
        if max(s.real.max() for s, _ in roots) * t < -50 and first:
            return np.zeros(len(modes.beta))
        if first not in self._starts:
            self._starts[first] = np.array([self._project(modes, d) for d in (self.initial, self.rate)])
        value, rate = self._starts[first]
        if self.medium.damping is None:
            return np.asarray(value * np.exp(roots[0][0].real * t))
        rate = rate + value * self.medium.damping / self.medium.inertia
        return np.asarray(sum(w * (rate + s * value) * np.exp(s * t) for s, w in roots)).real

    @cached_property
    def _shift(self) -> float:
        """Added to β² in the steady profiles, so that they exist for any ends and reaction."""
        medium = self.medium
        return max(medium.reaction / medium.stiffness, self.interval.length**-2)

    def _factors(self, load: Load, t: float) -> tuple[float, float]:
        """The multiples of the first and second steady profiles in the response."""
        medium, now = self.medium, load.history
        lag = float(now.derivative(t)) * (medium.inertia if medium.damping is None else medium.damping)
        if medium.damping is not None:
            lag += medium.inertia * float(now.derivative.derivative(t))
        excess = self._shift * medium.stiffness - medium.reaction
        first, second = float(now(t)), (excess * float(now(t)) - lag) / medium.stiffness
        # Just after a sudden change the expansion would swamp the answer in rounding.
        return first, second if abs(second) < 1e4 * self._shift * now.scale else 0.0

    def _steady(self, load: Load) -> tuple[Piecewise, Piecewise]:
        """The profile for a load of unit strength."""
        data = [0.0, 0.0]
        if load.side is not None:
            data[load.side] = 1.0 if self.interval.walls[load.side].fixed else 1 / self.medium.stiffness
        shape = load.shape.times(1 / self.medium.stiffness) if load.shape else None
        points = [] if load.at is None else [(load.at, 1 / self.medium.stiffness)]
        return self._shifted(shape, data, points)

    def _shifted(
        self, source: Piecewise | None, data: Sequence[float], points: Sequence[tuple[float, float]]
    ) -> tuple[Piecewise, Piecewise]:
        interval = self.interval
        one = Piecewise.constant(1, interval.start, interval.end)
        ends = [
            (wall.fixed, wall.transfer + wall.storage * self._shift, value)
            for wall, value in zip(interval.walls, data, strict=True)
        ]
        return equilibrium(interval, one, one.times(self._shift), source or one.times(0), ends, points)

    def _size(self, load: Load, t: float) -> float:
        """About how large a response the load has made by time t."""
        size = self._steady(load)[0].scale * load.history.scale
        if load.side is not None and self.interval.walls[load.side].fixed:
            return size
        elapsed = t ** (1 if self.medium.damping is None else 2)
        return size * min(1.0, elapsed * self._shift * self.medium.stiffness / self.medium.inertia)

    def _settled(self, load: Load, t: float) -> list[tuple[Piecewise, Piecewise]]:
        interval = self.interval
        first = self._steady(load)
        ends = zip(interval.walls, (interval.start, interval.end), strict=True)
        second = self._shifted(first[0], [wall.storage * float(first[0](r)) for wall, r in ends], ())
        pairs = zip((first, second), self._factors(load, t), strict=True)
        return [(value.times(factor), slope.times(factor)) for (value, slope), factor in pairs]

    def _forced(self, modes: Modes, load: Load, t: float) -> Array:
        """What a load leaves in each mode beyond its steady profiles."""
        interval, medium = self.interval, self.medium
        if load.shape:
            share = modes.project(load.shape)
        elif load.side is None:
            share = modes(load.at or 0.0) * (load.at or 0.0) ** interval.power
        else:
            r, normal = ((interval.start, -1), (interval.end, 1))[load.side]
            fixed = interval.walls[load.side].fixed
            share = -normal * medium.stiffness * modes(r, True) if fixed else modes(r)
            share = share * r**interval.power
        roots = self._roots(modes, t)
        if load.path:
            response = sum(w * moving_response(modes, load.history, load.path, s) for s, w in roots)
        else:
            response = share * sum(w * load.history.transform(-s, t) for s, w in roots)
        first, second = self._factors(load, t)
        shifted = modes.beta**2 + self._shift
        settled = share * (first + second / shifted) / (shifted * medium.stiffness)
        return np.asarray(np.real(response) / medium.inertia - settled)
