"""The baselines and the rules of the comparison in asv_benchmarks/."""

import gzip
import importlib
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from paths import ROOT

from saddleslide import gallery

SUITE = ROOT / "asv_benchmarks"
if not SUITE.is_dir():
    pytest.skip("the benchmarks are only in the repository", allow_module_level=True)
pytest.importorskip("skfem")

from benchmarks import accuracy, cases, cones, generated, loops, pictures, programs, warm  # noqa: E402
from comparison import baselines, qp, quadratics, race  # noqa: E402
from qp_cases import SCRIPT, maros  # noqa: E402


def mild(name):
    affine = {"bilinear": (None, None), "affine_constraints": (2, None)}
    return quadratics.dense(name, *affine.get(name, (2, 2)), 8, size=12)


@pytest.mark.parametrize(
    ("method", "name"),
    [(m, n) for m in baselines.BASELINES for n in gallery.CLASSES if baselines.applies(m, mild(n))],
)
def test_baselines_converge_to_the_direct_solution(method, name):
    data = mild(name)
    K = np.block([[data.P, data.B.T], [-data.B, data.Q]])
    exact = np.linalg.solve(K, -np.r_[data.p, data.q])
    iterates = zip(
        range(10_000), baselines.BASELINES[method](baselines.Oracles(data)), strict=False
    )
    assert any(np.linalg.norm(np.concatenate(z) - exact) < 1e-7 for _, z in iterates)


def test_chebyshev_papc_separates_gradients_from_products():
    def calls(root_x, root_xy):
        data = quadratics.dense("affine_constraints", root_x, None, root_xy, size=20)
        counts, reached = baselines.calls_to_reach("chebyshev_papc", data, 1e-6, 20_000)
        assert reached
        return counts

    easy, hard_B, hard_f = calls(5, 25), calls(5, 250), calls(20, 100)
    assert hard_B.grad_f < 1.5 * easy.grad_f and hard_B.matvec < 15 * easy.matvec
    assert hard_f.grad_f < 6 * easy.grad_f  # 16 times without acceleration


def test_apdg_is_accelerated():
    def gradients(root):
        data = quadratics.dense("both_strongly_convex", root, 3, 3, size=20)
        counts, reached = baselines.calls_to_reach("apdg", data, 1e-6, 20_000)
        assert reached
        return counts.grad_f

    assert gradients(40) < 6 * gradients(10)  # 16 times without acceleration


@pytest.mark.parametrize(
    ("method", "products"), [("primal_dual", 2), ("optimistic_gradient", 2), ("apdg", 4)]
)
def test_a_run_that_gives_up_says_so(method, products):
    counts, reached = baselines.calls_to_reach(method, mild("bilinear"), 1e-8, 20)
    assert (counts.grad_f, counts.grad_g, counts.matvec, reached) == (20, 20, 20 * products, False)


@pytest.mark.parametrize("needed", [3e-2, 4e-5, 1e-6, 7e-10])
def test_the_ladder_finds_the_loosest_rung(needed):
    tol = accuracy.loosest_tolerance(lambda tol: tol <= needed, 1e-6)
    assert tol <= needed < tol * 10 ** (1 / 8)


def test_the_ladder_ends():
    assert accuracy.loosest_tolerance(lambda tol: False, 1e-6) is None
    assert accuracy.loosest_tolerance(lambda tol: True, 1e-6) == pytest.approx(0.1)


def test_the_reference_objective_meets_the_dual_bound():
    image = gallery.tv_denoising(16)
    y = image.solve(tol=1e-9).y.reshape(2, -1)
    push = image.B.T @ (y / np.maximum(1, np.hypot(*y) / image.weight)).ravel()
    bound = push @ image.b - push @ push / 2
    assert -1e-12 <= accuracy.best_objective(image, 1e-6) / bound - 1 <= 1e-6


def test_missing_data_is_named(monkeypatch):
    monkeypatch.delenv("SADDLESLIDE_DATA", raising=False)
    with pytest.raises(cases.Unavailable, match="SADDLESLIDE_DATA"):
        cases.standard("fused_logistic")


