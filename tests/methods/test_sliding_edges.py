"""Gradients that grow steep at the ends of each entry's range: entropies, barriers, utilities."""

import numpy as np
import pytest
import scipy.sparse as sp
import steep
from numpy.testing import assert_allclose
from scipy import optimize, special

import saddleslide as ss
from saddleslide._engine.compile import Compiler
from saddleslide._model.fold import fold

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def slide(f, B, g=None, **options):
    return ss.solve(ss.Problem(f, B, g), **{"max_iter": 50_000, "threads": 1, **options})


def prox(term, v, steps, near):
    compiled = Compiler().side(fold("f", term, v.size))
    return compiled.core.prox_with_edges(v, steps, near)


def bisect(rising, low, high):
    """The roots of a function that rises in each entry."""
    for _ in range(1100):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high


# name: (the slope, up to a constant that the prox leaves out; its domain; a point inside)
SLOPES = {
    "entropy": (lambda x: 0.3 * np.log(x), 0, np.inf, 1),
    "barrier": (lambda x: -2 / x, 0, np.inf, 1),
    "a fourth power": (lambda x: -(x**-4.0), 0, np.inf, 1),
    "two edges": (lambda x: np.log(x + 1) - 3 * np.log(2 - x), -1, 2, 0.5),
    "an upper edge": (lambda x: 1 / np.sqrt(5 - x), -np.inf, 5, 1),
    "a cusp": (np.cbrt, -np.inf, np.inf, 1),
}


@pytest.mark.parametrize("kink", [0, 0.7])
@pytest.mark.parametrize("name", SLOPES)
def test_the_prox_of_a_learned_law_matches_bisection(name, kink):
    slope, low, high, inside = SLOPES[name]
    rng = np.random.default_rng(0)
    steps = 10 ** rng.uniform(-4, 4, 200)
    v, A = (1 + steps) * rng.normal(size=200), rng.normal(size=(5, 200))
    term = ss.Smooth(lambda x: slope(x) + A.T @ (A @ x) / 200) + ss.L1(kink)
    exact = bisect(
        lambda u: slope(u) + kink * np.sign(u) + (u - v) / steps, max(low, -1e6), min(high, 1e6)
    )
    assert_allclose(prox(term, v, steps, np.full(200, inside, float)), exact, 1e-5, 1e-200)


@pytest.mark.parametrize("step", [1e-6, 1, 1e6])
@pytest.mark.parametrize("joint", ["simplex", "ball", "norm"])
def test_the_prox_of_an_entropy_with_a_joint_term_matches_a_root_search(joint, step):
    v = step * 30 * np.random.default_rng(1).normal(size=40)

    def point(force, stiffness):
        inertia = 1 / step + stiffness
        return special.wrightomega(v / step - force + np.log(inertia)) / inertia

    if joint == "simplex":
        term = ss.Simplex(2)
        exact = point(optimize.brentq(lambda t: point(t, 0).sum() - 2, -1e7, 200, xtol=1e-13), 0)
    else:
        term = ss.Ball(1e-5) if joint == "ball" else ss.GroupNorm(3, 40)

        def excess(level):
            length = np.linalg.norm(point(0, np.exp(level)))
            return np.log(length / 1e-5 if joint == "ball" else np.exp(level) * length / 3)

        exact = point(0, np.exp(optimize.brentq(excess, -40, 40, xtol=1e-14)))
    near = np.full(40, 0.05 if joint == "simplex" else 1e-6)
    assert_allclose(prox(ss.Smooth(np.log) + term, v, np.full(40, float(step)), near), exact, 1e-8)


def test_the_logarithm_of_a_sum_is_not_taken_for_an_edge():
    pairs = sp.kron(sp.eye_array(64), np.ones((1, 2)))
    term = ss.Smooth(lambda x: -pairs.T @ (1 / (pairs @ x)))
    v = np.linspace(-1, 1, 128)
    assert (prox(term, v, np.ones(128), np.ones(128)) == v).all()


@pytest.mark.parametrize("term", steep.TERMS)
@pytest.mark.parametrize("law", steep.LAWS)
def test_a_planted_solution_with_entries_near_an_edge_is_found(law, term):
    result, error = steep.solve_planted(law, term, seed=0)
    assert result.converged and error < 1e-3 and result.counts.grad_f < 3000


@pytest.mark.parametrize("seed", range(40))
def test_planted_solutions_of_either_block_with_and_without_rows(seed):
    result, error = steep.solve_planted(**steep.draw(seed))
    assert result.converged and error < 1e-3


def transport(n):
    rows = np.r_[np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))]
    return np.random.default_rng(0).random(n * n), rows, np.full(2 * n, 1 / n)


@pytest.mark.parametrize("form", ["gradient", "gradient in a box", "loss"])
@pytest.mark.parametrize("heat", [0.2, 0.03])
def test_entropic_transport_matches_sinkhorns_scaling(heat, form):
    cost, rows, masses = transport(30)
    plan = np.exp(-cost / heat).reshape(30, 30)
    for _ in range(2000):
        plan /= 30 * plan.sum(0)
        plan /= 30 * plan.sum(1, keepdims=True)

    def slope(x):
        return cost + heat * np.log(x)

    f = ss.Loss(None, slope) if form == "loss" else ss.Smooth(slope)
    f = f + ss.Box(0, None) if form == "gradient in a box" else f
    result = slide(f, rows, ss.Linear(masses), x0=np.full(900, 1 / 900), tol=1e-8)
    assert result.converged and result.counts.grad_f < 3000
    assert_allclose(result.x, plan.ravel(), rtol=1e-4)


