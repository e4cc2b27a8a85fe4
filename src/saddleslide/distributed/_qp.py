"""`solve_qp` across ranks."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._doors.qp import QpResult
from .._doors.qp_data import as_bounds, require_bounded_rows
from .._engine import solver as _solver
from .._engine.result import Result, Status
from .._model.blocks import joined
from .._model.checks import Csr, as_csr, as_vector
from ._layout import Layout
from ._problem import checked_rows
from ._program import Products, Program
from ._ranks import ranks_of
from ._series import Series
from ._solver import Solver
from ._terms import Quadratic

_METHODS = ("auto", "sliding")
_MOST_TIGHTENING = 0.1  # of the tolerance, from one run to the next


def _rows_of_p(P: Any, layout: Layout) -> Csr:
    """With global column numbers."""
    rows: Any = Quadratic(0.0 if P is None else P).P
    shape = layout.size, layout.total
    if rows.shape not in ((), shape[:1], shape, (layout.size, layout.size)):
        raise ValueError(
            f"P has shape {rows.shape}, but q has length {layout.size} on this rank and "
            f"{layout.total} over all ranks"
        )
    if rows.ndim < 2:
        at = np.flatnonzero(diagonal := np.broadcast_to(rows, layout.size))
        rows = sp.csr_array((diagonal[at], (at, at + layout.start)), shape=shape)
    return as_csr("P", rows if rows.shape == shape else joined(shape, [(rows, 0, layout.start)]))


def _checked(P: Any, q: Any, A: Any, l: Any, u: Any, lb: Any, ub: Any, comm: Any) -> Program:
    ranks = ranks_of(comm)
    with ranks.together():
        q = as_vector("q", q)
    layout = Layout(ranks.all(len(q)), ranks.rank)
    with ranks.together():
        if not layout.total:
            raise ValueError("q is empty on every rank; the problem needs at least one variable")
        rows = sp.csr_array((0, layout.total)) if A is None else checked_rows(A, "A")
        if rows.shape[1] != layout.total:
            raise ValueError(
                f"A has shape {rows.shape}, but q has length {layout.total} over all ranks"
            )
        require_bounded_rows(None if A is None else rows, l, u)
        return Program(
            _rows_of_p(P, layout), q, rows, *as_bounds(("l", "u"), l, u, rows.shape[0]),
            *as_bounds(("lb", "ub"), lb, ub, len(q)), comm,
        )  # fmt: skip


def _confirmed(unbounded: Result, program: Program, series: Series) -> Result:
    """A ray proves a program unbounded only if that has a feasible point."""
    flat = replace(program, P=sp.csr_array(program.P.shape), q=np.zeros(len(program.q)))
    options = series.options
    solver = Solver._unprepared(flat.problem(), perf_counter(), threads=options.threads)
    search = series.run(solver, tol=options.tol)
    return replace(unbounded, x=search.x) if search.converged else search


def _solved(solver: _solver.Solver, products: Products, series: Series) -> QpResult:
    """Goes on until the program's own errors are within `tol` too, unless `gap` ends the solve."""
    tol = asked = series.options.tol
    while True:
        result = series.run(solver, asked)
        if result.status is Status.UNBOUNDED:
            result = _confirmed(result, products.program, series)
        if result.status is Status.NUMERICAL_ERROR:
            z = np.full(len(result.x), np.nan)
            break
        result.objective, z, error = products.measure(result.x, result.y, tol)
        if not result.converged or error <= tol or "gap" in result.errors:
            break
        asked *= max(tol / error, _MOST_TIGHTENING) / 2
        if not asked > np.finfo(float).eps:
            result.status = Status.STALLED
            result.message = f"rounding keeps the program's relative error at {error:.1e}"
            break
    return QpResult(**vars(series.close(result)), z=z)


def solve_qp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    method: str = "auto",
    comm: Any = None,
    **options: Any,
) -> QpResult:
    """Minimises ½xᵀPx + qᵀx subject to l <= Ax <= u and lb <= x <= ub, across ranks.

    Parameters
    ----------
    P : matrix, 1-D diagonal, scalar or None
        This rank's rows, as for `distributed.Quadratic`.
    q : array_like
        This rank's slice. Its length is that of its slice of x.
    A : sparse or dense matrix, optional
        This rank's rows, with global column numbers.
    l, u, lb, ub : array_like or scalar, optional
        For this rank's rows and slice, and otherwise as for `saddleslide.solve_qp`.
    method : {"auto", "sliding"}
        On a large program "auto" steps on a working set, and "sliding" on all rows and columns.
    comm : mpi4py.MPI.Intracomm, optional
    **options
        Those of `distributed.solve`.

    Returns
    -------
    QpResult
        With this rank's slices as `x`, `y`, `z` and `certificate`. The residuals and the gap
        are those of `distributed.solve` for the whole program. `solved` also needs its relative
        violation, dual residual and duality gap within `tol`.
    """
    started, ranks = perf_counter(), ranks_of(comm)
    with ranks.together():
        if method not in _METHODS:
            raise ValueError(f"method must be one of {_METHODS} across ranks, not {method!r}")
    program = _checked(P, q, A, l, u, lb, ub, comm)
    solver = Solver._unprepared(program.problem(), started, method=method, **options)
    products, series = Products(program, solver), Series(solver, started)
    # The outer block makes Ctrl-C between two runs wait for a point where the ranks agree.
    with ranks.together():
        return _solved(solver, products, series)
