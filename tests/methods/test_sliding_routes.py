"""What sliding takes up when it pays: a factor of B, a quasi-Newton model, and Halpern's steps."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from plain import differences, symmetric
from scipy import optimize
from scipy.linalg import null_space
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import saddleslide as ss


def slide(f, B, g=None, **options):
    options = {"max_iter": 200_000, "threads": 1, **options}
    return ss.solve(ss.Problem(f, B, g), method="sliding", **options)


def ring(n):
    """The differences around a cycle: ill-conditioned, with one dependent row."""
    return sp.csr_array(sp.vstack([differences(n), differences(n).sum(0)[None, :]]))


@pytest.mark.parametrize("form", ["diagonal", "callback", "box"])
def test_a_factor_makes_a_long_ring_of_constraints_cheap(form):
    """All entries must agree, so the answer is a weighted mean. B's condition number is 1,600."""
    rng = np.random.default_rng(0)
    d, a = rng.uniform(1, 3, 5000), rng.normal(size=5000) + 1
    f = ss.Smooth(lambda x: d * (x - a)) if form == "callback" else ss.Quadratic(d, -d * a)
    result = slide(f + ss.Box(-5, 5) if form == "box" else f, ring(5000), tol=1e-8)
    assert result.converged and result.details["metric_entries"] < 60_000
    assert result.counts.matvec < 2000
    assert_allclose(result.x, d @ a / d.sum(), rtol=1e-5)


def test_a_factor_that_would_fill_in_is_not_formed():
    rng, n, m = np.random.default_rng(0), 6000, 4000
    at = np.repeat(np.arange(m), 6), rng.integers(n, size=6 * m)
    B, b = sp.csr_array((rng.normal(size=6 * m), at), shape=(m, n)), rng.normal(size=m)
    result = slide(ss.Quadratic(1.0), B, ss.Linear(b), tol=1e-9)
    assert result.converged and "metric_entries" not in result.details
    assert_allclose(B @ result.x, b, atol=1e-6)


def test_inconsistent_rows_are_still_found_under_a_factor():
    b = np.zeros(800)
    b[0] = 1
    result = slide(ss.Quadratic(1.0), ring(800), ss.Linear(b))
    assert result.status == "infeasible"
    assert norm(ring(800).T @ result.certificate) < 1e-8


def test_an_update_of_B_or_of_g_drops_the_factor():
    a, B = np.random.default_rng(0).normal(size=600), differences(600)
    problem = ss.Problem(ss.LeastSquares(None, a), B, ss.Quadratic(0.0))
    solver = ss.Solver(problem, method="sliding", tol=1e-9)
    assert "metric_entries" in solver.solve().details
    B = sp.csr_array(B @ sp.diags_array(np.linspace(1, 2, 600)))
    solver.update(B=B)
    kernel = 1 / np.linspace(1, 2, 600)
    assert_allclose(solver.solve().x, kernel * (kernel @ a) / (kernel @ kernel), atol=1e-6)
    solver.update(g=ss.Quadratic(1.0))
    result = solver.solve()
    assert "metric_entries" not in result.details
    assert_allclose(result.x + B.T @ (B @ result.x), a, atol=1e-6)


def documents(seed, rows, columns, words=40):
    """Word counts with heavy tails, and labels that follow a few topics."""
    rng = np.random.default_rng(seed)
    often = 1 / np.arange(1, columns + 1)
    topic = rng.integers(6, size=rows)
    word = rng.choice(columns, (rows, words), p=often / often.sum())
    word = np.where(rng.random(word.shape) < 0.3, (word + 37 * topic[:, None]) % columns, word)
    at = np.repeat(np.arange(rows), words), word.ravel()
    A = sp.csr_array((np.ceil(rng.pareto(3, word.size)), at), shape=(rows, columns))
    return A, np.where((topic < 3) ^ (rng.random(rows) < 0.1), 1.0, -1.0)


def logistic_gradient(A, labels):
    adjoint = sp.csr_array(A.T)
    return lambda x: adjoint @ (-labels * expit(-labels * (A @ x)))


