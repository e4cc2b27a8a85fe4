"""Turns what users pass into clean float64 arrays, or says what is wrong with it."""

from __future__ import annotations

import copy
import math
import numbers
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from .. import _core

Array: TypeAlias = NDArray[np.float64]
Csr: TypeAlias = "sp.csr_array[np.float64]"
Matrix: TypeAlias = "Csr | LinearOperator[Any]"


def _require_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} has complex values; only real problems are supported")
    if dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {dtype}")


def _require_finite(name: str, values: Array, allow_infinite: bool = False) -> None:
    if np.isfinite(values).all():
        return
    if np.isnan(values).any():
        raise ValueError(f"{name} contains NaN")
    if not allow_infinite:
        raise ValueError(f"{name} contains inf; it must be finite")


def as_real_array(name: str, value: Any) -> NDArray[Any]:
    if sp.issparse(value):
        value = sp.coo_array(value).toarray()  # type: ignore[call-overload, unused-ignore]
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers") from error
    _require_real(name, array.dtype)
    return array


def as_vector(name: str, value: Any, size: int | None = None, *, infinite: bool = False) -> Array:
    """A fresh 1-D float64 copy. A single row or column counts as a vector."""
    array = as_real_array(name, value)
    if not (array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)):
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    vector = np.array(array, dtype=np.float64, order="C").reshape(-1)
    if size is not None and vector.size != size:
        raise ValueError(f"{name} has length {vector.size}, but its shape must be ({size},)")
    _require_finite(name, vector, infinite)
    return vector


def as_coefficient(name: str, value: Any, *, infinite: bool = False) -> Array:
    """One number for all entries (0-D), or one per entry (1-D)."""
    array = as_real_array(name, value)
    if array.ndim:
        return as_vector(name, array, infinite=infinite)
    scalar = np.array(array, dtype=np.float64)
    _require_finite(name, scalar, infinite)
    return scalar


def as_number(name: str, value: Any, *, positive: bool = False, infinite: bool = False) -> float:
    """A real number that is at least zero, or above zero if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    number = float(value)
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise ValueError(f"{name} must be finite, not {'NaN' if math.isnan(number) else number}")
    if number < 0 or (positive and number == 0):
        raise ValueError(f"{name} must be {'positive' if positive else 'at least 0'}, not {value}")
    return number


def as_nonnegative(name: str, value: Any) -> Array:
    """`as_coefficient` for numbers that are at least zero."""
    array = as_coefficient(name, value)
    if (array < 0).any():
        raise ValueError(f"{name} must be at least 0, but has the entry {array.min():g}")
    return array


def as_labels(name: str, value: Any) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """A copy of numbers or strings, and the rank of each among the different ones."""
    given = np.asarray(value)
    if given.dtype.kind == "O" and all(isinstance(label, str) for label in given.flat):
        given = given.astype(str)
    as_vector(name, np.zeros(given.shape) if given.dtype.kind in "US" else value)
    labels = given.flatten()
    return labels, np.unique(labels, return_inverse=True)[1].astype(np.int64)


def as_count(name: str, value: Any, minimum: int = 0) -> int:
    """A whole number of at least `minimum`; 1e6 counts as one."""
    whole = isinstance(value, (int, np.integer)) or (
        isinstance(value, float) and value.is_integer()
    )
    if not whole or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def _require_indices_within(name: str, indices: NDArray[Any], limit: int) -> None:
    if indices.size and not (indices.min() >= 0 and indices.max() < limit):
        worst = indices.min() if indices.min() < 0 else indices.max()
        raise ValueError(f"{name} has an index out of range: {worst} is not in [0, {limit})")


def _require_sound_structure(name: str, matrix: Any) -> None:
    """SciPy's converters trust the index arrays, and crash on bad ones."""
    rows, columns = matrix.shape
    if matrix.format == "coo":
        if not len(matrix.row) == len(matrix.col) == len(matrix.data):
            raise ValueError(f"{name} has index and data arrays of different lengths")
        _require_indices_within(name, matrix.row, rows)
        _require_indices_within(name, matrix.col, columns)
    elif matrix.format in ("csr", "csc", "bsr"):
        if matrix.format == "bsr":
            rows, columns = rows // matrix.blocksize[0], columns // matrix.blocksize[1]
        outer, inner = (columns, rows) if matrix.format == "csc" else (rows, columns)
        starts, stored = matrix.indptr, min(len(matrix.indices), len(matrix.data))
        if len(starts) != outer + 1 or starts[0] != 0 or (starts[1:] < starts[:-1]).any():
            raise ValueError(
                f"{name} has a broken indptr: it needs {outer + 1} rising entries from 0"
            )
        if starts[-1] > stored:
            raise ValueError(f"{name} has a broken indptr: it ends at {starts[-1]} of {stored}")
        _require_indices_within(name, matrix.indices[: starts[-1]], inner)


def _sparse_as_csr(name: str, matrix: Any) -> Csr:
    _require_sound_structure(name, matrix)
    if matrix.format == "coo":
        # Duplicates are summed after the cast, or small integers would overflow.
        entries = matrix.data.astype(np.float64), (matrix.row, matrix.col)
        csr = sp.coo_array(entries, shape=matrix.shape).tocsr()
    else:
        if matrix.format not in ("csr", "csc", "bsr"):
            matrix = matrix.tocsr()
            _require_sound_structure(name, matrix)
        kind = {"csr": sp.csr_array, "csc": sp.csc_array, "bsr": sp.bsr_array}[matrix.format]
        arrays = np.ascontiguousarray(matrix.data, dtype=np.float64), matrix.indices, matrix.indptr
        csr = kind(arrays, shape=matrix.shape).tocsr()
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    result: Csr = csr
    return result


