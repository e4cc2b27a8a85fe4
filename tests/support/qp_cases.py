"""Problems and independent checks that the QP tests share."""

import importlib.util
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from paths import ROOT

import saddleslide as ss

SCRIPT = ROOT / "asv_benchmarks" / "scripts" / "programs.py"
_spec = importlib.util.spec_from_file_location("maros", SCRIPT)
maros = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(maros)

both_paths = pytest.mark.parametrize("method", ["auto", "interior_point", "sliding"])


def solve(qp, **options):
    return ss.solve_qp(**vars(qp), **options)


def changed(qp, **changes):
    return SimpleNamespace(**(vars(qp) | changes))


def planted(seed, n=30, m=20, density=0.2):
    """A strictly convex QP with every kind of bound, built around its solution x."""
    rng = np.random.default_rng(seed)

    def matrix(rows):
        count = int(density * rows * n)
        at = rng.integers(rows, size=count), rng.integers(n, size=count)
        return sp.csr_array((rng.normal(size=count), at), shape=(rows, n))

    def bounds(values):
        # Equal, at the lower bound, at the upper bound, inside a range, one-sided, free.
        kind = rng.choice(6, size=len(values), p=[0.1, 0.15, 0.15, 0.3, 0.15, 0.15])
        below = np.array([0, 0, 1, 1, np.inf, np.inf])[kind]
        above = np.array([0, np.inf, 0, 1, 1, np.inf])[kind]
        sign = np.array([1, -1, 1, 0, 0, 0])[kind]
        return values - below, values + above, sign * rng.uniform(0.5, 2, len(values))

    R, A, x = matrix(n), matrix(m), rng.normal(size=n)
    P = sp.csr_array(R.T @ R + 0.1 * sp.eye_array(n))
    (l, u, y), (lb, ub, z) = bounds(A @ x), bounds(x)
    return SimpleNamespace(P=P, q=-(P @ x + A.T @ y + z), A=A, l=l, u=u, lb=lb, ub=ub), x


def assert_solved(qp, result, tol=1e-6):
    assert result.status == "solved", result.message
    assert maros.error(qp, result.x, result.y) <= tol


def assert_infeasible(qp, result):
    """No x in the box lets yᵀAx come down to the largest value that the rows allow it."""
    assert result.status == "infeasible", result.message
    y = result.certificate
    slope = qp.A.T @ y
    slope[np.abs(slope) <= 1e-10 * (abs(qp.A).T @ np.abs(y))] = 0
    lowest = qp.lb[slope > 0] @ slope[slope > 0] + qp.ub[slope < 0] @ slope[slope < 0]
    assert lowest > qp.u[y > 0] @ y[y > 0] + qp.l[y < 0] @ y[y < 0]


def assert_unbounded(qp, result):
    assert result.status == "unbounded", result.message
    d, Ax = result.certificate, qp.A @ result.x
    assert np.r_[qp.l - Ax, Ax - qp.u].max(initial=0) <= 1e-6 * (1 + np.abs(Ax).max(initial=0))
    assert qp.q @ d < 0
    assert (np.abs(qp.P @ d) <= 1e-10 * (abs(qp.P) @ np.abs(d))).all()
    Ad, noise = qp.A @ d, 1e-10 * (abs(qp.A) @ np.abs(d))
    assert np.isinf(np.r_[qp.u[Ad > noise], qp.l[Ad < -noise], qp.ub[d > 0], qp.lb[d < 0]]).all()
