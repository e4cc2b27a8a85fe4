"""The sparse LDLᵀ, against dense and SuperLU results."""

import _thread
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

from saddleslide import _core

INF = np.inf


def no_rows(P):
    return sp.csr_array((0, P.shape[0]))


def grid(side, dimensions=2):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    P = line
    for _ in range(dimensions - 1):
        P = sp.kronsum(P, line)
    return sp.csr_array(P)


def data_rows(rng, rows, columns, per_row, tail=0.0):
    """Features whose frequencies fall as rank ** -tail."""
    odds = np.arange(1, columns + 1) ** -tail
    chosen = rng.choice(columns, rows * per_row, p=odds / odds.sum())
    places = np.repeat(np.arange(rows), per_row), chosen
    return sp.coo_array((rng.normal(size=len(chosen)), places), shape=(rows, columns)).tocsr()


def transport(sources, sinks):
    def sums(count):
        return np.ones((1, count))

    return sp.vstack(
        [sp.kron(sp.eye_array(sources), sums(sinks)), sp.kron(sums(sources), sp.eye_array(sinks))]
    ).tocsr()


def with_identity(A):
    return sp.eye_array(A.shape[1], format="csr"), sp.csr_array(A)


def without_rows(P):
    return sp.csr_array(P + sp.eye_array(P.shape[0])), no_rows(P)


