"""The default method against theorems, direct solves and peers."""

from dataclasses import astuple

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from plain import CLASSES, Kkt, coupling, differences, kkt_of_class, soft_threshold, symmetric
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import expit, huber
from scipy.stats import gmean

import saddleslide as ss
from saddleslide import gallery


def test_the_gap_of_an_epochs_average_obeys_its_bound():
    """F(x̄, v) − F(u, ȳ) ≤ (1/ρ + θ/2) (wx ‖u − x₀‖² + wy ‖v − y₀‖²) / N, at the worst (u, v)."""
    rng, ratios = np.random.default_rng(0), []
    for _ in range(200):
        n, m = rng.integers(2, 9, 2)
        P, C = (symmetric(rng, 10 ** rng.uniform(-2, 2) * rng.random(k) ** 3) for k in (n, m))
        B, q, r = rng.normal(size=(m, n)), rng.normal(size=n), rng.normal(size=m)
        x0, y0 = rng.normal(size=n), rng.normal(size=m)
        omega, theta, steps = (
            10 ** rng.uniform(-1, 1),
            10 ** rng.uniform(-1, 1),
            rng.integers(1, 40),
        )
        wx, wy = norm(B, 2) * omega, norm(B, 2) / omega
        solver = ss.Solver(ss.Problem(ss.Quadratic(P, q), B, ss.Quadratic(C, r)), method="sliding")
        solver._engine.core.run_fixed_epoch(
            x0, y0, (wx, wy), (norm(P, 2), norm(C, 2)), theta, steps
        )
        x, y = solver.x, solver.y

        def value(x, y, P=P, q=q, B=B, C=C, r=r):
            return x @ P @ x / 2 + q @ x + y @ B @ x - y @ C @ y / 2 - r @ y

        share = (1 / 1.9 + theta / 2) / steps
        u = np.linalg.solve(P + 2 * share * wx * np.eye(n), 2 * share * wx * x0 - q - B.T @ y)
        v = np.linalg.solve(C + 2 * share * wy * np.eye(m), 2 * share * wy * y0 - r + B @ x)
        bound = share * (wx * norm(u - x0) ** 2 + wy * norm(v - y0) ** 2)
        ratios.append((value(x, v) - value(u, y)) / bound)
    assert 0.3 < max(ratios) <= 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CLASSES)
def test_every_class_converges_linearly_to_the_direct_solution(name, seed):
    system = kkt_of_class(name, seed)
    rough, fine = (ss.solve(system.problem(), method="sliding", tol=tol) for tol in (1e-4, 1e-11))
    assert fine.converged and fine.method == "sliding"
    assert system.residual(rough) <= 1e-4 and system.residual(fine) <= 1e-11
    assert system.distance(fine) < 1e-7
    assert fine.iterations <= 8 * rough.iterations + 100


def separated(Lx, coupling_norm, seed, form):
    """B has singular values near zero, so δx and δy stay 1 and each κ moves alone."""
    rng = np.random.default_rng(seed)
    A, C = symmetric(rng, np.geomspace(1, Lx, 60)), symmetric(rng, np.geomspace(1, 100, 40))
    B = coupling(rng, 40, 60, np.geomspace(1e-3, 1, 40) * coupling_norm)
    problem = ss.Problem(
        ss.Quadratic(A, rng.normal(size=60)), B, ss.Quadratic(C, rng.normal(size=40))
    )
    if form == "callbacks":
        f, g = (ss.Smooth(lambda v, s=s: s.P @ v + s.q) for s in (problem.f, problem.g))
        problem = ss.Problem(f, problem.B, g)
    result = ss.solve(problem, method="sliding", tol=1e-8)
    assert result.converged
    return result.counts


@pytest.mark.parametrize("form", ["matrices", "callbacks"])
def test_each_oracle_is_called_for_its_own_conditioning(form):
    """Rounding alone moves one seed's counts, so they are averaged."""

    def calls(Lx, coupling_norm):
        return gmean([astuple(separated(Lx, coupling_norm, seed, form)) for seed in range(3)])

    easy = calls(100, 30)
    grad_f, grad_g, products = calls(100_000, 30) / easy
    assert grad_f > 5 and grad_g <= 2 and products <= 2
    grad_f, grad_g, products = calls(100, 900) / easy
    assert products > 5 and grad_f <= 2 and grad_g <= 2


def test_scaling_does_not_move_the_conditioning_of_f_into_B():
    """f is nearly diagonal here, so its metric is far from the one that suits B."""

    def products(kappa_x, seed):
        problem = gallery.of_class("affine_constraints", kappa_x=kappa_x, kappa_xy=3e6, seed=seed)
        result = ss.solve(problem.problem, method="sliding", tol=1e-8, memory_limit=1)
        assert result.converged and not result.details.get("metric_entries")
        return result.counts.matvec

    assert gmean([products(1e4, seed) / products(10, seed) for seed in range(8)]) <= 2


