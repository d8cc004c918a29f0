import os
from pathlib import Path

import pytest

from sesync_py.cli import terminal

pytestmark = pytest.mark.usefixtures("graph")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sovle g.g2o", "No such command"),
        ("solve", "GRAPH"),
        ("solve g.g2o --jsno", "--jsno"),
        ("solve g.g2o --rank two", "--rank"),
        ("solve g.g2o --max-rank 1", "--max-rank must be"),
        ("solve g.g2o --tolerance=nan", "--tolerance must"),
        ("solve g.g2o --verifier magic", "--verifier must be"),
        ("solve g.g2o --convention ceres", "--convention must be"),
        ("solve g.g2o -o out --format csv", "--format must be"),
        ("solve g.g2o --format tum", "needs an output"),
        ("solve g.g2o --covariances 1", "needs --refine"),
        ("solve g.g2o --refine --covariances 1,999", "no pose with id 999"),
        ("solve g.g2o --refine --covariances 18446744073709551616", "takes numbers"),
        ("solve g.g2o --trust none", "needs --robust"),
        ("solve g.g2o --robust --trust all", "odometry-only or none"),
        ("solve g.g2o --robust --inlier-probability 2", "--inlier-probability must"),
        ("solve g.g2o --robust --trust-lines 200-190", "rising ranges"),
        ("solve g.g2o --robust --trust-lines 1", "no measurement on line 1"),
        ("solve absent.g2o -o out.g2o", "absent.g2o"),
        # The input is missing too, so these are found before anything is read.
        ("solve absent.g2o -o nowhere/out.g2o", "cannot be written"),
        ("solve absent.g2o --certificate .", "cannot be written"),
        ("solve absent.g2o --certified-output nowhere/out.g2o", "cannot be written"),
        ("solve absent.g2o --plot nowhere/map.png", "cannot be written"),
        ("solve absent.g2o --plot map.doc", "must end in"),
        ("solve absent.g2o -o same --certificate ./same", "both -o and --certificate"),
        ("solve g.g2o --certificate g.g2o", "would overwrite an input"),
        ("solve g.g2o --certificate -", "only -o"),
        ("certify g.g2o poses.png --plot poses.png", "would overwrite an input"),
        ("certify - -", "only one input"),
        ("verify-matrix g.g2o", "not Matrix Market"),
        ("generate", "either a SHAPE"),
        ("generate torus --from g.g2o", "either a SHAPE"),
        ("generate cube -o out.g2o", "shape must be"),
        ("generate torus -o out.tum", "cannot hold a graph"),
        ("generate --from g.g2o", "--from needs --false-closures"),
        ("generate --from g.g2o --false-closures 0.1 --truth t.g2o", "--truth needs a SHAPE"),
    ],
)
def test_an_error_is_one_line_and_one_json_object_and_touches_no_file(sesync, line, cause):
    before = Path("g.g2o").read_bytes()
    plain, as_json = sesync(line), sesync(line, "--json")
    assert cause in plain.error
    assert plain.out == ""
    assert list(as_json.json) == ["error"]
    assert as_json.error == f"error: {as_json.json['error']}\n"
    assert os.listdir() == ["g.g2o"]
    assert Path("g.g2o").read_bytes() == before


@pytest.mark.parametrize("line", ["solve g.g2o -o -", "certify g.g2o -o /dev/stdout", "generate torus"])
def test_json_does_not_share_stdout(sesync, line):
    assert "both go to stdout" in sesync(line, "--json").json["error"]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_recognised_under_another_name(sesync, link):
    link("g.g2o", "alias.json")
    assert "would overwrite an input" in sesync("solve g.g2o --certificate alias.json").error


@pytest.mark.parametrize("failure", [MemoryError(), ImportError("failed to map segment from shared object")])
def test_running_out_of_memory_is_a_plain_message(sesync, monkeypatch, failure):
    def exhaust(*arguments, **_keywords):
        raise failure

    monkeypatch.setattr("sesync_py.estimation.driver.drive", exhaust)
    assert "memory" in sesync("solve g.g2o").error


@pytest.mark.parametrize("flag", ["--plot", "--certificate", "--bad\x1b[2J"])
def test_control_characters_never_reach_the_terminal(sesync, flag):
    assert sesync("solve g.g2o", flag, "no/\x1b[2J\n.doc").error[:-1].isprintable()


def test_numbers_that_overflowed_are_null_in_json(capsys):
    terminal.show_json({"levels": [{"objective": float("inf")}], "gap": float("nan")})
    assert capsys.readouterr().out == '{"levels": [{"objective": null}], "gap": null}\n'
