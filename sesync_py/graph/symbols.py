"""GTSAM's symbols: ids whose top byte is a letter, which names a robot or a kind of landmark."""

import numpy as np

from sesync_py.arrays import Ids

_INDICES = 2**56


def key_of(letter: str, index: int) -> int:
    return ord(letter) * _INDICES + index


def letters_of(keys: Ids) -> Ids:
    """Their codes, or 0 for an id that is no symbol."""
    codes = keys // np.uint64(_INDICES)
    return codes * np.isin(codes, [code for code in range(128) if chr(code).isalpha()])


def key_name(key: int) -> str:
    """A symbol as its letter and index, and any other id as a number."""
    letter, index = divmod(int(key), _INDICES)
    return f"{chr(letter)}{index}" if letter < 128 and chr(letter).isalpha() else str(key)
