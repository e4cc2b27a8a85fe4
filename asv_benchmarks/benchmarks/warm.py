"""Sequences of related problems, through `Solver.update` and from scratch."""

from __future__ import annotations

import timeit
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm

import saddleslide as ss
from saddleslide import gallery

from .cases import SCALE


class RegularizationPath:
    """Graph-fused logistic regression at 20 weights, log-spaced over one decade.

    Each warm solve starts on the line through the last two solutions, as path solvers do.
    """

    tol = 1e-4

    def __init__(self, scale: float) -> None:
        self.workload = gallery.random_fused_logistic(max(300, round(50_000 * scale)))
        self.weights = np.geomspace(5, 0.5, 20)

    def _problem(self, weight: float) -> ss.Problem:
        return replace(self.workload, weight=weight).problem()

    def cold(self) -> Iterator[ss.Result]:
        return (ss.solve(self._problem(weight), tol=self.tol) for weight in self.weights)

    def warm(self) -> Iterator[ss.Result]:
        solver = ss.Solver(self._problem(self.weights[0]), tol=self.tol)
        yield (older := solver.solve())
        old, stride = older, self.weights[1] / self.weights[0]
        for weight in self.weights[1:]:
            solver.update(g={"radius": weight})
            x0, y0 = old.x + stride * (old.x - older.x), old.y + stride * (old.y - older.y)
            older, old = old, solver.solve(x0=x0, y0=y0)
            yield old


class ControlLoop:
    """Model-predictive control of a chain of masses and springs, with bounded forces.

    The unknowns are the force and the next state at each step of the horizon. The plant gets the
    first force of each plan, and a little noise.
    """

    tol = 1e-3  # OSQP's default, and usual in control
    samples, interval, noise = 30, 0.5, 1e-3

    def __init__(self, scale: float, horizon: int = 50) -> None:
        self.horizon = horizon
        masses = max(2, round(20 * scale**0.5))
        eye, zero = np.eye(masses), np.zeros((masses, masses))
        springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * eye
        rates = np.block([[zero, zero, zero], [zero, zero, eye], [eye, springs, -0.1 * eye]])
        self.plant = expm(self.interval * rates)[masses:]  # [force; state] to the next state
        self.plant[np.abs(self.plant) < 1e-8] = 0
        push, drift = np.hsplit(self.plant, [masses])
        now = np.hstack([-push, np.eye(2 * masses)])
        before = np.hstack([0 * push, -drift])
        steps = sp.eye_array(self.horizon), sp.eye_array(self.horizon, k=-1)
        self.B = sp.kron(steps[0], now, "csr") + sp.kron(steps[1], before, "csr")
        self.limits = limits = np.tile(np.repeat([0.5, 4, 4], masses), self.horizon)
        self.f = ss.Quadratic(1.0) + ss.Box(-limits, limits)
        self.drift, self.masses = drift, masses

    def _loop(self, warm: bool) -> Iterator[ss.Result]:
        rng, masses = np.random.default_rng(0), self.masses
        state, solver, start = rng.uniform(-2, 2, 2 * masses), None, {}
        for _ in range(self.samples):
            free_motion = np.zeros(self.B.shape[0])
            free_motion[: 2 * masses] = self.drift @ state
            if warm and solver:
                solver.update(g={"q": free_motion})
            else:
                solver = ss.Solver(ss.Problem(self.f, self.B, ss.Linear(free_motion)), tol=self.tol)
            plan = solver.solve(**start)
            yield plan
            if warm:  # the old plan, one step on
                x0, y0 = (np.pad(v, (0, len(v) // self.horizon)) for v in (plan.x, plan.y))
                start = {"x0": x0[3 * masses :], "y0": y0[2 * masses :]}
            state = self.plant @ np.concatenate([plan.x[:masses], state])
            state *= 1 + self.noise * rng.normal(size=len(state))

    def cold(self) -> Iterator[ss.Result]:
        return self._loop(warm=False)

    def warm(self) -> Iterator[ss.Result]:
        return self._loop(warm=True)


SEQUENCES = {"path": RegularizationPath, "control": ControlLoop}


def total_calls(results: Iterator[ss.Result]) -> int:
    """Runs a sequence, and adds up its gradients and products."""
    calls = 0
    for result in results:
        if not result.converged:
            raise RuntimeError(f"a solve of the sequence failed: {result.message}")
        calls += result.counts.grad_f + result.counts.grad_g + result.counts.matvec
    return calls


class Sequences:
    params = (list(SEQUENCES),)
    param_names = ("sequence",)
    number, repeat, rounds, warmup_time = 1, (2, 5, 10.0), 1, 0

    def setup(self, name: str) -> None:
        self.sequence = SEQUENCES[name](SCALE)

    def time_cold(self, name: str) -> None:
        total_calls(self.sequence.cold())

    def time_warm(self, name: str) -> None:
        total_calls(self.sequence.warm())

    def track_time_ratio(self, name: str) -> float:
        """Cold over warm."""
        cold, warm = (
            min(timeit.repeat(partial(run, name), number=1, repeat=2))
            for run in (self.time_cold, self.time_warm)
        )
        return cold / warm

    def track_call_ratio(self, name: str) -> float:
        """Cold over warm."""
        return total_calls(self.sequence.cold()) / total_calls(self.sequence.warm())

    track_time_ratio.unit = track_call_ratio.unit = "ratio"


class TinyResolve:
    """Four unknowns, already solved: all that is timed is overhead."""

    params = (["sliding", "krylov"],)
    param_names = ("method",)

    def setup(self, method: str) -> None:
        self.q = np.array([1.0, -2.0, 0.5])
        f = ss.Quadratic([[2, 1, 0], [1, 2, 1], [0, 1, 2]], self.q)
        f = f + ss.Box(-1, 1) if method == "sliding" else f
        self.solver = ss.Solver(ss.Problem(f, [[1, 1, 1]], ss.Linear([1])), method=method)
        if not self.solver.solve(tol=1e-9).converged:
            raise RuntimeError("the tiny problem was not solved")

    def time_solve(self, method: str) -> None:
        self.solver.solve()

    def time_update_and_solve(self, method: str) -> None:
        self.solver.update(f={"q": self.q})
        self.solver.solve()
