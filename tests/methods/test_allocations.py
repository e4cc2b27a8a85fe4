"""The loops allocate nothing: a long run calls malloc as often as a short one."""

import os
import shutil
import subprocess
import sys

import pytest

COUNTER = """
#include <stddef.h>
extern void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t);
long allocations;
void *malloc(size_t size) { return ++allocations, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return ++allocations, __libc_calloc(count, size); }
"""

SCRIPT = """
import ctypes, sys
import numpy as np
import saddleslide as ss
from saddleslide import gallery

counter = ctypes.c_long.in_dll(ctypes.CDLL(sys.argv[1]), "allocations")
game = ss.Problem(ss.Simplex(), np.random.default_rng(0).normal(size=(90, 80)), ss.Simplex())
for problem in (
    gallery.tv_denoising(70).problem(),
    gallery.tv_tomography(16, angles=9).problem(),
    gallery.stokes_flow(30).problem(),
    gallery.stokes_flow(70).problem(),
    gallery.darcy_flow(15).problem(),
    game,
):
    counts, method = [], "krylov" if problem._folded[1].smooth else "sliding"
    for steps in (1, 1, 100):
        solver = ss.Solver(problem, method=method, threads=2)
        before = counter.value
        solver._engine.core.solve(None, None, 1e-30, steps, float("inf"), 2, None, 0, 0)
        counts.append(counter.value - before)
        assert solver._engine.core.outcome()[2][0] == steps
    print(*counts[1:])
before = counter.value
np.ones(10**5)
assert counter.value > before
"""

RESOLVES = """
import ctypes, sys
import numpy as np
import scipy.sparse as sp
import saddleslide as ss

counter = ctypes.c_long.in_dll(ctypes.CDLL(sys.argv[1]), "allocations")
rng = np.random.default_rng(0)
for n in (30, 600):
    P = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A, q = sp.kron(sp.eye_array(n // 3), [[1.0, 2.0, 1.0]]), rng.normal(size=n)
    solver = ss.QpSolver(P, q, A, l=0.1, u=0.1, lb=-0.2, ub=0.2)
    core, counts = solver._solver._engine.core, []
    for k in range(8):
        solver.update(q=q * (1 + 1e-4 * k))
        for _ in range(2):  # The second call has nothing to do.
            before = counter.value
            core.solve(None, None, 1e-8, 1000, float("inf"), 1, None, 0, 1e9)
            counts.append(counter.value - before)
            assert core.outcome()[0] == 0 and (core.outcome()[2][0] > 0) == len(counts) % 2
    print(*counts[-2:])
"""

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc") or "LD_PRELOAD" in os.environ,
    reason="needs a C compiler and glibc's own malloc",
)


def counts_of(script, tmp_path):
    library = tmp_path / "counter.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=COUNTER, text=True, check=True
    )
    run = subprocess.run(
        [sys.executable, "-c", script, library],
        env=os.environ | {"LD_PRELOAD": str(library)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    return [tuple(map(int, line.split())) for line in run.stdout.splitlines()]


def test_a_resolve_allocates_no_more_than_an_idle_call(tmp_path):
    counts = counts_of(RESOLVES, tmp_path)
    assert len(counts) == 2 and all(busy == idle <= 2 for busy, idle in counts), counts


def test_no_loop_allocates(tmp_path):
    counts = counts_of(SCRIPT, tmp_path)
    assert len(counts) == 6 and all(long <= short for short, long in counts), counts
