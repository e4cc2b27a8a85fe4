"""Large problems in which most entries rest, against a peer or the solve on all entries."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog

import saddleslide as ss

RNG = np.random.default_rng(0)
M, N = 120, 1500
DENSE = RNG.normal(size=(M, N))
SPARSE = sp.csr_array(RNG.normal(size=(600, N)) * (RNG.random((600, N)) < 0.15))
TRUTH = np.where(np.arange(N) % 200 < 2, RNG.normal(size=N), 0)
B, GROUPS = DENSE @ TRUTH + RNG.normal(0, 0.3, M), RNG.integers(N // 3, size=N)
FIRST = np.arange(N) < 3
SIDES = {
    "lasso": ss.LeastSquares(DENSE, B) + ss.L1(15),
    "free and bounded entries": ss.Huber(DENSE, B)
    + ss.L1(15.0 * ~FIRST)
    + ss.Box(np.where(np.arange(N) == 9, 0.5, 0), 1),
    "elastic net": ss.Logistic(SPARSE, SPARSE @ TRUTH > 0) + ss.L1(7) + ss.Quadratic(RNG.random(N)),
    "sparse groups": ss.LeastSquares(DENSE, B) + ss.GroupNorm(20, labels=GROUPS) + ss.L1(5),
    "classes": ss.Softmax(DENSE[:, :500], DENSE[:, :3].argmax(axis=1)) + ss.GroupNorm(9, 3),
    "a stack": ss.LeastSquares(DENSE, B)
    + ss.Stack([None, ss.GroupNorm(25, 2), ss.L1(15)], [4, 996, 500]),
}


@pytest.mark.parametrize("name", SIDES)
def test_it_finds_the_same_point(name):
    narrow, whole = (ss.minimize(SIDES[name], method=m, tol=1e-9) for m in ("auto", "sliding"))
    assert narrow.converged and narrow.details["working_set"] < N / 2
    assert_allclose(narrow.x, whole.x, atol=1e-5)
    assert_array_equal(narrow.x == 0, whole.x == 0)
    assert_array_equal(narrow.x, ss.minimize(SIDES[name], tol=1e-9, threads=1).x)


def test_the_lasso_is_that_of_scikit_learn():
    lasso = pytest.importorskip("sklearn.linear_model").Lasso(
        15 / M, fit_intercept=False, tol=1e-10
    )
    assert_allclose(ss.minimize(SIDES["lasso"]).x, lasso.fit(DENSE, B).coef_, atol=1e-4)


def test_a_wide_solution_goes_to_the_solve_on_all_entries():
    f = ss.LeastSquares(DENSE, B) + ss.L1(0.01) + ss.Quadratic(100.0)
    result = ss.minimize(f)
    assert result.converged and "working_set" not in result.details
    assert result.details["iterations"] == {"sliding": result.iterations}
    assert result.objective == pytest.approx(ss.minimize(f, method="sliding").objective, rel=1e-8)


def test_limits_callbacks_and_updates():
    solver = ss.Solver(ss.Problem(SIDES["lasso"]))
    short = solver.solve(max_iter=3)
    assert (short.status, short.iterations) == ("iteration_limit", 3)
    assert solver.solve(time_limit=1e-9).status == "time_limit"
    assert solver.solve(callback=lambda progress: True).status == "stopped"
    assert solver.solve().converged
    for weight in 8, 1e4, 30:
        solver.update(f={"weight": weight})
        expected = ss.minimize(ss.LeastSquares(DENSE, B) + ss.L1(weight), method="sliding")
        assert_allclose(solver.solve().x, expected.x, atol=1e-4)


def test_a_fit_without_a_minimum_gets_its_certificate():
    A = DENSE * ~FIRST
    result = ss.minimize(ss.LeastSquares(A, B) + ss.L1(15) + ss.Linear(20.0 * FIRST))
    assert result.status == "unbounded" and result.certificate[:3].sum() < -0.9


def cover(rows=600, columns=30_000):
    rng = np.random.default_rng(0)
    at = rng.integers(rows, size=4 * columns), np.repeat(np.arange(columns), 4)
    return rng.uniform(1, 100, columns), sp.csr_array((np.ones(4 * columns), at)).sign()


def test_a_wide_program_steps_on_few_columns_and_keeps_them_for_a_warm_start():
    costs, A = cover()
    solver = ss.QpSolver(None, costs, A, 1, None, 0, 1)
    for _ in range(2):
        result = solver.solve()
        best = linprog(costs, -A, -np.ones(A.shape[0]), bounds=(0, 1)).fun
        assert result.converged and result.objective == pytest.approx(best, rel=1e-5)
        assert result.details["working_set"] < len(costs) / 4
        solver.update(q=(costs := costs + np.random.default_rng(1).random(len(costs)) / 10))


def test_a_tall_program_steps_on_few_rows():
    costs, A = cover()
    result = ss.solve_qp(1e-3, -np.ones(A.shape[0]), A.T, None, costs, 0)
    whole = ss.solve_qp(1e-3, -np.ones(A.shape[0]), A.T, None, costs, 0, method="interior_point")
    assert result.converged and result.details["working_set"] < len(costs) / 4
    assert result.objective == pytest.approx(whole.objective, rel=1e-5)


def test_a_sets_own_factor_comes_before_the_whole_one():
    """The portfolio of least conditional value at risk, for which steps have a long tail."""
    rng, m, n = np.random.default_rng(5), 5000, 200
    gains = rng.normal(size=(m, 5)) @ rng.normal(size=(5, n)) / 100
    gains += rng.normal(size=(m, n)) / 50 + rng.uniform(0, 0.002, n)
    A = sp.block_array([
        [sp.csr_array(gains), np.ones((m, 1)), sp.eye_array(m)],
        [np.stack([np.ones(n), gains.mean(0)]), None, None],
    ])  # fmt: skip
    q, lb = np.r_[np.zeros(n), 1, np.full(m, 20 / m)], np.r_[np.zeros(n), -np.inf, np.zeros(m)]
    l, u = np.r_[np.zeros(m), 1, 0.0012], np.r_[np.full(m, np.inf), 1, np.inf]
    result = ss.solve_qp(None, q, A, l, u, lb)
    assert result.converged and result.method == "sliding+interior_point"
    assert result.details["working_set"] < m
    worst = np.sort(gains @ result.x[:n])[: m // 20]
    assert -worst.mean() == pytest.approx(result.y[m:] @ [-1, -0.0012], rel=1e-5)


def test_a_support_vector_machine_steps_on_the_samples_at_its_margin():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 40))
    signed = X * np.sign(X @ rng.normal(size=40) + rng.normal(size=8000))[:, None]
    problem = ss.Problem(ss.Quadratic(1.0), -signed, ss.Linear(-np.ones(8000)) + ss.Box(0, 1))
    result, whole = ss.solve(problem), ss.solve(problem, method="interior_point")
    assert result.converged and result.details["working_set"] < 3000
    assert_allclose(result.x, whole.x, atol=1e-3)


def test_a_game_steps_on_the_strategies_in_use():
    rng = np.random.default_rng(0)
    payoff = rng.normal(size=(700, 700)) + rng.normal(size=700) + rng.normal(size=(700, 1))
    result = ss.solve(ss.Problem(ss.Simplex(), payoff, ss.Simplex()))
    assert result.converged and result.details["working_set"] < 700
    assert (payoff @ result.x).max() - (result.y @ payoff).min() < 1e-4


def test_a_wide_program_without_a_solution_gets_a_certificate_for_all_of_it():
    costs, A = cover()
    budget = ss.solve_qp(None, costs, A, 1, None, 0, 1).objective * 0.9
    rows, l, u = (
        sp.vstack([A, costs[None]]),
        np.r_[np.ones(600), 0],
        np.r_[np.full(600, 1e20), budget],
    )
    result = ss.solve_qp(None, costs, rows, l, u, 0)
    ray = result.certificate
    assert result.status == "infeasible" and (rows.T @ ray).min() > -1e-9
    assert ray[:-1].max() <= 0 and ray[:-1].sum() + ray[-1] * budget < 0


def test_a_run_on_a_set_goes_on_after_a_limit_and_ignores_the_threads():
    costs, A = cover()
    solver = ss.QpSolver(None, costs, A, 1, None, 0, 1)
    short = solver.solve(max_iter=400)
    assert (short.status, short.iterations) == ("iteration_limit", 400)
    assert short.details["working_set"] and short.x.shape == costs.shape
    assert solver.solve().converged
    one, two = (ss.solve_qp(None, costs, A, 1, None, 0, 1, threads=k) for k in (1, 2))
    assert_array_equal(one.x, two.x)


def test_a_run_goes_on_wherever_the_time_limit_strikes():
    """The matrix is unpacked, transposed and cut down in several parts."""
    costs, A = cover(columns=150_000)
    solver = ss.QpSolver(None, costs, A, 1, None, 0, 1)
    limit = 1e-4
    while (result := solver.solve(time_limit=limit)).status == "time_limit":
        assert result.x.shape == costs.shape and np.isfinite(result.x).all()
        limit *= 1.1
    assert result.converged and (A @ result.x).min() > 1 - 1e-5
    bound = -result.y.sum() + np.minimum(costs + A.T @ result.y, 0).sum()
    assert result.y.max() <= 0 and costs @ result.x == pytest.approx(bound, rel=1e-5)
