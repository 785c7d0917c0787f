"""The tabulated forms and the kernels, against scikit-fem's assembly of the same forms."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skfem

import fem
from fem import effort, threads
from fem.effort import Effort
from fem.fe import assemble
from fem.fe import space as space_module
from fem.fe.assemble import Integral
from fem.fe.space import Space
from fem.solvers.linear.sparse import share_pattern
from fem.solvers.terms import combine


def warped(mesh):
    return fem.Mesh.from_skfem(replace(mesh, doflocs=mesh.doflocs + 0.1 * mesh.doflocs[::-1] ** 2))


MESHES = {
    "spherical line": lambda: fem.shapes.slab(size=0.2, coordinates="spherical"),
    "curved triangles": lambda: fem.shapes.disk(size=0.5),
    "axisymmetric": lambda: fem.shapes.rectangle(size=0.4, coordinates="axisymmetric"),
    "quadrilaterals": lambda: warped(skfem.MeshQuad().refined(2)),
    "tetrahedra": lambda: warped(skfem.MeshTet().refined(1)),
    "curved tetrahedra": lambda: fem.shapes.sphere(size=1.0),
    "hexahedra": lambda: warped(skfem.MeshHex().refined(1)),
}
mesh_named = cache(lambda name: MESHES[name]())
RANKS = [
    ("diffusion", 0),
    ("diffusion", 2),
    ("advection", 1),
    ("transport", 1),
    ("mass", 0),
    ("source", 0),
    ("flux", 1),
]


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(threads, "count", lambda: 3)
    monkeypatch.setattr(threads, "_GRAIN", 500)
    monkeypatch.setattr(space_module, "_RENUMBER_FROM", 0)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("name", "degree"), [(name, degree) for name in MESHES for degree in (1, 2)] + [("curved triangles", 4)]
)
def test_all_paths_agree(monkeypatch, name, degree, varying):
    mesh = mesh_named(name)
    space = Space(mesh, degree)
    for form, rank in RANKS:
        base = np.random.default_rng(0).uniform(1, 2, (1, 1) + (mesh.dimension,) * rank)

        def integrand(patch, form=form, base=base, rank=rank):
            factor = (2 + np.sin(patch.points.sum(axis=-1)))[(..., *[None] * rank)] if varying else 1
            return [(form, base * factor)]

        others = [mesh.exterior, np.arange(0, len(mesh.cells), 2)] if degree == 1 else []
        for support in [None, *others]:
            results = []
            for forms_up_to, spent in ((np.inf, -np.inf), (0, -np.inf), (0, np.inf)):
                monkeypatch.setattr(assemble, "_FORMS_UP_TO", forms_up_to)
                space.effort = Effort(spent)
                integral = Integral(space, support, 2 * degree - 1 + varying)
                linear = form in ("source", "flux")
                results.append(integral.vector(integrand) if linear else integral.matrix(integrand).toarray())
            for result in results[1:]:
                assert np.abs(result - results[0]).max() <= 1e-12 * np.abs(results[0]).max(), form


def test_large_matrices_share_a_pattern():
    space = Space(mesh_named("curved triangles"), 2)
    space.effort = Effort(np.inf)
    one, other = (
        Integral(space, None, 4).matrix(lambda _, form=form: [(form, np.ones((1, 1)))])
        for form in ("mass", "diffusion")
    )
    total = combine((2, one), (0.5, other))
    assert share_pattern(total, one)
    assert np.array_equal(total.toarray(), 2 * one.toarray() + 0.5 * other.toarray())


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_renumbered_nodes_keep_their_places(degree):
    mesh = mesh_named("tetrahedra")
    space = Space(mesh, degree)
    assert not np.array_equal(space.vertex_nodes, np.arange(len(mesh.points)))
    assert np.allclose(space.positions[space.nodes], space.element.corner_weights @ mesh.points[mesh.cells])
    assert np.array_equal(space.positions[space.vertex_nodes], mesh.points)
    assert np.allclose(space.from_degree_one() @ space.positions[np.sort(space.vertex_nodes)], space.positions)


def test_two_threads_solve_at_once_on_the_tuned_path(monkeypatch):
    """u = f (1 − x²) / 2 lies in the space."""
    monkeypatch.setattr(effort, "_BREAK_EVEN", 0)
    mesh = fem.shapes.rectangle(size=0.05)

    def solve(source):
        problem = fem.Problem(mesh, fem.Poisson(source=source), boundaries={"right": fem.Dirichlet(0)})
        return fem.solve(problem, solver=fem.Solver(linear="amg")).at([[0.5, 0.3]])[0]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, [1, 2, 3, 4])) == pytest.approx([0.375, 0.75, 1.125, 1.5], abs=1e-9)


def run(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env={**os.environ, **environment}
    )


def test_a_small_case_never_imports_numba():
    code = """
import sys, fem
problem = fem.Problem(fem.shapes.disk(), fem.Heat(), boundaries={"outer": fem.Dirichlet(0)}, initial=1)
fem.solve(problem, time=fem.Time(0.1))
print("numba" in sys.modules)
"""
    assert run(code).stdout.strip() == "False"


def test_compiling_is_announced_and_needs_no_cache(tmp_path):
    code = """
import numpy as np
from fem.solvers.linear import kernels
x = np.ones(2)
kernels.gather(x.copy(), np.arange(2), 2.0, 1.0, x, 0, 2)
print(x)
"""
    first, second = (run(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    # This locator serves notebooks only, so numba finds no folder, as on a read-only installation.
    homeless = run(code, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator")
    assert ["Compiling" in result.stderr for result in (first, second, homeless)] == [True, False, True]
    assert homeless.stdout.strip() == "[3. 3.]"
