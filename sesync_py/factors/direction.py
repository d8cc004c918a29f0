"""A unit vector d of the world, such as gravity's, that pose i sees as m. The table holds m in Z and d in O.

error          e = R_iᵀ d − m
isotropic      τ ‖d − R_i m‖²
gauge          it leaves its component free to slide, and to turn about d
"""

from sesync_py.arrays import Floats
from sesync_py.factors.factor import Factor
from sesync_py.geometry.motions import Frames


class Direction(Factor):
    source, target = "pose", "world"
    measures_rotation = False
    uses_positions = False

    def free_axes(self, value: Frames, offset: Frames) -> Floats:
        return offset.translations
