import numpy as np
import pytest

from sesync_py._core.rows import parse_rows


@pytest.mark.parametrize("form", ["{:.6f}", "{:.0f}", "{:+.12f}", "{!r}", "{:.3e}", "{:.25f}", "{:G}"])
def test_numbers_are_those_of_python_to_the_last_bit(form):
    random = np.random.default_rng(0)
    words = [form.format(value) for value in (random.normal(size=3000) * 10 ** random.uniform(-9, 17, 3000)).tolist()]
    text = "\n".join(f" TAG\t{10**18 + k}  {word} " for k, word in enumerate(words))
    ids, values = parse_rows(text.encode(), len(words), 1, 1)
    assert ids.ravel().tolist() == [10**18 + k for k in range(len(words))]
    assert values.tobytes() == np.array([float(word) for word in words]).tobytes()


@pytest.mark.parametrize(
    "text",
    [
        "",
        "T",
        "T 1",
        "T 1 2 3",
        "T -1 2",
        "T 1.0 2",
        "T 1 .",
        "T 1 -",
        "T 1 2e",
        "T 1 2x",
        "T 1 nan",
        "T 1\n2",
        "T 1 2\n",
        "T 1 2\x00",
        "T 1 1_0",
        f"T {10**19} 2",
    ],
)
def test_anything_irregular_is_left_to_python(text):
    assert parse_rows(text.encode(), 1, 1, 1) is None


def test_random_bytes_are_parsed_as_python_would_or_not_at_all():
    random, parsed = np.random.default_rng(0), 0
    for _ in range(20000):
        text = b"T " + bytes(random.choice(list(b"0123456 .e-\n\xff"), random.integers(8)).tolist())
        if found := parse_rows(text, 1, 1, 1):
            parsed += 1
            assert (found[0][0, 0], found[1][0, 0]) == (int(text.split()[1]), float(text.split()[2]))
    assert parsed > 100
