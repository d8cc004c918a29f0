from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import sesync_py
from sesync_py.cli.summary import solution_summary
from sesync_py.estimation.goodness_of_fit import fit_of
from sesync_py.graph.pose_graph import contents_of
from sesync_py.limits import Reason

pytestmark = pytest.mark.usefixtures("graph")

EDGE = "EDGE_SE2 {} {} {} 0 0 100 0 0 100 0 100\n"


def lines_of(path):
    return Path(path).read_text().splitlines()


def test_json_holds_the_library_s_result(sesync, graph):
    outcome, solution = sesync("solve g.g2o --json"), sesync_py.solve(graph)
    record = outcome.json
    assert (outcome.code, outcome.err) == (0, "")
    assert record.pop("seconds").keys() == {"read", "solve", "verify"}
    assert [level["rank"] for level in record.pop("levels")] == [2]
    assert record == {
        "status": "certified",
        "reason": None,
        "evidence": "cholesky",
        "exact_fit": False,
        "cost": "isotropic",
        "fit": {
            "chi2": pytest.approx(sesync_py.chi2(graph, solution.poses)),
            "degrees_of_freedom": 3 * (len(graph) - 149),
        },
        "objective": pytest.approx(solution.objective),
        "lower_bound": pytest.approx(solution.lower_bound),
        "gap": pytest.approx(solution.gap, rel=0.1),
        "gap_reasons": [],
        "dimension": 2,
        "poses": 150,
        "landmarks": 0,
        "measurements": len(graph),
        "components": 1,
        "rank": 2,
        "warnings": [],
    }


def test_the_summary_says_which_cost_is_certified(sesync):
    summary = sesync("solve g.g2o").out
    assert "certified: these poses are the global optimum of the isotropic cost (not chi-squared)" in summary
    assert "--refine" not in summary
    assert "estimate" not in summary


def test_chi2_is_advised_only_where_it_would_fall_markedly(sesync):
    Path("a.g2o").write_text("EDGE_SE2 0 1 1 0 0 1000 0 0 1 0 10\nEDGE_SE2 0 1 2 1 0 1 0 0 1000 0 10\n")
    assert "Add --cost chi2" in sesync("solve a.g2o").out
    assert "Add --cost chi2" not in sesync("solve a.g2o --cost chi2").out + sesync("solve g.g2o").out


@pytest.mark.parametrize(
    ("name", "advised"), [("MIT", True), ("manhattan", True), ("sphere2500", True), ("kitti_05", False)]
)
def test_chi2_is_advised_on_public_graphs_where_it_falls_by_a_tenth(sesync, datasets, name, advised):
    assert ("Add --cost chi2" in sesync("solve", datasets / f"standard/{name}.g2o").out) == advised


def test_the_summary_gives_chi2_its_freedom_and_whose_it_is(sesync, graph):
    freedom = 3 * (len(graph) - 149)
    assert f" on {freedom} degrees of freedom, as g2o defines it" in sesync("solve g.g2o").out
    assert "optimum of chi-squared, as GTSAM defines it" in sesync("solve g.g2o --cost chi2 --convention gtsam").out


def test_chi2_combines_with_the_other_options_and_its_files_pass_the_audit(sesync, false_lines):
    outcome = sesync(
        "solve f.g2o --cost chi2 --robust --covariances 5 --plot p.png -o o.g2o --certificate c.json --json"
    )
    record, audit = outcome.json, sesync("audit f.g2o o.g2o c.json --json").json
    assert (outcome.code, outcome.err, len(record["covariances"]), len(record["rejected"])) == (
        0,
        "",
        1,
        len(false_lines),
    )
    assert record["objective"] == pytest.approx(record["fit"]["chi2"]) == audit["objective"]
    assert (record["cost"], audit["cost"], audit["valid"]) == ("chi2", "chi2", True)


def test_a_proof_for_repaired_matrices_says_so(sesync):
    Path("r.g2o").write_text("EDGE_SE2 0 1 1 0 0 1 0 5 1 0 1\nEDGE_SE2 0 1 2 1 0.1 1 0 0 1 0 1\n")
    for command in ("solve r.g2o --cost chi2 -o o.g2o --certificate c.json", "audit r.g2o o.g2o c.json"):
        outcome = sesync(command)
        assert outcome.code == 0
        assert "is for the repaired ones" in outcome.out


