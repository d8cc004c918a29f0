"""GTSAM's symbols: ids whose top byte is a letter, which names a robot or a kind of landmark."""

_INDICES = 2**56


def key_of(letter: str, index: int) -> int:
    return ord(letter) * _INDICES + index


def key_name(key: int) -> str:
    """A symbol as its letter and index, and any other id as a number."""
    letter, index = divmod(int(key), _INDICES)
    return f"{chr(letter)}{index}" if letter < 128 and chr(letter).isalpha() else str(key)