@pytest.mark.parametrize("form", ["built in", "callback"])
@pytest.mark.parametrize(("rows", "columns"), [(2000, 100), (1000, 50_000)])
def test_affine_constraints_take_at_most_twice_the_gradients_of_l_bfgs(rows, columns, form):
    A, labels = documents(0, rows, columns, 150 if columns > rows else 30)
    gradient, column = logistic_gradient(A, labels), np.arange(columns)
    B = sp.csr_array((np.ones(columns), (column % 20, column)))
    loss = ss.Logistic(A, labels) if form == "built in" else ss.Smooth(gradient)
    result = slide(loss + ss.Quadratic(10.0), B)

    def reduced(x):
        full = gradient(x) + 10 * x
        return full - B.T @ (B @ full) / (columns / 20)

    calls, reached = [], norm(reduced(result.x))

    def value_and_gradient(x):
        calls.append(slope := reduced(x) if len(calls) < 2000 else 0 * x)
        calls[-1] = norm(slope)
        return np.logaddexp(0, -labels * (A @ x)).sum() + 5 * x @ x, slope * (calls[-1] > reached)

    peer = optimize.minimize(
        value_and_gradient, np.zeros(columns), jac=True, method="L-BFGS-B",
        options={"ftol": 0, "gtol": 0},
    )  # fmt: skip
    assert result.converged and result.counts.grad_f <= 2 * len(calls)
    assert_allclose(result.x, peer.x, atol=1e-3)


def test_the_model_follows_bfgs_with_full_matrices():
    """Until a pair is dropped, the compact form gives the steps of the textbook recursion."""
    rng, points = np.random.default_rng(0), []
    P, q = symmetric(rng, np.geomspace(1, 4, 30)), rng.normal(size=30)
    slide(ss.Smooth(lambda x: points.append(x.copy()) or P @ x + q), np.zeros((0, 30)), tol=1e-12)
    # The first move goes down the gradient at zero; the probes before it do not.
    first = next(k for k, x in enumerate(points) if x.any() and -x @ q > 0.999 * norm(x) * norm(q))
    path = [np.zeros(30), *points[first : first + 7]]
    for k in range(1, 7):
        steps = np.diff(path[: k + 1], axis=0)
        inverse = np.eye(30) * (steps[-1] @ P @ steps[-1]) / norm(P @ steps[-1]) ** 2
        for s in steps:
            turn = np.eye(30) - np.outer(s, P @ s) / (s @ P @ s)
            inverse = turn @ inverse @ turn.T + np.outer(s, s) / (s @ P @ s)
        assert_allclose(path[k + 1], path[k] - inverse @ (P @ path[k] + q), atol=1e-10)


@pytest.mark.parametrize(
    "simple", [None, ss.L1(2.0), ss.Box(-0.05, 0.1), ss.Ball(0.3), ss.Simplex()], ids=repr
)
def test_a_callback_on_the_model_agrees_with_the_clock_in_fewer_gradients(simple):
    A, labels = documents(1, 400, 60, 12)
    rest = ss.Quadratic(1.0) if simple is None else ss.Quadratic(1.0) + simple
    penalty = differences(60), ss.Box(-0.5, 0.5)
    model = slide(ss.Smooth(logistic_gradient(A, labels)) + rest, *penalty, tol=1e-8)
    clock = slide(ss.Logistic(aslinearoperator(A), labels) + rest, *penalty, tol=1e-8)
    assert model.converged and "quasi_newton_pairs" in model.details
    assert clock.converged and "quasi_newton_pairs" not in clock.details
    assert model.counts.grad_f < clock.counts.grad_f
    assert_allclose(model.x, clock.x, atol=1e-5)


def test_a_callback_with_unscaled_features_takes_few_gradients():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(200, 8))
    labels = np.where(Z.sum(1) + 2 * rng.normal(size=200) > 0, 1.0, -1.0)
    A, B = Z * np.geomspace(0.1, 1000, 8), np.zeros((0, 8))
    result = slide(ss.Smooth(logistic_gradient(A, labels)) + ss.Quadratic(1.0), B, tol=1e-10)
    scaled = slide(ss.Logistic(A, labels) + ss.Quadratic(1.0), B, tol=1e-10)
    assert result.converged and result.counts.grad_f < 400
    assert_allclose(result.x, scaled.x, atol=1e-5)


