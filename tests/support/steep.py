"""Planted problems whose gradient grows steep at the ends of each entry's range.

python tests/support/steep.py 0:1000     # prints the seeds that fail
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy import special

import saddleslide as ss


class Law(NamedTuple):
    slope: object
    place: object  # maps numbers from −25 to 1 into the domain, the least nearest to an edge
    start: float = 1.0
    low: float | None = 0.0
    high: float | None = None
    needs_bounds: bool = False


def _either_end(s):
    return special.expit(np.where(np.arange(s.size) % 2, s, -s / 2))


LAWS = {
    "entropy": Law(np.log, lambda s: np.exp(np.where(s < 0, 3 * s, s))),
    "barrier": Law(lambda x: np.where(x > 0, -1 / x, np.nan), lambda s: np.exp(s / 4)),
    "bare pole": Law(lambda x: -1 / x, lambda s: np.exp(s / 4)),
    "utility": Law(lambda x: -(x**-0.7), lambda s: np.exp(s / 3)),
    "all or nothing": Law(lambda x: np.log(x) + 0 * np.log(x.min()), np.exp),
    "guarded by a sum": Law(lambda x: np.log(x + 1e-12), np.exp),
    "guarded by max": Law(lambda x: np.log(np.maximum(x, 1e-12)), np.exp, needs_bounds=True),
    "two edges": Law(special.logit, _either_end, 0.5, 0, 1),
    "an edge at minus one": Law(np.log1p, lambda s: np.expm1(s / 2), 0.5, -1),
    "small units": Law(lambda x: np.log(1e9 * x), lambda s: np.exp(s) / 1e9, 1e-9),
    "cusp": Law(
        lambda x: np.sign(x) * abs(x) ** 0.2, lambda s: np.exp(s) * np.sign(np.sin(9 * s)), 0, None
    ),
}
TERMS = ("none", "box", "l1", "simplex", "simplices", "ball", "group norm", "pair norm")


class Planted(NamedTuple):
    term: object
    subgradient: object  # at the planted point
    allows: object = lambda v: True
    start: object = None


def _simple_term(name, law, x, rng):
    labels = np.arange(x.size) % 4
    if name.startswith("simpl") and law.low == 0 and law.high is None:
        labels *= name == "simplices"
        totals = np.bincount(labels, x)
        return Planted(
            ss.Simplex(totals, labels) if name == "simplices" else ss.Simplex(totals[0]),
            rng.normal(size=4)[labels],
            lambda v: v.min() >= 0 and np.allclose(np.bincount(labels, v), totals, 1e-9, 0),
            (totals / np.bincount(labels))[labels],
        )
    if name == "box" or law.needs_bounds:
        return Planted(
            ss.Box(law.low, law.high), 0, lambda v: (np.clip(v, law.low, law.high) == v).all()
        )
    if name == "l1":
        return Planted(ss.L1(0.5), 0.5 * np.sign(x))
    # A ball would cut off the probes of an edge far from its centre.
    if name == "ball" and law.low != -1 and law.high is None:
        radius = np.linalg.norm(x)
        return Planted(ss.Ball(radius), x / radius, lambda v: v @ v <= (1 + 1e-9) * radius**2)
    if name == "group norm":
        lengths = np.sqrt(np.bincount(labels, x**2))
        return Planted(ss.GroupNorm(0.5, labels=labels), 0.5 * x / lengths[labels])
    if name == "pair norm":
        pairs = x.reshape(2, -1)
        return Planted(ss.GroupNorm(0.5, 2), 0.5 * (pairs / np.hypot(*pairs)).ravel())
    return Planted(None, 0)


def solve_planted(
    law, term, seed, joined=True, rows=5, mirrored=False, as_loss=False, size=80, **options
):
    """The result, and the largest error in the law's slope or, over the largest entry, in x."""
    rng, law = np.random.default_rng(seed), LAWS[law]
    x = law.place(rng.uniform(-25, 1, size))
    unit = abs(x).max()
    A = joined * rng.normal(size=(20, size)) / np.sqrt(size * unit)
    B, y = rng.normal(size=(rows, size)), rng.normal(size=rows)
    simple, subgradient, allows, start = _simple_term(term, law, x, rng)
    start = np.full(size, float(law.start)) if start is None else start
    tilt = -law.slope(x) - A.T @ (A @ x) - B.T @ y - subgradient

    def gradient(v):
        assert allows(v), "the gradient was called outside the simple term's domain"
        return A.T @ (A @ v) + law.slope(v) + tilt

    f, g = ss.Smooth(gradient), ss.Linear(B @ x)
    if as_loss:
        f = ss.Loss(None, law.slope) + ss.LeastSquares(A, np.zeros(20)) + ss.Linear(tilt)
    f = f if simple is None else f + simple
    options = {"tol": 1e-8, "max_iter": 50_000, "threads": 1, **options}
    with np.errstate(all="ignore"):
        if mirrored and rows:
            result = ss.solve(ss.Problem(g, -B.T, f), y0=start, **options)
        else:
            result = ss.solve(ss.Problem(f, B, g if rows else None), x0=start, **options)
        found = result.y if mirrored and rows else result.x
        by_slope = abs(law.slope(found) - law.slope(x)) / (1 + abs(law.slope(x)))
    return result, max(by_slope.max(), abs(found - x).max() / unit)


def draw(seed):
    rng = np.random.default_rng([seed, 1])
    return {
        "law": str(rng.choice(list(LAWS))),
        "term": str(rng.choice(TERMS)),
        "joined": rng.random() < 0.7,
        "rows": int(rng.choice([0, 1, 5])),
        "mirrored": rng.random() < 0.25,
        "as_loss": rng.random() < 0.25,
        "seed": seed,
    }


if __name__ == "__main__":
    for case in map(draw, range(*map(int, sys.argv[1].split(":")))):
        result, error = solve_planted(**case)
        if not (result.converged and error < 1e-3):
            print(case, result.status, f"{error:.1e}", result.counts.grad_f, result.message[:60])