def test_a_yes_from_lanczos_that_was_factored_is_not_called_an_estimate(sesync):
    outcome = sesync("solve g.g2o --verifier lanczos --tolerance 1e-3")
    assert outcome.code == 0
    assert "estimate" not in outcome.out


def test_an_exact_fit_is_called_that_and_no_more(sesync):
    sesync("generate torus --poses 50 --sigma-rotation 0 --sigma-translation 0 -o exact.g2o")
    for command in ("solve exact.g2o --certificate c.json", "certify exact.g2o", "audit exact.g2o exact.g2o c.json"):
        outcome = sesync(command)
        assert outcome.code == 0
        assert "an exact fit" in outcome.out
        assert "optimum" not in outcome.out
        assert sesync(command, "--json").json["exact_fit"] is True


def test_robust_is_advised_only_where_there_are_closures(sesync, cases):
    sesync("generate --from g.g2o --false-closures 0.5 -o f.g2o")
    with_closures, without = sesync("solve f.g2o").out, sesync("solve", cases / "two_anchors.g2o").out
    assert "bounded:" in with_closures
    assert "bounded:" in without
    assert "--robust" in with_closures
    assert "--robust" not in without


@pytest.mark.parametrize("reason", [None, *get_args(Reason)])
def test_an_unproven_result_is_explained_and_never_called_optimal(graph, reason):
    solution = replace(sesync_py.solve(graph), status="stopped" if reason else "bounded", reason=reason)
    summary = "\n".join(
        solution_summary(
            "g", contents_of(graph), solution, fit_of(contents_of(graph), solution.poses, None), robust=False
        )
    )
    assert f"\n{solution.status}: " in summary
    assert "may not be optimal" in summary
    assert "certified" not in summary


def test_a_time_limit_still_writes_poses_and_exits_3(sesync):
    outcome = sesync("solve g.g2o --max-seconds 0 -o out.tum --json")
    assert (outcome.code, outcome.json["status"], outcome.json["reason"]) == (3, "stopped", "time_limit")
    assert len(lines_of("out.tum")) == 150


def test_options_reach_the_solver(sesync, graph):
    record = sesync("solve g.g2o --json --convention g2o --rotation-only --init random --seed 3 --rank 4").json
    assert record["objective"] == pytest.approx(sesync_py.solve(graph, convention="g2o", rotation_only=True).objective)
    assert record["levels"][0]["rank"] == 4


def test_poses_on_stdout_push_the_summary_to_stderr(sesync):
    outcome = sesync("solve g.g2o -o - --format kitti")
    assert np.loadtxt(outcome.out.splitlines()).shape == (150, 12)
    assert "certified:" in outcome.err


def test_the_input_can_be_solved_in_place(sesync):
    assert sesync("certify g.g2o").code == 3
    assert sesync("solve g.g2o -o g.g2o").code == 0
    assert sesync("certify g.g2o").code == 0


def test_warnings_go_to_stderr_and_into_json(sesync):
    Path("two.g2o").write_text(EDGE.format(0, 1, 1) + EDGE.format(5, 6, 1))
    outcome = sesync("solve two.g2o --json")
    (warning,) = outcome.json["warnings"]
    assert "2 components" in warning
    assert outcome.err == f"warning: {warning}\n"


def test_refined_poses_are_written_and_not_called_certified(sesync):
    outcome = sesync("solve g.g2o --refine -o refined.g2o --certificate c.json")
    assert "certified: the poses before refinement" in outcome.out
    assert "No proof covers the refined poses" in outcome.out
    assert "--certified-output" in outcome.err
    assert sesync("audit g.g2o refined.g2o c.json").code == 3


def test_the_certified_output_passes_an_audit_after_refinement(sesync):
    outcome = sesync("solve g.g2o --refine --certified-output best.g2o --certificate c.json --json")
    assert outcome.json["chi2"]["after"] < outcome.json["chi2"]["before"]
    assert outcome.err == ""
    assert sesync("audit g.g2o best.g2o c.json").code == 0


def test_covariances_are_those_at_the_refined_poses(sesync, graph):
    listed = sesync("solve g.g2o --refine --covariances 90,7-8 --json").json["covariances"]
    expected = sesync_py.marginal_covariances(graph, sesync_py.solve(graph, refine=True).refined.poses, [7, 8, 90])
    assert [entry["id"] for entry in listed] == [7, 8, 90]
    np.testing.assert_allclose([entry["matrix"] for entry in listed], expected, rtol=1e-4, atol=1e-9)
    assert "pose 7 in its own frame (x, y, theta;" in sesync("solve g.g2o --refine --covariances 7").out


