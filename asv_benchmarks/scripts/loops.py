"""Times loops and batches of small quadratic programs, beside OSQP and PIQP."""

from __future__ import annotations

import argparse
import sys
import timeit
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.loops import ACCURACY, LOOPS, SOLVERS, loop
from comparison import markdown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the programs' number")
    scale = parser.parse_args().scale
    print(markdown.header("loop", *(f"{name}, µs" for name in SOLVERS)))
    for name in LOOPS:
        own, cells = loop(name, scale), []
        for prepare in SOLVERS.values():
            run = prepare(own)
            worst, seconds = own.worst_error(run()), min(timeit.repeat(run, number=1, repeat=5))
            miss = "" if worst <= ACCURACY else f" (error {worst:.0e})"
            cells.append(markdown.rounded(1e6 * seconds / len(own.programs)) + miss)
        print(markdown.row(f"`{name}`", *cells), flush=True)
    print(f"\n{markdown.environment(['osqp', 'piqp'])}")


if __name__ == "__main__":
    main()
