"""Answers of solve_qp, and what `solved` promises."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from qp_cases import assert_solved, both_paths, changed, planted, solve

import saddleslide as ss


@both_paths
@pytest.mark.parametrize("seed", range(8))
def test_finds_a_planted_solution(method, seed):
    qp, x = planted(seed)
    result = solve(qp, method=method, tol=1e-9)
    assert_solved(qp, result, 1e-9)
    assert_allclose(result.x, x, atol=1e-5)
    assert result.objective == pytest.approx(x @ qp.P @ x / 2 + qp.q @ x, rel=1e-7)
    assert_allclose(qp.P @ result.x + qp.q + qp.A.T @ result.y + result.z, 0, atol=1e-7)
    assert max(result.residual, result.gap) <= 1e-9
    assert result.method == {"auto": "active_set"}.get(method, method)


@both_paths
def test_multipliers_are_positive_at_upper_bounds(method):
    rows, q = np.eye(4)[:2], [-3, 3, -5, 5]
    result = ss.solve_qp(1.0, q, rows, -1, 1, [-9, -9, -1, -1], [9, 9, 1, 1], method=method)
    assert_allclose(result.x, [1, -1, 1, -1], atol=1e-5)
    assert_allclose(result.y, [2, -2], atol=1e-4)
    assert_allclose(result.z, [0, 0, 4, -4], atol=1e-4)


@both_paths
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_units_of_the_objective_do_not_loosen_the_tolerance(method, factor):
    qp, _ = planted(0)
    result = solve(changed(qp, P=factor * qp.P, q=factor * qp.q), method=method)
    result.y /= factor
    assert_solved(qp, result)


@both_paths
@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("rows", [slice(None), slice(0, None, 2)])
def test_the_units_of_rows_do_not_change_the_answer(method, factor, rows):
    qp, x = planted(1)
    scale = np.ones(len(qp.l))
    scale[rows] = factor
    scaled = changed(qp, A=sp.diags_array(scale) @ qp.A, l=scale * qp.l, u=scale * qp.u)
    result = solve(scaled, method=method)
    assert_solved(scaled, result)
    assert_allclose(result.x, x, atol=1e-3)


@both_paths
def test_a_wild_start_does_not_loosen_the_tolerance(method):
    qp, x = planted(2)
    x0, y0 = np.full(30, 1e17), np.full(20, 1e17)
    result = solve(qp, method=method, x0=x0, y0=y0)
    assert_solved(qp, result)
    assert_allclose(result.x, x, atol=1e-3)
    assert (np.r_[x0, y0] == 1e17).all()
    assert not np.shares_memory(x0, result.x)


@both_paths
def test_a_huge_row_hides_no_violation_in_another(method):
    A = [[1, 0], [0, 1]]
    result = ss.solve_qp(None, [0, 0], A, [0, 1], [np.inf, 1], x0=[1e17, 0], method=method)
    assert result.converged
    assert result.x[1] == pytest.approx(1, abs=1e-5)


@both_paths
def test_a_tiny_curvature_is_not_mistaken_for_none(method):
    result = ss.solve_qp([1, 1e-12], [1, 1], method=method)
    assert result.converged
    assert_allclose(result.x, [-1, -1e12], rtol=2e-6)


@both_paths
@pytest.mark.parametrize("P", [None, 1.0, [[2, 1], [1, 2]]])
def test_a_zero_solution_ends(method, P):
    q = [1, 1] if P is None else [0, 0]
    result = ss.solve_qp(P, q, [[1, -1]], 0, 0, lb=0, x0=[3, 1], method=method)
    assert result.converged
    assert_allclose(result.x, 0, atol=1e-4)


@both_paths
def test_a_zero_objective_gives_a_feasible_point(method):
    qp = changed(planted(3)[0], P=sp.csr_array((30, 30)), q=np.zeros(30))
    assert_solved(qp, solve(qp, method=method))


@both_paths
@pytest.mark.parametrize(
    ("A", "b", "x"),
    [
        (None, None, [-1, -2, -3]),
        (np.zeros((0, 3)), [], [-1, -2, -3]),
        (np.zeros((2, 3)), [0, 0], [-1, -2, -3]),
        ([[1, -1, 0]], [0], [-1.5, -1.5, -3]),
        ([[0, 0, 0], [1, 1, 0]], [0, 1], [1, 0, -3]),
        ([[1, 1, 0], [2, 2, 0], [1, 1, 0]], [1, 2, 1], [1, 0, -3]),
    ],
)
def test_degenerate_rows(method, A, b, x):
    result = ss.solve_qp(np.eye(3), [1, 2, 3], A, b, b, method=method)
    assert result.converged
    assert_allclose(result.x, x, atol=1e-4)
    assert (result.y.shape, result.z.shape) == ((len(b or []),), (3,))


@both_paths
def test_all_variables_fixed(method):
    result = ss.solve_qp(1.0, [1, 1], [[1, 1]], 0, 5, [1, 2], [1, 2], y0=[7], method=method)
    assert result.converged
    assert_array_equal(result.x, [1, 2])


@both_paths
def test_a_start_that_passes_is_returned_at_once(method):
    qp, _ = planted(4)
    first = solve(qp)
    again = solve(qp, x0=first.x, y0=first.y, method=method)
    assert (again.status, again.iterations, again.method) == ("solved", 0, "none")
    assert_array_equal(again.x, first.x)
    assert not np.shares_memory(again.x, first.x)


@both_paths
def test_a_tolerance_beyond_rounding_stalls_at_a_good_point(method):
    qp, x = planted(5)
    result = solve(qp, tol=1e-30, method=method)
    assert result.status == "stalled"
    assert_allclose(result.x, x, atol=1e-8)


def scattered(n, m):
    """No structure, so a factorisation fills in. Few rows are active if m is well below n."""
    qp, x = planted(0, n, m, 6 / n)
    q = np.random.default_rng(0).normal(size=n)
    return changed(qp, q=q, l=np.full(m, -np.inf), u=qp.A @ x + 1, lb=x - 1, ub=x + 1)


def test_a_pattern_that_fills_in_is_not_factorised():
    qp = scattered(12_000, 3000)
    result = solve(qp, max_iter=2000)
    assert_solved(qp, result)
    assert result.method == "sliding"


def test_the_interior_point_method_takes_over_where_sliding_is_slow():
    qp = changed(scattered(1000, 1500), P=sp.csr_array(1e-6 * sp.eye_array(1000)))
    result = solve(qp, tol=1e-8)
    assert_solved(qp, result, 1e-8)
    assert result.method == "sliding+interior_point"
    assert sum(result.details["iterations"].values()) == result.iterations
