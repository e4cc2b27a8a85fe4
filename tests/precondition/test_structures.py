"""Finite-element systems, solved from their matrices alone, against direct solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from plain import differences
from scipy.sparse.linalg import aslinearoperator

import saddleslide as ss

fe = pytest.importorskip("skfem")
pytest.importorskip("benchmarks.finite_elements")
from benchmarks.finite_elements import Flow, System, control, darcy, magnet, mesh  # noqa: E402


def taylor_hood(cells=24, grading=1.0, length=1, **options):
    domain = mesh(fe.MeshTri, cells, grading, length)
    return Flow(domain, fe.ElementTriP2(), fe.ElementTriP1(), **options)


def flow(kind, cells, velocity, pressure, **options):
    return Flow(mesh(kind, cells), velocity(), pressure(), **options).system


def raviart_thomas(cells, contrast=1.0):
    return darcy(mesh(fe.MeshTri, cells), fe.ElementTriRT0(), fe.ElementTriP0(), contrast)


def heating(cells, cost=1e-4):
    return control(mesh(fe.MeshTri, cells), fe.ElementTriP2(), cost)


def layers(x):
    return np.where(x[1] < 0.5, 1e6, 1)


def disc(x):
    return np.where(np.hypot(x[0] - 0.5, x[1] - 0.6) < 0.15, 1e4, 1)


# name: (the system, its structure, the most steps)
SYSTEMS = {
    "shuffled": (lambda: taylor_hood().system.shuffled(), "stokes", 70),
    "mirrored": (lambda: taylor_hood().system.mirrored(), "stokes", 70),
    "graded": (lambda: taylor_hood(grading=2).system, "stokes", 80),
    "layers": (lambda: taylor_hood(viscosity=layers).system, "stokes", 90),
    "inclusion": (lambda: taylor_hood(viscosity=disc).system, "stokes", 160),
    "long step": (lambda: taylor_hood(inertia=1e3).system, "stokes", 60),
    "short step": (lambda: taylor_hood(inertia=1e7).system, "stokes", 60),
    "beam": (lambda: taylor_hood(6, length=16, lame=1e4).system, "stokes", 200),
    "quads": (lambda: flow(fe.MeshQuad, 23, fe.ElementQuad2, fe.ElementQuad1), "stokes", 90),
    "bubbles": (lambda: flow(fe.MeshTri, 28, fe.ElementTriMini, fe.ElementTriP1), "stokes", 80),
    "cubics": (lambda: flow(fe.MeshTri, 16, fe.ElementTriP3, fe.ElementTriP2), "stokes", 100),
    "solid": (
        lambda: flow(fe.MeshTet, 6, fe.ElementTetP2, fe.ElementTetP1, lame=1e3).shuffled(),
        "stokes",
        100,
    ),
    "chequerboard": (lambda: raviart_thomas(48, 1e6).shuffled(), "darcy", 60),
    "control": (lambda: heating(33).shuffled(), "control", 50),
    "cheap control": (lambda: heating(33, 1e-10), "control", 50),
}


def assert_matches_the_direct_solution(system, result):
    assert result.converged
    for ours, exact in zip((result.x, result.y), system.direct(), strict=True):
        assert norm(ours - exact) < 1e-4 * norm(exact)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_structure_is_recognised_and_solved(name):
    build, structure, most_steps = SYSTEMS[name]
    system = build()
    result = system.krylov()
    assert_matches_the_direct_solution(system, result)
    assert result.details["preconditioner"] == "multigrid"
    assert result.details["structure"] == structure
    assert result.iterations <= most_steps


@pytest.mark.parametrize(
    ("build", "cells"),
    [
        (lambda n: taylor_hood(n).system, 24),
        (lambda n: taylor_hood(n, viscosity=disc, order=2).system, 24),
        (raviart_thomas, 46),
        (heating, 33),
    ],
)
def test_eight_times_the_unknowns_take_about_the_same_steps(build, cells):
    coarse, fine = (build(n).krylov() for n in (cells, round(cells * 8**0.5)))
    assert fine.converged and fine.iterations <= 1.5 * coarse.iterations


MAGNETS = {
    "tetrahedra": lambda: magnet(mesh(fe.MeshTet, 9)).shuffled(),
    "graded": lambda: magnet(mesh(fe.MeshTet, 9, grading=2)).mirrored(),
    "quads": lambda: magnet(mesh(fe.MeshQuad, 48), fe.ElementQuadN1(), fe.ElementQuad1()),
    "quadratics": lambda: magnet(mesh(fe.MeshTri, 22), fe.ElementTriN2(), fe.ElementTriP2()),
}


@pytest.mark.parametrize("name", MAGNETS)
def test_a_penalty_removes_the_kernel_of_a_curl(name):
    system = MAGNETS[name]()
    result = system.krylov()
    assert_matches_the_direct_solution(system, result)
    assert result.details["structure"] == "magnetic"
    assert result.details["recurrence"] == "penalised_cg"
    assert result.iterations < 0.7 * system.krylov(preconditioner="diagonal").iterations


def test_a_penalty_gives_way_if_the_kernel_is_only_near():
    system = MAGNETS["tetrahedra"]()
    system = system._replace(A=system.A + 0.03 * sp.diags_array(system.A.diagonal()))
    result = system.krylov()
    assert_matches_the_direct_solution(system, result)
    assert result.iterations < 3 * system.krylov(preconditioner="diagonal").iterations


def test_a_kernel_that_the_constraints_miss_is_unbounded():
    A, B, a, b, *_ = MAGNETS["tetrahedra"]()
    result = ss.solve_kkt(A, B[:-5], a, b[:-5], method="krylov")
    d = result.certificate
    assert result.status == "unbounded" and a @ d > 0
    assert norm(A @ d) < 1e-9 * abs(A).max() and norm(B[:-5] @ d) < 1e-9 * abs(B).max()


@pytest.mark.parametrize("method", ["auto", "krylov"])
def test_a_tolerance_below_the_rounding_of_a_stiff_system_soon_stalls(method):
    system = taylor_hood(viscosity=lambda x: disc(x) ** 1.5).system
    result = system.solve(method=method, tol=1e-11, max_iter=2000)
    assert result.status == "stalled" and "beyond rounding" in result.message
    assert system.error(result.x, result.y) < 3 * system.error(*system.direct())


def test_a_coupling_that_is_no_derivative_gets_the_commutator():
    D, eye = differences(70), sp.eye_array(70)
    A = sp.csr_array(sp.kronsum(D.T @ D, D.T @ D) + 1e-3 * sp.kron(eye, eye))
    B = sp.eye_array(4900, format="csr")[:2100]
    system = System(A, B, np.ones(4900), np.sin(np.arange(2100.0)), sp.csr_array((2100, 2100)))
    result = system.krylov()
    assert_matches_the_direct_solution(system, result)
    assert result.details["structure"] == "elliptic" and result.iterations < 100


def test_a_misleading_hint_gives_way():
    system = taylor_hood(8).system
    nonsense = 10 ** np.random.default_rng(0).uniform(-8, 8, len(system.b))
    result = system.krylov(preconditioner=ss.Hints(schur=nonsense))
    assert_matches_the_direct_solution(system, result)
    assert result.details["preconditioner"] == "diagonal"


def test_hints_save_steps_on_a_beam():
    beam = taylor_hood(6, length=16, lame=1e4)
    hints = ss.Hints(near_null=beam.rigid_motions(), schur=beam.pressure_mass)
    result = beam.system.krylov(preconditioner=hints)
    assert_matches_the_direct_solution(beam.system, result)
    assert result.iterations < 0.7 * beam.system.krylov().iterations


@pytest.mark.parametrize(
    ("hints", "error", "message"),
    [
        ({"near_null": np.ones((3, 2))}, ValueError, "needs 2 rows"),
        ({"near_null": [[1, 0], [1, 0]]}, ValueError, "column of zeros"),
        ({"near_null": [1, np.nan]}, ValueError, "near_null contains NaN"),
        ({"schur": np.eye(3)}, ValueError, "must act on y"),
        ({"schur": [1.0, -1.0]}, ValueError, "positive diagonal"),
        ({"schur": [[1.0, 0.5], [0, 1]]}, ValueError, "schur is not symmetric"),
        ({"schur": aslinearoperator(np.eye(2))}, TypeError, "entries can be read"),
    ],
)
def test_a_bad_hint_is_named(hints, error, message):
    with pytest.raises(error, match=message):
        ss.solve_kkt(np.eye(2), np.eye(2), [1, 1], [1, 1], preconditioner=ss.Hints(**hints))


def test_the_preconditioner_outlasts_small_updates():
    system = taylor_hood().system
    problem = ss.Problem(ss.Quadratic(system.A, -system.a), system.B, ss.Linear(system.b))
    solver = ss.Solver(problem, method="krylov", tol=1e-8)
    first = solver.solve()
    for multiple, builds in (1.0, 1), (1.1, 1), (30.0, 2):
        changed = system._replace(A=multiple * system.A, a=np.roll(system.a, 2))
        solver.update(f={"P": changed.A, "q": -changed.a})
        result = solver.solve()
        assert_matches_the_direct_solution(changed, result)
        assert result.details["preconditioner_builds"] == builds
        assert result.iterations <= 1.4 * first.iterations


def test_an_assembled_matrix_gets_the_same_preconditioner():
    A, B, a, b, *_ = taylor_hood().system
    order = np.random.default_rng(0).permutation(len(a) + len(b))
    K = sp.block_array([[A, B.T], [B, None]], format="csr")[order][:, order]
    blocks = ss.split_kkt(K, np.r_[a, b][order])
    result = System(blocks.A, blocks.B, blocks.a, blocks.b, blocks.C).krylov()
    assert result.converged and result.details["structure"] == "stokes"


def test_a_closed_box_with_a_net_source_is_inconsistent():
    stokes = ss.gallery.stokes_flow(50)
    result = ss.solve_kkt(stokes.A, stokes.B, stokes.a, stokes.b + 0.01, method="krylov")
    assert result.status == "infeasible" and result.details["preconditioner"] == "multigrid"
