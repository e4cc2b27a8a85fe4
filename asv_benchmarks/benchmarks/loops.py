"""Many small quadratic programs, as a program that embeds a solver brings them."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import saddleslide as ss

from .cases import SCALE
from .data import Unavailable
from .programs import error
from .warm import ControlLoop

ACCURACY = 1e-5
Points = list[tuple[np.ndarray, np.ndarray]]


class Loop(NamedTuple):
    """The programs share their patterns. Only the arguments in `changes` differ between them."""

    programs: list[SimpleNamespace]
    changes: tuple[str, ...]
    is_batch: bool = False

    def worst_error(self, points: Points) -> float:
        return max(error(qp, *point) for qp, point in zip(self.programs, points, strict=True))


def _program(P: Any, q: np.ndarray, A: Any, l: Any, u: Any, lb: Any, ub: Any) -> SimpleNamespace:
    rows, columns = np.zeros(A.shape[0]), np.zeros(A.shape[1])
    bounds = {"l": rows + l, "u": rows + u, "lb": columns + lb, "ub": columns + ub}
    return SimpleNamespace(P=sp.csr_array(P), q=q, A=sp.csr_array(A), **bounds)


def control(rng: np.random.Generator, count: int) -> Loop:
    """Predictive control of six masses, where only the measured state changes."""
    model = ControlLoop(0.09, horizon=20)
    (m, n), masses = model.B.shape, model.masses
    state, programs = rng.uniform(-1.5, 1.5, 2 * masses), []
    for _ in range(count):
        b = np.pad(model.drift @ state, (0, m - len(state)))
        qp = _program(sp.eye_array(n), np.zeros(n), model.B, b, b, -model.limits, model.limits)
        programs.append(qp)
        force = ss.solve_qp(**vars(qp)).x[:masses]
        state = model.plant @ np.r_[force, state] + 0.1 * rng.normal(size=len(state))
    return Loop(programs, ("l", "u"))


def backtest(rng: np.random.Generator, count: int, assets: int = 100) -> Loop:
    """A portfolio with limits by asset and by sector, on a moving window of returns."""
    days, sectors = 2 * assets, 10
    market = rng.normal(0, 0.01, (count + days, 4)) @ rng.uniform(-0.5, 1, (4, assets))
    returns = market + rng.normal(2e-4, 0.012, market.shape)
    A = np.r_[np.ones((1, assets)), rng.permutation(assets) % sectors == np.c_[:sectors]]
    l, u = np.r_[1, np.full(sectors, 0.02)], np.r_[1, np.full(sectors, 0.25)]
    windows = np.lib.stride_tricks.sliding_window_view(returns, days, axis=0)[:count]
    return Loop(
        [_program(8 * np.cov(w), -w.mean(1), A, l, u, 0, 0.06) for w in windows], ("P", "q")
    )


def layer(rng: np.random.Generator, count: int, n: int = 10) -> Loop:
    """Unrelated dense programs, as in one batch of a learning model."""
    programs = []
    for root, A in rng.normal(size=(4 * count, 2, n, n)):
        P, u = root @ root.T + np.eye(n) / 10, A @ rng.normal(size=n) + rng.exponential(size=n)
        programs.append(_program(P, rng.normal(size=n), A, -np.inf, u, -np.inf, np.inf))
    return Loop(programs, ("P", "q", "A", "u"), is_batch=True)


LOOPS = {make.__name__: make for make in (control, backtest, layer)}


def loop(name: str, scale: float = 1.0) -> Loop:
    return LOOPS[name](np.random.default_rng(0), max(3, round(250 * scale)))


# Each of these puts the data in its solver's form, and returns the call that is to be timed.


def by_saddleslide(own: Loop) -> Callable[[], Points]:
    first = vars(own.programs[0])
    changes = [{name: getattr(qp, name) for name in own.changes} for qp in own.programs]
    if own.is_batch:
        stacks = {
            name: np.array([c[name].toarray() if name in "PA" else c[name] for c in changes])
            for name in own.changes
        }
        return lambda: list(zip((r := ss.solve_qp_batch(**first | stacks)).x, r.y, strict=True))

    def run() -> Points:
        solver, points = ss.QpSolver(**first), []
        for change in changes:
            solver.update(**change)
            points.append(((result := solver.solve()).x, result.y))
        return points

    return run


def by_osqp(own: Loop) -> Callable[[], Points]:
    import osqp

    m, n = own.programs[0].A.shape
    bounded = np.isfinite(own.programs[0].lb)
    data = [
        (
            sp.triu(qp.P, format="csc"), qp.q,
            sp.vstack([qp.A, sp.eye_array(n, format="csr")[bounded]], format="csc"),
            np.r_[qp.l, qp.lb[bounded]], np.r_[qp.u, qp.ub[bounded]],
        )
        for qp in own.programs
    ]  # fmt: skip
    keys = {"P": "Px", "A": "Ax"}
    changes = [
        {
            keys.get(name, name): value.data if name in keys else value
            for name, value in zip("PqAlu", arguments, strict=True)
            if name in own.changes
        }
        for arguments in data
    ]
    P, q, A, l, u = data[0]
    first = sp.csc_matrix(P), q, sp.csc_matrix(A), l, u

    def run() -> Points:
        solver, points = osqp.OSQP(), []
        solver.setup(*first, eps_abs=1e-6, eps_rel=1e-6, max_iter=10**6, verbose=False)
        for change in changes:
            solver.update(**change)
            points.append(((result := solver.solve(raise_error=False)).x, result.y[:m]))
        return points

    return run


def by_piqp(own: Loop) -> Callable[[], Points]:
    """Its dense solver, unless A is sparse."""
    import piqp

    A = own.programs[0].A
    dense, equal = A.shape[1] <= 200, own.programs[0].l == own.programs[0].u
    form = (lambda M: M.toarray(order="F")) if dense else sp.csc_matrix
    data = [
        {
            "P": form(qp.P), "c": qp.q, "A": form(qp.A[equal]), "b": qp.u[equal],
            "G": form(qp.A[~equal]), "h_l": qp.l[~equal], "h_u": qp.u[~equal],
            "x_l": qp.lb, "x_u": qp.ub,
        }
        for qp in own.programs
    ]  # fmt: skip
    keys = {"P": ["P"], "q": ["c"], "A": ["A", "G"], "l": ["b", "h_l"], "u": ["b", "h_u"]}
    wanted = {key for name in own.changes for key in keys[name] if 0 not in data[0][key].shape}
    changes = [{key: arguments[key] for key in wanted} for arguments in data]
    order = np.argsort(np.argsort(~equal, kind="stable"))

    def run() -> Points:
        solver, points = piqp.DenseSolver() if dense else piqp.SparseSolver(), []
        solver.setup(**data[0])
        for change in changes:
            solver.update(**change)
            solver.solve()
            found = solver.result
            points.append((found.x.copy(), np.concatenate([found.y, found.z_u - found.z_l])[order]))
        return points

    return run


SOLVERS = {"saddleslide": by_saddleslide, "osqp": by_osqp, "piqp": by_piqp}


class Loops:
    params = (list(LOOPS), list(SOLVERS))
    param_names = ("loop", "solver")
    number, repeat, rounds, warmup_time = 1, (2, 5, 10.0), 1, 0

    def setup(self, name: str, solver: str) -> None:
        if not importlib.util.find_spec(solver):
            raise Unavailable(f"{solver} is not installed")
        own = loop(name, SCALE)
        self.run = SOLVERS[solver](own)
        if not (worst := own.worst_error(self.run())) <= ACCURACY:
            raise RuntimeError(f"{solver} has an error of {worst:.0e} on {name}")

    def time_loop(self, name: str, solver: str) -> None:
        self.run()
