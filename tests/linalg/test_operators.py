"""SparseOperator, and the operators and proxes of other packages."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsqr

import saddleslide as ss
from saddleslide import _core
from saddleslide._engine.pack import linear_map


def ragged(rows, columns, per_row=4, seed=0):
    """Rows of many lengths, some of them empty."""
    rng = np.random.default_rng(seed)
    count = per_row * rows if columns else 0
    where = (rows * rng.random(count) ** 2).astype(int), rng.integers(0, max(columns, 1), count)
    return sp.csr_array((rng.standard_normal(count), where), shape=(rows, columns))


@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (130, 301), (0, 3), (3, 0)])
def test_products_equal_scipys(shape):
    rng = np.random.default_rng(1)
    B = ragged(*shape)
    op = ss.SparseOperator(B)
    assert isinstance(op, LinearOperator)
    for ours, theirs in [(op, B), (op.T, B.T), (op.H, B.T), (op.T.T, B)]:
        X = 9 * rng.standard_normal((theirs.shape[1], 3))
        Z = X + 1j * X[::-1]
        for x in (X, Z, X[:, :1], X[:, :0], X.astype(np.int8), X > 0, Z.astype(np.complex64)):
            assert_allclose(ours @ x, theirs @ x, atol=1e-11)
            assert (ours @ x).dtype == (theirs @ x).dtype
        for x in (X[:, 0], Z[::-1, 0], X[:, 0].astype(int), X[:, 0].astype(">f4").tolist()):
            assert_allclose(ours.matvec(x), theirs @ np.array(x), atol=1e-11)
            assert_allclose(x @ ours.T, theirs @ np.array(x), atol=1e-11)
    Y = rng.standard_normal((shape[0], 2))
    assert_allclose(op.rmatvec(Y[:, 0]), B.T @ Y[:, 0], atol=1e-12)
    assert_allclose(op.rmatmat(Y), B.T @ Y, atol=1e-12)


@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan, complex(1, np.inf)])
def test_inf_and_nan_reach_only_the_rows_that_use_them(bad):
    B = ragged(200, 200)
    op = ss.SparseOperator(B)
    for at in range(0, 200, 7):
        X = np.ones((200, 2), type(bad))
        X[at, 0] = bad
        assert_array_equal(op @ X[:, 0], B @ X[:, 0])
        assert_array_equal(op.rmatvec(X[:, 0]), B.T @ X[:, 0])
        assert_array_equal(np.isfinite(op @ X), np.isfinite(B @ X))


def test_it_keeps_its_own_copy_and_pickles():
    B = ragged(30, 20)
    dense, op = B.toarray(), ss.SparseOperator(B, threads=2)
    B.data[:] = 0
    for twin in (op, pickle.loads(pickle.dumps(op.T)).T, copy.deepcopy(op), ss.SparseOperator(op)):
        assert_array_equal(twin @ np.eye(20), dense)


def test_threads_share_one_operator_and_change_no_bit():
    B = ragged(40_000, 30_000)
    vectors = np.random.default_rng(2).standard_normal((24, 30_000))
    serial, shared = ss.SparseOperator(B, threads=1), ss.SparseOperator(B, threads=3)
    with ThreadPoolExecutor(4) as pool:
        products = list(pool.map(lambda x: shared.rmatvec(shared @ x), vectors))
    assert_array_equal(products, [serial.rmatvec(serial @ x) for x in vectors])


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", [(150_000, 70_001), (150_000, 40), (3, 400_000)])
def test_the_cores_transpose_of_a_large_matrix_is_scipys(shape, threads):
    rng, (m, n) = np.random.default_rng(3), shape
    # A full row is longer than a part, and a full column fills a band by itself.
    B = sp.block_array([[ragged(m, n), rng.normal(size=(m, 1))], [rng.normal(size=(1, n)), None]])
    B = sp.csr_array(B)
    assert B.nnz > 2**18
    y, image = rng.normal(size=m + 1), np.empty(n + 1)
    _core.Product(linear_map(B, threads)[1]).into(y, image)
    assert_allclose(image, B.T @ y, atol=1e-10)


def test_it_serves_scipys_solvers():
    B, b = ragged(80, 20), np.arange(80.0)
    x = lsqr(ss.SparseOperator(B), b, atol=1e-14, btol=1e-14, iter_lim=200)[0]
    assert_allclose(x, np.linalg.lstsq(B.toarray(), b, rcond=None)[0], atol=1e-9)


@pytest.mark.parametrize("method", ["sliding", "krylov"])
def test_the_solver_takes_it_as_the_matrix_itself_without_packing(method, monkeypatch):
    A, B = ragged(70, 40), ragged(40, 10, seed=1)
    P = sp.csr_array(A.T @ A + sp.eye(40))

    def problem(A, Bt, P):
        f = ss.LeastSquares(A, np.ones(70)) + ss.Quadratic(P)
        return ss.Problem(f, Bt.T, ss.Linear(np.ones(10)))

    plain = ss.solve(problem(A, B, P), method=method)
    operators = [ss.SparseOperator(matrix) for matrix in (A, B, P)]
    monkeypatch.setattr(_core, "sparse_matrix", None)
    monkeypatch.setattr(ss.SparseOperator, "_product", None)
    result = ss.solve(problem(*operators), method=method)
    assert result.converged
    assert_allclose(result.x, plain.x, atol=1e-4)


def test_a_checkpoint_sees_its_entries(tmp_path):
    B = ragged(5, 8)
    ss.Solver(ss.Problem(ss.Quadratic(1), B)).save(tmp_path / "run.npz")
    ss.Solver(ss.Problem(ss.Quadratic(1), ss.SparseOperator(B.T).T)).load(tmp_path / "run.npz")
    with pytest.raises(ValueError, match="the data of B differ"):
        ss.Solver(ss.Problem(ss.Quadratic(1), ss.SparseOperator(2 * B))).load(tmp_path / "run.npz")


def test_bad_arguments():
    op = ss.SparseOperator([[4, 1], [0, 2]])
    for action, error, match in [
        (lambda: ss.SparseOperator([[1j]]), TypeError, "B has complex"),
        (lambda: ss.SparseOperator([[np.nan]]), ValueError, "B contains NaN"),
        (lambda: ss.SparseOperator(aslinearoperator(np.eye(2))), TypeError, "not an operator"),
        (lambda: ss.SparseOperator([[1]], threads=0), ValueError, "threads must be at least 1"),
        (lambda: op @ np.ones(3), ValueError, "(?i)dimension mismatch"),
        (lambda: op @ np.array(["a", "b"]), TypeError, "x must hold numbers"),
        (lambda: ss.solve(ss.Problem(ss.Quadratic(op), op)), ValueError, "P is not symmetric"),
    ]:
        with pytest.raises(error, match=match):
            action()


class OnlyForward:
    shape = (2, 2)

    def matvec(self, x):
        return x


class OnlyForwardSubclass(LinearOperator):
    def _matvec(self, x):
        return x


@pytest.mark.parametrize(
    "op",
    [OnlyForward(), OnlyForwardSubclass(float, (2, 2)), LinearOperator((2, 2), lambda x: x)],
)
def test_an_operator_without_a_transpose_is_named(op):
    with pytest.raises(TypeError, match="B is an operator without rmatvec"):
        ss.solve(ss.Problem(ss.LeastSquares(None, [1, 2]), op))
    with pytest.raises(TypeError, match="f's A is an operator without rmatvec"):
        ss.solve(ss.Problem(ss.LeastSquares(op, [1, 2]), [[1, 1]]))
    assert_allclose(ss.solve(ss.Problem(ss.Quadratic(op, [1, 3]), [[1, -1]])).x, -2, rtol=1e-5)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_pylops_operators(dtype):
    pylops = pytest.importorskip("pylops")
    blur = pylops.Smoothing2D((3, 3), (8, 9), dtype=dtype)
    gradient = pylops.Gradient((8, 9), kind="forward", dtype=dtype)
    b = np.random.default_rng(0).standard_normal(72)
    A, G = (op.todense().astype(float) for op in (blur, gradient))
    expected = np.linalg.solve(A.T @ A + G.T @ G / 4, A.T @ b)
    for method in ("krylov", "sliding"):
        problem = ss.Problem(ss.LeastSquares(blur, b), gradient, ss.Quadratic(4))
        result = ss.solve(problem, method=method, tol=1e-5)
        assert result.converged
        assert_allclose(result.x, expected, atol=1e-3)


def test_pyproximal_proxes_match_the_built_in_terms():
    pyproximal = pytest.importorskip("pyproximal")
    rng = np.random.default_rng(0)
    B, b = rng.standard_normal((8, 12)), rng.standard_normal(12)
    for theirs, ours in [
        (ss.Prox(pyproximal.L1(sigma=0.3)), ss.L1(0.3)),
        (2 * ss.Prox(pyproximal.L1(sigma=0.1)), ss.L1(0.2)),
        (ss.Prox(pyproximal.Box(-0.1, 0.2)), ss.Box(-0.1, 0.2)),
        (ss.Prox(pyproximal.EuclideanBall(np.zeros(12), 0.5)), ss.Ball(0.5)),
        (ss.Prox(pyproximal.L2(b=np.ones(12), sigma=2.0)), 2 * ss.LeastSquares(None, np.ones(12))),
    ]:
        results = [
            ss.solve(ss.Problem(ss.LeastSquares(None, b) + term, B, ss.Quadratic(5)), tol=1e-9)
            for term in (theirs, ours)
        ]
        assert results[0].converged
        assert_allclose(results[0].x, results[1].x, atol=1e-7)


def test_total_variation_matches_pyproximals_own_solver():
    pylops, pyproximal = pytest.importorskip("pylops"), pytest.importorskip("pyproximal")
    b = np.random.default_rng(0).standard_normal(72)
    gradient = pylops.Gradient((8, 9), kind="forward")
    fit, variation = pyproximal.L2(b=b), pyproximal.L21(ndim=2, sigma=0.3)
    expected = pyproximal.optimization.primaldual.PrimalDual(
        fit, variation, gradient, np.zeros(72), tau=0.1, mu=1.2, niter=2000
    )
    # g is the conjugate of the term that acts on Bx.
    result = ss.solve(ss.Problem(ss.Prox(fit), gradient, ss.Prox(variation.proxdual)), tol=1e-8)
    assert result.converged
    assert_allclose(result.x, expected, atol=1e-4)