PATTERNS = {
    "square": lambda rng: without_rows(grid(120)),
    "cube": lambda rng: without_rows(grid(19, 3)),
    "vector field": lambda rng: without_rows(sp.kron(grid(12, 3), np.ones((3, 3)) + np.eye(3))),
    "islands": lambda rng: without_rows(sp.block_diag([grid(9, 3)] * 4 + [sp.eye_array(900)])),
    "band": lambda rng: without_rows(grid(60_000, 1)),
    "dense": lambda rng: with_identity(rng.normal(size=(500, 400))),
    "tall and dense": lambda rng: with_identity(rng.normal(size=(3000, 60))),
    "tall and half full": lambda rng: with_identity(data_rows(rng, 2000, 100, 70)),
    "tall and sparse": lambda rng: with_identity(data_rows(rng, 10_000, 200, 8)),
    "text": lambda rng: with_identity(data_rows(rng, 4000, 1500, 6, tail=1.0)),
    "transport": lambda rng: with_identity(transport(90, 140)),
    "many short columns": lambda rng: with_identity(data_rows(rng, 30_000, 300, 3).T),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_any_number_of_threads_gives_the_same_correct_bits(name):
    rng = np.random.default_rng(0)
    P, A = PATTERNS[name](rng)
    K = sp.block_array([[P, A.T], [A, -sp.eye_array(A.shape[0])]], format="csr")
    rhs, plan = rng.normal(size=K.shape[0]), _core.plan(P, A, INF, INF, INF, INF, threads=1)
    assert plan.order == _core.plan(P, A, INF, INF, INF, INF, threads=3).order
    for solve in (plan.solve, plan.solve_precisely):
        solution = solve(K.diagonal(), rhs, INF, threads=1)
        assert_allclose(K @ solution, rhs, atol=1e-9)
        assert (solve(K.diagonal(), rhs, INF, threads=3) == solution).all()


def test_random_patterns_with_hubs_are_ordered_and_solved():
    rng = np.random.default_rng(1)
    for _ in range(40):
        rows, columns, per_row = rng.integers(50, 1500), rng.integers(3, 400), rng.integers(1, 5)
        P, A = with_identity(data_rows(rng, rows, columns, per_row, rng.uniform(0, 1.5)))
        K = sp.block_array([[P, A.T], [A, -sp.eye_array(rows)]], format="csr")
        plan, rhs = _core.plan(P, A, INF, INF, INF, INF), rng.normal(size=rows + columns)
        assert sorted(plan.order) == list(range(rows + columns))
        assert_allclose(K @ plan.solve(K.diagonal(), rhs, INF), rhs, atol=1e-9)


@pytest.mark.parametrize("name", ["tall and dense", "tall and sparse", "transport"])
def test_hubs_are_ordered_in_nearly_linear_work(name):
    P, A = PATTERNS[name](np.random.default_rng(0))
    plan = _core.plan(P, A, INF, INF, INF, 0)
    assert plan.ordering_work < 20 * A.nnz


def test_dense_rows_update_their_root_together():
    P, A = PATTERNS["tall and dense"](np.random.default_rng(0))
    plan = _core.plan(P, A, INF, INF, INF)
    assert plan.updates < A.shape[0] / 8
    assert plan.entries < 1.4 * A.nnz


def test_dissection_is_used_only_where_it_pays():
    P = grid(24, 3)
    once, often = (_core.plan(P, no_rows(P), INF, INF, INF, count) for count in (0, 20))
    assert often.dissected
    assert not once.dissected
    assert often.flops < 0.8 * once.flops
    assert _core.plan(P, no_rows(P), INF, (often.entries + once.entries) / 2, INF, 0).dissected
    band = grid(5000, 1)
    assert _core.plan(band, no_rows(band), INF, INF, INF, 20).ordering_work < 10 * band.nnz


def test_quasi_definite_solves_match_dense_ones(instruction_set):
    rng = np.random.default_rng(2)
    for _ in range(40):
        n, m, density = rng.integers(1, 220), rng.integers(0, 120), 10 ** rng.uniform(-3, -0.5)
        R, A = (rng.normal(size=(k, n)) * (rng.random((k, n)) < density) for k in (n, m))
        A[: rng.integers(2)] = 1  # Sometimes a dense row.
        K = np.block([[R.T @ R + np.eye(n), A.T], [A, -np.eye(m)]])
        plan = _core.plan(sp.csr_array(K[:n, :n]), sp.csr_array(A), INF, INF, INF)
        rhs = rng.normal(size=n + m)
        solution = plan.solve(K.diagonal(), rhs, INF)
        assert_allclose(solution, np.linalg.solve(K, rhs), atol=1e-10)


def test_a_pivot_of_the_wrong_sign_is_reported():
    P = grid(12)
    plan, lowest = _core.plan(P, no_rows(P), INF, INF, INF), np.linalg.eigvalsh(P.toarray())[0]
    assert plan.solve(P.diagonal() - 0.999 * lowest, np.ones(144), INF) is not None
    assert plan.solve(P.diagonal() - 1.001 * lowest, np.ones(144), INF) is None


@pytest.mark.parametrize("P", [grid(80), grid(14, 3)])
def test_the_ordering_is_about_as_good_as_that_of_superlu(P):
    L = splu(P.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).L
    flops = (np.diff(L.indptr).astype(float) ** 2).sum()
    assert _core.plan(P, no_rows(P), INF, INF, INF).flops < 1.3 * flops


def test_dense_rows_cause_neither_fill_nor_quadratic_work():
    n = 50_000
    plan = _core.plan(sp.eye_array(n, format="csr"), sp.csr_array(np.ones((3, n))), INF, INF, INF)
    assert plan.entries < 5 * n
    assert plan.ordering_work < 10 * n


def test_budgets_end_the_analysis():
    P = grid(40)
    plan = _core.plan(P, no_rows(P), INF, INF, INF)
    assert _core.plan(P, no_rows(P), plan.ordering_work, plan.entries, INF) is not None
    assert _core.plan(P, no_rows(P), plan.ordering_work - 1, INF, INF) is None
    assert _core.plan(P, no_rows(P), INF, plan.entries / 2, INF) is None


def test_the_time_limit_is_polled_inside_ordering_and_factorisation():
    P = grid(25, 3)
    with pytest.raises(_core.OutOfTime):
        _core.plan(P, no_rows(P), INF, INF, 0)
    with pytest.raises(_core.OutOfTime):
        _core.plan(P, no_rows(P), INF, INF, INF).solve(P.diagonal(), P.diagonal(), 0)


def test_ctrl_c_from_another_thread_arrives_inside_a_factorisation():
    P = grid(42, 3)
    plan, diagonal, finished = _core.plan(P, no_rows(P), INF, INF, INF), P.diagonal(), []
    calls = map(plan.solve, [diagonal], [diagonal], [INF])
    threading.Timer(0.05, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        finished.extend(calls)  # No bytecode runs here, so only the C++ poll can raise in time.
    assert not finished
