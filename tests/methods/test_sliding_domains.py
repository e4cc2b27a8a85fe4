"""Gradients and proxes that overflow or are undefined in places, and bad guesses of L."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import soft_threshold
from scipy import optimize
from scipy.special import softmax

import saddleslide as ss

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def slide(f, B, g=None, **options):
    options = {"tol": 1e-10, "max_iter": 20_000, "threads": 1, **options}
    return ss.solve(ss.Problem(f, B, g), method="sliding", **options)


@pytest.mark.parametrize("mean", [0.5, 10, 1e4])
@pytest.mark.parametrize("seed", range(3))
def test_poisson_regression_matches_newtons_method(seed, mean):
    rng = np.random.default_rng(seed)
    A = np.c_[rng.normal(size=(200, 3)), np.ones(200)]
    counts = rng.poisson(mean * np.exp(0.3 * A[:, :3].sum(1)))
    best = np.array([0, 0, 0, np.log(counts.mean())])
    for _ in range(30):
        rate = np.exp(A @ best)
        best -= np.linalg.solve((A.T * rate) @ A, A.T @ (rate - counts))
    result = slide(ss.Smooth(lambda w: A.T @ (np.exp(A @ w) - counts)), np.zeros((0, 4)))
    assert result.converged and result.counts.grad_f < 600
    assert_allclose(result.x, best, atol=1e-6)


@pytest.mark.parametrize("start", [-40, -5, 5, 20])
def test_an_exponential_is_solved_from_its_flat_and_its_steep_side(start):
    b, B = np.array([1.0, 2, 5, 9]), np.array([[1.0, -1, 0, 0]])
    result = slide(ss.Smooth(lambda x: np.exp(x) - b), B, x0=np.full(4, float(start)))
    assert result.converged and result.counts.grad_f < 2000
    assert_allclose(np.exp(result.x), [1.5, 1.5, 5, 9], rtol=1e-7)


@pytest.mark.parametrize("box", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_maximum_entropy_gives_the_softmax(seed, box):
    """The unknown is the change from 3, and the domain ends at −3."""
    cost = 1.5 * np.random.default_rng(seed).normal(size=8)
    f = ss.Smooth(lambda x: np.log(x + 3) + cost)
    result = slide(f + ss.Box(-3, None) if box else f, np.ones((1, 8)), ss.Linear([1 - 24]))
    assert result.converged
    assert_allclose(result.x + 3, softmax(-cost), rtol=1e-5)


@pytest.mark.parametrize("start", [1e-3, 1])
def test_a_log_barrier_under_a_budget_solves_its_scalar_equation(start):
    b, price = np.array([0.1, 3, 5, 9]), np.array([1.0, 2, 3, 0.5])
    shift = optimize.brentq(lambda t: (b / (price + t)).sum() - 2, 0, 100, xtol=1e-14)
    f = ss.Smooth(lambda x: price - b / (x + start)) + ss.Box(-start, None)
    result = slide(f, np.ones((1, 4)), ss.Linear([2 - 4 * start]))
    assert result.converged
    assert_allclose(result.x + start, b / (price + shift), rtol=1e-5)


@pytest.mark.parametrize("error", [1e-12, 1e-6, 1e6, 1e12])
def test_a_stated_L_that_is_decades_off_costs_little(error):
    rng = np.random.default_rng(0)
    A, b, B = rng.normal(size=(30, 10)), rng.normal(size=30), rng.normal(size=(3, 10))
    L = np.linalg.norm(A, 2) ** 2
    right, wrong = (
        slide(ss.Smooth(lambda x: A.T @ (A @ x - b), stated), B) for stated in (L, error * L)
    )
    assert wrong.converged and wrong.counts.grad_f <= 2 * right.counts.grad_f
    assert_allclose(wrong.x, right.x, atol=1e-8)


def test_a_prox_that_fails_far_out_is_given_shorter_steps():
    b, failures = np.array([0.3, -2.0, 1.5]), []

    def prox(v, step):
        if step > 0.05:
            failures.append(step)
            return np.full(3, np.nan)
        return soft_threshold(v, step)

    result = slide(ss.LeastSquares(None, b) + ss.Prox(prox), np.zeros((0, 3)))
    assert result.converged and failures
    assert_allclose(result.x, soft_threshold(b, 1), atol=1e-8)


@pytest.mark.parametrize("call", range(5, 60, 6))
def test_one_bad_gradient_anywhere_is_survived(call):
    rng, calls = np.random.default_rng(1), []
    A, b, B = rng.normal(size=(30, 10)), rng.normal(size=30), rng.normal(size=(3, 10))

    def gradient(x):
        calls.append(None)
        return A.T @ (A @ x - b) * (np.nan if len(calls) == call + 10 else 1)

    result = slide(ss.Smooth(gradient) + ss.L1(0.1), B, ss.Box(-1, 1), tol=1e-12)
    clean = slide(ss.LeastSquares(A, b) + ss.L1(0.1), B, ss.Box(-1, 1))
    assert result.converged
    assert_allclose(result.x, clean.x, atol=1e-7)


def test_a_solution_beyond_where_the_gradient_is_finite_names_the_gradient():
    f = ss.Smooth(lambda x: np.where(x < 1, x - 5, np.nan))
    result = slide(f, np.zeros((0, 2)))
    assert result.status == "numerical_error" and "returned NaN or inf" in result.message
    assert (result.x < 1).all()


def test_a_gradient_without_a_value_is_not_oversolved_under_constraints_with_data():
    rng = np.random.default_rng(0)
    B, q = rng.normal(size=(20, 80)), rng.normal(size=80)
    f, g = ss.Smooth(lambda x: np.sinh(x) + q), ss.Linear(B @ rng.random(80))
    result = slide(f, B, g, tol=1e-5)
    assert result.converged and result.residual > 1e-9


@pytest.mark.parametrize("method", ["auto", "sliding"])
@pytest.mark.parametrize("seed", range(4))
def test_a_loss_stays_on_the_side_of_its_pole_where_it_started(seed, method):
    rng = np.random.default_rng(seed)
    A, b, q = rng.random((40, 10)), rng.random(40), 20 * rng.normal(size=10)
    f = ss.Loss(A, lambda u: -b / u) + ss.Quadratic(1, q)
    result = ss.solve(ss.Problem(f), x0=np.ones(10), method=method, threads=1)
    assert result.converged and (A @ result.x).min() > 0
    assert_allclose(result.x + q, A.T @ (b / (A @ result.x)), atol=1e-3)
