"""The interior-point method on the saddle form, against Clarabel, HiGHS and sliding."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from plain import differences
from qp_cases import assert_infeasible, assert_solved, planted, solve
from scipy.optimize import isotonic_regression, linprog
from scipy.sparse.linalg import aslinearoperator

import saddleslide as ss
from saddleslide._io.reading import read_problem

METHOD = {"method": "interior_point"}


def smooth_terms(rng, n):
    A, b = rng.normal(size=(n + 4, n)), rng.normal(size=n + 4)
    return {
        "quadratic": ss.Quadratic(A.T @ A, b[:n]) + ss.Quadratic(np.ones((n, n))),
        "diagonal": ss.LeastSquares(None, b[:n]),
        "squares": 3 * ss.LeastSquares(A, b),
        "logistic": ss.Logistic(A, b > 0) + ss.Quadratic(0.1),
        "huber": 2 * ss.Huber(aslinearoperator(A), b, 0.4) + ss.Quadratic(0.1),
    }


SIMPLE = {
    "none": 0,
    "box": ss.Box([-0.1, 0, -np.inf, 0.2, 0, -1], [0.1, np.inf, 0.1, 0.2, 1, 0]),
    "l1": ss.L1(0.4),
    "l1 in a box": ss.L1(0.2) + ss.Box(-0.2, 0.3),
    "ball": ss.Ball(0.3),
    "groups in a cone": ss.GroupBall(0.2, 3) + ss.Box(0, None) + ss.L1(0.1),
    "simplex": ss.Simplex(),
}


@pytest.mark.parametrize("smooth", smooth_terms(np.random.default_rng(), 1))
@pytest.mark.parametrize(
    ("first", "second"),
    list(zip(SIMPLE, itertools.islice(itertools.cycle(SIMPLE), 3, None), strict=False)),
)
def test_every_term_on_either_side_gives_the_point_that_sliding_does(smooth, first, second):
    rng = np.random.default_rng(0)
    f, g = (smooth_terms(rng, 6)[smooth] + SIMPLE[simple] for simple in (first, second))
    problem = ss.Problem(f, rng.normal(size=(6, 6)), g)
    result, other = ss.solve(problem, **METHOD), ss.solve(problem, method="sliding", tol=1e-10)
    assert result.converged and other.converged and result.iterations < 40
    assert_allclose(np.r_[result.x, result.y], np.r_[other.x, other.y], atol=1e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_trend_filtering_takes_few_steps(order):
    cp, n = pytest.importorskip("cvxpy"), 600
    b = np.sin(np.linspace(0, 7, n)) + 0.2 * np.random.default_rng(0).normal(size=n)
    D, weight = sp.csr_array(np.diff(np.eye(n), order, axis=0)), 10.0 ** (1.5 * order - 1)
    x = cp.Variable(n)
    best = cp.Problem(cp.Minimize(cp.sum_squares(x - b) / 2 + weight * cp.norm1(D @ x))).solve(
        "CLARABEL"
    )
    result = ss.solve(ss.Problem(ss.LeastSquares(None, b), D, ss.Box(-weight, weight)), **METHOD)
    assert result.converged and result.iterations < 40
    assert result.objective == pytest.approx(best, rel=1e-5)


def test_isotonic_regression_meets_its_bounds_exactly():
    b = np.log(np.arange(1, 2001)) + np.random.default_rng(0).normal(size=2000)
    result = ss.solve(
        ss.Problem(ss.LeastSquares(None, b), -differences(2000), ss.Box(0, None)), **METHOD
    )
    exact = isotonic_regression(b).x
    assert_allclose(result.x, exact, atol=1e-5)
    assert not result.y[np.diff(exact) > 1e-2].any()


@pytest.mark.parametrize("seed", range(30))
def test_presolve_gives_back_the_multipliers_of_the_rows_that_it_removes(seed):
    """Rows with one entry, which chain once unknowns are fixed, and rows that cannot bind."""
    qp, _ = planted(seed, 12, 25, 0.12)
    result = solve(qp, **METHOD)
    assert_solved(qp, result)
    assert_allclose(qp.P @ result.x + qp.q + qp.A.T @ result.y + result.z, 0, atol=1e-5)


def test_a_narrow_contradiction_in_whole_numbers_is_proved():
    # x₀ ≥ 5 and x₁ ≤ 0 make the last row at least 1,000,000.
    A = np.array([[-311.0, 0, 0], [0, 97, 0], [0, 0, 1], [1, -1, 3], [200_000, -1200, 0]])
    qp = {"P": None, "q": np.zeros(3), "A": A, "u": np.array([-1555.0, 0, 4, 30, 999_950])}
    result = ss.solve_qp(**qp)
    y = result.certificate
    assert result.status == "infeasible" and (y >= 0).all() and qp["u"] @ y < 0
    assert (abs(A.T @ y) <= 1e-11 * (abs(A).T @ y)).all()


def read_lp(path):
    lp = read_problem(path)
    return lp, (None, lp.q, lp.A, lp.l, lp.u, lp.lb, lp.ub)


@pytest.mark.parametrize("name", ["25fv47", "agg", "capri", "forplan", "maros", "seba", "sierra"])
def test_netlib_objectives_match_highs(data_dir, name):
    lp, arguments = read_lp(data_dir / "netlib" / f"{name}.mps.gz")
    rows, limits = sp.vstack([lp.A, -lp.A]).tocsr(), np.r_[lp.u, -lp.l]
    kept = limits < 1e20
    best = linprog(lp.q, rows[kept], limits[kept], bounds=np.c_[lp.lb, lp.ub]).fun
    result = ss.solve_qp(*arguments)
    assert result.converged and result.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("name", ["klein3", "vol1", "refinery", "pang", "qual", "bgdbg1", "box1"])
def test_infeasible_netlib_problems_get_a_certificate(data_dir, name):
    lp, arguments = read_lp(data_dir / "infeasible" / f"{name}.mps.gz")
    assert_infeasible(lp, ss.solve_qp(*arguments))


@pytest.mark.parametrize("seed", range(2))
def test_a_flow_with_many_degenerate_cones_closes_its_duality_gap(seed):
    """Beckmann's transport: min Σ ‖flow‖ for a given divergence."""
    side, rng = 48, np.random.default_rng(seed)
    step, eye = sp.vstack([differences(side), np.zeros((1, side))]), sp.eye_array(side)
    gradient = sp.vstack([sp.kron(step, eye), sp.kron(eye, step)]).tocsr()
    i, j = np.mgrid[:side, :side].reshape(2, -1) / side
    source, sink = (np.hypot(i - a, j - b) < 0.2 for a, b in rng.uniform(0.2, 0.8, (2, 2)))
    supply = source / source.sum() - sink / sink.sum()
    result = ss.solve(ss.Problem(ss.GroupNorm(1, 2), gradient.T, ss.Linear(supply)), **METHOD)
    assert result.converged and result.iterations < 70
    assert_allclose(gradient.T @ result.x, supply, atol=1e-8)
    assert np.hypot(*(gradient @ result.y).reshape(2, -1)).max() < 1 + 1e-5
    assert_allclose(np.hypot(*result.x.reshape(2, -1)).sum(), -supply @ result.y, rtol=1e-6)


def test_a_solve_goes_on_along_its_path_after_a_limit():
    problem = ss.gallery.tv_denoising(12).problem()
    whole, solver = ss.solve(problem, **METHOD), ss.Solver(problem, **METHOD)
    pieces = [solver.solve(max_iter=3)]
    while not pieces[-1].converged:
        pieces.append(solver.solve(max_iter=3))
        assert len(pieces) < 20
    assert pieces[0].status == "iteration_limit"
    assert pieces[-1].objective == pytest.approx(whole.objective, rel=1e-5)
    assert solver.solve().iterations == 0


def test_any_number_of_threads_gives_the_same_bits():
    problem = ss.gallery.tv_denoising(64).problem()
    one, two = (ss.solve(problem, threads=threads, max_iter=5, **METHOD) for threads in (1, 2))
    assert_array_equal(one.x, two.x)


@pytest.mark.parametrize("f", [ss.Smooth(np.tanh), ss.Prox(lambda v, step: v)])
def test_a_users_function_is_refused_by_name(f):
    with pytest.raises(ValueError, match="'interior_point' cannot take Smooth or Prox"):
        ss.solve(ss.Problem(f, np.eye(2)), **METHOD)
