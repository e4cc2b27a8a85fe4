"""The core's one-pass checks of a CSR matrix, against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

from saddleslide import _core


def arrays_of(dense):
    csr = sp.csr_array(dense)
    return csr.indptr.astype(np.int32), csr.indices.astype(np.int32), csr.data


def test_symmetry_is_found_exactly():
    rng, answers = np.random.default_rng(0), []
    for n in rng.integers(1, 7, 2000):
        half = np.triu(rng.integers(3, size=(n, n)) * (rng.random((n, n)) < rng.random()))
        dense = 1.0 * (half + half.T)
        for _ in range(rng.integers(3)):
            dense[tuple(rng.integers(n, size=2))] = rng.integers(3)
        answers.append(_core.is_symmetric(*arrays_of(dense)))
        assert answers[-1] == np.array_equal(dense, dense.T)
    assert 500 < sum(answers) < 1500


@pytest.mark.parametrize(
    ("array", "at", "value"),
    [
        (0, 0, 1), (0, 1, 9), (0, 3, 5), (0, 3, 3), (1, 0, -1), (1, 1, 0), (1, 1, 3), (1, 2, 2),
        (2, 0, np.nan), (2, 3, -np.inf),
    ],
)  # fmt: skip
def test_every_defect_is_noticed(array, at, value):
    arrays = arrays_of([[1.0, 0, 2], [0, 0, 0], [0, 3, 4]])
    assert _core.is_canonical(3, *arrays)
    arrays[array][at] = value
    assert not _core.is_canonical(3, *arrays)
