"""The data of a batch of programs, checked at once and laid out for the core."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .. import _core
from .._model import checks
from .._model.checks import Array, Csr
from .._model.terms import parts_of
from .polyhedron import Polyhedron
from .qp_data import INFINITE, Program

_Arrays = tuple[NDArray[np.int64], NDArray[np.int32], Array]


class Stacks:
    """`varying` has the arguments that differ by problem, and `example` is one of the programs.

    A problem that is not `sound` may be invalid. A single call will tell.
    """

    def __init__(self, example: Program, varying: dict[str, Any], count: int) -> None:
        self._varying, self._shared = varying, Polyhedron.of(example)
        self.sound = np.ones(count, bool)
        objective: Any = parts_of(example.f)[0][1]
        rows, columns = example.B.shape
        P = objective.P
        if isinstance(P, np.ndarray):
            P = sp.diags_array(np.broadcast_to(P, columns), format="csr")
        self.P = _arrays(self._curvatures(columns) if "P" in varying else [P])
        self.A = _arrays(self._rows((rows, columns)) if "A" in varying else [self._shared.A])
        self.q = self.vectors("q", objective.q)
        self.bounds = *self._bounds("l", "u"), *self._bounds("lb", "ub")

    def vectors(self, name: str, shared: Array | None) -> Array | None:
        return self._finite(name) if name in self._varying else shared

    def _finite(self, name: str) -> Array:
        values = np.array(self._varying[name], np.float64, order="C")
        if not (finite := np.isfinite(values)).all():
            self.sound &= finite.all(axis=tuple(range(1, values.ndim)))
            values[~finite] = 0
        return values

    def _bounds(self, *names: str) -> tuple[Array, Array]:
        given = (self._varying.get(name, getattr(self._shared, name)) for name in names)
        lower, upper = np.broadcast_arrays(*given)
        low, high, fault = _core.clean_bounds(lower.astype(float), upper.astype(float), INFINITE)
        if fault >= 0:
            allowed = (low <= high) & (low < np.inf) & (high > -np.inf)
            self.sound &= allowed.reshape(lower.shape).all(axis=1)
        return low, high

    def _each(self, name: str, convert: Any, shape: tuple[int, int]) -> list[Csr]:
        matrices = []
        for k, matrix in enumerate(self._varying[name]):
            try:
                matrices.append(convert(name, matrix))
            except ValueError:
                matrices.append(sp.csr_array(shape))
                self.sound[k] = False
        return matrices

    def _rows(self, shape: tuple[int, int]) -> list[Csr]:
        if not isinstance(self._varying["A"], np.ndarray):
            return self._each("A", checks.as_csr, shape)
        return [checks.as_csr("A", self._finite("A").reshape(-1, shape[1]))]

    def _curvatures(self, n: int) -> list[Csr]:
        given = self._varying["P"]
        if isinstance(given, np.ndarray):
            P = self._finite("P")
            diagonals, mirror = np.diagonal(P, axis1=1, axis2=2), P.transpose(0, 2, 1)
            if not np.array_equal(P, mirror):
                root = np.sqrt(np.abs(diagonals))
                allowed = checks.rounded_asymmetry(given.dtype) * root[:, None] * root[..., None]
                self.sound &= (np.abs(P - mirror) <= allowed).all(axis=(1, 2))
                P = (P + mirror) / 2
            matrices = [checks.as_csr("P", P.reshape(-1, n))]
        else:
            matrices = self._each("P", checks.as_symmetric, (n, n))
            diagonals = np.array([matrix.diagonal() for matrix in matrices])
        self.sound &= diagonals.min(axis=1) >= 0
        return matrices


def _arrays(matrices: list[Csr]) -> _Arrays:
    """Those of the matrices one below the other."""
    lengths = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix in matrices)])
    return (
        lengths.cumsum(dtype=np.int64),
        np.concatenate([m.indices[: m.nnz] for m in matrices], dtype=np.int32, casting="unsafe"),
        np.concatenate([m.data[: m.nnz] for m in matrices]),
    )
