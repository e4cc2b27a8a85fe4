"""Hands a CSR matrix to the core."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._model.checks import Csr


def sparse_matrix(csr: Csr, threads: int = 0, least_index_bits: int = 16) -> _core.SparseMatrix:
    """The core's own copy of a canonical CSR matrix."""
    narrow = csr.indptr.dtype == csr.indices.dtype == np.int32
    starts, indices = (
        np.ascontiguousarray(a, np.int32 if narrow else np.int64) for a in (csr.indptr, csr.indices)
    )
    return _core.sparse_matrix(*csr.shape, starts, indices, csr.data, threads, least_index_bits)


def linear_map(
    csr: Csr, threads: int, symmetric: bool = False
) -> tuple[_core.Operator, _core.Operator]:
    """The same with its transpose. A matrix with few zeros is stored in full."""
    if max(*csr.shape, csr.nnz) >= 2**31:
        forward = sparse_matrix(csr, threads)
        return forward, forward if symmetric else sparse_matrix(transposed(csr), threads)
    starts, indices = (np.ascontiguousarray(a, np.int32) for a in (csr.indptr, csr.indices))
    return _core.linear_map(*csr.shape, starts, indices, csr.data, threads, symmetric)


def transposed(csr: Csr) -> Csr:
    return csr.T.tocsr()
