"""Solves a folder of programs, or generated ones, with default options, beside other solvers.

It takes MPS, LP, .mat and .npz files. Each solver runs in a child process, on data that is already
in its form. A point counts if its error, recomputed here, is within the accuracy. A claim of no
solution counts unless another solver's point refutes it; our `infeasible` needs a ray that checks.
A folder of .cbf and .dat-s files goes through CVXPY, and is judged by its optimal.csv.
The exit code is 1 if any status of saddleslide is false.
"""

import argparse
import importlib.util
import multiprocessing
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks import cones, generated
from benchmarks.programs import (
    ACCURACY,
    CONE_ACCURACY,
    error,
    files,
    name_of,
    published_objectives,
    ray_error,
    read,
)
from comparison import qp as solvers

from saddleslide import _core

OURS = "saddleslide"
PEERS = {
    "piqp": solvers.prepare_piqp,
    "highspy": solvers.prepare_highs,
    "clarabel": solvers.prepare_clarabel,
}
ON_REQUEST = {
    "simplex": partial(solvers.prepare_highs, solver="simplex"),
    "ipx": partial(solvers.prepare_highs, solver="ipx", run_crossover="off"),
    "hipo": partial(solvers.prepare_highs, solver="hipo", run_crossover="off"),
    "pdlp": solvers.prepare_pdlp,
}
_CVXPY = solvers.prepare_through_cvxpy
CONE_PEERS = {"clarabel": partial(_CVXPY, solver="CLARABEL"), "scs": partial(_CVXPY, solver="SCS")}
_NO_SOLUTION = ("infeasible", "unbounded")


def serve(pipe, prepare):
    """Sends each answer with the best time of up to five runs within half a second."""
    while True:
        try:
            run, seconds = prepare(pipe.recv()), []
            pipe.send(None)  # The limit counts from here.
            while len(seconds) < 5 and sum(seconds) < 0.5:
                started = time.perf_counter()
                answer = run()
                seconds.append(time.perf_counter() - started)
            pipe.send((answer, min(seconds)))
        except (ValueError, RuntimeError, ImportError) as refusal:
            print(refusal, file=sys.stderr)
            pipe.send(without_a_point(f"raised {type(refusal).__name__}"))


def without_a_point(claim):
    return solvers.Answer(np.empty(0), np.empty(0), claim), np.inf


class Child:
    """One solver's process. It is replaced if it overruns or dies."""

    def __init__(self, prepare):
        self.prepare, self.process = prepare, None

    def solve(self, program, limit):
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, far_end = context.Pipe()
            self.process = context.Process(target=serve, args=(far_end, self.prepare), daemon=True)
            self.process.start()
            far_end.close()
        try:
            self.pipe.send(program)
            if refusal := self.pipe.recv():
                return refusal
            if self.pipe.poll(limit + 2):
                return self.pipe.recv()
            claim = "time_limit"
        except (EOFError, ConnectionError):
            claim = "crashed"
        self.close()
        return without_a_point(claim)

    def close(self):
        if self.process:
            self.process.kill()
            self.process.join()
        self.process = None


def verdicts(qp, answers, accuracy):
    """For each solver, its error and "right", "false" or "unsolved"."""
    errors = {
        name: error(qp, a.x, a.y) if (len(a.y), len(a.x)) == qp.A.shape else np.inf
        for name, a in answers.items()
    }
    proof = answers[OURS].ray if answers[OURS].claim == "infeasible" else None
    # Where a ray checks, a point within the accuracy shows only that the margin is narrow.
    proved = proof is not None and ray_error(qp, proof) <= accuracy
    refuted = not proved and min(errors.values()) <= accuracy
    for name, answer in answers.items():
        if answer.claim not in _NO_SOLUTION:
            # A peer's defaults promise no particular accuracy.
            missed = "false" if (name, answer.claim) == (OURS, "solved") else "unsolved"
            yield name, errors[name], "right" if errors[name] <= accuracy else missed
        elif name == OURS and proof is not None:
            yield name, ray_error(qp, proof), "right" if proved else "false"
        else:
            yield name, np.nan, "false" if refuted else "right"


def cone_verdicts(program, optimum, answers, accuracy):
    """The same, against a published optimum."""
    for name, answer in answers.items():
        size = cones.error(program, answer.x, optimum)
        if answer.claim in _NO_SOLUTION:
            yield name, np.nan, "right" if answer.claim == optimum else "false"
        elif size <= accuracy:
            yield name, size, "right"
        else:
            yield name, size, "false" if (name, answer.claim) == (OURS, "solved") else "unsolved"


def speed_up(times, keys, limit):
    """The geometric mean of the best peer's time over ours. What is unsolved counts as `limit`."""
    peers = [own for name, own in times.items() if name != OURS]
    ratios = [min(own.get(k, limit) for own in peers) / times[OURS].get(k, limit) for k in keys]
    return statistics.geometric_mean(ratios)


