"""Where the error of a quantity comes from: the coarse solution's residual on a finer mesh, weighted by a dual.

With e the difference between the two solutions, J the fine Jacobian and Jᵀz = dQ/du, the quantity differs by zᵀJe. The
share of z that the coarse mesh cannot represent gives the usual dual-weighted residual. The rest would give nothing
if both meshes had the same geometry, data and boundary values, so it measures just those errors.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from fem.arrays import Floats, Ints, Matrix
from fem.discrete.base import REACTION, SOURCE, Field
from fem.discrete.floating import floating_pieces
from fem.discrete.pointwise import applied
from fem.fe.assemble import Integral, quadrature_order
from fem.fe.elements import FiniteElements
from fem.fe.equation import Equation
from fem.mesh.mapping import Patch, measures, patches
from fem.model.setup import Measurement
from fem.solvers.linear import LinearSolver
from fem.solvers.state import State
from fem.solvers.terms import combine


class Adjoint:
    """Splits differences between the solutions on a mesh and on its subdivision among the coarse cells.

    A transient is treated as one implicit step of length `duration` that ends in `state`.
    """

    def __init__(
        self, coarse: FiniteElements, fine: FiniteElements, parent: Ints, state: State, duration: float | None
    ) -> None:
        self._coarse, self._fine, self._parent, self._state, self._duration = coarse, fine, parent, state, duration
        self._rows = fine.cell_rows
        self._sharers = np.bincount(self._rows.ravel())
        self._duals: dict[str, tuple[Floats, Floats]] = {}

    def of_quantity(self, measurement: Measurement, coarse: State, fine: State) -> Floats:
        """The size of each coarse cell's part in the quantity's difference."""
        fixed_shape = measurement.of is None and measurement.kind not in ("max", "min")
        if measurement.key not in self._duals or not fixed_shape:
            self._duals[measurement.key] = self._dual(measurement, fine)
        dual, direct = self._duals[measurement.key]
        system, lifted = self._fine.system, self._prolongation @ coarse.u
        error, kept = fine.u - lifted, dual[self._injection]
        residual: Floats = system.residual(fine.u, fine.t) - system.residual(lifted, fine.t)
        if self._duration is not None:
            residual = residual + system.capacity.times(error, fine.u, fine.t) / self._duration
        residual = system.free(residual)
        parts = (dual - self._prolongation @ kept) * residual
        # Errors in the flux give nodal defects that all but cancel between neighbours, so they are taken cell by cell.
        nodal = self._prolongation.T @ (residual + _inner(self._fine, lifted, fine.t)) - _inner(
            self._coarse, coarse.u, fine.t
        )
        defect = np.zeros(len(parts))
        defect[self._injection] = self._coarse.system.free(kept * nodal)
        cells = self._changed
        children = np.flatnonzero(np.isin(self._parent, cells))
        flux = np.bincount(self._parent, _flux_work(self._fine, children, lifted, self._prolongation @ kept, fine.t))
        on_coarse = _flux_work(self._coarse, cells, coarse.u, kept, fine.t)
        return np.asarray(
            self._by_cell(parts) + self._by_vertex(direct * error) + self._by_cell(defect) + np.abs(flux - on_coarse)
        )

    @cached_property
    def _changed(self) -> Ints:
        """The coarse cells in which subdividing may change the shape, the material or the quadrature of the flux."""
        coarse, fine, parent = self._coarse, self._fine, self._parent
        changed = np.zeros(len(coarse.mesh.cells), dtype=bool)
        one, other = coarse.setup.conductivity, fine.setup.conductivity
        if one.variables - {"t"} or coarse.setup.velocity is not None or not coarse.mesh.reference.simplex:
            return np.arange(len(changed))
        changed[parent[fine.setup.mesh.curved_index >= 0]] = changed[coarse.setup.mesh.curved_index >= 0] = True
        if one.piece_of is not None or other.piece_of is not None:
            middles = (
                Patch(d.mesh, cells, d.mesh.reference.centre[None])
                for d, cells in ((coarse, parent), (fine, np.arange(len(parent))))
            )
            before, after = (k.on(patch, self._state.t) for k, patch in zip((one, other), middles, strict=True))
            changed[parent[(before != after).reshape(len(parent), -1).any(axis=1)]] = True
        return np.flatnonzero(changed)

    def of_mode(self, shape: Floats, eigenvalue: float) -> Floats:
        """The same for an eigenvalue, whose dual is its own mode."""
        system = self._fine.system
        storage = system.inertia if self._fine.setup.kind == "wave" else system.capacity
        missed = system.free(shape - self._prolongation @ shape[self._injection])
        weighed = storage.times(missed, shape, 0.0) if storage else self._unit_mass @ missed
        return self._by_cell(missed * (self._jacobian @ missed)) + abs(eigenvalue) * self._by_cell(missed * weighed)

    def _by_cell(self, parts: Floats) -> Floats:
        return np.abs(self._signed(parts))

    def _signed(self, parts: Floats) -> Floats:
        return np.bincount(self._parent, (parts / self._sharers)[self._rows].sum(axis=1)).astype(float)

    def _by_vertex(self, parts: Floats) -> Floats:
        """As `_by_cell`, but netted round the busiest vertices: errors on the two sides of a jump largely cancel."""
        signed, cells = self._signed(parts), self._coarse.mesh.cells
        sizes = np.abs(signed)
        busy = np.bincount(cells.ravel(), np.repeat(sizes, cells.shape[1]))
        leader = np.take_along_axis(cells, busy[cells].argmax(axis=1)[:, None], axis=1)[:, 0]
        left = np.abs(np.bincount(leader, signed)) / (np.bincount(leader, sizes) + 1e-300)
        return np.asarray(sizes * np.maximum(left, 0.1)[leader])

    @cached_property
    def _unit_mass(self) -> Matrix:
        return self._fine.unit_mass()

    @cached_property
    def _prolongation(self) -> Matrix:
        """The coarse functions at the fine nodes, continued outwards where those lie nearer to the true boundary."""
        coarse, fine = self._coarse, self._fine
        place = np.empty(len(self._sharers), dtype=np.int64)
        place[self._rows.ravel()] = np.arange(self._rows.size)
        cells = self._parent[place // self._rows.shape[1]]
        reference = coarse.locator.invert(cells, fine.positions[fine.space.nodes.ravel()[place]])[0]
        parts = np.array_split(reference, len(reference) // 2**16 + 1)
        weights = np.concatenate([coarse.space.element.values(part) for part in parts])
        weights[np.abs(weights) < 1e-13] = 0
        starts = np.arange(len(cells) + 1) * weights.shape[1]
        shape = len(cells), coarse.system.size
        matrix = csr_array((weights.ravel(), coarse.cell_rows[cells].ravel(), starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _injection(self) -> Ints:
        """The fine unknown at each coarse one."""
        entries = self._prolongation.tocoo()
        misses = (abs(self._prolongation).sum(axis=1)[entries.row] - 1) + np.abs(entries.data - 1)
        near = np.flatnonzero(entries.data > 0.4)
        order = near[np.argsort(-misses[near])]
        rows = np.zeros(entries.shape[1], dtype=np.int64)
        rows[entries.col[order]] = entries.row[order]
        return rows

    @cached_property
    def _floating(self) -> Ints | None:
        return None if self._duration is not None else floating_pieces(self._fine, self._state.u)

    @cached_property
    def _jacobian(self) -> Matrix:
        system, state = self._fine.system, self._state
        stiffness = system.residual.jacobian(state.u, state.t)
        if self._duration is None:
            return stiffness
        return combine((1, stiffness), (1 / self._duration, system.capacity.matrix(state.u, state.t)))

    @cached_property
    def _solver(self) -> LinearSolver:
        system, matrix = self._fine.system, self._jacobian
        if self._floating is not None:
            lowest = np.abs(matrix.diagonal() / system.weights.mean()).min() / system.size ** (
                2 / system.algebra.dimension
            )
            matrix = matrix + 1e-4 * lowest * diags_array(np.abs(system.weights) * (self._floating >= 0))
        symmetric = system.residual.symmetric and system.capacity.symmetric
        algebra = replace(system.algebra, method="auto", tolerance=1e-8, max_iterations=None)
        transposed = matrix if symmetric else matrix.T
        return algebra.solver(
            transposed.tocsr(), system.constraints.rows, symmetric=symmetric, definite=system.definite
        )

    def _dual(self, measurement: Measurement, state: State) -> tuple[Floats, Floats]:
        """The dual solution, and the weight that the quantity puts on errors in the constrained rows."""
        system = self._fine.system
        slope, lift = (
            self._flow_slope(measurement, state)
            if measurement.kind == "flow_out"
            else (self._slope(measurement, state), 0)
        )
        if self._floating is not None:
            sums = [np.append(system.algebra.sum_by(self._floating, v), 1) for v in (slope, np.abs(system.weights))]
            slope = slope - np.abs(system.weights) * (sums[0] / sums[1])[self._floating] * (self._floating >= 0)
        dual = self._solver.solve(slope)
        direct = slope - self._jacobian.T @ dual
        return dual - lift, direct - system.free(direct)

    def _slope(self, measurement: Measurement, state: State) -> Floats:
        """dQ/du."""
        fine, space = self._fine, self._fine.space
        field = fine.field(state)
        support = measurement.support
        if measurement.kind in ("integral", "mean"):
            integral = Integral(space, support, 2 * space.degree)
            slope = integral.vector(lambda patch: [("source", _of_slope(measurement, field, patch, state.t))])
            size = measures(fine.mesh, support, revolved=True).sum() if measurement.kind == "mean" else 1
            return fine._gathered(slope) / size
        if measurement.at is not None:
            cells, reference = fine.locator.locate(measurement.at[None])
            patch = Patch(fine.mesh, cells, reference[:, None])
            shares = patch.shapes(space.degree)[0][0, 0] * _of_slope(measurement, field, patch, state.t)[0, 0]
            return np.bincount(self._rows[cells[0]], shares, len(self._sharers)).astype(float)
        nodes = np.arange(space.size)
        if support is not None:
            nodes = np.unique(space.nodes[support] if isinstance(support, np.ndarray) else space.facet_nodes(support))
        values, points, of = field.values[nodes], space.positions[nodes], measurement.of
        peak = np.argmax(
            (1 if measurement.kind == "max" else -1) * (values if of is None else of(points, state.t, values))
        )
        slope = np.zeros(space.size)
        slope[nodes[peak]] = 1 if of is None else of.slope()(points, state.t, values)[peak]
        return fine._gathered(slope)

    def _flow_slope(self, measurement: Measurement, state: State) -> tuple[Floats, Floats | float]:
        """dQ/du for a flow, which the cells' terms bring to the boundary's nodes; and what makes its dual smooth."""
        fine, region = self._fine, measurement.region
        assert measurement.boundary is not None
        on_boundary = np.zeros(fine.space.size)
        on_boundary[fine.space.facet_nodes(measurement.boundary)] = 1
        # Any weight that is 1 on the boundary serves; one from the coarse space puts no kink of its own into the dual.
        weight = self._prolongation @ np.minimum(fine._gathered(on_boundary), 1)[self._injection]
        parts = fine._parts() if region is None else Equation(fine, fine.space, lumped=False, region=region).parts()
        u = fine.field(state).values
        matrices = [term.jacobian(u, state.t) for term in parts.terms if term.account in (None, REACTION, SOURCE)]
        if self._duration is not None:
            matrices.append(parts.capacity[0].matrix(u, state.t) / self._duration)
        inner = combine(*((1, matrix) for matrix in matrices))
        assert inner is not None
        slope = -fine._gathered(inner.T @ fine.field(State(weight)).values)
        return slope, -weight if region is None else 0.0


def _of_slope(measurement: Measurement, field: Field, patch: Patch, t: float) -> Floats:
    if measurement.of is None:
        return np.ones((1, 1))
    return measurement.of.slope()(patch.points, t, field.on(patch))


def _inner(discrete: FiniteElements, u: Floats, t: float) -> Floats:
    """The terms that only move heat about."""
    return np.asarray(sum(term.residual(u, t) for term in discrete.system.terms if term.account is None))


def _flux_work(discrete: FiniteElements, cells: Ints, u: Floats, dual: Floats, t: float) -> Floats:
    """∫ (k∇u − capacity velocity u)·∇z over each of some cells, and 0 for the others."""
    setup, work = discrete.setup, np.zeros(len(discrete.mesh.cells))
    field, weight = discrete.field(State(u)), discrete.field(State(dual))
    order = quadrature_order(
        discrete.space, "diffusion", varying=bool(setup.conductivity.variables - {"t"}) or setup.velocity is not None
    )
    for patch in patches(discrete.mesh, cells, order):
        here = field.on(patch)
        flux = applied(setup.conductivity.on(patch, t, here), field.gradient_on(patch))
        if setup.velocity is not None and setup.capacity is not None:
            flux = flux - (setup.capacity.on(patch, t, here) * here)[..., None] * setup.velocity.on(patch, t, here)
        work[patch.cells] = ((flux * weight.gradient_on(patch)).sum(axis=-1) * patch.dx).sum(axis=1)
    return work
