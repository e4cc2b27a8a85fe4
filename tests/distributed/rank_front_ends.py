"""Scenarios for `solve_qp` and `minimize`."""

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from rank_harness import M, N, refusal, scenario, several, summary
from scipy.optimize import linprog
from scipy.sparse.linalg import aslinearoperator

import saddleslide as ss
from saddleslide import distributed as sd


@scenario
def quadratic_programs(h):
    l = np.where(np.arange(M) % 3 == 0, -1e20, h.b / 4 - 0.1)
    u, facts = h.b / 4 + 0.1 * (np.arange(M) % 3 - 1).clip(0), []
    u[::3] = 0
    blocks = sp.csr_array(h.P.multiply(h.on_first[:, None] == h.on_first))
    for own, P in (
        (h.P[h.x], h.P), (blocks[h.x, h.x], blocks), (h.d[h.x], h.d), (2, 2), (None, None)
    ):  # fmt: skip
        result = sd.solve_qp(own, h.a[h.x], h.B[h.y], l[h.y], u[h.y], -1, h.d[h.x], tol=1e-8)
        expected = ss.solve_qp(P, h.a, h.B, l, u, -1, h.d, method="interior_point", tol=1e-10)
        assert result.converged and expected.converged and isinstance(result, ss.QpResult)
        for name, part in ("x", h.x), ("y", h.y), ("z", h.x):
            assert_allclose(getattr(result, name), getattr(expected, name)[part], atol=1e-5)
        assert_allclose(result.objective, expected.objective, rtol=1e-6)
        facts.append((summary(result), result.objective))
    assert_allclose(sd.solve_qp(1, h.a[h.x], lb=0).x, np.maximum(-h.a[h.x], 0), atol=1e-5)
    return facts


@scenario
def solved_bounds_the_errors_of_the_program(h):
    qp, facts = ss.gallery.random_qp(60), []
    x, y = (np.array_split(np.arange(size), h.size)[h.rank] for size in qp.A.shape[::-1])
    for tol in 1e-3, 1e-4, 1e-5, 1e-6:
        own = qp.P[x], qp.q[x], qp.A[y], qp.l[y], qp.u[y], qp.lb[x], qp.ub[x]
        result = sd.solve_qp(*own, tol=tol)
        assert result.converged and qp.error(sd.gather(result.x), sd.gather(result.y)) <= tol
        facts.append(summary(result))
    return facts


@scenario
def programs_without_a_solution(h):
    ones, down = np.ones((int(h.last), N)), -np.eye(N)[0]
    empty = sd.solve_qp(None, h.a[h.x], ones, l=N + 1, lb=0, ub=1)
    assert empty.status == "infeasible" and sd.gather(empty.certificate) < 0
    endless = sd.solve_qp(None, down[h.x], ones, l=1, u=1)
    ray = sd.gather(endless.certificate)
    assert endless.status == "unbounded" and ray[0] > 0 and abs(ray.sum()) < 1e-6 * ray[0]
    assert_allclose(sd.gather(endless.x).sum(), 1, atol=1e-5)
    # The first entry may grow for ever, but the others cannot meet their row.
    ones[:, 0] = 0
    upper = np.where(down, np.inf, 1)[h.x]
    both = sd.solve_qp(None, 1e3 * down[h.x], ones, l=N - 0.99, lb=0, ub=upper)
    assert both.status == "infeasible"
    return [summary(result) for result in (empty, endless, both)]


