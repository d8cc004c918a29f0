from pathlib import Path

import numpy as np
import pytest

import sesync_py


def test_the_optimum_is_certified_in_any_format(sesync, graph):
    sesync("solve g.g2o -o best.kitti")
    outcome = sesync("certify g.g2o best.kitti")
    assert outcome.code == 0
    assert "certified: the given poses" in outcome.out


def test_the_graph_s_own_poses_are_judged_and_better_ones_written(sesync, graph):
    outcome = sesync("certify g.g2o -o best --format tum --plot where.svg --json")
    record = outcome.json
    assert (outcome.code, record["status"]) == (3, "suboptimal")
    assert record["objective"] > record["best_objective"] == pytest.approx(sesync_py.solve(graph).objective)
    assert record["distance"].keys() == {"translation_rms", "translation_max", "rotation_max_degrees"}
    assert "<svg" in Path("where.svg").read_text()
    assert sesync("certify g.g2o best").code == 0


def test_refinement_shows_that_a_chi2_optimum_is_as_good_as_ours(sesync, graph):
    sesync("solve g.g2o --refine -o theirs.g2o")
    chi2 = sesync("certify g.g2o theirs.g2o --refine --json").json["chi2"]
    assert chi2["given"] == pytest.approx(chi2["after"])
    assert "equally good" in sesync("certify g.g2o theirs.g2o --refine").out
    assert "ours are better" in sesync("certify g.g2o --refine").out


def test_a_search_that_was_cut_short_claims_no_optimum(sesync, graph):
    outcome = sesync("certify g.g2o --max-seconds 0")
    assert outcome.code == 3
    assert "certified" not in outcome.out


def test_positions_are_not_compared_when_only_rotations_count(sesync, graph):
    summary = sesync("certify g.g2o --rotation-only").out
    assert "rotations differ" in summary
    assert "positions differ" not in summary


@pytest.mark.parametrize(
    ("name", "verdict"),
    [*((name, "optimal") for name in ("intel", "manhattan", "sphere2500")), ("MIT", "local_minimum")],
)
def test_gtsam_s_right_answers_pass_the_gate_and_its_stuck_ones_do_not(sesync, datasets, need, name, verdict):
    gtsam, path = need("gtsam"), datasets / f"standard/{name}.g2o"
    answer = gtsam.LevenbergMarquardtOptimizer(*gtsam.readG2o(str(path), name == "sphere2500")).optimize()
    gtsam.writeG2o(gtsam.NonlinearFactorGraph(), answer, "theirs.g2o")
    outcome = sesync("certify --cost chi2 --convention gtsam --tolerance 0.01 --json", path, "theirs.g2o")
    assert (outcome.code, outcome.json["verdict"]) == (0 if verdict == "optimal" else 3, verdict)
    isotropic = sesync("certify", path, "theirs.g2o").out
    assert f"\n{verdict.replace('optimal', 'unconverged')}: " in isotropic
    assert "--cost chi2" in isotropic


def test_the_optimum_printed_to_six_digits_is_unconverged_and_passes_at_a_hundredth(sesync):
    sesync("generate street --poses 2000 --sigma-translation 0.001 -o long.g2o")
    sesync("solve long.g2o --cost chi2 -o exact.tum")
    np.savetxt("six.tum", np.loadtxt("exact.tum"), "%.6g")
    assert "Try --tolerance 0.01" in sesync("certify long.g2o six.tum --cost chi2").out
    assert sesync("certify long.g2o six.tum --cost chi2 --tolerance 0.01").code == 0


def test_the_right_map_is_not_called_stuck_when_false_closures_fold_ours(sesync):
    sesync("generate street --poses 200 --false-closures 0.2 -o spoiled.g2o --truth truth.tum")
    summary = sesync("certify spoiled.g2o truth.tum").out
    assert "--robust" in summary
    assert "stuck" not in summary


@pytest.mark.parametrize("flags", ["", "--cost chi2", "--refine", "--cost chi2 --json"])
def test_the_optimum_of_another_cost_is_not_blamed_without_naming_that(sesync, cases, flags):
    ceres = sesync(f"certify {flags}", cases / "files/ceres_diag.g2o", cases / "files/ceres_diag.txt").out
    kernels = sesync(f"certify {flags}", cases / "files/hdl.g2o").out
    for summary in (ceres, kernels):
        assert "may be the optimum of their solver's own cost" in summary
    assert "Ceres" in ceres
    assert "GTSAM 4.2" in ceres
    assert "minimised another cost: it put a robust kernel or a switch on 1 measurement (first: line 16)" in kernels


def test_a_change_of_frame_is_reported(sesync, cases):
    outcome = sesync("certify --cost chi2", cases / "files/rtab.g2o", cases / "files/rtab_f1.txt")
    assert outcome.code == 0
    assert "optical frame" in outcome.err


def test_a_file_solved_under_a_convention_is_judged_under_it_with_no_flag(sesync, graph):
    solved = sesync("solve g.g2o --cost chi2 --convention gtsam -o out.g2o --json").json
    judged = sesync("certify out.g2o --cost chi2 --json").json
    assert (judged["verdict"], judged["objective"]) == ("optimal", pytest.approx(solved["objective"], rel=1e-9))
