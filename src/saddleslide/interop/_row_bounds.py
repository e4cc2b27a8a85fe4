"""Rows with one entry, restated as bounds on x, which the solver meets exactly and at no cost."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._doors.qp import QpResult
from .._engine.result import Result, Status
from .._model.checks import Array


class RowBounds:
    """`program` has P, q, A, l and u, and only its first `linear` rows may become bounds.

    Such a row stays in `self.program`, empty and free. Bounds that cross remain rows.
    """

    def __init__(self, program: dict[str, Any], linear: int) -> None:
        A, l, u = sp.csr_array(program["A"], copy=True), program["l"].copy(), program["u"].copy()
        A.eliminate_zeros()
        rows = np.flatnonzero(np.diff(A.indptr[: linear + 1]) == 1)
        columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        ends = l[rows] / entries, u[rows] / entries
        low, high = np.minimum(*ends), np.maximum(*ends)
        lb, ub = np.full(A.shape[1], -np.inf), np.full(A.shape[1], np.inf)
        np.maximum.at(lb, columns, low)
        np.minimum.at(ub, columns, high)
        crossed = lb > ub
        lb[crossed], ub[crossed] = -np.inf, np.inf

        # For each side: the bounded columns, and the row and the entry that gave each its bound.
        self._sources = []
        for sign, end, bound in (-1, low, lb), (1, high, ub):
            tight = np.flatnonzero(np.isfinite(end) & (end == bound[columns]))
            own = tight[np.unique(columns[tight], return_index=True)[1]]
            self._sources.append((sign, columns[own], rows[own], entries[own]))
        moved = rows[~crossed[columns]]
        A.data[A.indptr[moved]], l[moved], u[moved] = 0, -np.inf, np.inf
        A.eliminate_zeros()
        self.program = program | {"A": A, "l": l, "u": u, "lb": lb, "ub": ub}

    def _with_rows(self, y: Array, z: Array) -> Array:
        y = y.copy()
        for sign, columns, rows, entries in self._sources:
            y[rows] += sign * np.maximum(sign * z[columns], 0) / entries
        return y

    def restore(self, result: Result) -> Result:
        """The result with the bounds' multipliers on their rows."""
        P, q, A = (self.program[name] for name in "PqA")
        if result.status is Status.INFEASIBLE and (ray := result.certificate) is not None:
            return replace(result, certificate=self._with_rows(ray, -(A.T @ ray)))
        if isinstance(result, QpResult):
            return replace(result, y=self._with_rows(result.y, result.z), z=np.zeros_like(result.z))
        return replace(result, y=self._with_rows(result.y, -(P @ result.x + q + A.T @ result.y)))