def summarise(times, false, count, args):
    for name, own in times.items():
        line = f"{name}: solved {len(own)} of {count}"
        both = [key for key in times[OURS] if key in own]
        if name != OURS and both:
            share = np.median([times[OURS][key] / own[key] for key in both])
            mean = speed_up({OURS: times[OURS], name: own}, both, args.seconds)
            line += (
                f"; {OURS} takes {share:.2f} of its time (median of {len(both)}), "
                f"and is {mean:.2f} times as fast in the geometric mean"
            )
        print(f"{line}; false statuses: {', '.join(false[name]) or 'none'}")
    by_peers = {key for name, own in times.items() if name != OURS for key in own}
    for keys, which in (
        (by_peers & times[OURS].keys(), "that both solve"),
        (by_peers | times[OURS].keys(), "that either solves, with the limit for the other"),
    ):
        if keys and len(times) > 1:
            print(
                f"{OURS} is {speed_up(times, keys, args.seconds):.2f} times as fast as the best "
                f"peer of each file, in the geometric mean of the {len(keys)} {which}"
            )
    print(f"to {args.accuracy:g}, within {args.seconds:g} s each")


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", type=Path, nargs="?")
    source.add_argument(
        "--generate", type=float, metavar="SCALE", help="programs with so many million nonzeros"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the generated programs")
    parser.add_argument("--seconds", type=float, default=3.0)
    parser.add_argument("--accuracy", type=float, help="default: 1e-6, and for cones 1e-4")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--memory-limit", type=float, help="0: no factor and no working set")
    parser.add_argument("--no-presolve", action="store_true", help="in saddleslide")
    parser.add_argument("--no-peer-presolve", action="store_true", help="in HiGHS")
    parser.add_argument(
        "--peers",
        nargs="*",
        choices=PEERS | ON_REQUEST | CONE_PEERS,
        help=f"default: those installed of {', '.join(PEERS)}; for cones, {', '.join(CONE_PEERS)}",
    )
    parser.add_argument("--only", nargs="+", metavar="NAME")
    return parser, parser.parse_args()


def children_for(args, conic):
    """Raises a KeyError with the name of a peer that does not take this kind of program."""
    usual, prepare = (CONE_PEERS, _CVXPY) if conic else (PEERS, solvers.prepare_saddleslide)
    options = {"method": args.method, "threads": args.threads, "time_limit": args.seconds}
    options |= {"memory_limit": args.memory_limit, "presolve": not args.no_presolve}
    children = {OURS: Child(partial(prepare, **options))}
    for name in filter(importlib.util.find_spec, usual) if args.peers is None else args.peers:
        prepare = (usual if conic else usual | ON_REQUEST)[name]
        if name == "pdlp":
            prepare = partial(prepare, threads=args.threads or _core.default_threads())
        elif args.no_peer_presolve and getattr(prepare, "func", prepare) is solvers.prepare_highs:
            prepare = partial(prepare, presolve="off")
        children[name] = Child(prepare)
    return children


def sources(args):
    """A function for each name that gives the program and its constant; and if they are conic."""
    if args.folder is None:
        return {
            kind: lambda kind=kind: (generated.generate(kind, args.generate, args.seed), 0.0)
            for kind in generated.KINDS
        }, False
    if paths := files(args.folder):
        return {name_of(path): partial(read, path) for path in paths}, False
    paths = files(args.folder, cones.ENDINGS)
    return {name_of(path): lambda path=path: (cones.read(path), 0.0) for path in paths}, True


def main():
    parser, args = arguments()
    loaders, conic = sources(args)
    loaders = {key: load for key, load in loaders.items() if not args.only or key in args.only}
    if not loaders:
        parser.error(f"no matching program in {args.folder or ', '.join(generated.KINDS)}")
    optima = cones.published_optima if conic else published_objectives
    published = optima(args.folder) if args.folder else {}
    if conic and (missing := loaders.keys() - published.keys()):
        parser.error(f"optimal.csv must give the optimum of {min(missing)}")
    args.accuracy = args.accuracy or (CONE_ACCURACY if conic else ACCURACY)
    try:
        children = children_for(args, conic)
    except KeyError as peer:
        parser.error(f"the peer {peer} is not for this kind of program")
    times, false = {name: {} for name in children}, {name: [] for name in children}

    width = max(12, *map(len, loaders))
    print(f"{'problem':<{width}}{'n':>9}{'m':>9}", *(f"  {name:<34}" for name in children))
    for key, load in loaders.items():
        program, constant = load()
        runs = {name: child.solve(program, args.seconds) for name, child in children.items()}
        answers = {name: answer for name, (answer, _) in runs.items()}
        x, note = answers[OURS].x, answers[OURS].note
        if conic:
            m, n = sum(len(own.b) for own in program.cones), len(program.c)
            judged = cone_verdicts(program, published[key], answers, args.accuracy)
        else:
            (m, n), judged = program.A.shape, verdicts(program, answers, args.accuracy)
            if key in published and len(x):
                excess = x @ (program.P @ x) / 2 + program.q @ x + constant - published[key]
                off = abs(excess) / (1 + abs(published[key] - constant))
                note += f", {off:.0e} off the published"
        cells = []
        for name, size, verdict in judged:
            answer, seconds = runs[name]
            if verdict == "right" and seconds <= args.seconds:
                times[name][key] = seconds
            if verdict == "false":
                false[name].append(f"{key} ({answer.claim})")
            cells.append(f"  {answer.claim[:16]:<16}{seconds:>8.4f} s{size:>8.0e}")
        print(f"{key:<{width}}{n:>9}{m:>9}", *cells, f" {note}", flush=True)
    for child in children.values():
        child.close()
    summarise(times, false, len(loaders), args)
    return 1 if false[OURS] else 0


if __name__ == "__main__":
    sys.exit(main())
