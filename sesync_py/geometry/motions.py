"""Rigid motions. A twist (v, ω) is the velocity of a body's origin and its angular velocity, along the world's axes."""

from typing import NamedTuple

from sesync_py.arrays import Floats, Ints, identities, repeated


class Frames(NamedTuple):
    rotations: Floats
    """(d, d, n)"""
    translations: Floats
    """(d, n)"""

    @classmethod
    def identity(cls, dimension: int, count: int) -> "Frames":
        return cls(identities(count, dimension).transpose(1, 2, 0), repeated(0, float, dimension, count))

    def take(self, index: Ints) -> "Frames":
        return Frames(self.rotations[:, :, index], self.translations[:, index])