@pytest.fixture
def false_lines(sesync):
    count = sesync("generate --from g.g2o --false-closures 0.3 -o f.g2o --json").json["false_closures"]
    total = len(lines_of("f.g2o"))
    return list(range(total - count + 1, total + 1))


def test_false_closures_are_listed_and_commented_out(sesync, graph, false_lines):
    record = sesync("solve f.g2o --robust --refine --covariances 5 -o out.g2o --json").json
    assert [entry["line"] for entry in record["rejected"]] == false_lines
    assert record["measurements"] == len(graph) == len(sesync_py.read("out.g2o"))
    for entry in record["rejected"]:
        assert lines_of("f.g2o")[entry["line"] - 1].startswith(f"EDGE_SE2 {entry['from']} {entry['to']} ")
    clean = sesync("solve g.g2o --refine --covariances 5 --json").json
    np.testing.assert_allclose(record["covariances"][0]["matrix"], clean["covariances"][0]["matrix"], rtol=1e-3)


def test_the_summary_lists_a_few_rejections_and_limits_the_proof(sesync, false_lines):
    summary = sesync("solve f.g2o --robust").out
    assert "not the choice of them" in summary
    assert f"line {false_lines[0]}: " in summary
    assert f"and {len(false_lines) - 5} more" in summary


def test_trusted_lines_are_never_rejected(sesync, false_lines):
    record = sesync(f"solve f.g2o --robust --json --trust-lines {false_lines[0]}-{false_lines[1]}").json
    rejected = {entry["line"] for entry in record["rejected"]}
    assert rejected
    assert rejected.isdisjoint(false_lines[:2])


def test_odometry_is_rejected_only_when_not_trusted_and_its_ids_are_exact(sesync):
    base = 2**64 - 6
    pairs = [(i, j) for i in range(6) for j in range(i + 1, 6)]
    Path("big.g2o").write_text(
        "".join(EDGE.format(base + i, base + j, 2 if (i, j) == (2, 3) else j - i) for i, j in pairs)
    )
    assert 10 not in [entry["line"] for entry in sesync("solve big.g2o --robust --json").json["rejected"]]
    rejected = sesync("solve big.g2o --robust --trust none --json").json["rejected"]
    assert rejected == [{"line": 10, "from": base + 2, "to": base + 3}]


def test_a_plot_is_drawn_whatever_the_graph_is_called(sesync):
    Path("g.g2o").rename("[red]$x_{.g2o")
    assert sesync("solve [red]$x_{.g2o --plot map.png").out.startswith("[red]$x_{.g2o: 2D, 150 poses")
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_a_pose_that_loses_every_edge_has_no_covariance_and_the_others_do(sesync):
    with open("g.g2o", "a") as file:
        file.write("EDGE_SE2 3 900 1 0 0 400 0 0 400 0 2500\nEDGE_SE2 4 900 9 9 2 400 0 0 400 0 2500\n")
    outcome = sesync("solve g.g2o --robust --cost chi2 --covariances 5,900 --json")
    assert (outcome.code, [each["id"] for each in outcome.json["covariances"]]) == (0, [5])
    assert "pose 900 has no covariance" in outcome.err


def test_the_noise_scale_is_reported_and_can_be_set(sesync):
    flags = ["", "--noise-scale auto", "--noise-scale 2.5"]
    assert [sesync(f"solve g.g2o --robust --json {each}").json["noise_scale"] for each in flags] == [1, 1, 2.5]
    assert "at a noise scale of 2.5." in sesync("solve g.g2o --robust --noise-scale 2.5").out
    assert "--robust" in sesync("solve g.g2o --noise-scale 2").error
    assert "auto or a number" in sesync("solve g.g2o --robust --noise-scale loud").error


def test_the_poses_are_written_even_if_they_have_no_finite_covariance(sesync):
    made = sesync_py.generate("torus", 60)
    for key in (3, 40):
        made.graph.add_position_prior(key, made.truth.translations[key], sigma_translation=1)
    sesync_py.write("hinged.g2o", made.graph)
    assert "no finite covariance" in sesync("solve hinged.g2o --cost chi2 --covariances 20 -o out.g2o").error
    assert len(sesync_py.read("out.g2o").poses) == 60
