"""Flows through facets, taken from the residual so that they balance to the precision of the solve."""

from collections.abc import Callable

import numpy as np

from fem.arrays import Floats, Ints
from fem.discrete.pointwise import Pointwise, applied
from fem.fe.equation import Equation, Parts
from fem.fe.space import Function, Space
from fem.mesh.mapping import patches
from fem.mesh.topology import Facets
from fem.model.setup import Setup
from fem.solvers.linear import Algebra


class Flow:
    """The flow through a set of facets, out of the body or of a region.

    A natural condition states its flow. Where u is held, tied to a partner or continued into another region, the flow
    is what the equations of the nodes there leave over. A node's share is split between its facets by the gradient,
    and the rest by area, so that neighbouring boundaries each get their own.
    """

    def __init__(
        self,
        setup: Setup,
        space: Space,
        equation: Equation,
        whole: Callable[[], Parts],
        facets: Facets,
        region: Ints | None,
        algebra: Algebra,
    ) -> None:
        mesh, self._algebra = space.mesh, algebra
        self._setup, self._space, self._equation, self._whole = setup, space, equation, whole
        one, other = mesh.both_sides(facets)
        wanted = np.concatenate([one.keys, other[other.cell >= 0].keys])
        self._stated = equation.carried(equation.own(one[other.cell < 0]))
        held: list[Ints] = [np.zeros(0, dtype=np.int64)]
        for condition in setup.conditions:
            own = equation.own(condition.facets)
            self._stated.extend(equation.natural(condition, own[np.isin(own.keys, wanted)]))
            if condition.kind == "dirichlet" and len(own):
                held += [side[side.cell >= 0].keys for side in mesh.both_sides(own)]
            elif condition.partner is not None:
                held += [own.keys, equation.own(condition.partner).keys]
        interface: Ints = np.zeros(0, dtype=np.int64)
        if region is not None:
            rim = mesh.rim(region)
            interface = rim[mesh.both_sides(rim)[1].cell >= 0].keys
        keys = np.unique(np.concatenate([*held, interface]))
        self._nodes = algebra.among(np.unique(space.facet_nodes(Facets.from_keys(np.intersect1d(keys, wanted)))))
        near = np.isin(space.facet_nodes(Facets.from_keys(keys)), self._nodes)
        keys = keys[near.any(axis=1)]
        self._held, self._wanted, self._interface = (
            Facets.from_keys(keys),
            np.isin(keys, wanted),
            np.isin(keys, interface),
        )

    def __call__(self, u: Floats, t: float, rates: tuple[Floats | None, Floats | None]) -> float:
        algebra = self._algebra
        total = algebra.sum(self._stated.rows(u, t, rates))
        if not algebra.any(len(self._held)):
            return total
        left_over = -self._whole().rows(u, t, rates)
        nodes = self._space.facet_nodes(self._held)
        if not algebra.any(not self._wanted.all()):
            return total + algebra.sum(left_over[self._nodes])
        estimates, areas = self._estimates(Function(self._space, u), t)
        shares = np.repeat(areas + 1e-300, nodes.shape[1]).reshape(nodes.shape)
        shares /= algebra.completed(np.bincount(nodes.ravel(), shares.ravel(), len(u)).astype(float))[nodes]
        rest = algebra.completed(left_over - np.bincount(nodes.ravel(), estimates.ravel(), len(u)))
        return total + algebra.sum((estimates + shares * rest[nodes])[self._wanted])

    def _estimates(self, field: Function, t: float) -> tuple[Floats, Floats]:
        """∫ (flux·n) v over each held facet for each of its nodes, from the gradient; and the facets' areas."""
        space, setup = self._space, self._setup
        side_nodes = space.element.side_nodes
        estimates, areas = np.zeros((len(self._held), side_nodes.shape[1])), np.zeros(len(self._held))
        for patch in patches(space.mesh, self._held, 2 * space.degree):
            here = field.on(patch)
            flux = -applied(Pointwise.of(setup.conductivity).value(patch, t, here), field.gradient_on(patch))
            if setup.kind == "heat" and setup.velocity is not None:
                # On the exterior the carried heat is a term of its own; across an interface it is in the residual.
                flux += (
                    self._equation.carrier.value(patch, t, here) * (here * self._interface[patch.rows, None])[..., None]
                )
            shapes = patch.shapes(space.degree)[0][:, side_nodes[patch.side]]
            estimates[patch.rows] = ((flux * patch.normals).sum(axis=-1) * patch.dx) @ shapes
            areas[patch.rows] = patch.dx.sum(axis=1)
        return estimates, areas
