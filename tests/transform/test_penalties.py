"""Presolve takes a large program's penalty columns and split signs back into terms."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import saddleslide as ss

INF = np.inf
# Independent copies make a program large enough, while HiGHS solves just one.
COPIES, ROWS, COLUMNS = 250, 80, 6
EYE = np.eye(ROWS)


def fit():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < 0.6)
    return rng, X, X @ rng.normal(size=COLUMNS) + rng.standard_t(2, ROWS)


def quantile(level=0.8):
    _, X, b = fit()
    q = np.r_[np.zeros(COLUMNS), np.full(ROWS, level), np.full(ROWS, 1 - level)]
    return q, np.c_[X, EYE, -EYE], b, b, np.r_[np.full(COLUMNS, -INF), np.zeros(2 * ROWS)]


def sparse_deviations():
    """‖Xw − b‖₁ + 6 ‖w‖₁, with w = w⁺ − w⁻."""
    _, X, b = fit()
    q = np.r_[np.full(2 * COLUMNS, 6), np.ones(2 * ROWS)]
    return q, np.c_[X, -X, EYE, -EYE], b, b, 0 * q


def soft_ranges():
    """The slacks have their own units, prices and floors, and some rows have only one end."""
    rng, X, b = fit()
    l, u = b - rng.choice([0, 0.5, INF], ROWS), b + rng.choice([0, 0.3], ROWS)
    q = np.r_[rng.normal(size=COLUMNS), rng.uniform(0.5, 2, 2 * ROWS)]
    A = np.c_[X, EYE * rng.uniform(0.5, 3, ROWS), -EYE * rng.uniform(0.5, 3, ROWS)]
    return q, A, l, u, np.r_[np.full(COLUMNS, -5), rng.choice([0, -0.2, 0.4], 2 * ROWS)]


def copied(q, A, l, u, lb):
    q, l, u, lb = (np.tile(v, COPIES) for v in (q, l, u, lb))
    return q, sp.block_diag([sp.csr_array(A)] * COPIES, format="csr"), l, u, lb


@cache
def by_highs(build):
    q, A, l, u, lb = build()
    A, b = np.r_[A, -A], np.r_[u, -l]
    return linprog(q, A[b < INF], b[b < INF], bounds=[(low, None) for low in lb]).fun


@pytest.mark.parametrize("method", ["auto", "sliding", "interior_point"])
@pytest.mark.parametrize("build", [quantile, sparse_deviations, soft_ranges])
def test_against_highs(build, method):
    q, A, l, u, lb = copied(*build())
    result = ss.solve_qp(None, q, A, l, u, lb, method=method)
    assert result.converged and result.details["presolved"] <= COPIES * (ROWS + COLUMNS)
    assert q @ result.x == pytest.approx(COPIES * by_highs(build), rel=1e-5)
    assert (result.x >= lb).all()
    assert_allclose(A @ result.x, np.clip(A @ result.x, l, u), atol=1e-4)
    assert_allclose(q + A.T @ result.y + result.z, 0, atol=1e-4)
    assert (result.z <= 0).all() and abs(result.z[result.x > lb + 1e-2]).max() < 1e-3


def test_slacks_go_although_they_hold_few_of_the_entries():
    rng, m, n = np.random.default_rng(0), 2500, 50
    X, eye = rng.normal(size=(m, n)), sp.eye_array(m)
    b = X @ rng.normal(size=n) + rng.laplace(size=m)
    q, lb = np.repeat([0.0, 1], [n, 2 * m]), np.repeat([-INF, 0], [n, 2 * m])
    result = ss.solve_qp(None, q, sp.hstack([X, eye, -eye]), b, b, lb)
    assert result.converged and result.details["presolved"] == m + n
    dual = linprog(b, A_eq=X.T, b_eq=np.zeros(n), bounds=(-1, 1))
    assert result.objective == pytest.approx(-dual.fun, rel=1e-5)


def test_a_ray_pays_its_penalties():
    q, A, l, u, lb = copied(*quantile())
    q[0] = -100
    result = ss.solve_qp(None, q, A, l, u, lb, max_iter=20_000)
    assert result.status == "unbounded"
    ray = result.certificate
    assert q @ ray < 0 and abs(A @ ray).max() < 1e-9 and (ray[lb == 0] >= 0).all()


def test_hard_rows_among_soft_ones_are_proved_infeasible():
    q, A, l, u, lb = copied(*quantile())
    hard = np.zeros((3, len(q)))
    hard[:, :3] = [[1, 2, -1], [-3, 1, 2], [2, -3, -1]]
    A, l, u = sp.vstack([A, sp.csr_array(hard)]), np.r_[l, 1, 1, 1], np.r_[u, INF, INF, INF]
    result = ss.solve_qp(None, q, A, l, u, lb, max_iter=20_000)
    assert result.status == "infeasible"
    ray = result.certificate[: len(l)]
    assert_allclose(ray / ray[-1], np.r_[np.zeros(len(l) - 3), 1, 1, 1], atol=1e-8)
    assert ray[-1] < 0


def test_an_update_of_the_prices():
    q, A, l, u, lb = copied(*quantile(0.3))
    solver = ss.QpSolver(None, q, A, l, u, lb)
    assert solver.solve().converged
    solver.update(q=copied(*quantile())[0])
    result = solver.solve()
    assert result.converged
    assert result.objective == pytest.approx(COPIES * by_highs(quantile), rel=1e-5)