def classification(seed=0, rows=300, columns=20):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(rows, columns)) * np.geomspace(0.1, 10, columns)
    return A, np.where(A @ rng.normal(size=columns) + 5 * rng.normal(size=rows) > 0, 1.0, -1.0)


def test_logistic_regression_matches_scikit_learn():
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, labels = classification()
    peer = linear_model.LogisticRegression(
        C=0.5, fit_intercept=False, solver="newton-cholesky", tol=1e-12
    )
    problem = ss.Problem(ss.Logistic(A, labels + 3) + ss.Quadratic(2.0), sp.csr_array((0, 20)))
    result = ss.solve(problem, tol=1e-10)
    assert result.converged
    assert_allclose(result.x, peer.fit(A, labels).coef_[0], atol=1e-7)


@pytest.mark.parametrize("form", ["built in", "no L", "true L", "L far too small", "operators"])
def test_constrained_logistic_regression_matches_scipy(form):
    A, labels = classification(1)
    B, b = np.random.default_rng(2).normal(size=(5, 20)), np.arange(5.0)

    def gradient(x):
        return A.T @ (-labels * expit(-labels * (A @ x)))

    L = norm(A, 2) ** 2 / 4
    f = {
        "built in": ss.Logistic(A, labels),
        "no L": ss.Smooth(gradient),
        "true L": ss.Smooth(gradient, L),
        "L far too small": ss.Smooth(gradient, L / 1e4),
        "operators": ss.Logistic(aslinearoperator(A), labels),
    }[form]
    result = ss.solve(
        ss.Problem(f, aslinearoperator(B) if form == "operators" else B, ss.Linear(b)), tol=1e-9
    )
    peer = optimize.minimize(
        lambda x: np.logaddexp(0, -labels * (A @ x)).sum(),
        np.zeros(20),
        jac=gradient,
        method="SLSQP",
        constraints=optimize.LinearConstraint(B, b, b),
        options={"ftol": 1e-14, "maxiter": 500},
    )
    assert result.converged
    assert_allclose(result.x, peer.x, atol=1e-5)


