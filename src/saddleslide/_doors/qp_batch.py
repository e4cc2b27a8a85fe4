"""Many quadratic programs of one shape, with the threads running across them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _core
from .._engine.options import Options
from .._engine.resources import default_threads
from .._engine.result import Status
from .._model.checks import Array, as_real_array, as_vector
from .qp import require_method, solve_qp
from .qp_data import as_program
from .qp_stacks import Stacks

_STATUSES = np.array([*(status.value for status in Status), "invalid"])  # in the core's order
_MOST_ENTRIES = 2**31 - 1


@dataclass(eq=False, kw_only=True)
class QpBatchResult:
    """The outcomes of `solve_qp_batch`, with one row for each problem.

    Attributes
    ----------
    x, y, z, objective : ndarray
        As in a `QpResult`. NaN for a problem that is "invalid".
    status : ndarray of str
        The value of each `Status`, or "invalid" where `solve_qp` refuses the problem's data.
    message : list of str
        The cause behind each status.
    """

    x: Array = field(repr=False)
    y: Array = field(repr=False)
    z: Array = field(repr=False)
    objective: Array
    status: NDArray[np.str_]
    message: list[str] = field(repr=False)

    @property
    def converged(self) -> NDArray[np.bool_]:
        """True for each problem that is solved."""
        return np.asarray(self.status == "solved")


def _by_problem(name: str, value: Any) -> Any:
    """One value for each problem, or None if all share `value`."""
    is_matrix = name in ("P", "A")
    if is_matrix and isinstance(value, (list, tuple)) and any(map(sp.issparse, value)):
        if len(shapes := {np.shape(matrix) for matrix in value}) > 1:
            raise ValueError(f"the matrices of {name} must have one shape, not {sorted(shapes)}")
        return value
    if value is None or sp.issparse(value):
        return None
    array = as_real_array(name, value)
    return array if array.ndim == 2 + is_matrix else None


def solve_qp_batch(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    x0: Any = None,
    y0: Any = None,
    threads: int | None = None,
    **options: Any,
) -> QpBatchResult:
    """Solves many programs of one shape, each with the same bits as `solve_qp` gives it.

    Parameters
    ----------
    P, A : as for `solve_qp`, or one for each problem
        A 3-D array or a list of sparse matrices differs by problem.
    q, l, u, lb, ub, x0, y0 : as for `solve_qp`, or one for each problem
        A 2-D array has a row for each problem.
    threads : int, optional
        For the whole batch.
    **options
        Those of `solve_qp`, for each problem, but for `callback` and `verbose`.

    Raises
    ------
    ValueError
        If the data of every problem is refused. If only that of some is, their status is
        "invalid", and there is a warning.

    Examples
    --------
    >>> solve_qp_batch([2.0, 2.0], [0.0, 0.0], A=[[1.0, 1.0]], l=[[1.0], [3.0]]).x.round(4)
    array([[0.5, 0.5],
           [1.5, 1.5]])
    """
    if options.get("callback") is not None or options.get("verbose"):
        raise TypeError("solve_qp_batch takes no callback and no verbose; use solve_qp for those")
    given = {"P": P, "q": q, "A": A, "l": l, "u": u, "lb": lb, "ub": ub, "x0": x0, "y0": y0}
    varying = {k: rows for k, v in given.items() if (rows := _by_problem(k, v)) is not None}
    counts = {name: len(rows) for name, rows in varying.items()}
    if not counts:
        raise ValueError("no argument has a leading axis of problems; use solve_qp for one problem")
    if len(set(counts.values())) > 1:
        raise ValueError(f"the arguments differ in their numbers of problems: {counts}")
    if not (count := max(counts.values())):
        raise ValueError(f"the batch is empty: {counts}")
    options["threads"] = threads
    result = _solve_together(given, varying, count, options)
    # The core leaves to a single call whatever needs words or another library.
    for k in np.flatnonzero(np.isin(result.status, ("invalid", "infeasible"))).tolist():
        try:
            single = solve_qp(**given | _row(varying, k) | options)
        except ValueError as error:
            result.message[k] = str(error)
            continue
        result.status[k], result.message[k] = single.status.value, single.message
        for name in ("x", "y", "z", "objective"):
            getattr(result, name)[k] = getattr(single, name)
    if invalid := np.flatnonzero(result.status == "invalid").tolist():
        cause = f"in problem {invalid[0]}, {result.message[invalid[0]]}"
        if len(invalid) == count:
            raise ValueError(f"every problem is invalid; {cause}")
        warnings.warn(f"{len(invalid)} of {count} problems are invalid; {cause}", stacklevel=2)
    return result


def _row(varying: dict[str, Any], k: int) -> dict[str, Any]:
    return {name: rows[k] for name, rows in varying.items()}


def _first_valid(given: dict[str, Any], varying: dict[str, Any], count: int) -> Any:
    """One program and its start, which show that all shapes and shared data are right."""
    causes = []
    for k in range(count):
        own = given | _row(varying, k)
        start = {name: own.pop(name) for name in ("x0", "y0")}
        try:
            program = as_program(**own)
            return program, [
                None if start[name] is None else as_vector(name, start[name], size)
                for name, size in zip(start, program.B.shape[::-1], strict=True)
            ]
        except ValueError as error:
            causes.append(str(error))
    raise ValueError(f"every problem is invalid; in problem 0, {causes[0]}")


def _solve_together(
    given: dict[str, Any], varying: dict[str, Any], count: int, options: dict[str, Any]
) -> QpBatchResult:
    """A problem that the core has not solved is "invalid"."""
    options = dict(options)
    method, vertex = require_method(options.pop("method", "auto")), options.pop("vertex", False)
    own = Options().overridden(options)
    example, (x0, y0) = _first_valid(given, varying, count)
    m, n = example.B.shape
    x, y, z, objective = (np.full((count, *shape), np.nan) for shape in ([n], [m], [n], []))
    codes, messages = np.full(count, -1), np.full(count, "", object)
    stacks = Stacks(example, varying, count)
    vectors = stacks.q, *stacks.bounds, stacks.vectors("x0", x0), stacks.vectors("y0", y0)
    if not vertex and max(len(stacks.P[2]), len(stacks.A[2]), m, n) <= _MOST_ENTRIES:
        codes[stacks.sound], messages[stacks.sound] = _core.solve_programs(
            stacks.P, stacks.A, vectors, (x, y, z, objective),
            np.flatnonzero(stacks.sound).tolist(), method, own.tol, own.gap, own.max_iter,
            own.time_limit, own.memory_limit, own.presolve, own.threads or default_threads(),
        )  # fmt: skip
    return QpBatchResult(
        x=x, y=y, z=z, objective=objective, status=_STATUSES[codes], message=messages.tolist()
    )
