"""`gap` ends imaging models whose dual iterates are infeasible, with a bound that is true."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import saddleslide as ss

cp = pytest.importorskip("cvxpy")
SIDE, N = 20, 400
STEP = sp.diags_array([np.r_[-np.ones(SIDE - 1), 0], np.ones(SIDE - 1)], offsets=[0, 1])
DOWN, ACROSS = sp.kron(STEP, sp.eye_array(SIDE)), sp.kron(sp.eye_array(SIDE), STEP)
D = sp.vstack([DOWN, ACROSS])
IMAGE = np.kron([[0, 1], [0.4, 0.7]], np.ones((10, 10))).ravel()
NOISY = IMAGE + np.linspace(0, 1, N) + 0.1 * np.random.default_rng(0).standard_t(2, N)


def tv_l1(x):
    return ss.L1(center=NOISY), cp.norm1(x - NOISY), [(ss.GroupNorm(0.7, 2), D)]


def inpainting(x):
    """The bounds are stated to Clarabel as an exact penalty."""
    known = np.random.default_rng(0).random(N) < 0.3
    box = ss.Box(np.where(known, IMAGE, 0), np.where(known, IMAGE, 1))
    return box, 10 * cp.norm1(x[known] - IMAGE[known]), [(ss.GroupNorm(1, 2), D)]


def generalised(x):
    strain = sp.block_array([[DOWN, None], [None, ACROSS], [ACROSS / 2**0.5, DOWN / 2**0.5]])
    pairs = [
        (ss.GroupNorm(0.1, 2), sp.hstack([D, -sp.eye_array(2 * N)])),
        (ss.GroupNorm(0.2, 3), sp.hstack([sp.csr_array((3 * N, N)), strain])),
    ]
    f = ss.Stack([ss.LeastSquares(None, NOISY), None], [N, 2 * N])
    return f, cp.sum_squares(x[:N] - NOISY) / 2, pairs


@cache
def posed(build):
    x = cp.Variable(3 * N if build is generalised else N)
    f, cost, pairs = build(x)
    for h, B in pairs:
        cost += h.weight * cp.sum(cp.norm(cp.reshape(B @ x, (h.group, -1), order="C"), axis=0))
    return f, pairs, x, cost, cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("build", [tv_l1, inpainting, generalised])
def test_the_gap_ends_the_solve_and_bounds_the_error(build, gap):
    f, pairs, x, cost, optimum = posed(build)
    result = ss.minimize(f, pairs, method="sliding", gap=gap, tol=1e-12, max_iter=100_000)
    assert result.converged and list(result.errors) == ["gap"]
    x.value = result.x
    assert result.objective == pytest.approx(cost.value, rel=1e-9)
    assert 1 - optimum / cost.value <= result.gap <= gap


def test_a_loss_behind_a_matrix_has_no_certified_gap():
    blur = sp.eye_array(N) + 0.2 * DOWN
    result = ss.minimize(ss.LeastSquares(blur, NOISY), [(ss.L1(0.1), D)], method="sliding", gap=0.1)
    assert result.converged and "gap" not in result.errors
