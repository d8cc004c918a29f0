import itertools

import numpy as np
import pytest

from sesync_py.formats.decimals import Words


def floats(texts):
    words = Words(" ".join(texts).encode())
    return words.floats(words.starts, words.lengths)


def integers(texts):
    words = Words("\t".join(texts).encode())
    return words.integers(words.starts, words.lengths).tolist()


@pytest.mark.parametrize("style", ["%g", "%.6f", "%+.3e", "%.8E", "%.13g", "%.15g", "%r", "%.0f", "%.25f"])
def test_every_float_is_bit_for_bit_the_one_that_python_reads(style):
    rng = np.random.default_rng(0)
    texts = [style % x for x in (rng.normal(size=5000) * 10.0 ** rng.integers(-30, 30, 5000)).tolist()]
    assert floats(texts).tobytes() == np.array([float(text) for text in texts]).tobytes()


def test_every_short_word_is_accepted_or_refused_as_python_would():
    for length in range(1, 5):
        for text in map("".join, itertools.product("7.e-+x", repeat=length)):
            try:
                expected = float(text)
            except ValueError:
                with pytest.raises(ValueError, match="could not convert"):
                    floats([text, "1e5"])
            else:
                assert floats([text, "1e5"]).tolist() == [expected, 1e5]


@pytest.mark.parametrize("text", ["1e2.5", "1e2.", "1.2.3", "1e2e3", "1_000", "0x10", "1e--2", "1d5"])
def test_malformed_floats_are_refused(text):
    with pytest.raises(ValueError, match=r"could not convert|1_000"):
        floats(["1.5", text])


def test_integers_are_exact_up_to_64_bits():
    numbers = [0, 7, 2**53 + 1, 10**19 - 1, 10**19, 2**64 - 1]
    assert integers(map(str, numbers)) == numbers


@pytest.mark.parametrize("text", [str(2**64), "9" * 21, "-1", "1.0", "1e3"])
def test_other_integers_are_refused(text):
    with pytest.raises(ValueError, match=r"too|digits"):
        integers(["1", text])
