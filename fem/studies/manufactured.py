"""Manufactured solutions: the source and the boundary data that make a chosen field solve the user's own problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from fem.arrays import Floats, Ints
from fem.discrete.exchange import exchange
from fem.discrete.pointwise import Pointwise, derive, product
from fem.errors import InputError, blame, place
from fem.expressions.datum import Datum
from fem.expressions.formula import Formula, piece_function
from fem.expressions.operations import OPERATIONS
from fem.expressions.scope import AXES
from fem.expressions.tree import Node, apply, walk
from fem.mesh import mapping
from fem.mesh.mapping import RADIAL_POWER, Patch, centres, patches
from fem.mesh.topology import Facets, pair_sides
from fem.model.groups import on_axis
from fem.model.setup import STEFAN_BOLTZMANN, Coefficient, Condition, Setup
from fem.studies.symbolic import Translator

KEY = "manufactured"
_T = sympy.Symbol("t")


@dataclass(frozen=True)
class _Material:
    """What the field needs in one material. `total` is `diffusive`, k∇u, less the heat that a flow carries."""

    source: Any
    diffusive: list[Any]
    total: list[Any]


class Manufactured:
    """Called with a setup, gives the one that `field` solves. Data that depend on u go on doing so."""

    def __init__(self, field: Formula, coordinates: str, dimension: int, end: float | None) -> None:
        if end is None and "t" in field.variables:
            raise InputError("the field depends on t, but the problem is steady.", key=KEY)
        if any(node.operation in ("table", "call") for node in walk(field.tree)):
            raise InputError("give the field as an expression, so that it can be differentiated twice.", key=KEY)
        self._field, self._power = field, RADIAL_POWER[coordinates]
        self._times = [0.0] if end is None else [0.0, 0.37 * end, end]
        self._axes = sympy.symbols(AXES[:dimension])
        self._translator = Translator(radial=bool(self._power))
        self._u = self._translator.to_sympy(field.tree)

    def __call__(self, setup: Setup) -> Setup:
        if setup.forms:
            raise InputError("no source can be derived for a problem with terms of your own.", key=KEY)
        self._require_smooth(setup)
        coefficients = (setup.conductivity, setup.capacity, setup.inertia, setup.velocity, setup.reaction, setup.source)
        numbers = [np.zeros(len(setup.mesh.cells), dtype=int)]
        numbers += [c.piece_of for c in coefficients if c is not None and c.piece_of is not None]
        _, samples, piece_of = np.unique(np.column_stack(numbers), axis=0, return_index=True, return_inverse=True)
        piece_of = piece_of.ravel()
        with blame(key=KEY):
            materials = [self._material(setup, cell) for cell in samples]

        def gathered(part: Callable[[_Material], list[Any]], shape: tuple[int, ...]) -> Coefficient:
            pieces = tuple(tuple(map(self._formula, part(material))) for material in materials)
            return Coefficient(pieces, piece_of if len(pieces) > 1 else None, shape)

        vector = (len(self._axes),)
        diffusive, total = gathered(lambda m: m.diffusive, vector), gathered(lambda m: m.total, vector)
        conditions = (*setup.conditions, *_unstated(setup, piece_of))
        return replace(
            setup,
            source=gathered(lambda material: [material.source], ()),
            conditions=tuple(self._condition(setup, condition, diffusive, total) for condition in conditions),
            point_loads=(),
            initial=Coefficient.of(self._field),
            initial_rate=Coefficient.of(self._formula(self._u.diff(_T))) if setup.kind == "wave" else None,
        )

    def _formula(self, expression: Any) -> Formula:
        return Formula(self._translator.to_tree(expression), KEY)

    def _at_field(self, datum: Datum | None) -> Any:
        """A datum with the chosen field in place of u."""
        assert datum is None or isinstance(datum, Formula)
        return sympy.S.Zero if datum is None else self._translator.to_sympy(datum.tree, {"u": self._u})

    def _departure(self, datum: Datum | None) -> Any:
        """What is kept of a load: its dependence on u, shifted so as to vanish at the chosen field."""
        if not isinstance(datum, Formula) or "u" not in datum.variables:
            return sympy.S.Zero
        return self._translator.to_sympy(datum.tree) - self._at_field(datum)

    def _material(self, setup: Setup, cell: int) -> _Material:
        u, axes = self._u, self._axes

        def data(coefficient: Coefficient | None, count: int = 1) -> tuple[Datum | None, ...]:
            if coefficient is None:
                return (None,) * count
            return coefficient.pieces[0 if coefficient.piece_of is None else coefficient.piece_of[cell]]

        conductivity = [self._at_field(datum) for datum in data(setup.conductivity)]
        velocity = [self._at_field(datum) for datum in data(setup.velocity, len(axes))]
        capacity, inertia, reaction = (
            self._at_field(data(c)[0]) for c in (setup.capacity, setup.inertia, setup.reaction)
        )
        gradient = [u.diff(axis) for axis in axes]
        if setup.conductivity.shape:
            diffusive = [_dot(conductivity[row * len(axes) :], gradient) for row in range(len(axes))]
        else:
            diffusive = [conductivity[0] * slope for slope in gradient]
        carried = capacity * u if setup.kind == "heat" else 0
        total = [flux - carried * speed for flux, speed in zip(diffusive, velocity, strict=True)]

        def following(value: Any) -> Any:
            return value.diff(_T) + _dot(velocity, [value.diff(axis) for axis in axes])

        divergence = sum(flux.diff(axis) for flux, axis in zip(total, axes, strict=True))
        divergence += self._power * total[0] / axes[0]
        source = capacity * u.diff(_T) - divergence + reaction * u + self._departure(data(setup.source)[0])
        return _Material(source + (inertia * following(following(u)) if inertia != 0 else 0), diffusive, total)

    def _condition(self, setup: Setup, condition: Condition, diffusive: Coefficient, total: Coefficient) -> Condition:
        u = self._u
        if condition.kind == "dirichlet":
            return replace(condition, value=self._field)
        if condition.kind == "periodic":
            self._require_periodic(setup, condition, diffusive)
            return condition
        supplies = [_normal_flux(setup, condition, diffusive, total)]
        if condition.kind == "flux":
            ambient = self._at_field(condition.ambient)
            flux_in = (
                self._departure(condition.flux_in)
                + self._at_field(condition.transfer) * (u - ambient)
                + self._at_field(condition.emissivity) * STEFAN_BOLTZMANN * (u**4 - ambient**4)
                + self._at_field(condition.capacity) * u.diff(_T)
                + self._at_field(condition.mass) * u.diff(_T, 2)
            )
            condition = replace(condition, flux_in=None if flux_in == 0 else self._formula(flux_in))
        else:
            law, far = exchange(setup, condition), condition.kind == "far_field"
            factor, amount = (
                (law.conductance, u - self._at_field(condition.value)) if far else (law.capacity, u.diff(_T))
            )
            assert factor is not None
            supplies.append(product(factor, Pointwise.of(self._formula(amount))))
        return replace(condition, supply=derive(lambda _, *parts: sum(parts), *supplies))

    def _require_smooth(self, setup: Setup) -> None:
        """A jump in the flux needs a sheet source, which can be derived only where two regions meet."""
        mesh = setup.mesh
        points = centres(mesh)

        def switches(node: Node, cells: Ints | slice) -> bool:
            # The cut of an angle is no jump in a function that is periodic in it.
            if node.operation == "atan2" or not piece_function(node) or not node.names <= {*AXES, "t"}:
                return False
            alone = Formula(apply("call", *node.arguments, value=piece_function(node)), lenient=True)
            return len({*np.concatenate([np.unique(alone(points[cells], t)) for t in times(node)])}) > 1

        def times(node: Node) -> list[float]:
            return self._times if "t" in node.names else [0.0]

        for node in walk(self._field.tree):
            if switches(node, slice(None)):
                raise InputError(
                    f'the field must be smooth, but its "{node.operation}" makes a kink or a jump.', key=KEY
                )
        flowing = (setup.capacity, setup.velocity) if setup.velocity is not None and setup.kind == "heat" else ()
        for coefficient in (setup.conductivity, *flowing):
            for piece, cells in coefficient.split(np.arange(len(mesh.cells))) if coefficient is not None else ():
                for datum in (datum for datum in piece if isinstance(datum, Formula)):
                    for node in (node for node in walk(datum.tree) if node.operation in OPERATIONS):
                        if OPERATIONS[node.operation].jumps and node.names & set(AXES) and switches(node, cells):
                            raise InputError(
                                "this switches from one formula to another inside a region. To manufacture a"
                                " solution, state each side as a [region].",
                                key=datum.key,
                            )

    def _require_periodic(self, setup: Setup, condition: Condition, diffusive: Coefficient) -> None:
        mesh, partner = setup.mesh, condition.partner
        assert partner is not None and condition.shift is not None
        middles = mapping.middles(mesh)
        for t in self._times:
            scales = np.abs(self._field(middles.points, t)).max(), np.abs(diffusive.on(middles, t)).max()
            for patch in patches(mesh, condition.facets, 2):
                here, there = patch.points, patch.points + condition.shift
                flux = diffusive.at(patch.cells, here, t) - diffusive.at(partner.cell[patch.rows], there, t)
                gaps = self._field(here, t) - self._field(there, t), (flux * patch.normals).sum(axis=-1)
                for gap, scale in zip(gaps, scales, strict=True):
                    if np.abs(gap).max() > 1e-6 * scale + 1e-14:
                        point = here[np.unravel_index(np.abs(gap).argmax(), gap.shape)]
                        raise InputError(
                            f'the field and its flux must repeat across the periodic boundary "{condition.name}",'
                            f" but differ at {place(point)}.",
                            key=KEY,
                        )


def _dot(left: list[Any], right: list[Any]) -> Any:
    return sympy.Add(*(a * b for a, b in zip(left, right, strict=False)))


def _unstated(setup: Setup, piece_of: Ints) -> list[Condition]:
    """Flux conditions for the boundary that was left insulated, and for the interfaces between materials."""
    mesh = setup.mesh
    exterior, one, other = pair_sides(mesh.cells, mesh.reference)
    stated = [side.keys for c in setup.conditions for side in (c.facets, c.partner) if side is not None]
    taken = np.concatenate([np.zeros(0, dtype=int), *stated])
    interfaces = one[piece_of[one.cell] != piece_of[other.cell]]
    conditions = []
    for name, facets, interior in (
        ("(insulated)", exterior[~on_axis(mesh, exterior)], False),
        ("(interfaces)", mesh.both_sides(interfaces)[0] if len(interfaces) else interfaces, True),
    ):
        free: Facets = facets[~np.isin(facets.keys, taken)]
        if len(free):
            conditions.append(Condition(name, "flux", free, np.full(len(free), interior)))
    return conditions


def _normal_flux(setup: Setup, condition: Condition, diffusive: Coefficient, total: Coefficient) -> Pointwise:
    """k ∂u/∂n on the outside; on an interface, the jump in the whole flux, which is a sheet source."""
    mesh = setup.mesh
    across = np.full((len(mesh.cells), len(mesh.reference.sides)), -1, dtype=np.int32)
    if condition.interior.any():
        one, other = mesh.both_sides(condition.facets[condition.interior])
        across[one.cell, one.side], across[other.cell, other.side] = other.cell, one.cell

    def value(patch: Patch, t: float, u: Floats | None) -> Floats:
        flux, beyond = diffusive.at(patch.cells, patch.points, t), across[patch.cells, patch.side]
        if (inside := beyond >= 0).any():
            points = patch.points[inside]
            flux[inside] = total.at(patch.cells[inside], points, t) - total.at(beyond[inside], points, t)
        return np.asarray((flux * patch.normals).sum(axis=-1))

    return Pointwise(value, lambda patch, t, u: np.zeros((1, 1)), total.variables | diffusive.variables | {"position"})