def test_huber_regression_in_a_box_matches_scipy():
    rng = np.random.default_rng(3)
    A, b = rng.normal(size=(80, 12)), 3 * rng.standard_cauchy(80)
    result = ss.solve(
        ss.Problem(ss.Huber(A, b, 0.5) + ss.Box(-0.3, 0.4), np.zeros((0, 12))), tol=1e-10
    )
    peer = optimize.least_squares(
        lambda x: A @ x - b,
        np.zeros(12),
        bounds=(-0.3, 0.4),
        loss="huber",
        f_scale=0.5,
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
    )
    assert result.converged
    assert huber(0.5, A @ result.x - b).sum() == pytest.approx(peer.cost, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_matrix_game_matches_a_linear_program(seed):
    B = np.random.default_rng(seed).normal(size=(15, 22))
    result = ss.solve(ss.Problem(ss.Simplex(), B, ss.Simplex()), tol=1e-9)
    peer = optimize.linprog(
        np.r_[np.zeros(22), 1],
        np.c_[B, -np.ones(15)],
        np.zeros(15),
        [np.r_[np.ones(22), 0]],
        [1],
        [(0, None)] * 22 + [(None, None)],
    )
    assert result.converged
    assert min(result.x.min(), result.y.min()) >= 0
    assert_allclose([result.x.sum(), result.y.sum()], 1, atol=1e-13)
    assert_allclose([(B @ result.x).max(), (B.T @ result.y).min()], peer.fun, atol=1e-8)


def test_basis_pursuit_matches_a_linear_program():
    rng = np.random.default_rng(5)
    B, b = rng.normal(size=(12, 40)), rng.normal(size=12)
    peer = optimize.linprog(np.ones(80), A_eq=np.c_[B, -B], b_eq=b)
    for f in (ss.L1(1), ss.Prox(soft_threshold)):
        result = ss.solve(ss.Problem(f, B, ss.Linear(b)), tol=1e-10)
        assert result.converged
        assert_allclose(result.x, peer.x[:40] - peer.x[40:], atol=1e-7)


def test_one_dimensional_total_variation_matches_bounded_least_squares():
    noisy = np.repeat([0.0, 2, 1], 30) + 0.3 * np.random.default_rng(6).normal(size=90)
    D = differences(90)
    dual = optimize.lsq_linear(D.T.toarray(), noisy, (-0.8, 0.8), method="bvls", tol=1e-14).x
    result = ss.solve(ss.Problem(ss.LeastSquares(None, noisy), D, ss.Box(-0.8, 0.8)), tol=1e-10)
    assert result.converged
    assert_allclose(result.x, noisy - D.T @ dual, atol=1e-8)


def test_denoising_closes_the_duality_gap():
    image = gallery.tv_denoising(32)
    result = image.solve(tol=1e-7)
    assert norm(result.y.reshape(2, -1), axis=0).max() <= image.weight * (1 + 1e-14)
    dual = (image.b @ image.b - norm(image.b - image.B.T @ result.y) ** 2) / 2
    assert result.converged
    assert image.objective(result.x) == pytest.approx(dual, rel=1e-6)


def test_one_blocks_residual_does_not_hold_up_a_finished_solve():
    """In flat regions of an image, x's residual stays large long after the gap has closed."""
    image = np.kron(np.random.default_rng(0).random((4, 4)), np.ones((24, 24))).ravel()
    noisy = image + np.random.default_rng(1).normal(0, 0.2, image.size)
    problem = ss.Problem(
        ss.LeastSquares(None, noisy), gallery.tv_denoising(96).B, ss.GroupBall(0.5, 2)
    )
    by_gap = ss.solve(problem, method="sliding", tol=1e-12, gap=1e-8)
    by_residuals = ss.solve(problem, method="sliding")
    assert by_residuals.converged and by_residuals.iterations <= by_gap.iterations
    assert by_residuals.objective == pytest.approx(by_gap.objective, rel=1e-5)


def test_a_diagonal_quadratic_on_a_ball_solves_its_secular_equation():
    d, q = np.array([0.1, 1, 30]), np.array([3.0, -2, 5])
    shift = optimize.brentq(lambda t: norm(q / (d + t)) - 0.5, 0, 100, xtol=1e-14)
    result = ss.solve(ss.Problem(ss.Quadratic(d, q) + ss.Ball(0.5), np.zeros((0, 3))), tol=1e-11)
    assert result.converged
    assert_allclose(result.x, -q / (d + shift), atol=1e-9)


def test_tiny_problems_on_balls_converge():
    """A ball keeps the iterates bounded, so too low an estimate of ‖B‖ would make them cycle."""
    rng = np.random.default_rng(8)
    for _ in range(300):
        B, q = rng.normal(size=(3, 2)) * [1, 4], 0.01 * rng.normal(size=2)
        problem = ss.Problem(ss.Quadratic(0.01, q) + ss.Ball(1), B, ss.Quadratic(0.01) + ss.Ball(1))
        result = ss.solve(problem, tol=1e-9, max_iter=20_000)
        assert result.converged
        assert_allclose(result.x, np.linalg.solve(0.01 * np.eye(2) + 100 * B.T @ B, -q), atol=1e-9)


def test_scaling_makes_badly_scaled_rows_and_columns_cheap():
    rng = np.random.default_rng(7)
    A, B = symmetric(rng, np.geomspace(1, 10, 20)), rng.normal(size=(8, 20))
    columns, rows = np.geomspace(1e-2, 1e2, 20), np.geomspace(1e-3, 1e3, 8)[:, None]
    even = ss.solve(Kkt(rng, A, B, np.zeros((8, 8))).problem(), method="sliding", tol=1e-8)
    skewed = Kkt(rng, A * columns * columns[:, None], rows * B * columns, np.zeros((8, 8)))
    result = ss.solve(skewed.problem(), method="sliding", tol=1e-8)
    assert result.converged and result.iterations <= 4 * even.iterations


@pytest.mark.parametrize("method", ["sliding", "krylov"])
def test_counts_equal_the_calls_that_the_user_sees(method):
    system, calls = kkt_of_class("both", 0), {"f": 0, "g": 0, "B": 0}

    def counted(name, matrix):
        def apply(v):
            calls[name] += 1
            return matrix @ v

        return apply

    def operator(name, matrix):
        return LinearOperator(
            matrix.shape, counted(name, matrix), counted(name, matrix.T), dtype=float
        )

    f = (
        ss.Smooth(counted("f", system.A))
        if method == "sliding"
        else ss.Quadratic(operator("f", system.A))
    )
    g = ss.Quadratic(operator("g", system.C), system.b)
    result = ss.solve(
        ss.Problem(f + ss.Linear(-system.a), operator("B", system.B), g), method=method
    )
    assert system.residual(result) <= 1e-6
    assert result.counts == ss.Counts(calls["f"], calls["g"], calls["B"])


@pytest.mark.parametrize("method", ["sliding", "krylov"])
def test_the_products_that_test_a_ray_are_counted(method):
    calls = []

    def bend(v):
        calls.append(1)
        return np.array([2 * v[0] - v[1], 2 * v[1] - v[0], 0 * v[2]])

    f = ss.Quadratic(LinearOperator((3, 3), bend, bend, dtype=float), np.ones(3))
    result = ss.solve(ss.Problem(f, np.array([[1.0, 1, 0]]), ss.Linear(np.ones(1))), method=method)
    assert result.status == "unbounded" and result.counts.grad_f == len(calls)


def test_gradients_are_taken_only_inside_the_constraints():
    def entropy_gradient(x):
        assert (x >= 0.05 - 1e-12).all()
        return np.log(x) + 1

    result = ss.solve(
        ss.Problem(
            ss.Smooth(entropy_gradient) + ss.Box(0.05, None), np.ones((1, 4)), ss.Linear([1])
        ),
        tol=1e-10,
    )
    assert_allclose(result.x, 0.25, atol=1e-8)
