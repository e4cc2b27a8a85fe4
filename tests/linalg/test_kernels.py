"""Each vector path of each kernel against a plain NumPy or SciPy twin."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from plain import differences, project_on_groups, project_on_simplex, soft_threshold
from scipy.optimize import brentq
from scipy.special import expit

import saddleslide as ss
from saddleslide import _core, gallery
from saddleslide._engine.compile import Compiler
from saddleslide._engine.pack import sparse_matrix
from saddleslide._model.fold import fold


def scattered(rng, rows, columns, lengths, values=None):
    row = np.repeat(np.arange(rows), lengths)
    data = rng.normal(size=len(row)) if values is None else rng.choice(values, len(row))
    return sp.csr_array((data, (row, rng.integers(columns, size=len(row)))), shape=(rows, columns))


def banded(rng, n, offsets):
    return sp.diags_array([rng.normal(size=n - abs(k)) for k in offsets], offsets=offsets)


MATRICES = {
    "stencil": lambda rng: gallery.darcy_flow(11).B,
    "stencil transposed": lambda rng: gallery.darcy_flow(11).B.T,
    "banded": lambda rng: banded(rng, 4500, [-70, -1, 0, 3]),
    "short rows": lambda rng: scattered(rng, 4203, 900, rng.integers(0, 9, 4203)),
    "signs": lambda rng: scattered(rng, 700, 300, 2, [-1.0, 1.0]),
    "uneven rows": lambda rng: scattered(rng, 333, 2000, rng.zipf(1.6, 333).clip(0, 900)),
    "long rows": lambda rng: scattered(rng, 70, 3000, 700),
    "dense": lambda rng: rng.normal(size=(67, 131)),
    "wide": lambda rng: scattered(rng, 90, 70_000, 5),
    "wider than the cache": lambda rng: scattered(rng, 300, 500_000, 5),
    "one column": lambda rng: rng.normal(size=(100, 1)),
    "zero": lambda rng: sp.csr_array((77, 5)),
    "no rows": lambda rng: sp.csr_array((0, 5)),
    "no columns": lambda rng: sp.csr_array((5, 0)),
}


def product(matrix, x, bits=16, threads=0, entries=0):
    out = np.full(matrix.shape[0], np.nan)
    _core.Product(sparse_matrix(matrix, threads, bits)).into(x, out, threads, entries)
    return out


@pytest.mark.parametrize("bits", [16, 32, 64])
@pytest.mark.parametrize("name", MATRICES)
def test_products(instruction_set, name, bits):
    rng = np.random.default_rng(0)
    matrix = sp.csr_array(MATRICES[name](rng))
    matrix.sum_duplicates()
    if bits == 64:
        matrix.indices, matrix.indptr = (
            a.astype(np.int64) for a in (matrix.indices, matrix.indptr)
        )
    x = rng.normal(size=matrix.shape[1])
    for entries, twin in enumerate([matrix, abs(matrix), matrix.multiply(matrix)]):
        assert_allclose(product(matrix, x, bits, entries=entries), twin @ x, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", MATRICES)
def test_a_packed_matrix_gives_its_entries_back(name):
    matrix = sp.csr_array(MATRICES[name](np.random.default_rng(0)))
    matrix.sum_duplicates()
    values, indices, starts = sparse_matrix(matrix).unpack()
    matrix.eliminate_zeros()
    assert (values, indices) == (matrix.data.tolist(), matrix.indices.tolist())
    assert starts == matrix.indptr.tolist()


def test_products_of_random_shapes(instruction_set):
    rng = np.random.default_rng(1)
    for _ in range(150):
        rows, columns = rng.integers(1, 150, 2)
        dense = rng.integers(-2, 3, (rows, columns)) * (
            rng.random((rows, columns)) < rng.random() ** 3
        )
        if rng.random() < 0.5:
            dense = np.triu(np.tril(dense + 1, rng.integers(4)), -rng.integers(4))
        x = rng.integers(-9, 10, columns).astype(float)
        assert_array_equal(product(sp.csr_array(dense, dtype=float), x), dense @ x)


def test_a_stencil_is_stored_in_a_fraction_of_its_csr_size():
    B = gallery.darcy_flow(32).B
    assert sparse_matrix(B).bytes < 0.15 * 12 * B.nnz


@pytest.mark.parametrize("indices", [[0, 5], [-1, 0], [1, 0], [1, 1]])
def test_the_core_refuses_indices_that_changed_after_the_checks(indices):
    with pytest.raises(ValueError, match="unsorted or out of range"):
        _core.sparse_matrix(1, 3, np.array([0, 2]), np.array(indices), np.ones(2))


def side(term, size):
    return Compiler().side(fold("f", term, size))


def test_gradients(instruction_set):
    rng = np.random.default_rng(2)
    A = scattered(rng, 1501, 603, rng.integers(1, 30, 1501))
    b, x, q = rng.normal(size=1501), rng.normal(size=603), rng.normal(size=603)
    signs, P, d = np.sign(b), A.T @ A, rng.random(603)
    twins = [
        (ss.Quadratic(P, q), P @ x + q),
        (ss.Quadratic(d) + ss.Linear(q), d * x + q),
        (ss.LeastSquares(A, b), A.T @ (A @ x - b)),
        (ss.LeastSquares(None, q), x - q),
        (ss.Logistic(A, signs + 5), A.T @ (-signs * expit(-signs * (A @ x)))),
        (ss.Huber(A, b, 0.7), A.T @ np.clip(A @ x - b, -0.7, 0.7)),
        (ss.Huber(None, q, 0.7), np.clip(x - q, -0.7, 0.7)),
        (ss.Smooth(np.tanh), np.tanh(x)),
    ]
    everything = sum(k * term for k, (term, _) in enumerate(twins))
    twins.append((everything, sum(k * gradient for k, (_, gradient) in enumerate(twins))))
    for term, gradient in twins:
        compiled = side(term, 603)
        assert_allclose(compiled.core.gradient(x), gradient, rtol=1e-11, atol=1e-10)


def test_the_logistic_slope_is_exact_to_rounding_everywhere(instruction_set):
    u = np.r_[np.linspace(-690, 690, 40_001), -1e300, 1e300, 0]
    compiled = side(ss.Logistic(None, np.ones(len(u))), len(u))
    assert_allclose(compiled.core.gradient(u), -expit(-u), rtol=2e-15, atol=1e-300)


def test_proxes(instruction_set):
    rng = np.random.default_rng(3)
    v, weight, low = rng.normal(size=1050), rng.random(1050), -rng.random(1050)
    shrunk = soft_threshold(v, 0.3 * weight)
    twins = [
        (ss.Box(low, 0.5), np.clip(v, low, 0.5)),
        (ss.Box(low, None) + ss.Box(-0.4, 1), np.clip(v, np.maximum(low, -0.4), 1)),
        (ss.L1(weight), shrunk),
        (2 * ss.L1(weight / 2) + ss.Box(0.1, 1), np.clip(shrunk, 0.1, 1)),
        (ss.Ball(2), 2 * v / np.linalg.norm(v)),
        (ss.Ball(1e3), v),
        (ss.Ball(2) + ss.L1(weight), 2 * shrunk / np.linalg.norm(shrunk)),
        (ss.Simplex(), project_on_simplex(v)),
        (2 * ss.Prox(soft_threshold), soft_threshold(v, 0.6)),
        *((ss.GroupBall(0.8, k), project_on_groups(v, 0.8, k)) for k in (1, 2, 3, 7, 1050)),
    ]
    for term, expected in twins:
        compiled = side(term, 1050)
        assert_allclose(compiled.core.prox(v, 0.3), expected, rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("size", [1e-3, 1, 1e8])
def test_a_simplex_and_a_ball_take_a_step_for_each_entry(size):
    rng = np.random.default_rng(4)
    v, steps = size * rng.normal(size=1050), 10 ** rng.uniform(-4, 4, 1050)
    for term, point, excess in (
        (ss.Simplex(size), lambda t: np.maximum(v - t * steps, 0), lambda u: u.sum() - size),
        (ss.Ball(size), lambda t: v / (1 + t / size * steps), lambda u: np.linalg.norm(u) - size),
    ):
        root = brentq(lambda t, f=excess, g=point: f(g(t)), 0, 1e7 * size, xtol=1e-30)
        compiled = side(term, 1050)
        assert_allclose(compiled.core.prox_with_edges(v, steps, v), point(root), 1e-9, 1e-14 * size)


@pytest.mark.parametrize("width", [2, 5, 60])
def test_a_group_norm_takes_a_step_for_each_entry(width):
    rng = np.random.default_rng(5)
    steps = 10 ** rng.uniform(-3, 3, 60)
    v = steps * rng.normal(size=60)
    compiled = side(ss.GroupNorm(0.7 * width**0.5, width), 60)
    u = compiled.core.prox_with_edges(v, steps, v)
    pull, u = ((v - u) / steps / (0.7 * width**0.5)).reshape(width, -1), u.reshape(width, -1)
    lengths = np.linalg.norm(u, axis=0)
    assert lengths.any() and (np.linalg.norm(pull, axis=0) <= 1 + 1e-12).all()
    assert_allclose(pull * lengths, u, rtol=1e-9)


def plain_epoch(B, sides, start, weights, theta, steps, relaxation):
    """The sliding epoch as the docs print it. A side is (gradient, L, prox)."""

    def clock(gradient, L, prox, w, point):
        c, closed, anchor, mean, left = theta * w / L, 0.0, point, point, 0.0
        unit = None
        while True:
            force, centre = yield unit
            unit, time = 0, 1.0
            while time > 1e-13:
                if left <= 1e-13:
                    left = n = min((c + np.sqrt(c * c + 4 * c * closed)) / 2, steps - closed)
                    alpha, H, total = n / (closed + n), c * L / n, 0
                    d = gradient(alpha * anchor + (1 - alpha) * mean)
                h = min(time, left)
                u = prox((w * centre + H * anchor - force - d) / (w + H), 1 / (w + H))
                unit, total, time, left = unit + h * u, total + h * u, time - h, left - h
                if left <= 1e-13:
                    anchor = total / n
                    mean, closed = alpha * anchor + (1 - alpha) * mean, closed + n

    (x, y), sums = start, [0, 0]
    f, g = (clock(*s, w, z) for s, w, z in zip(sides, weights, start, strict=True))
    next(f), next(g)
    for _ in range(steps):
        u = f.send((B.T @ y, x))
        v = g.send((-(B @ (2 * u - x)), y))
        x, y = x + relaxation * (u - x), y + relaxation * (v - y)
        sums = [sums[0] + u, sums[1] + v]
    return sums[0] / steps, sums[1] / steps


@pytest.mark.parametrize("group", [1, 2, 5])
@pytest.mark.parametrize(("Lx", "Ly"), [(300.0, 0.02), (0.5, 40.0)])
def test_the_fused_sliding_step(instruction_set, group, Lx, Ly):
    rng = np.random.default_rng(4)
    B = differences(611)
    p, q, start = rng.normal(size=611), rng.normal(size=610), (np.zeros(611), np.zeros(610))
    sides = [
        (lambda x: Lx * np.clip(x - p, -1, 1), Lx, lambda v, t: soft_threshold(v, 0.2 * t)),
        (lambda y: Ly * np.clip(y - q, -1, 1), Ly, lambda v, t: project_on_groups(v, 0.4, group)),
    ]
    f = Lx * ss.Huber(None, p, 1) + ss.L1(0.2)
    g = Ly * ss.Huber(None, q, 1) + ss.GroupBall(0.4, group)
    solver = ss.Solver(ss.Problem(f, B, g))
    solver._engine.core.run_fixed_epoch(*start, (1.0, 4.0), (Lx, Ly), 0.7, 12)
    x, y = plain_epoch(B, sides, start, (1.0, 4.0), 0.7, 12, 1.9)
    assert_allclose(solver.x, x, atol=1e-11)
    assert_allclose(solver.y, y, atol=1e-11)


SOLVES = {
    "denoising": lambda **o: gallery.tv_denoising(100).solve(max_iter=60, **o),
    "tomography": lambda **o: gallery.tv_tomography(30, angles=20).solve(max_iter=60, **o),
    "schur": lambda **o: gallery.darcy_flow(18).solve(preconditioner="diagonal", max_iter=30, **o),
    "minres": lambda **o: gallery.stokes_flow(50).solve(
        preconditioner="diagonal", max_iter=30, **o
    ),
    "multigrid": lambda **o: gallery.stokes_flow(60).solve(max_iter=30, **o),
}


@pytest.mark.parametrize("name", SOLVES)
def test_every_thread_count_gives_the_same_bits(instruction_set, name):
    serial = SOLVES[name](threads=1)
    for threads in (2, 3, 7):
        result = SOLVES[name](threads=threads)
        assert_array_equal(np.r_[result.x, result.y], np.r_[serial.x, serial.y])
        assert (result.counts, result.residual) == (serial.counts, serial.residual)


@pytest.mark.parametrize("name", SOLVES)
def test_whole_runs_match_the_portable_path(instruction_set, name):
    result = SOLVES[name]()
    _core.use_instruction_set("portable")
    assert_allclose(result.x, SOLVES[name]().x, rtol=0, atol=1e-8 * np.abs(result.x).max())


@pytest.mark.parametrize("shape", [(33, 701), (1030, 47), (150, 150), (3, 5), (17, 64), (900, 9)])
@pytest.mark.parametrize("density", [0.8, 1])
def test_dense_products(instruction_set, shape, density):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape) * (rng.random(shape) < density)
    compiled = Compiler().matrix("A", ss.LeastSquares(np.asfortranarray(matrix), matrix[:, 0]).A)
    for packed, plain in (compiled.forward, matrix), (compiled.adjoint, matrix.T):
        assert not isinstance(packed, _core.SparseMatrix)
        x, out = rng.normal(size=plain.shape[1]), np.empty(len(plain))
        for entries, twin in enumerate([plain, abs(plain), plain**2]):
            _core.Product(packed).into(x, out, entries=entries)
            assert_allclose(out, twin @ x, atol=1e-11)
