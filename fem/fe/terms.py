"""Weak forms with their coefficients, as the parts of a `System`."""

from collections.abc import Iterator
from functools import partial

from scipy.sparse import diags_array

from fem.arrays import Floats, Matrix
from fem.discrete.enthalpy import Enthalpy
from fem.discrete.pointwise import Pointwise, applied
from fem.errors import InputError
from fem.fe.assemble import Integral, quadrature_order
from fem.fe.space import Function, Space
from fem.mesh.mapping import Patch, Support
from fem.model.setup import Coefficient
from fem.solvers.terms import Load, Operator, Storage, Term

Pairs = Iterator[tuple[str, Floats]]


def _integral(space: Space, form: str, data: Pointwise, support: Support) -> Integral:
    order = quadrature_order(space, form, varying=bool(data.variables - {"t"}))
    if "u" in data.variables:
        order = max(order, quadrature_order(space, "mass", varying=False))
    return Integral(space, support, order, repeated=bool(data.variables - {"position"}))


def bilinear(
    space: Space, form: str, data: Pointwise, support: Support, account: str | None, *, lumped: bool = False
) -> "Operator | Nonlinear":
    """A bilinear form, as a term or as a storage."""
    integral = _integral(space, form, data, support)
    if "u" in data.variables:
        if lumped:
            raise InputError("a capacity or density that depends on u cannot be lumped.", key="[solver] lumped")
        return Nonlinear(integral, form, data, account)

    def assemble(t: float) -> Matrix:
        matrix = integral.matrix(lambda patch: [(form, data.value(patch, t, None))])
        return diags_array(matrix.sum(axis=1), format="csr") if lumped else matrix

    return Operator(assemble, varies="t" in data.variables, symmetric=form in ("diffusion", "mass"), account=account)


def load(space: Space, data: Pointwise, support: Support, account: str) -> Term:
    """∫ f v on the right-hand side."""
    if "u" in data.variables:
        return Nonlinear(_integral(space, "source", data, support), "source", data, account)
    steady = "t" not in data.variables
    if not steady and (parts := data.separated()):
        vectors = [
            (load_vector(_integral(space, "source", part, support), part, 0.0), factor) for part, factor in parts
        ]
        return Load.separated(vectors, account=account)
    return Load(partial(load_vector, _integral(space, "source", data, support), data), steady=steady, account=account)


def load_vector(integral: Integral, data: Pointwise, t: float) -> Floats:
    cut = data.cut(integral.space.mesh, integral.support, integral.order, t)
    return integral.vector(lambda patch: [("source", data.value(patch, t, None))], cut)


class Nonlinear(Term, Storage):
    """A form whose coefficient a depends on u, with its exact Jacobian."""

    nonlinear = True

    def __init__(self, integral: Integral, form: str, data: Pointwise, account: str | None) -> None:
        self._integral, self._form, self._data, self.account = integral, form, data, account
        self.varies, self.symmetric = "t" in data.variables, form in ("mass", "source")

    def _acting(self, coefficient: Floats, field: Function, patch: Patch) -> tuple[str, Floats]:
        """The linear form that is left when the trial function is a given field."""
        match self._form:
            case "diffusion":
                return "flux", applied(coefficient, field.gradient_on(patch))
            case "transport":
                return "flux", coefficient * field.on(patch)[..., None]
            case "advection":
                return "source", (coefficient * field.gradient_on(patch)).sum(axis=-1)
            case "mass":
                return "source", coefficient * field.on(patch)
        return "source", -coefficient

    def _through_coefficient(self, field: Function, acted_on: Function, patch: Patch, t: float) -> Pairs:
        """The part of a derivative by u that comes from a'(u)."""
        form, coefficient = self._acting(self._data.slope(patch, t, field.on(patch)), acted_on, patch)
        yield "transport" if form == "flux" else "mass", coefficient

    def _frozen(self, field: Function, patch: Patch, t: float) -> Pairs:
        if self._form != "source":
            yield self._form, self._data.value(patch, t, field.on(patch))

    def _field(self, u: Floats) -> Function:
        return Function(self._integral.space, u)

    def residual(self, u: Floats, t: float) -> Floats:
        field = self._field(u)
        return self._integral.vector(lambda p: [self._acting(self._data.value(p, t, field.on(p)), field, p)])

    def jacobian(self, u: Floats, t: float) -> Matrix:
        field = self._field(u)
        return self._integral.matrix(
            lambda p: [*self._frozen(field, p, t), *self._through_coefficient(field, field, p, t)]
        )

    def matrix(self, u: Floats, t: float) -> Matrix:
        return self._integral.matrix(lambda patch: self._frozen(self._field(u), patch, t))

    def sensitivity(self, u: Floats, rate: Floats, t: float) -> Matrix:
        return self._integral.matrix(lambda p: self._through_coefficient(self._field(u), self._field(rate), p, t))

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        middle, step = self._field((u + previous) / 2), self._field(u - previous)
        return self._integral.vector(lambda p: [self._acting(self._data.value(p, t, middle.on(p)), step, p)])


class Latent(Nonlinear):
    """A capacity that depends on u. The heat stored is its integral over u, however long the step."""

    def __init__(self, space: Space, capacity: Coefficient, support: Support) -> None:
        data = Pointwise.of(capacity)
        super().__init__(_integral(space, "mass", data, support), "mass", data, None)
        self._enthalpy = Enthalpy(capacity)

    def change(self, u: Floats, previous: Floats, t: float) -> Floats:
        start, end = self._field(previous), self._field(u)
        return self._integral.vector(
            lambda p: [("source", self._enthalpy.between(p.cells, p.points, t, start.on(p), end.on(p)))]
        )


def storage(space: Space, data: Coefficient, support: Support, *, lumped: bool) -> Storage:
    """∫ c u v in front of a time derivative."""
    if "u" in data.variables and not lumped:
        return Latent(space, data, support)
    return bilinear(space, "mass", Pointwise.of(data), support, None, lumped=lumped)