@pytest.mark.parametrize("spread", [1, 10, 1000])
def test_an_entropy_on_a_simplex_gives_the_softmax_and_takes_it_as_a_start(spread):
    q = spread * np.random.default_rng(0).normal(size=300)
    f, no_rows = ss.Smooth(lambda x: np.log(x) + q) + ss.Simplex(), np.zeros((0, 300))
    result = slide(f, no_rows, tol=1e-9)
    assert result.converged and result.counts.grad_f < 400
    assert_allclose(result.x, special.softmax(-q), rtol=1e-4, atol=1e-230)
    for start in (result.x, np.arange(1.0, 301)):
        again = slide(f, no_rows, x0=start, tol=1e-9)
        assert again.converged
        assert_allclose(again.x, result.x, rtol=1e-4, atol=1e-230)


@pytest.mark.parametrize("heat", [0.1, 0.003])
def test_a_game_with_entropies_ends_at_each_players_softmax_response(heat):
    A = np.random.default_rng(0).normal(size=(40, 50))
    entropy = ss.Smooth(lambda x: heat * np.log(x)) + ss.Simplex()
    result = slide(entropy, A, entropy, tol=1e-9)
    assert result.converged
    assert_allclose(result.x, special.softmax(-A.T @ result.y / heat), rtol=1e-4)
    assert_allclose(result.y, special.softmax(A @ result.x / heat), rtol=1e-4)


@pytest.mark.parametrize("bounded", [False, True])
def test_entries_too_small_for_a_double_count_as_zero(bounded):
    """So weak an entropy leaves the fit of non-negative least squares."""
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(60, 40)), rng.normal(size=60)
    f = ss.Smooth(lambda x: A.T @ (A @ x - b) + 1e-7 * np.log(x))
    result = slide(f + ss.Box(0, None) if bounded else f, np.zeros((0, 40)), x0=np.ones(40))
    assert result.converged and 0 < result.x.min() < 1e-200
    assert_allclose(result.x, optimize.nnls(A, b)[0], atol=1e-5)


def test_an_entropy_in_single_precision_keeps_its_entries_in_that_range():
    q = 100 * np.random.default_rng(0).random(200).astype(np.float32)
    f = ss.Smooth(lambda x: np.log(x.astype(np.float32)) + 2 * q) + ss.Simplex()
    result = slide(f, np.zeros((0, 200)))
    assert result.converged
    assert_allclose(result.x, special.softmax(-2.0 * q.astype(float)), rtol=1e-3, atol=1e-35)


def test_a_chemical_equilibrium_obeys_the_law_of_mass_action():
    """Without its entropy, this energy is concave."""
    rng = np.random.default_rng(0)
    atoms, energy = rng.integers(1, 4, (5, 60)).astype(float), 10 * rng.normal(size=60)
    f, amounts = ss.Smooth(lambda x: energy + np.log(x / x.sum())), atoms.sum(1)
    result = slide(f, atoms, ss.Linear(amounts), x0=np.ones(60), tol=1e-8)
    assert result.converged
    assert_allclose(atoms @ result.x, amounts, rtol=1e-6)
    assert_allclose(result.x / result.x.sum(), np.exp(-energy - atoms.T @ result.y), rtol=1e-4)


def test_zero_counts_may_make_the_gradient_zero_over_zero_at_the_solution():
    rng = np.random.default_rng(0)
    K = sp.csr_array((rng.random((200, 100)) < 0.03) + np.vstack([np.eye(100)] * 2) / 10)
    counts = rng.poisson(K @ (100 * rng.random(100) * (rng.random(100) < 0.3)))
    f = ss.Smooth(lambda x: K.T @ (1 - counts / (K @ x))) + ss.Box(0, None)
    result = slide(f, np.zeros((0, 100)), x0=np.ones(100))
    plain = np.ones(100)
    for _ in range(5000):  # expectation maximisation
        plain *= K.T @ (counts / (K @ plain + 1e-100)) / K.sum(0)
    assert result.converged
    assert_allclose(result.x, plain, atol=1e-2)


def test_an_entropy_beside_a_data_term_and_through_updates():
    rng = np.random.default_rng(2)
    A, x = rng.normal(size=(30, 60)), np.exp(rng.uniform(-15, 1, 60))
    fit = ss.LeastSquares(A, A @ x)
    problem = ss.Problem(fit + ss.Smooth(lambda v: np.log(v / x)))
    solver = ss.Solver(problem, tol=1e-9, max_iter=20_000)
    assert_allclose(solver.solve(x0=np.ones(60)).x, x, rtol=1e-4)
    # This gradient joins its entries.
    solver.update(f=fit + ss.Smooth(lambda v: v - x + (v - x).mean()))
    assert_allclose(solver.solve(x0=np.ones(60)).x, x, atol=1e-6)
