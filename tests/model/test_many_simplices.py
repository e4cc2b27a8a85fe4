"""Small simplices are projected on side by side. The twin sorts each by itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import saddleslide as ss
from saddleslide._engine.compile import Compiler
from saddleslide._model.fold import fold


def by_sorting(v, total):
    falling = np.sort(v)[::-1]
    return np.maximum(v - np.max((np.cumsum(falling) - total) / np.arange(1, len(v) + 1)), 0)


@pytest.mark.parametrize("sizes", [[1] * 40, [6] * 700, [32] * 17, [3] * 21 + [33] * 20 + [2] * 16])
def test_the_prox_matches_its_twin(instruction_set, sizes):
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    totals, v = rng.uniform(0.1, 3, len(sizes)), rng.normal(size=len(labels)).round(1)
    side = Compiler().side(fold("f", ss.Simplex(totals, labels), len(v)))
    projected = side.core.prox(v, 1.0)
    for k, total in enumerate(totals):
        assert_allclose(projected[labels == k], by_sorting(v[labels == k], total), atol=1e-14)


def test_unequal_steps_give_the_nearest_point():
    """Columns of B in many units give each entry a step of its own."""
    rng = np.random.default_rng(0)
    labels, b, weights = np.arange(240) % 48, rng.normal(size=240), 10 ** rng.uniform(-1, 1, 240)
    f = ss.Simplex(labels=labels) + ss.Linear(-weights * b)
    result = ss.minimize(
        f, [(ss.Quadratic(1.0), np.diag(weights**0.5))], method="sliding", tol=1e-9
    )
    gradient = (weights * (result.x - b)).reshape(5, 48)
    assert result.converged and np.allclose(result.x.reshape(5, 48).sum(0), 1)
    assert ((gradient - gradient.min(0)) * result.x.reshape(5, 48)).max() < 1e-6
