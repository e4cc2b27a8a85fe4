"""The dense method for small programs, against planted solutions and PIQP."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from qp_cases import assert_infeasible, assert_solved, changed, planted, solve

import saddleslide as ss


@pytest.mark.parametrize(("n", "m", "density"), [(3, 2, 1), (6, 40, 1), (45, 9, 1), (70, 70, 0.1)])
@pytest.mark.parametrize("seed", range(6))
def test_the_answer_is_exact(n, m, density, seed):
    """With many rows, more are active than there are unknowns."""
    qp, x = planted(seed, n, m, density)
    result = solve(qp)
    assert result.method == "active_set" and result.details["convexity_proved"]
    assert_solved(qp, result, 1e-10)
    assert_allclose(result.x, x, atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_scaled_and_repeated_rows_change_nothing(seed):
    qp, x = planted(seed)
    rng = np.random.default_rng(seed)
    rows, by = rng.permutation(np.arange(60) % 20), 10 ** rng.uniform(-5, 5, 60)
    units = sp.diags_array(unit := 10 ** rng.uniform(-4, 4, 30))
    result = ss.solve_qp(
        units @ qp.P @ units, unit * qp.q, sp.diags_array(by) @ qp.A[rows] @ units,
        by * qp.l[rows], by * qp.u[rows], qp.lb / unit, qp.ub / unit,
    )  # fmt: skip
    assert result.converged and result.method == "active_set"
    assert_allclose(unit * result.x, x, atol=1e-7)


@pytest.mark.parametrize("digits", [4, 8, 11, 14, np.inf])
def test_any_condition_number_gives_the_optimum(digits):
    piqp = pytest.importorskip("piqp")
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(20, 20)))[0]
    P = basis * np.r_[np.ones(10), np.full(10, 10.0**-digits)] @ basis.T
    q, A, box = rng.normal(size=20), rng.normal(size=(10, 20)), np.ones(20)
    peer = piqp.DenseSolver()
    peer.setup(np.asfortranarray(P), q, G=np.asfortranarray(A), h_u=box[:10], x_l=-box, x_u=box)
    peer.solve()
    result = ss.solve_qp(P, q, A, u=1, lb=-1, ub=1)
    assert result.converged and ("active_set" in result.method) == (digits < 14)
    assert result.objective == pytest.approx(peer.result.info.primal_obj, rel=1e-6)


@pytest.mark.parametrize("curvature", [1e-7, 1e-11])
def test_a_nearly_linear_program_meets_its_bounds(curvature):
    """The unconstrained minimum is so far away that the steps lose most of their digits."""
    for seed in range(60):
        qp, x = planted(seed, 12, 29, 0.5)
        lb, ub = np.maximum(qp.lb, x - 0.1), np.minimum(qp.ub, x + 0.1)
        q = 1e3 * np.random.default_rng(seed).normal(size=12)
        qp = changed(qp, P=curvature * sp.eye_array(12), q=q, lb=lb, ub=ub)
        result = solve(qp)
        assert_solved(qp, result)
        assert (lb <= result.x).all() and (result.x <= ub).all()


@pytest.mark.parametrize("seed", range(4))
def test_every_update_gives_the_answer_of_a_fresh_solve(seed):
    qp, _ = planted(seed)
    solver, rng = ss.QpSolver(**vars(qp)), np.random.default_rng(seed)
    for turn in range(16):
        other, _ = planted(100 * seed + turn)
        change = [
            {"q": qp.q + rng.normal(size=30)},
            {"P": other.P},
            {"l": qp.l - rng.random(20), "lb": np.where(rng.random(30) < 0.2, -np.inf, qp.lb)},
            {name: getattr(other, name) for name in ("A", "l", "u", "lb", "ub")},
        ][turn % 4]
        solver.update(**change)
        qp, result = changed(qp, **change), solver.solve()
        assert_solved(qp, result, 1e-9)
        assert result.method in ("active_set", "none")
        assert_allclose(result.x, solve(qp, method="interior_point", tol=1e-9).x, atol=1e-5)


def test_a_small_change_takes_one_step():
    qp, _ = planted(0)
    solver = ss.QpSolver(**vars(qp))
    assert solver.solve().iterations > 5
    solver.update(q=1.001 * qp.q)
    assert solver.solve().details["iterations"] == {"active_set": 1}


def test_a_solve_goes_on_after_a_limit():
    qp, x = planted(1)
    solver, steps = ss.QpSolver(**vars(qp)), solve(qp).iterations
    results = [solver.solve(max_iter=1) for _ in range(steps)]
    assert [r.iterations for r in results] == [1] * steps
    assert {r.status.value for r in results[:-1]} == {"iteration_limit"} and results[-1].converged
    assert_allclose(results[-1].x, x, atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_inconsistent_rows_get_a_certificate(seed):
    qp, x = planted(seed)
    row = np.random.default_rng(seed).normal(size=30)
    A = sp.csr_array(sp.vstack([qp.A, row[None]]))
    lb, ub = np.maximum(qp.lb, x - 1), np.minimum(qp.ub, x + 1)
    least = row @ x + 1.01 * abs(row).sum()
    qp = changed(qp, A=A, l=np.r_[qp.l, least], u=np.r_[qp.u, np.inf], lb=lb, ub=ub)
    result = solve(qp)
    assert result.method == "active_set"
    assert_infeasible(qp, result)


def test_it_needs_room_for_its_factors():
    assert solve(planted(0)[0], memory_limit=0).method == "sliding"
