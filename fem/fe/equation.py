"""The equation and its natural conditions, term by term."""

from dataclasses import dataclass, field

import numpy as np

from fem.arrays import Floats, Ints
from fem.discrete.base import CARRIED, MEDIUM, REACTION, SOURCE, Discretisation
from fem.discrete.exchange import exchange
from fem.discrete.point_source import PointTerm
from fem.discrete.pointwise import Pointwise, derive, product, time_derivative
from fem.fe.space import Space
from fem.fe.streamline import Streamline, divergence
from fem.fe.terms import bilinear, load, storage
from fem.fe.user import user_term
from fem.mesh.mapping import Patch, Support
from fem.mesh.topology import Facets
from fem.model.setup import Coefficient, Condition
from fem.solvers.terms import Storage, Term


@dataclass
class Parts:
    """Parts of R, of C and of M."""

    terms: list[Term] = field(default_factory=list)
    capacity: list[Storage] = field(default_factory=list)
    inertia: list[Storage] = field(default_factory=list)

    def extend(self, other: "Parts") -> None:
        self.terms += other.terms
        self.capacity += other.capacity
        self.inertia += other.inertia

    def rows(self, u: Floats, t: float, rates: tuple[Floats | None, Floats | None]) -> Floats:
        """M u_tt + C u_t + R."""
        total = sum((term.residual(u, t) for term in self.terms), np.zeros(len(u)))
        for storages, rate in zip((self.capacity, self.inertia), rates, strict=True):
            if rate is not None:
                total = sum((part.matrix(u, t) @ rate for part in storages), total)
        return total


