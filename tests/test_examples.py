import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs_to_a_certified_answer(path, need, capsys):
    need("gtsam" if "gtsam" in path.stem else "numpy")
    runpy.run_path(str(path), run_name="__main__")
    printed = capsys.readouterr().out
    assert "certified" in printed
    assert not re.search("bounded|stopped", printed)


def test_the_readmes_code_runs(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], names)
    assert names["solution"].certified
