"""Quadratic and linear programs."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from .._engine.options import Options
from .._engine.result import Progress, Result, Status
from .._engine.solver import Solver
from .._model.checks import Array, as_vector
from .._model.simple import Box, Support
from .._model.terms import parts_of
from .conflict import explain
from .polyhedron import Polyhedron
from .qp_data import as_bounds, as_objective, as_program, as_rows
from .vertex import cross_over, require_crossover

METHODS = ("auto", "sliding", "interior_point")


def require_method(method: str) -> str:
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS} for a QP, not {method!r}")
    return method


@dataclass(eq=False, kw_only=True)
class QpResult(Result):
    """A `Result` with what a quadratic program adds.

    `residual_x` is the relative dual residual, `residual_y` the relative violation of the rows,
    and `gap` the relative duality gap. `objective` is ½xᵀPx + qᵀx at x, whatever the status.

    Attributes
    ----------
    z : ndarray
        Multipliers of lb <= x <= ub. Like y, they are positive at an upper bound and negative at a
        lower one: Px + q + Aᵀy + z = 0.
    """

    z: Array = field(repr=False)


class _ProgramSolver(Solver):
    def _result(self, **fields: Any) -> QpResult:
        return QpResult(**fields, z=self._engine.core.bound_multipliers())


class QpSolver:
    """A quadratic program that is set up once, and then updated and solved many times.

    Takes the arguments of `solve_qp`. Each `solve` starts from the last point, and keeps the packed
    matrices, the scaling and the factor's ordering where an update allows it.

    Examples
    --------
    >>> solver = QpSolver([2.0, 2.0], [0.0, 0.0], A=[[1.0, 1.0]], l=1.0)
    >>> solver.solve().x.round(4)
    array([0.5, 0.5])
    >>> solver.update(l=3.0)
    >>> solver.solve().x.round(4)
    array([1.5, 1.5])
    """

    def __init__(
        self,
        P: Any,
        q: Any,
        A: Any = None,
        l: Any = None,
        u: Any = None,
        lb: Any = None,
        ub: Any = None,
        *,
        method: str = "auto",
        vertex: bool = False,
        **options: Any,
    ) -> None:
        started = perf_counter()
        require_method(method)
        program = as_program(P, q, A, l, u, lb, ub)
        self._solver = _ProgramSolver._unprepared(program, started, method=method, **options)
        self._vertex = vertex

    def solve(self, *, vertex: bool | None = None, **options: Any) -> QpResult:
        """Takes `vertex`, and `x0`, `y0` and the options of one run, as `Solver.solve` does."""
        solver = self._solver
        if vertex := self._vertex if vertex is None else vertex:
            require_crossover(solver)
        result = solver.solve(**options)
        assert isinstance(result, QpResult)
        if result.status is Status.INFEASIBLE:
            explain(result, Polyhedron.of(solver.problem), self._limits(options))
        elif vertex and result.converged:
            cross_over(solver, result, self._limits(options))
        return result

    def _limits(self, options: dict[str, Any]) -> Options:
        own = {name: value for name, value in options.items() if name not in ("x0", "y0")}
        return self._solver._options.overridden(own)

    def update(
        self,
        *,
        P: Any = None,
        q: Any = None,
        A: Any = None,
        l: Any = None,
        u: Any = None,
        lb: Any = None,
        ub: Any = None,
    ) -> None:
        """Replaces the arguments that are given, by others of the same shape.

        None keeps an argument: remove a bound with ±inf, and P with 0. If it raises, nothing has
        changed.
        """
        problem = self._solver.problem
        rows, columns = problem.B.shape
        objective: Any
        old_box: Any
        (_, objective), (_, old_box) = parts_of(problem.f)
        box = _with_bounds(old_box, ("lb", "ub"), lb, ub, columns)
        if q is not None:
            objective = objective._replaced({"q": as_vector("q", q, columns)})
        if P is not None:
            objective = as_objective(P, objective.q)
        if A is not None and (A := as_rows(A, columns)).shape[0] != rows:
            raise ValueError(f"A has shape {A.shape}, but must keep the shape {(rows, columns)}")
        same_f = P is None and q is None and box is old_box
        self._solver.update(
            f=None if same_f else objective + box,
            B=A,
            g=_with_bounds(problem.g, ("l", "u"), l, u, rows),
        )

    def backward(self, dx: Any, dy: Any = None) -> dict[str, Any]:
        """The gradients of dx·x + dy·y at the solution of the last `solve`, as `Solver.backward`.

        The keys are "P", "q", "A", "l", "u", "lb" and "ub". A matrix's gradient is a sparse matrix
        with its pattern, and P's is symmetric. An equality's is the sum of "l" and "u".

        Examples
        --------
        >>> solver = QpSolver([2.0, 2.0], [0.0, 0.0], A=[[1.0, 1.0]], l=1.0)
        >>> result = solver.solve()
        >>> solver.backward([1.0, 0.0])["l"].round(4)
        array([0.5])
        """
        found = self._solver.backward(dx, dy)
        f, g = found["f"], found["g"]
        return {
            "P": f["P"], "q": f["q"], "A": found["B"],
            "l": g["lower"], "u": g["upper"], "lb": f["lower"], "ub": f["upper"],
        }  # fmt: skip

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint, as `Solver.save` does."""
        self._solver.save(path)

    def load(self, path: str | os.PathLike[str]) -> None:
        """Goes on from a checkpoint of the same program, as `Solver.load` does."""
        self._solver.load(path)