def test_libsvm_data_is_found(data_dir, monkeypatch):
    pytest.importorskip("sklearn")
    monkeypatch.setenv("SADDLESLIDE_DATA", str(data_dir))
    assert cases.standard("fused_logistic", 1).A.shape == (49_749, 300)


def test_the_umpire_stops_the_clock_and_the_solver(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(race, "perf_counter", lambda: now[0])

    def solver(workload, report):
        now[0] += 5  # set-up
        for step in range(1, 100):
            now[0] += 1
            report(lambda step=step: (2.0**-step, None))

    def judge(x, y):
        now[0] += 1000
        return x

    course = race.Course(None, judge, 1e-3)
    whole, cut = (race.run_stepping(solver, course, limit) for limit in (100, 8.5))
    assert (whole.seconds, whole.reached) == (15, True)
    assert (cut.seconds, cut.reached) == (9, False)


def test_a_sealed_peer_is_cut_off_and_a_crash_is_reported():
    pytest.importorskip("osqp")
    program = gallery.random_qp(3000)
    course = race.Course(program, program.error, 1e-6)
    late = race.run_sealed(qp.load_osqp, course, 1e-9)
    assert (late.seconds, late.reached) == (1e-9, False)
    assert "exit code 3" in race.run_sealed(partial(os._exit, 3), course, 1).note


@pytest.mark.parametrize("name", [name for name in cases.CASES if name != "fused_logistic"])
def test_every_peer_reaches_the_target(name, monkeypatch):
    for package in "pyamg", "pyproximal", "osqp", "scs", "piqp", "clarabel", "sklearn":
        pytest.importorskip(package)
    monkeypatch.setattr(race, "_MOST_REPEATS", 0)
    try:
        workload, target = cases.standard(name, 0.003), cases.CASES[name].target
    except cases.Unavailable as reason:
        pytest.skip(str(reason))
    course = race.Course(workload, accuracy.judge_of(workload, target), target)
    assert race.run_ours(workload.solve, course).reached
    for peer in importlib.import_module("comparison.roster").PEERS[name]:
        if peer.run is race.run_stepping:
            assert peer.run(peer.solver, course, 20).reached, peer.name
        elif peer.needs == "scipy" and peer.name != "scikit-learn, lbfgs":  # That one stalls.
            assert course.judge(*peer.solver()(workload, 1e-8)) <= target, peer.name


@pytest.mark.parametrize("name", warm.SEQUENCES)
def test_warm_sequences_give_the_cold_answers_for_fewer_calls(name):
    sequence = warm.SEQUENCES[name](0.05)
    cold, hot = list(sequence.cold()), list(sequence.warm())
    for one, other in zip(cold, hot, strict=True):
        assert np.linalg.norm(one.x - other.x) <= 0.05 * np.linalg.norm(one.x)
    assert warm.total_calls(hot) < warm.total_calls(cold) / 2


@pytest.mark.parametrize("solver", loops.SOLVERS)
@pytest.mark.parametrize("name", loops.LOOPS)
def test_every_solver_gets_every_program_of_a_loop_right(name, solver):
    pytest.importorskip(solver)
    own = loops.loop(name, 0.02)
    points = loops.SOLVERS[solver](own)()
    assert own.worst_error(points) <= loops.ACCURACY < own.worst_error(points[::-1])


@pytest.mark.parametrize("kind", generated.KINDS)
def test_generated_programs_have_their_size_and_an_optimum(kind):
    pytest.importorskip("clarabel")
    program = generated.generate(kind, 0.004)
    assert 3000 < program.A.nnz < 5000
    answer = qp.prepare_clarabel(program)()
    assert answer.claim == "solved" and programs.error(program, answer.x, answer.y) < 1e-5
    assert (generated.generate(kind, 0.004).A != program.A).nnz == 0
    assert (generated.generate(kind, 0.004, seed=1).A != program.A).nnz > 0


@pytest.mark.parametrize("name", pictures.PICTURES)
def test_a_picture_solves_the_model_that_judges_it(name):
    model = pictures.picture(name, 0.0005)
    result = model.solve(tol=1e-5)
    assert result.converged and model.objective(result.x) == pytest.approx(result.objective)
    steps = pictures.certification(model, result, np.inf)
    assert 0 < steps.reached <= steps.certified


def test_a_setting_that_highs_refuses_is_an_error():
    pytest.importorskip("highspy")
    with pytest.raises(ValueError, match="refuses solver=guess"):
        qp.prepare_highs(generated.generate("covering", 0), solver="guess")()


# max −x₀ − x₁ − x₂ − x₃ + 7 with x₀ ≥ ‖(3, 4)‖, 2 x₁ · 1 ≥ 4², x₂ ≥ 2 exp(2/2) and x₃^¼ 16^¾ ≥ 16.
CBF = """# a comment
VER\n3\n\nOBJSENSE\nMAX\n\nPOWCONES\n1 2\n2\n1.0\n3.0\n
VAR\n4 2\nL+ 1\nF 3\n\nCON\n13 5\nQ 3\nQR 3\nEXP 3\n@0:POW 3\nL- 1\n
OBJACOORD\n4\n0 -1\n1 -1\n2 -1\n3 -1\n\nOBJBCOORD\n7\n
ACOORD\n5\n0 0 1\n3 1 1\n6 2 1\n9 3 1\n12 0 1\n
BCOORD\n9\n1 3\n2 4\n4 1\n5 4\n7 2\n8 2\n10 16\n11 16\n12 -9
"""
# min x₁ + x₂ with [[x₁, 2], [2, x₂]] semidefinite and x₁ ≥ 4.
SDPA = """"a comment
2 = mDIM\n2 = nBLOCK\n{2, -1}\n1.0, 1.0
0 1 1 2 -2\n1 1 1 1 1\n2 1 2 2 1\n0 2 1 1 4\n1 2 1 1 1
"""


@pytest.mark.parametrize(
    ("name", "text", "solution"),
    [("a.cbf.gz", CBF, [5, 8, 2 * np.e, 16]), ("a.dat-s.gz", SDPA, [4, 1])],
    ids=["cbf", "sdpa"],
)
def test_cone_files_are_read_posed_and_judged(tmp_path, name, text, solution):
    pytest.importorskip("cvxpy")
    (tmp_path / name).write_bytes(gzip.compress(text.encode()))
    program = cones.read(tmp_path / name)
    x, claim = cones.posed(program, "CLARABEL")()
    assert claim == "solved" and x == pytest.approx(solution, abs=1e-4)
    assert cones.error(program, np.array(solution), sum(solution)) < 1e-12
    assert cones.error(program, x, 1.01 * sum(solution)) > 1e-3
    for outside in solution - 0.1 * np.eye(len(x)):
        assert cones.error(program, outside, outside.sum()) > 1e-4


@pytest.mark.parametrize(
    ("old", "new", "cause"), [("OBJBCOORD", "INT", "section INT"), ("EXP 3", "EXP* 3", "cone EXP")]
)
def test_what_the_cbf_reader_does_not_know_is_refused(tmp_path, old, new, cause):
    (tmp_path / "a.cbf").write_text(CBF.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        cones.read(tmp_path / "a.cbf")


def test_the_mean_is_against_the_best_peer_of_each_file():
    times = {"saddleslide": {"a": 1, "b": 2}, "one": {"a": 2, "c": 1}, "two": {"a": 4, "b": 16}}
    assert maros.speed_up(times, "ab", 20) == pytest.approx(4)
    assert maros.speed_up(times, "abc", 16) == pytest.approx(1)


def test_the_script_finds_a_false_status_on_a_cone_program(tmp_path):
    pytest.importorskip("cvxpy")
    distance = "VER\n3\nOBJSENSE\nMIN\nVAR\n1 1\nF 1\nCON\n3 1\nQ 3\nOBJACOORD\n1\n0 1\n"
    for name in "right", "wrong":
        (tmp_path / f"{name}.cbf").write_text(f"{distance}ACOORD\n1\n0 0 1\nBCOORD\n2\n1 3\n2 4\n")
    (tmp_path / "optimal.csv").write_text("file,optimum\nright.cbf,5\nwrong.cbf,4\n")
    command = [sys.executable, SCRIPT, tmp_path, "--seconds", "1000", "--peers"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 1 and "solved 1 of 2; false statuses: wrong (solved)" in run.stdout
