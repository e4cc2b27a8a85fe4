"""One problem compiled for one method."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._model.problem import Problem
from .compile import Compiler, same_curvature
from .hints import advice_for

METHODS = ("auto", "sliding", "recursive", "krylov", "direct", "interior_point")


def check_method(problem: Problem, method: str, preconditioner: Any, constants: Any) -> str:
    """What the core's planner is asked for. A preconditioner asks for Krylov steps."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, not {method!r}")
    if method == "auto" and preconditioner is not None:
        method = "krylov"
    if method in ("krylov", "direct") and not all(side.quadratic for side in problem._folded):
        needs = "and its preconditioner need" if method == "krylov" else "needs"
        raise ValueError(
            f"method {method!r} {needs} f and g to be sums of Quadratic, Linear and LeastSquares "
            "terms; use method='sliding' or 'auto'"
        )
    if preconditioner is not None and method != "krylov":
        raise ValueError(f"a preconditioner is for method='krylov', not {method!r}")
    if constants is not None and method != "recursive":
        raise ValueError("constants are for method='recursive'; the other methods need none")
    return method


class Engine:
    def __init__(
        self,
        problem: Problem,
        method: str,
        compiler: Compiler,
        preconditioner: Any = None,
        constants: Any = None,
        deadline: float = math.inf,
    ) -> None:
        self.problem, self.compiler, self._deadline = problem, compiler, deadline
        self.asked = self.method = check_method(problem, method, preconditioner, constants)
        if self.method == "auto":  # A checkpoint names the method whose tuning it holds.
            self.method = "krylov" if all(side.quadratic for side in problem._folded) else "sliding"
        self._request = method, compiler, preconditioner, constants
        self._coupling = compiler.matrix("B", problem._coupling)
        self._sides = [compiler.side(folded) for folded in problem._folded]
        f, g = (side.core for side in self._sides)
        model = _core.Model(
            f, self._coupling.forward, self._coupling.adjoint, g, problem._is_program
        )
        self.core = _core.Pipeline(model, compiler.network)
        self._use_methods(preconditioner)

    def _use_methods(self, preconditioner: Any) -> None:
        advice, self._preconditioner = advice_for(self.problem, preconditioner, self.compiler)
        self.core.choose(self.asked, advice)

    def details(self) -> dict[str, Any]:
        return self.core.details()

    def message(self, cause: str) -> str:
        return cause

    def updated(
        self, problem: Problem, new_coupling: bool, anywhere: Callable[[bool], bool]
    ) -> Engine:
        """This engine with new numbers, or a fresh one if the problem's structure is new.

        `anywhere` tells whether a flag is set in any process.
        """
        old, new = self.problem._folded, problem._folded
        pairs = zip(old, new, strict=True)
        if anywhere(any(a is not b and a.structure != b.structure for a, b in pairs)):
            return Engine(problem, *self._request)
        # All that can fail comes before the first change.
        new_coupling = anywhere(new_coupling or problem._coupling is not self.problem._coupling)
        coupling = self.compiler.matrix("B", problem._coupling) if new_coupling else None
        f, g = (
            None if side.folded is folded else self.compiler.side(folded, side)
            for side, folded in zip(self._sides, new, strict=True)
        )
        curvature = not same_curvature(old[0], new[0]), not same_curvature(old[1], new[1])
        diagonal = any(
            a.diagonal is not b.diagonal and not np.array_equal(a.diagonal, b.diagonal)
            for a, b in zip(old, new, strict=True)
        )
        self.core.update(
            f.core if f else None,
            coupling.forward if coupling else None,
            coupling.adjoint if coupling else None,
            g.core if g else None,
            curvature,
            diagonal,
        )
        self.problem, self._coupling = problem, coupling or self._coupling
        self._sides = [f or self._sides[0], g or self._sides[1]]
        return self
