"""One rank's part of a quadratic program, and its own measures of error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._model.checks import Array, Csr
from .._model.simple import Box, Support
from ._problem import Problem
from ._ranks import ranks_of
from ._solver import Solver
from ._terms import Quadratic

# A bound this many times farther than x is large does not take up a residual, as in one process.
_FAR = 1e4


@dataclass
class Program:
    """min ½xᵀPx + qᵀx with l ≤ Ax ≤ u and lb ≤ x ≤ ub. P and A have global column numbers."""

    P: Csr
    q: Array
    A: Csr
    l: Array
    u: Array
    lb: Array
    ub: Array
    comm: Any

    def problem(self) -> Problem:
        with ranks_of(self.comm).together():
            f = Quadratic(self.P, self.q) + Box._trusted(self.lb, self.ub)
        g = Support._trusted(self.l, self.u)
        return Problem(f, self.A, g, x_size=len(self.q), comm=self.comm)


def _price(multiplier: Array, lower: Array, upper: Array) -> float:
    """Σ multiplier · the bound that it presses on."""
    pressing = multiplier != 0
    return float(multiplier[pressing] @ np.where(multiplier > 0, upper, lower)[pressing])


def _largest(*vectors: Array) -> float:
    return max(float(abs(v).max(initial=0)) for v in vectors)


class Products:
    """The products of a program, by the operators of its solver. All are collective."""

    def __init__(self, program: Program, solver: Any) -> None:
        assert isinstance(solver, Solver)
        self.program, self._engine = program, solver._engine
        self.ranks = solver.problem._ranks

    def _times(self, operator: _core.Operator, v: Array, size: int) -> Array:
        out = np.empty(size)
        _core.Product(operator).into(v, out, self._engine.compiler.threads)
        return out

    def measure(self, x: Array, y: Array, tol: float) -> tuple[float, Array, float]:
        """The objective, z, and the worst of the relative violation, dual residual and gap."""
        program, A = self.program, self._engine._coupling
        gradient = self._engine._sides[0].core.gradient(x)
        Ax, Aty = self._times(A.forward, x, len(y)), self._times(A.adjoint, y, len(x))
        Px, z = gradient - program.q, -(gradient + Aty)
        peaks = _largest(x), _largest(Ax), _largest(Px, program.q, Aty)
        size, row_scale, dual_scale = 1 + np.max(self.ranks.all(peaks), axis=0)
        distance = np.where(z > 0, program.ub - x, x - program.lb)
        free = np.isinf(distance) | ((distance > _FAR * size) & (abs(z) <= tol * dual_scale))
        violation = _largest(Ax - np.clip(Ax, program.l, program.u))
        residual = max(violation / row_scale, _largest(z[free]) / dual_scale)
        z[free] = 0
        prices = _price(y, program.l, program.u) + _price(z, program.lb, program.ub)
        by_rank = np.array(self.ranks.all((x @ Px / 2, program.q @ x, prices, residual)))
        quadratic, linear, prices = by_rank[:, :3].sum(0)
        upper, lower = quadratic + linear, -quadratic - prices
        gap = abs(upper - lower) / (1 + max(abs(upper), abs(lower))) if lower > -np.inf else 1
        return float(upper), z, float(max(gap, by_rank[:, 3].max()))
