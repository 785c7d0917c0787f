"""Both versions of the triangles, and a multigrid cycle on them, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from fem import threads
from fem.effort import Effort
from fem.solvers.linear.multigrid import Multigrid
from fem.solvers.linear.triangles import split

SIZE = 1100


def random_matrix(pattern, symmetric):
    """Couplings near the diagonal, anywhere, or in cliques that need more colours than a window has."""
    random = np.random.default_rng(0)
    rows, columns = np.indices((SIZE, SIZE))
    coupled = {
        "banded": (abs(rows - columns) < 30) & (random.random(rows.shape) < 0.1),
        "scattered": random.random(rows.shape) < 0.004,
        "cliques": rows // 90 == columns // 90,
    }[pattern]
    dense = np.where(coupled, random.uniform(-1, 0.3, rows.shape), 0)
    dense = dense + dense.T if symmetric else dense
    np.fill_diagonal(dense, np.abs(dense).sum(axis=1) + 0.1)
    return dense, random.random(SIZE) > 0.05


@pytest.fixture(params=[(0, 1), (9, 1), (9, 2), (9, 7)], ids=["plain", "1 thread", "2 threads", "7 threads"])
def effort(request, monkeypatch):
    spent, count = request.param
    monkeypatch.setattr(threads, "count", lambda: count)
    monkeypatch.setattr(threads, "_GRAIN", 100)
    return Effort(spent)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("pattern", ["banded", "scattered", "cliques"])
def test_products_and_sweeps_are_those_of_the_reordered_matrix(effort, pattern, symmetric):
    dense, free = random_matrix(pattern, symmetric)
    matrix = split(csr_array(dense), free, effort, symmetric=symmetric)
    assert sorted(matrix.order) == np.flatnonzero(free).tolist()
    dense, vector = dense[np.ix_(matrix.order, matrix.order)], np.sin(np.arange(SIZE))
    x = matrix.inward(vector, 2.0)
    assert matrix.outward(x, 0.5, 3.0) == pytest.approx((vector + 3) * free)
    assert np.array_equal(matrix.whole().toarray(), dense)
    assert matrix.times(x) == pytest.approx(dense @ x, abs=1e-11)
    assert matrix.forward(x)[0] == pytest.approx(solve_triangular(dense, x, lower=True), abs=1e-12)
    assert matrix.backward(x.copy()) == pytest.approx(solve_triangular(dense, x), abs=1e-12)


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_cycle_is_a_sweep_a_coarse_correction_and_a_sweep_back(effort, symmetric):
    dense, free = random_matrix("banded", symmetric)
    matrix = split(csr_array(dense), free, effort, symmetric=symmetric)
    up = np.eye(SIZE // 10).repeat(10, axis=0)
    cycle = Multigrid(matrix, csr_array(up), definite=symmetric)
    dense, up, right = dense[np.ix_(matrix.order, matrix.order)], up[matrix.order], np.sin(np.arange(matrix.size))
    x = solve_triangular(dense, right, lower=True)
    coarse = up.T @ dense @ up
    upwinding = np.maximum(abs(coarse - coarse.T) + np.minimum(coarse + coarse.T, 0), 0) / 2
    x += up @ np.linalg.solve(coarse - upwinding + np.diag(upwinding.sum(axis=1)), up.T @ (right - dense @ x))
    x += solve_triangular(dense, right - dense @ x)
    assert cycle(right) == pytest.approx(
        x, abs=1e-7 if effort.tuned else 1e-11
    )  # Kernels carry it in single precision.
