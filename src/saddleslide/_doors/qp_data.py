"""Checks the arguments of a quadratic program, and restates them as a `Problem`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._model import checks
from .._model.checks import Array, Csr
from .._model.problem import Problem
from .._model.simple import Box, Support
from .._model.smooth import Quadratic, semidefinite_diagonal

# Files and other solvers write infinity as a number of this size or more.
INFINITE = 1e20


class Program(Problem):
    """min ½xᵀPx + qᵀx with l ≤ Ax ≤ u and lb ≤ x ≤ ub, held to the inequalities of docs/qp.md."""

    _is_program = True


def _one_per_entry(name: str, value: Any, size: int, *, infinite: bool = False) -> Array:
    values = checks.as_coefficient(name, value, infinite=infinite)
    if values.ndim == 0:
        return np.full(size, values)
    return values if values.size == size else checks.as_vector(name, values, size)


def _is_plain(value: Any, size: int) -> bool:
    return type(value) is np.ndarray and value.dtype == np.float64 and value.shape == (size,)


def as_bounds(names: tuple[str, str], lower: Any, upper: Any, size: int) -> tuple[Array, Array]:
    def spread(name: str, value: Any, absent: float) -> Any:
        if _is_plain(value, size):
            return value
        return _one_per_entry(name, absent if value is None else value, size, infinite=True)

    low, high, fault = _core.clean_bounds(
        spread(names[0], lower, -np.inf), spread(names[1], upper, np.inf), INFINITE
    )
    if fault >= 0:
        for name, bound in zip(names, (low, high), strict=True):
            checks.as_vector(name, bound, infinite=True)
        checks.require_ordered(names[0], low, names[1], high)
    return low, high


def as_objective(P: Any, q: Array) -> Quadratic:
    """The core tests the convexity that the diagonal does not decide."""
    try:
        shape = np.shape(P)
    except ValueError as error:
        raise ValueError("P is not a rectangular array of numbers") from error
    curvature: Array | Csr
    if len(shape) < 2:
        curvature = diagonal = np.zeros(()) if P is None else _one_per_entry("P", P, q.size)
    else:
        curvature = checks.as_symmetric("P", P)
        if curvature.shape[0] != q.size:
            raise ValueError(f"P has shape {curvature.shape}, but q has length {q.size}")
        diagonal = curvature.diagonal()
    diagonal = semidefinite_diagonal("P", diagonal)
    return Quadratic._trusted(curvature if len(shape) == 2 else diagonal, diagonal, q)


def as_rows(A: Any, n: int) -> Csr:
    rows = sp.csr_array((0, n)) if A is None else checks.as_csr("A", A)
    if rows.shape[1] != n:
        raise ValueError(f"A has shape {rows.shape}, but q has length {n}")
    return rows


def require_bounded_rows(A: Csr | None, l: Any, u: Any) -> None:
    if A is None and any(bound is not None and np.size(bound) for bound in (l, u)):
        raise ValueError("l and u bound Ax, but A is None; use lb and ub for bounds on x")
    if A is not None and A.shape[0] and l is None and u is None:
        raise ValueError("A is given without l or u, so it constrains nothing")


def as_program(P: Any, q: Any, A: Any, l: Any, u: Any, lb: Any, ub: Any) -> Program:
    q = checks.as_vector("q", q)
    if q.size == 0:
        raise ValueError("q is empty; the problem needs at least one variable")
    rows = as_rows(A, q.size)
    require_bounded_rows(None if A is None else rows, l, u)
    objective = as_objective(P, q)
    g = Support._trusted(*as_bounds(("l", "u"), l, u, rows.shape[0]))
    box = Box._trusted(*as_bounds(("lb", "ub"), lb, ub, q.size))
    return Program._of_checked(objective + box, rows, g)
