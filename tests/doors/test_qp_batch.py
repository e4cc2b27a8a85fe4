import _thread
import pickle
import threading

import numpy as np
import pytest
import scipy.sparse as sp

import saddleslide as ss
from saddleslide._doors import qp_batch

COUNT, N, M = 7, 7, 4


def batch():
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((COUNT, N, N))
    return {
        "P": roots @ roots.transpose(0, 2, 1),
        "q": rng.standard_normal((COUNT, N)),
        "A": rng.standard_normal((COUNT, M, N)),
        "l": -rng.random((COUNT, M)),
        "u": rng.random((COUNT, M)),
        "lb": -rng.random((COUNT, N)),
        "ub": rng.random((COUNT, N)),
        "x0": rng.standard_normal((COUNT, N)),
    }


def assert_same_bits(result, k, single):
    for name in ("x", "y", "z", "objective"):
        assert getattr(result, name)[k].tobytes() == np.asarray(getattr(single, name)).tobytes()
    assert (result.status[k], result.message[k]) == (single.status.value, single.message)


@pytest.mark.parametrize("threads", [1, 3, 16])
@pytest.mark.parametrize("varying", [tuple(batch()), ("q",), ("P", "u"), ("A", "x0")])
def test_each_problem_has_the_bits_of_a_single_call(varying, threads):
    data = {name: value if name in varying else value[0] for name, value in batch().items()}
    if varying == ("A", "x0"):
        data |= {"A": [sp.csc_array(A) for A in data["A"]], "P": sp.coo_array(data["P"]), "lb": -1}
    result = ss.solve_qp_batch(**data, threads=threads, tol=1e-8)
    assert result.converged.all() and result.y.shape == (COUNT, M)
    for k in range(COUNT):
        own = {name: data[name][k] for name in varying}
        assert_same_bits(result, k, ss.solve_qp(**data | own, tol=1e-8))
    assert np.array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_failure_leaves_the_rest_alone(threads):
    data = batch()
    clean = ss.solve_qp_batch(**data)
    data["q"][0, 0], data["P"][2] = np.nan, -np.eye(N)
    data["l"][4], data["u"][4] = 100, 101
    with pytest.warns(UserWarning, match="2 of 7 problems are invalid; in problem 0, q contains"):
        result = ss.solve_qp_batch(**data, threads=threads)
    assert list(result.status[:5:2]) == ["invalid", "invalid", "infeasible"]
    assert "semidefinite" in result.message[2] and np.isnan(result.x[[0, 2]]).all()
    assert list(np.flatnonzero(result.converged)) == [1, 3, 5, 6]
    assert np.array_equal(result.x[result.converged], clean.x[result.converged])


def test_the_core_takes_every_valid_problem(monkeypatch):
    monkeypatch.delattr(qp_batch, "solve_qp")
    assert ss.solve_qp_batch(**batch()).converged.all()


@pytest.mark.parametrize(
    "change",
    [
        {"P": None},
        {"P": 2.0},
        {"P": np.arange(N)},
        {"P": batch()["P"] * np.eye(N)},
        {"P": (batch()["P"] * (1 + 1e-6 * np.tri(N))).astype(np.float32)},
        {"P": batch()["P"] * (1 + 1e-12 * np.tri(N))},
        {"P": [sp.csc_array(P * (abs(P) > 1) + 9 * np.eye(N)) for P in batch()["P"]]},
        {"A": None, "l": None, "u": None},
        {"A": (batch()["A"] > 0.5).astype(np.int8), "l": None, "ub": 1e20},
        {"u": np.where(batch()["u"] > 0.5, 1e30, 1), "y0": np.ones((COUNT, M))},
        {"method": "sliding", "max_iter": 30},
        {"method": "interior_point", "presolve": False},
        {"P": None, "lb": None, "ub": None},
        {"P": None, "vertex": True},
    ],
)
def test_every_form_of_the_data_has_the_bits_of_a_single_call(change):
    data = batch() | change
    varying = [k for k, v in data.items() if isinstance(v, list) or np.ndim(v) > 1]
    result = ss.solve_qp_batch(**data)
    for k in range(COUNT):
        assert_same_bits(result, k, ss.solve_qp(**data | {name: data[name][k] for name in varying}))


@pytest.mark.parametrize(
    ("name", "at", "value", "text"),
    [
        ("P", (0, 1), 50.0, "not symmetric"),
        ("P", (0, 0), np.inf, "P contains inf"),
        ("P", ([0, 1], [1, 0]), 50.0, "not positive semidefinite"),
        ("A", (1, 1), np.nan, "A contains NaN"),
        ("l", 0, 2.0, "l > u"),
        ("ub", 0, np.nan, "ub contains NaN"),
        ("x0", 0, np.inf, "x0 contains inf"),
    ],
)
@pytest.mark.parametrize("as_list", [False, True])
def test_one_bad_problem_is_named(name, at, value, text, as_list):
    data = batch()
    data[name][3][at] = value
    given = data[name].copy()
    lists = {key: list(map(sp.csr_array, data[key])) for key in "PA" if as_list}
    with pytest.warns(UserWarning, match=f"1 of 7 .* in problem 3, .*{text}"):
        result = ss.solve_qp_batch(**data | lists)
    assert result.converged.sum() == COUNT - 1 and np.isnan(result.x[3]).all()
    assert np.array_equal(data[name], given, equal_nan=True)


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_ends_every_thread(threads):
    """The solves could not end by themselves, and the timer runs only if the GIL is free."""
    A = np.random.default_rng(0).random((200, 300))
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        ss.solve_qp_batch(
            None, -np.ones((10**4, 300)), A, u=1, lb=0, method="sliding", tol=1e-30, threads=threads
        )


@pytest.mark.parametrize(
    ("change", "error", "text"),
    [
        ({"l": np.zeros((3, M))}, ValueError, "numbers of problems.*'l': 3"),
        ({"q": np.zeros((COUNT, N + 1))}, ValueError, "every problem is invalid.*q has length 8"),
        ({"A": [sp.eye(M, N), sp.eye(M + 1, N)]}, ValueError, "A must have one shape"),
        ({"q": [[1], [1, 2]]}, ValueError, "q is not a rectangular"),
        ({name: value[0] for name, value in batch().items()}, ValueError, "use solve_qp"),
        ({name: value[:0] for name, value in batch().items()}, ValueError, "empty"),
        ({"callback": print}, TypeError, "no callback"),
        ({"tolerance": 1, "threads": 2}, TypeError, "tolerance"),
        ({"tol": -1}, ValueError, "tol must be positive"),
    ],
)
def test_bad_input_is_named(change, error, text):
    with pytest.raises(error, match=text):
        ss.solve_qp_batch(**batch() | change)
