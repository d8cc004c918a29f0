"""Decimal text to numbers, a character of every word at a time. On short numbers this beats strtod severalfold.

Results are correctly rounded: an integer below 2⁵³ and a power of ten up to 10²² are both exact as floats, so their
product or quotient is rounded only once. Every other word goes to `float`.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sesync_py.arrays import Floats, Ids, Ints, Mask

_POWERS = np.array([float(10**power) for power in range(23)])
_EXACT_FLOAT, _EXACT_ID = 15, 19  # digits that always fit in 53 bits, and in 64
_LONGEST_WORD = 64


class _Decimal(NamedTuple):
    """What the words hold up to their first character that is no part of [sign] digits [. digits]."""

    digits: Ids
    """As one integer, with no sign or point."""
    places: Ints
    negative: Mask
    length: Ints
    """0 where there is no digit, or a second point."""


class Words:
    """The words of an ASCII text. Methods take the starts and lengths of some, and raise ValueError for a bad one."""

    def __init__(self, text: bytes) -> None:
        self._chars = chars = np.frombuffer(b" " + text + b" " * (_LONGEST_WORD + 1), np.uint8)
        space = chars == ord(" ")
        space |= chars == ord("\n")
        space |= chars == ord("\t")
        borders = np.flatnonzero(space[1:] != space[:-1])
        self.starts: Ints = borders[::2] + 1
        self.lengths: Ints = borders[1::2] - borders[::2]

    def integers(self, starts: Ints, lengths: Ints) -> Ids:
        """Plain digits, below 2⁶⁴."""
        longest = int(lengths.max())
        if longest > _EXACT_ID + 1:
            raise ValueError("too long")
        values, inside = self._columns(starts, longest) - np.uint8(ord("0")), np.arange(longest)[:, None] < lengths
        if (inside & (values > 9)).any():
            raise ValueError("not plain digits")
        if longest > _EXACT_ID and max(map(int, _as_bytes(self._texts(starts, lengths)))) >= 2**64:
            raise ValueError("too large")
        return _horner(values, inside)

    def floats(self, starts: Ints, lengths: Ints) -> Floats:
        single = self._chars.take(starts) - np.uint8(ord("0"))
        values = single.astype(float)
        # Half the words of a typical file are "0", and half those of a file at full precision are too long.
        pending = (lengths > 1) | (single > 9)
        if (short := np.flatnonzero(pending & (lengths <= _EXACT_FLOAT))).size:
            values[short], pending[short] = self._short_floats(starts[short], lengths[short])
        if (rest := np.flatnonzero(pending)).size:
            texts = self._texts(starts[rest], lengths[rest])
            if (texts == ord("_")).any():
                raise ValueError("only Python writes 1_000")
            values[rest] = np.fromiter(map(float, _as_bytes(texts)), float, len(rest))
        return values

    def _short_floats(self, starts: Ints, lengths: Ints) -> tuple[Floats, Mask]:
        """The values, and which of them are wrong and need `float` after all."""
        front = self._decimal(starts, int(lengths.max()))
        values = front.digits.view(np.int64) / _POWERS.take(front.places)
        wrong = front.length != lengths
        if (rows := np.flatnonzero(wrong)).size:
            marks = starts[rows] + front.length[rows]
            left = lengths[rows] - front.length[rows] - 1
            back = self._decimal(marks + 1, max(int(left.max()), 1))
            powers = back.digits.view(np.int64) * np.where(back.negative, -1, 1) - front.places[rows]
            scales = _POWERS.take(abs(powers), mode="clip")
            values[rows] = np.where(powers < 0, front.digits[rows] / scales, front.digits[rows] * scales)
            marked = (self._chars[marks] | 0x20 == ord("e")) & (front.length[rows] > 0)
            whole = (back.length == left) & (left > 0) & (back.places == 0) & (self._chars[marks + left] != ord("."))
            wrong[rows] = ~(marked & whole & (abs(powers) < len(_POWERS)))
        return np.copysign(values, 0.5 - front.negative), wrong

    def _decimal(self, starts: Ints, longest: int) -> _Decimal:
        first = self._chars.take(starts)
        negative = first == ord("-")
        signed = negative | (first == ord("+"))
        values = self._columns(starts + signed, longest)
        is_point = values == ord(".")
        values -= ord("0")
        is_digit = values < 10
        going, past_point = is_digit | is_point, is_point.copy()
        for offset in range(1, longest):
            going[offset] &= going[offset - 1]
            past_point[offset] |= past_point[offset - 1]
        is_digit &= going
        is_point &= going
        past_point &= is_digit
        count, points, places = _count(is_digit), _count(is_point), _count(past_point)
        del going, is_point, past_point  # fresh memory costs more than the arithmetic does
        valid = (count > 0) & (points <= 1)
        return _Decimal(_horner(values, is_digit), places, negative, (count + points + signed) * valid)

    def _columns(self, starts: Ints, longest: int) -> Ints:
        """(longest, n): the first characters of all words, then the second ones, and so on past their ends."""
        chars = np.empty((longest, len(starts)), np.uint8)
        for offset in range(longest):
            self._chars[offset:].take(starts, out=chars[offset], mode="clip")
        return chars

    def _texts(self, starts: Ints, lengths: Ints) -> Ints:
        """(n, longest) characters, padded with zeros."""
        if (longest := int(lengths.max())) > _LONGEST_WORD:
            raise ValueError("too long")
        return sliding_window_view(self._chars, longest)[starts] * (np.arange(longest) < lengths[:, None])


def _horner(values: Ints, counted: Mask) -> Ids:
    """The integer that the counted digits of each column spell."""
    ones = counted.view(np.uint8)
    numbers = np.zeros(values.shape[1], np.uint64)
    factors, terms = 1 + 9 * ones, values * ones
    # Two digits still fit a byte, which halves the work in 64 bits.
    paired = len(values) // 2 * 2
    terms[1:paired:2] += terms[:paired:2] * factors[1:paired:2]
    factors[1:paired:2] *= factors[:paired:2]
    for row in (*range(1, paired, 2), *range(paired, len(values))):
        numbers *= factors[row]
        numbers += terms[row]
    return numbers


def _count(marks: Mask) -> Ints:
    return marks.view(np.uint8).sum(axis=0, dtype=np.uint8)


def _as_bytes(texts: Ints) -> list[bytes]:
    return texts.view(f"S{texts.shape[1]}").ravel().tolist()
