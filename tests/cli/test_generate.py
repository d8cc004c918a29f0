from pathlib import Path

import numpy as np

import sesync_py


def test_the_graph_and_its_truth_are_the_library_s(sesync):
    noise = "--sigma-rotation 0.1 --sigma-translation 0.2 --false-closures 0.25"
    record = sesync(f"generate torus --poses 80 --seed 4 {noise} -o t.g2o --truth t.tum --json").json
    made = sesync_py.generate("torus", 80, seed=4, sigma_rotation=0.1, sigma_translation=0.2, false_closures=0.25)
    sesync_py.write("expected.g2o", made.graph)
    assert Path("t.g2o").read_bytes() == Path("expected.g2o").read_bytes()
    assert (np.loadtxt("t.tum")[:, 1:4] == made.truth.translations).all()
    counts = {"poses": 80, "measurements": len(made.graph), "false_closures": len(made.false_closures)}
    assert record == {"dimension": 3, **counts, "warnings": []}


def test_without_an_output_the_graph_goes_to_stdout(sesync, graph):
    assert sesync("generate street --poses 150 --seed 1").out == Path("g.g2o").read_text()


def test_false_closures_are_appended_to_a_file(sesync, graph):
    original, spoilt = Path("g.g2o").read_text(), sesync("generate --from g.g2o --false-closures 0.5").out
    assert spoilt.startswith(original)
    assert len(spoilt) > len(original)