def covering(h, rows=400, columns=11000):
    """Few columns are chosen. With four ranks, one has no rows and one no columns."""
    at = h.rng.integers(rows, size=10 * columns), np.repeat(np.arange(columns), 10)
    A = sp.csr_array((h.rng.uniform(0.5, 1, 10 * columns), at), shape=(rows, columns))
    shares = {1: ([4], [4]), 2: ([3, 1], [2, 2]), 4: ([2, 0, 1, 1], [1, 2, 1, 0])}[h.size]
    x, y = (h.own([n * k // 4 for k in own]) for n, own in zip(A.T.shape, shares, strict=True))
    return h.rng.uniform(1, 100, columns), A, x, y


@scenario(ranks=(1, 4))
def a_working_set_gives_the_optimum_of_the_whole(h):
    cost, A, x, y = covering(h)
    lower, seen = np.where(np.arange(len(cost)) % 50, 0, 0.01), []
    result = sd.solve_qp(
        None, cost[x], A[y], l=1, lb=lower[x], ub=1, tol=1e-5,
        callback=seen.append if h.last else None,
    )  # fmt: skip
    expected = linprog(cost, -A, -np.ones(A.shape[0]), bounds=np.c_[lower, np.ones(len(cost))])
    assert result.converged and result.details["working_set"] < len(cost) / 4
    assert_allclose([result.objective, cost @ sd.gather(result.x)], expected.fun, rtol=1e-4)
    assert (A @ sd.gather(result.x)).min() > 1 - 1e-3
    assert result.history["iteration"][-1] == result.iterations < result.counts.matvec
    assert all((np.diff(result.history[name]) >= 0).all() for name in ("iteration", "matvec"))
    assert all(at.x.shape == result.x.shape and at.y.shape == result.y.shape for at in seen)
    assert not h.last or seen[-1].iteration == result.iterations
    return summary(result)


@scenario(ranks=(2,))
def a_working_set_with_curvature_and_its_endings(h):
    cost, A, x, y = covering(h)
    n = len(cost)
    P = sp.csr_array(4 * sp.eye_array(n) + sp.eye_array(n, k=n // 2) + sp.eye_array(n, k=-n // 2))

    def solve(l=1, **options):
        return sd.solve_qp(P[x], cost[x], A[y], l=l, lb=0.001, ub=1, **options)

    result, expected = solve(), ss.solve_qp(P, cost, A, l=1, lb=0.001, ub=1, tol=1e-8)
    assert result.converged and "working_set" in result.details
    assert_allclose(result.x, expected.x[x], atol=1e-3)
    again = solve(x0=result.x, y0=result.y)
    assert again.converged and again.iterations == 0

    late = result.iterations * 2 // 3
    limited = solve(max_iter=late)
    assert (limited.status, limited.iterations) == ("iteration_limit", late)
    stopped = solve(callback=(lambda at: at.iteration > late) if h.first else None)
    assert stopped.status == "stopped" and stopped.x.shape == result.x.shape
    assert "working_set" in limited.details and "working_set" in stopped.details
    assert "working_set" not in solve(method="sliding", max_iter=late).details

    assert solve(max_iter=0).status == "iteration_limit"
    assert solve(time_limit=0 if h.last else None).status == "time_limit"

    def fail(at):
        return at.iteration > late and 1 / 0

    raised = refusal(ZeroDivisionError, "zero", solve, callback=fail if h.last else None)
    impossible = np.where(np.arange(A.shape[0]) == 3, 1.01 * A.sum(1), 1)
    empty = solve(impossible[y])
    ray = sd.gather(empty.certificate)
    assert empty.status == "infeasible" and ray.max() <= 0
    assert impossible @ ray < (A.T @ ray).sum()
    return [raised, *map(summary, (result, limited, stopped, empty))]


def wide(h, rows, columns, per_row):
    """A random matrix, and slices of its columns and rows. With four ranks, some are empty."""
    at = np.repeat(np.arange(rows), per_row), h.rng.integers(columns, size=rows * per_row)
    A = sp.csr_array((h.rng.normal(size=rows * per_row), at), shape=(rows, columns))
    shares = {2: ([3, 1], [2, 2]), 4: ([2, 0, 1, 1], [1, 2, 1, 0])}[h.size]
    x, y = (h.own([n * k // 4 for k in own]) for n, own in zip(A.T.shape, shares, strict=True))
    return A, x, y


def check_on_set(x, parts, whole, tol=1e-6):
    result = sd.minimize(*parts, x_size=x.stop - x.start, tol=tol)
    expected = ss.minimize(*whole, tol=tol, method="sliding")
    assert result.converged and expected.converged and "working_set" in result.details
    assert_allclose(result.objective, expected.objective, rtol=20 * tol)
    return summary(result)


@several
def sparse_fits_step_on_working_sets(h):
    A, x, y = wide(h, 400, 8000, 300)
    b = A @ (np.arange(8000) % 200 == 0)
    weight = abs(A.T @ b).max() / 4
    labels = np.arange(8000) // 4
    # Only the first rank has a ridge, which its set may lack.
    ridge = 1.0 * (np.arange(8000) == 1)
    lasso = ss.LeastSquares(A[y], b[y]) + ss.L1(weight) + ss.Quadratic(ridge[x])
    groups = ss.Logistic(A[y], np.sign(b[y] + 1e-9)) + ss.GroupNorm(5.0, labels=labels[x])
    return [
        check_on_set(x, [lasso], [ss.LeastSquares(A, b) + ss.L1(weight) + ss.Quadratic(ridge)]),
        check_on_set(
            x, [groups], [ss.Logistic(A, np.sign(b + 1e-9)) + ss.GroupNorm(5.0, labels=labels)]
        ),
    ]


@several
def pairs_step_on_working_sets(h):
    A, x, y = wide(h, 200, 8000, 600)
    b, cost = h.rng.normal(size=200), h.rng.random(8000)
    robust = ss.L1(6.0), [(ss.L1(center=b[y]), A[y])]
    mixture = ss.Simplex() + ss.Linear(cost[x]), [(ss.L1(center=b[y] / 100), A[y])]
    whole_mixture = ss.Simplex() + ss.Linear(cost), [(ss.L1(center=b / 100), A)]
    return [
        check_on_set(x, robust, (ss.L1(6.0), [(ss.L1(center=b), A)]), 1e-4),
        check_on_set(x, mixture, whole_mixture, 1e-4),
    ]


def check_pairs(h, f, whole_f, pairs):
    """Each of the `pairs` makes h for some rows, and has a matrix or None."""

    def own(B):
        return h.x if B is None else h.y if B is h.B else h.own([40 // h.size] * h.size)

    parts = [(make(own(B)), B if B is None else B[own(B)]) for make, B in pairs]
    result = sd.minimize(f, parts, x_size=h.n, tol=1e-8)
    expected = ss.minimize(whole_f, [(make(slice(None)), B) for make, B in pairs], tol=1e-10)
    assert result.converged and expected.converged
    assert_allclose(result.x, expected.x[h.x], atol=1e-5)
    assert_allclose(result.objective, expected.objective, rtol=1e-6)
    for dual, whole, (_, B) in zip(result.duals, expected.duals, pairs, strict=True):
        assert_allclose(dual, whole[own(B)], atol=1e-4)
    return summary(result)


@scenario
def penalties_as_they_are_written(h):
    target, near = h.rng.normal(size=40), ss.LeastSquares(None, h.a)
    fit = (lambda rows: ss.Huber(None, target[rows]), h.A)
    tilted = (lambda rows: ss.L1(0.2) + ss.Quadratic(0.5, h.b[rows]), h.B)
    own_loss = ss.Loss(None, np.tanh, lambda u: np.log(np.cosh(u)))
    return [
        check_pairs(h, h.near(), near, [(lambda rows: ss.L1(0.3, h.b[rows]), h.B)]),
        check_pairs(h, h.near(), near, [fit, tilted, (lambda _: ss.Box(-0.3, None), None)]),
        check_pairs(h, None, None, [(lambda x: ss.LeastSquares(None, h.a[x]), None), fit]),
        check_pairs(h, h.near(), near, [(lambda _: own_loss, h.A), (lambda _: ss.Ball(0.5), h.B)]),
    ]


@scenario
def total_variation_by_minimize(h):
    image = ss.gallery.tv_denoising(7)
    own = np.array_split(np.arange(49), h.size)[h.rank]
    pairs = [(ss.GroupNorm(image.weight, 2), image.B[np.r_[own, 49 + own]])]
    result = sd.minimize(ss.LeastSquares(None, image.b[own]), pairs, tol=1e-8)
    assert result.converged
    assert_allclose(result.x, image.solve(tol=1e-10).x[own], atol=1e-4)
    assert_array_equal(result.duals[0], result.y)
    return summary(result)


@scenario
def bad_programs_and_pairs_on_one_rank(h):
    def qp(P=1, A=h.B[h.y], **changes):
        arguments = {"P": 1, "q": h.a[h.x], "A": h.B[h.y], "u": 1}
        return sd.solve_qp(**arguments | ({"P": P, "A": A} | changes if h.last else {}))

    def pairs(*given):
        return sd.minimize(h.near(), given if h.last else [], x_size=h.n)

    indefinite = sp.csr_array(np.eye(N) + 2 * np.fliplr(np.eye(N)))
    return [
        refusal(ValueError, "semidefinite", sd.solve_qp, indefinite[h.x], h.a[h.x], lb=-1, ub=1),
        refusal(ValueError, "q contains NaN", qp, q=np.full(h.n, np.nan)),
        refusal(ValueError, "P has shape", qp, P=np.ones(N + 1)),
        refusal(ValueError, "A has shape", qp, A=np.ones((1, N + 1))),
        refusal(TypeError, "A is a LinearOperator", qp, A=aslinearoperator(h.B)),
        refusal(ValueError, "lb.*ub", qp, lb=1, ub=0),
        refusal(ValueError, "without l or u", qp, A=np.ones((1, N)), u=None),
        refusal(ValueError, "method must be", qp, method="interior_point"),
        refusal(ValueError, "q is empty", sd.solve_qp, None, []),
        refusal(TypeError, "must be a pair", pairs, ss.L1()),
        refusal(ValueError, "has 5 columns", pairs, (ss.L1(), np.eye(5))),
        refusal(TypeError, "LinearOperator", pairs, (ss.L1(), aslinearoperator(h.B))),
        refusal(ValueError, "spans all ranks", pairs, (ss.Ball(), h.B), (ss.L1(), h.B)),
        refusal(ValueError, "give a Loss", pairs, (ss.Smooth(np.copy), h.B)),
        refusal(ValueError, "pass x_size", sd.minimize, h.near()),
    ]


@several
def groups_that_scatter_cannot_keep(h):
    halves, pairs = np.arange(N) // 12, ss.GroupBall(1, 2)
    return [
        refusal(ValueError, "x_sizes cuts", h.scatter, h.whole(ss.GroupNorm(1, labels=halves))),
        refusal(
            ValueError, "with a matrix", h.scatter, h.whole(None, pairs + ss.Huber(h.B.T, h.a))
        ),
        refusal(ValueError, "same place", sd.gather, [1.0], at=slice(0, 1)),
        refusal(ValueError, "on every rank", sd.gather, [1.0], at=slice(1) if h.last else None),
    ]