def test_constraints_that_cannot_be_factored_do_not_starve_y():
    """B is a black box and a gradient is dear, so the clock runs with the floor on its weight."""
    A, labels = documents(2, 600, 3000, 100)
    column = np.arange(3000)
    B = sp.csr_array((np.ones(3000), (column % 30, column)))
    f = ss.Logistic(A, labels) + ss.Quadratic(10.0)
    result = slide(f, aslinearoperator(B))
    assert result.converged and result.counts.grad_f < 1000
    assert "quasi_newton_pairs" not in result.details
    assert_allclose(result.x, slide(f, B).x, atol=1e-4)


def test_the_model_gives_way_where_there_is_no_solution():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(3000, 6)), rng.normal(size=(3, 6))
    B[2] = B[0] + B[1]
    result = slide(ss.Logistic(A, A[:, 0] > A[:, 1]) + ss.Quadratic(1.0), B, ss.Linear([1, 1, 0]))
    assert result.status == "infeasible"
    assert abs(result.certificate @ null_space(B.T)[:, 0]) == pytest.approx(1)


def test_the_model_and_the_factor_give_the_same_bits_on_any_threads():
    A, labels = documents(3, 1500, 40_000, 150)
    B = sp.kron(differences(20), sp.eye_array(2000), "csr")
    f = ss.Logistic(A, labels) + ss.Quadratic(10.0)
    one, three = (slide(f, B, threads=threads, tol=1e-3) for threads in (1, 3))
    assert {"metric_entries", "quasi_newton_pairs"} <= set(one.details)
    assert_array_equal(np.r_[one.x, one.y], np.r_[three.x, three.y])


@pytest.mark.parametrize("seed", range(4))
def test_a_badly_scaled_linear_program_matches_highs(seed):
    rng = np.random.default_rng(seed)
    rows, columns = 10 ** rng.uniform(-2, 2, (30, 1)), 10 ** rng.uniform(-2, 2, 50)
    A = rng.normal(size=(30, 50)) * (rng.random((30, 50)) < 0.2)
    b = rows[:, 0] * (A @ rng.random(50) + rng.random(30))
    c = columns * (rng.random(50) - A.T @ rng.random(30))
    A = rows * A * columns
    result = slide(ss.Linear(c) + ss.Box(0, None), A, ss.Linear(b) + ss.Box(0, None), tol=1e-9)
    assert result.converged and result.iterations < 20_000
    assert c @ result.x == pytest.approx(optimize.linprog(c, A, b).fun, rel=1e-6)


def test_flat_problems_take_reflected_halpern_steps():
    """The plain twin gives the same tenth point on F = x + xy − y."""
    result = slide(ss.Linear([1.0]), [[1.0]], ss.Linear([1.0]), max_iter=10, tol=1e-14)
    z = start = np.zeros(2)
    for k in range(10):
        u = z[0] - (z[1] + 1) / 1.01
        step = np.array([u, z[1] + (2 * u - z[0] - 1) / 1.01])
        z = (k + 1) / (k + 2) * (2 * step - z) + start / (k + 2)
    assert_allclose(np.r_[result.x, result.y], step, rtol=1e-12)


def test_a_game_with_rows_and_columns_in_different_units_closes_its_gap():
    rng = np.random.default_rng(0)
    rows, columns = np.exp(1.5 * rng.normal(size=100)), np.exp(1.5 * rng.normal(size=150))
    B = rows[:, None] * rng.normal(size=(100, 150)) * columns
    result = ss.solve(ss.Problem(ss.Simplex(), B, ss.Simplex()), method="sliding", max_iter=20_000)
    assert result.converged
    assert (B @ result.x).max() == pytest.approx((B.T @ result.y).min(), rel=1e-4)


@pytest.mark.parametrize(
    "joint", [ss.Simplex(), ss.Ball(0.1), ss.GroupNorm(30, 3), ss.GroupNorm(30, 10)]
)
def test_a_fit_under_a_joint_term_is_scaled_by_its_columns(joint):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 150)) * np.exp(2 * rng.normal(size=150))
    problem = ss.Problem(ss.LeastSquares(A, rng.normal(size=200)) + joint)
    result = ss.solve(problem, method="sliding")
    assert result.converged and result.counts.grad_f < 250
    assert result.objective == pytest.approx(ss.solve(problem, method="interior_point").objective)