def _dense_as_csr(matrix: Any) -> Csr:
    """Several times faster than SciPy, which goes by way of coordinates."""
    values = np.array(matrix, np.float64, order="C")
    index = np.int32 if max(values.size, *values.shape) < 2**31 else np.int64
    stored, columns = (
        values != 0,
        np.broadcast_to(np.arange(values.shape[1], dtype=index), values.shape),
    )
    starts = np.zeros(len(values) + 1, index)
    entries: Any
    if stored.all():
        starts[1:], entries = values.shape[1], (values.ravel(), columns.flatten())
    else:
        starts[1:], entries = stored.sum(axis=1), (values[stored], columns[stored])
    csr: Csr = sp.csr_array((*entries, starts.cumsum(dtype=index)), shape=values.shape)
    return csr


def is_operator(value: Any) -> bool:
    """True for SciPy's `LinearOperator` and look-alikes such as those of PyLops."""
    return hasattr(value, "matvec") and hasattr(value, "shape") and not sp.issparse(value)


def _has_core_types(csr: Any) -> bool:
    arrays = csr.indptr, csr.indices, csr.data
    return all(
        type(a) is np.ndarray and a.dtype == kind and a.ndim == 1 and a.flags.c_contiguous
        for a, kind in zip(arrays, (np.int32, np.int32, np.float64), strict=True)
    )


def _is_clean(value: Any) -> bool:
    """True if there is nothing to convert or to refuse, which the core finds in one pass."""
    return (
        type(value) is sp.csr_array
        and value.ndim == 2
        and _has_core_types(value)
        and len(value.indptr) == value.shape[0] + 1
        and _core.is_canonical(value.shape[1], value.indptr, value.indices, value.data)
    )


def as_csr(name: str, value: Any) -> Csr:
    """Sorted float64 CSR without duplicates. It may share `value`'s memory: never write to it."""
    if _is_clean(value):
        twin: Csr = copy.copy(value)
        twin.has_canonical_format = True
        return twin
    if is_operator(value):
        raise TypeError(f"{name} must be a sparse or dense matrix here, not an operator")
    if not sp.issparse(value):
        value = as_real_array(name, value)
    if value.ndim != 2:
        raise ValueError(f"{name} must be a 2-D matrix, but has shape {value.shape}")
    _require_real(name, value.dtype)
    csr = _sparse_as_csr(name, value) if sp.issparse(value) else _dense_as_csr(value)
    _require_finite(name, csr.data)
    return csr


def as_matrix(name: str, value: Any) -> Matrix:
    """`as_csr`, except that an operator stays as it is."""
    if not is_operator(value):
        return as_csr(name, value)
    if getattr(value, "dtype", None) is not None:
        _require_real(name, np.dtype(value.dtype))
    operator: LinearOperator[Any] = value
    return operator


def require_square(name: str, shape: tuple[int, ...]) -> None:
    if shape[0] != shape[1]:
        raise ValueError(f"{name} must be square, but has shape {shape}")


def rounded_asymmetry(given_as: Any) -> float:
    """Asymmetry up to this share of sqrt(P_ii P_jj) is rounding, for values of this type."""
    return 1e-5 if given_as == np.float32 else 1e-10


def as_symmetric(name: str, value: Any) -> Csr:
    """`as_csr` for a symmetric matrix. Asymmetry at rounding level is averaged away."""
    return symmetrized(name, as_csr(name, value), getattr(value, "dtype", None))


def symmetrized(name: str, matrix: Csr, given_as: Any) -> Csr:
    """`as_symmetric` for the result of `as_csr`, whose values had the type `given_as`."""
    require_square(name, matrix.shape)
    if _has_core_types(matrix) and _core.is_symmetric(matrix.indptr, matrix.indices, matrix.data):
        return matrix
    mirror = matrix.T.tocsr()
    skew = (matrix - mirror).tocoo()
    if not skew.nnz:
        return matrix
    root = np.sqrt(np.abs(matrix.diagonal()))
    allowed = rounded_asymmetry(given_as) * root[skew.row] * root[skew.col]
    excess = np.abs(skew.data) - np.maximum(allowed, 1e-14 * np.abs(matrix.data).max())
    if excess.max() <= 0:
        return as_csr(name, (matrix + mirror) / 2)
    if not (sp.tril(matrix, -1).count_nonzero() and sp.triu(matrix, 1).count_nonzero()):
        raise ValueError(
            f"{name} is not symmetric: it holds one triangle only. Pass the full matrix, "
            f"{name} + {name}.T - diag({name}.diagonal())"
        )
    i, j = skew.row[excess.argmax()], skew.col[excess.argmax()]
    raise ValueError(
        f"{name} is not symmetric: {name}[{i}, {j}] = {matrix[i, j]:g} but {name}[{j}, {i}] = "
        f"{matrix[j, i]:g}. Pass the full symmetric matrix, such as ({name} + {name}.T) / 2"
    )


def require_ordered(low_name: str, low: Array, high_name: str, high: Array) -> None:
    """Bounds that leave at least one finite value in every entry."""
    if low.ndim and high.ndim and low.size != high.size:
        raise ValueError(f"{low_name} has length {low.size} but {high_name} has length {high.size}")
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        at = int(empty.argmax())
        low_at, high_at = (np.broadcast_to(bound, empty.shape).flat[at] for bound in (low, high))
        cause = f"{low_name} > {high_name}" if low_at > high_at else "no finite value is allowed"
        raise ValueError(
            f"{cause} at entry {at}: {low_name} = {low_at:g}, {high_name} = {high_at:g}"
        )
