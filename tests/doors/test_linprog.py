"""`linprog` against SciPy's."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize

import saddleslide as ss

PARTS = "ineqlin", "eqlin", "lower", "upper"


def random_lp(seed):
    rng = np.random.default_rng(seed)
    n, m, k = rng.integers(4, 12), rng.integers(1, 14), rng.integers(1, 4)
    x, G, E = rng.random(n), rng.normal(size=(m, n)), rng.normal(size=(k, n))
    kinds = [(0, None), (None, 1), (-1, 2), (None, None)]
    return {
        "c": rng.normal(size=n),
        "A_ub": sp.csr_array(G) if seed % 2 else G.tolist(),
        "b_ub": G @ x + rng.random(m) - 4 * (seed % 3 == 0),
        "A_eq": E,
        "b_eq": E @ x,
        "bounds": [kinds[j] for j in rng.integers(4, size=n)],
    }


def assert_same(ours, theirs):
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    pairs = [(ours[key], theirs[key]) for key in ("x", "fun", "slack", "con")]
    pairs += [(ours[p][key], theirs[p][key]) for p in PARTS for key in ("residual", "marginals")]
    for own, other in pairs:
        assert own is None if other is None else own == pytest.approx(other, rel=1e-5, abs=1e-5)


def test_seeded_problems_agree():
    seen = set()
    for seed in range(90):
        theirs = optimize.linprog(**random_lp(seed))
        assert_same(ss.linprog(**random_lp(seed), options={"tol": 1e-9}), theirs)
        seen.add(theirs.status)
    assert seen == {0, 2, 3}


@pytest.mark.parametrize(
    "lp",
    [
        {"c": [1, 2]},
        {"c": 1, "bounds": (2, 3)},
        {"c": [1, -2], "bounds": [(-1, 3)]},
        {"c": [1, -2], "bounds": None},
        {"c": [1, 2], "bounds": (1, 0)},
        {"c": [1, 2], "bounds": (np.inf, None)},
        {"c": [-1, -2], "A_ub": [[1, 1]], "b_ub": 4, "method": "highs", "integrality": [0, 0]},
        {"c": [[1], [2]], "A_eq": sp.coo_matrix([[1, 1]]), "b_eq": [[4]], "bounds": []},
    ],
)
def test_forms_of_the_arguments_agree(lp):
    assert_same(ss.linprog(**lp, options={"tol": 1e-9}), optimize.linprog(**lp))


@pytest.mark.parametrize("limit", [{"maxiter": 1}, {"time_limit": 0.0}])
def test_a_limit_agrees(limit):
    rng = np.random.default_rng(0)
    lp = {"c": -rng.random(40), "A_ub": rng.random((30, 40)), "b_ub": np.ones(30), "options": limit}
    assert_same(ours := ss.linprog(**lp), optimize.linprog(**lp))
    assert ours.status == 1


def test_a_tolerance_below_rounding_is_numerical_trouble():
    rng = np.random.default_rng(0)
    options = {"tol": 1e-30}
    lp = -rng.random(400), rng.random((300, 400)), np.ones(300)
    result = ss.linprog(*lp, method="interior_point", options=options)
    assert (result.status, result.x) == (4, None)


def test_a_conflict_is_named_by_the_arguments():
    result = ss.linprog([1, 1], [[1, 0]], [1], [[1, 1]], [5], [(0, None), (0, 2)])
    assert result.message.endswith("A_ub[0] @ x <= 1, A_eq[0] @ x = 5; with the bounds x[1] <= 2")


def test_a_callback_sees_the_point_and_an_unknown_option_is_named():
    lp, seen = random_lp(1), []
    with pytest.warns(optimize.OptimizeWarning, match="'bland' is ignored"):
        ss.linprog(**lp, callback=seen.append, options={"bland": True})
    assert seen[-1].slack == pytest.approx(lp["b_ub"] - lp["A_ub"] @ seen[-1].x)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A_ub": [[1, 1]]}, "A_ub is given without b_ub"),
        ({"b_eq": [1]}, "b_eq is given without A_eq"),
        ({"A_eq": [[1]], "b_eq": [1]}, "A_eq has shape"),
        ({"A_ub": [[1, 1]], "b_ub": [1, 2]}, "b_ub"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be"),
        ({"integrality": [0, 1]}, "only continuous"),
        ({"method": "newton"}, "method must be"),
        ({"c": [1, np.nan]}, "c contains NaN"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        ss.linprog(**{"c": [1, 1]} | change)
