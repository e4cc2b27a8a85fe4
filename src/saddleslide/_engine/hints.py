"""Turns the `preconditioner` option into the core's advice for the Krylov method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _core
from .._model.checks import Array, as_matrix, as_symmetric, as_vector, is_operator
from .._model.problem import Problem
from .compile import Compiler
from .pack import sparse_matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Hints:
    """What you know about a linear system beyond its matrices. Pass it as `preconditioner`.

    Parameters
    ----------
    near_null : array_like of shape (n, k) or (n,), optional
        Vectors on which A nearly vanishes, boundary conditions aside, such as the rigid motions of
        an elastic body. Multigrid takes them in place of the constants on each component.
    schur : matrix or 1-D array, optional
        A symmetric matrix, or a diagonal, near a multiple of C + B A⁻¹ Bᵀ. For Stokes flow that is
        the pressure mass matrix, weighted by the inverse of the viscosity.

    Examples
    --------
    >>> import saddleslide as ss
    >>> hints = ss.Hints(schur=[1.0])
    >>> ss.solve_kkt([[2, 0], [0, 2]], [[1, 1]], [0, 0], [1], preconditioner=hints).x.round(6)
    array([0.5, 0.5])
    """

    near_null: ArrayLike | None = None
    schur: Any = None


def _near_null_vectors(given: ArrayLike | None, size: int) -> list[Array]:
    if given is None:
        return []
    columns = np.asarray(given)
    if columns.ndim not in (1, 2) or len(columns) != size or not columns.size:
        raise ValueError(
            f"near_null has shape {columns.shape}, but needs {size} rows, one per entry of x, "
            "and a column for each vector"
        )
    vectors = [as_vector("near_null", column, size) for column in columns.reshape(size, -1).T]
    if not all(vector.any() for vector in vectors):
        raise ValueError("near_null has a column of zeros")
    return vectors


def _schur_matrix(given: Any, size: int, threads: int) -> _core.Operator | None:
    if given is None:
        return None
    if is_operator(given):
        raise TypeError("schur must be a matrix or a diagonal whose entries can be read")
    if np.ndim(given) == 1:
        given = sp.diags_array(as_vector("schur", given, size))
    matrix = as_matrix("schur", given)
    if matrix.shape != (size, size):
        raise ValueError(f"schur has shape {matrix.shape}, but must act on y: ({size}, {size})")
    matrix = as_symmetric("schur", matrix)
    if not (matrix.diagonal() > 0).all():
        raise ValueError("schur must have a positive diagonal, like C + B A⁻¹ Bᵀ")
    return sparse_matrix(matrix, threads)


def advice_for(
    problem: Problem, preconditioner: Any, compiler: Compiler
) -> tuple[_core.Advice, object]:
    """The advice, and what must stay alive while it is in use."""
    n, m = (side.size for side in problem._folded)
    if isinstance(preconditioner, str) and preconditioner != "diagonal":
        raise ValueError(f"the only named preconditioner is 'diagonal', not {preconditioner!r}")
    hints = preconditioner if isinstance(preconditioner, Hints) else Hints()
    compiled = None
    if not isinstance(preconditioner, Hints | str | None):
        source = as_matrix("preconditioner", preconditioner)
        if tuple(source.shape) != (n + m, n + m):
            raise ValueError(
                f"preconditioner has shape {source.shape}, "
                f"but must act on the stacked [x; y]: ({n + m}, {n + m})"
            )
        compiled = compiler.matrix("preconditioner", source, symmetric=True)
    advice = _core.Advice(
        compiled.forward if compiled else None,
        isinstance(preconditioner, str),
        _near_null_vectors(hints.near_null, n),
        _schur_matrix(hints.schur, m, compiler.threads),
    )
    return advice, compiled
