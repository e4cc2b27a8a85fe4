"""Several runs that the caller sees as one, in its limits, callback, table and result."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from .._engine.report import Table
from .._engine.result import HISTORY_COLUMNS, Counts, Progress, Result
from .._engine.solver import Solver
from .._model.checks import Array

_CALLS = "grad_f", "grad_g", "matvec", "solves"
_TRAFFIC = "rounds", "messages", "bytes", "reductions"


class Series:
    """Takes its options from `solver`, and counts the time from `started`."""

    def __init__(self, solver: Solver, started: float) -> None:
        self.options, self._started = solver._host.agreed_options(solver._options), started
        self._table = Table(solver._title(self.options)) if self.options.verbose else None
        self._totals = dict.fromkeys(("iteration", *_CALLS), 0)
        self._traffic = dict.fromkeys(_TRAFFIC, 0)
        self._history: dict[str, list[Array]] = {name: [] for name in HISTORY_COLUMNS}

    @property
    def steps(self) -> int:
        return self._totals["iteration"]

    def _seconds(self) -> float:
        return perf_counter() - self._started

    def _counts(self, more: Counts) -> Counts:
        return Counts(*(self._totals[name] + getattr(more, name) for name in _CALLS))

    def run(self, solver: Solver, tol: float) -> Result:
        def observe(own: Progress) -> bool:
            seen = replace(
                own, iteration=self.steps + own.iteration, time=self._seconds(),
                counts=self._counts(own.counts),
            )  # fmt: skip
            if self._table:
                self._table.add(seen)
            return bool(self.options.callback and self.options.callback(seen))

        result = solver.solve(
            tol=tol,
            max_iter=self.options.max_iter - self.steps,
            time_limit=max(self.options.time_limit - self._seconds(), 0),
            callback=observe if self._table or self.options.callback else None,
            verbose=False,
        )
        self._add(result)
        return result

    def _add(self, result: Result) -> None:
        before = self._totals | {"time": self._seconds() - result.time}
        for name, parts in self._history.items():
            parts.append(result.history[name] + before.get(name, 0))
        self._totals["iteration"] += result.iterations
        for name in _CALLS:
            self._totals[name] += getattr(result.counts, name)
        for name in _TRAFFIC:
            self._traffic[name] += result.details["communication"][name]

    def close(self, last: Result) -> Result:
        """`last`, with the totals of all runs."""
        communication = last.details["communication"] | self._traffic
        result = replace(
            last,
            iterations=self.steps,
            time=self._seconds(),
            counts=self._counts(Counts(0, 0, 0)),
            history={name: np.concatenate(parts) for name, parts in self._history.items()},
            method="sliding" if self.steps else last.method,
            details={
                **last.details,
                "iterations": {"sliding": self.steps} if self.steps else {},
                "communication": communication,
            },
        )
        if self._table:
            self._table.close(result)
        return result