class Equation:
    """Builds the weak form over all cells or, to find what crosses an interface, over those of one `region`."""

    def __init__(self, discrete: Discretisation, space: Space, *, lumped: bool, region: Ints | None = None) -> None:
        self._discrete, self._setup, self._space = discrete, discrete.setup, space
        self._lumped, self._region = lumped, region
        self._anywhere = discrete.algebra().any  # All processes need the same terms, even if empty in some.
        self.streamline: Streamline | None = None

    def parts(self) -> Parts:
        setup, space, cells = self._setup, self._space, self._region
        parts = Parts([bilinear(space, "diffusion", Pointwise.of(setup.conductivity), cells, None)])
        if setup.reaction is not None:
            parts.terms.append(bilinear(space, "mass", Pointwise.of(setup.reaction), cells, REACTION))
        if setup.source is not None:
            parts.terms.append(load(space, Pointwise.of(setup.source), cells, SOURCE))
        if setup.capacity is not None:
            parts.capacity.append(storage(space, setup.capacity, cells, lumped=self._lumped))
        if setup.inertia is not None:
            parts.inertia.append(storage(space, setup.inertia, cells, lumped=self._lumped))
        if setup.velocity is not None:
            parts.extend(self._moving_medium() if setup.kind == "wave" else self._flow())
        for condition in setup.conditions:
            parts.extend(self.natural(condition, self.own(condition.facets)))
        parts.terms += [
            PointTerm(self._discrete, point, space.size, self._stencil, cells) for point in setup.point_loads
        ]
        parts.terms += [user_term(space, user, self._within(user.support)) for user in setup.forms]
        return parts

    def own(self, facets: Facets) -> Facets:
        """The facets that have the region on every side on which they have a cell."""
        if self._region is None or not len(facets):
            return facets
        inside = np.zeros(len(self._space.mesh.cells) + 1, dtype=bool)
        inside[self._region] = inside[-1] = True
        one, other = self._space.mesh.both_sides(facets)
        return facets[inside[one.cell] & inside[other.cell]]

    def natural(self, condition: Condition, facets: Facets) -> Parts:
        """The terms of a condition on some of its facets. Their rows add up to the flow out."""
        parts, space, account = Parts(), self._space, f"[boundary.{condition.name}]"
        if condition.kind in ("dirichlet", "periodic") or not self._anywhere(len(facets)):
            return parts
        law = exchange(self._setup, condition)
        if law.conductance is not None:
            parts.terms.append(bilinear(space, "mass", law.conductance, facets, account))
        parts.terms += [load(space, supply, facets, account) for supply in law.supplies]
        if condition.capacity is not None:
            parts.capacity.append(storage(space, Coefficient.of(condition.capacity), facets, lumped=self._lumped))
        elif law.capacity is not None:
            parts.capacity.append(bilinear(space, "mass", law.capacity, facets, None, lumped=self._lumped))
        if law.mass is not None:
            parts.inertia.append(bilinear(space, "mass", law.mass, facets, None, lumped=self._lumped))
        return parts

    def carried(self, facets: Facets) -> Parts:
        """∮ capacity (velocity·n) u v: the heat that a flow takes through exterior facets."""
        if self._setup.kind != "heat" or self._setup.velocity is None or not self._anywhere(len(facets)):
            return Parts()
        outward = derive(_across, self.carrier, geometric=True)
        return Parts([bilinear(self._space, "mass", outward, facets, CARRIED)])

    @property
    def carrier(self) -> Pointwise:
        """capacity·velocity, or density·velocity."""
        weight = self._setup.inertia if self._setup.kind == "wave" else self._setup.capacity
        assert weight is not None and self._setup.velocity is not None
        return product(Pointwise.of(weight), Pointwise.of(self._setup.velocity))

    def _flow(self) -> Parts:
        """∇·(b u), integrated by parts so that heat is conserved whether or not b has divergence."""
        against = derive(lambda _, b: -b, self.carrier)
        parts = Parts([bilinear(self._space, "transport", against, self._region, None)])
        parts.extend(self.carried(self.own(self._space.mesh.exterior)))
        self.streamline = Streamline(self._space, self._setup, self._region)
        terms, stored = self.streamline.parts(self._anywhere)
        parts.extend(Parts(terms, [] if self._lumped else stored))
        return parts

    def _moving_medium(self) -> Parts:
        """density (2 w·∇u_t + w_t·∇u + w·∇(w·∇u)) for a velocity w, the last integrated by parts."""
        setup, space, cells = self._setup, self._space, self._region
        assert setup.velocity is not None and setup.inertia is not None
        velocity, momentum = Pointwise.of(setup.velocity), self.carrier
        tension = derive(lambda _, m, w: -m[..., :, None] * w[..., None, :], momentum, velocity)
        parts = Parts([bilinear(space, "diffusion", tension, cells, None)])
        parts.capacity.append(bilinear(space, "advection", derive(lambda _, m: 2 * m, momentum), cells, None))
        parts.extend(self._medium_at_the_rim())
        if "position" in momentum.variables or "u" in momentum.variables or space.mesh.coordinates != "cartesian":
            spreading = derive(
                lambda p, m, w: -divergence(p, m, space.degree)[..., None] * w, momentum, velocity, geometric=True
            )
            parts.terms.append(bilinear(space, "advection", spreading, cells, MEDIUM))
        if "t" in velocity.variables:
            parts.terms.append(
                bilinear(
                    space, "advection", product(Pointwise.of(setup.inertia), time_derivative(velocity)), cells, MEDIUM
                )
            )
        return parts

    def _medium_at_the_rim(self) -> Parts:
        """∮ density (w·n)(w·∇u) v. Where the flux is stated it gives ∂u/∂n: the cells' own would make waves grow."""
        setup, space, mesh = self._setup, self._space, self._space.mesh
        assert setup.velocity is not None
        data = self.carrier, Pointwise.of(setup.velocity)

        stated = np.sort(self.own(setup.flux_exterior).keys)
        rim = mesh.exterior if self._region is None else mesh.rim(self._region)
        whole = derive(lambda p, m, w: _across(p, m)[..., None] * w, *data, geometric=True)
        along = derive(lambda p, b: b - _across(p, b)[..., None] * p.normals, whole, geometric=True)
        sides = (whole, Facets.from_keys(np.setdiff1d(rim.keys, stated))), (along, Facets.from_keys(stated))
        parts = Parts([bilinear(space, "advection", form, facets, MEDIUM) for form, facets in sides if len(facets)])
        share = derive(
            lambda p, m, w, k: -_across(p, m) * _across(p, w) / k,
            *data,
            Pointwise.of(setup.conductivity),
            geometric=True,
        )
        for condition in setup.conditions:
            if condition.kind == "flux" and len(facets := condition.facets[np.isin(condition.facets.keys, stated)]):
                law = exchange(setup, condition)
                parts.terms += [load(space, product(share, supply), facets, MEDIUM) for supply in law.supplies]
                for part, into in ((law.conductance, parts.terms), (law.mass, parts.inertia)):
                    if part is not None:
                        into.append(bilinear(space, "mass", product(share, part), facets, MEDIUM))
        return parts

    def _stencil(self, patch: Patch) -> tuple[Ints, Floats]:
        return self._space.nodes[patch.cells[0]], patch.shapes(self._space.degree)[0][0, 0]

    def _within(self, support: Support) -> Support:
        if isinstance(support, Facets):
            return self.own(support)
        if support is None or self._region is None:
            return self._region if support is None else support
        return np.intersect1d(support, self._region)


def _across(patch: Patch, vectors: Floats) -> Floats:
    return np.asarray((vectors * patch.normals).sum(axis=-1))