def _with_bounds(
    old: Any, names: tuple[str, str], lower: Any, upper: Any, size: int
) -> Box | Support:
    term: Box | Support = old
    if lower is None and upper is None:
        return term
    lower, upper = term.lower if lower is None else lower, term.upper if upper is None else upper
    return term._trusted(*as_bounds(names, lower, upper, size))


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
    tol: float = 1e-6,
    gap: float | None = None,
    x0: Any = None,
    y0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    presolve: bool = True,
    vertex: bool = False,
    threads: int | None = None,
    callback: Callable[[Progress], Any] | None = None,
    verbose: bool = False,
) -> QpResult:
    """Minimises ½xᵀPx + qᵀx subject to l <= Ax <= u and lb <= x <= ub.

    Parameters
    ----------
    P : matrix, 1-D diagonal, scalar or None
        Symmetric positive semidefinite, with both triangles. None gives a linear program.
    q : array_like, shape (n,)
    A : sparse or dense matrix, shape (m, n), optional
    l, u, lb, ub : array_like or scalar, optional
        None, or a magnitude of 1e20 or more, means no bound. Equal bounds give an equality.
    method : {"auto", "sliding", "interior_point"}
        "sliding" only multiplies by P, A and Aᵀ. "interior_point" factorises. "auto" chooses by
        counted work, and may use both.
    tol : float
        Bound on the relative primal residual, dual residual and duality gap.
    x0, y0 : array_like, optional
        The start. One that already passes is returned at once.
    vertex : bool
        Returns a basic solution of a linear program, by HiGHS's crossover. Needs highspy.
    gap, max_iter, time_limit, memory_limit, presolve, threads, callback, verbose
        As for `solve`. `max_iter` counts the steps of both methods together.

    Returns
    -------
    QpResult
        With Px + q + Aᵀy + z = 0, where y and z are positive at an upper bound. `infeasible` and
        `unbounded` come with a checked `certificate`.

    Raises
    ------
    ValueError, TypeError
        For bad input, which includes a P that is not positive semidefinite.

    Examples
    --------
    >>> result = solve_qp([2.0, 2.0], [0.0, 0.0], A=[[1.0, 1.0]], l=1.0)
    >>> result.x.round(4), result.y.round(4), round(result.objective, 4)
    (array([0.5, 0.5]), array([-1.]), 0.5)
    """
    solver = QpSolver(
        P, q, A, l, u, lb, ub, method=method, tol=tol, gap=gap, x0=x0, y0=y0, max_iter=max_iter,
        time_limit=time_limit, memory_limit=memory_limit, threads=threads, callback=callback,
        presolve=presolve, vertex=vertex, verbose=verbose,
    )  # fmt: skip
    return solver.solve(time_limit=solver._solver._seconds_left())
