from pathlib import Path

import numpy as np
import pytest

import sesync_py as sesync

DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize(
    ("name", "shape", "poses", "options"),
    [
        ("torus.g2o", "torus", 570, {"sigma_rotation": 0.04}),
        ("street.g2o", "street", 1500, {}),
        ("street_false_closures.g2o", "street", 1500, {"false_closures": 0.2}),
    ],
)
def test_each_sample_graph_is_what_its_documented_command_makes(name, shape, poses, options):
    flags = "".join(f" --{key.replace('_', '-')} {value}" for key, value in options.items())
    command = f"generate {shape} --poses {poses} --seed 0{flags} -o data/{name}"
    assert command in (DATA / "README.md").read_text(encoding="utf-8")
    stored, made = sesync.read(DATA / name), sesync.generate(shape, poses, **options).graph
    np.testing.assert_array_equal(stored.edges, made.edges)
    np.testing.assert_allclose(stored.poses.translations, made.poses.translations, atol=1e-9)
    assert not stored.warnings
