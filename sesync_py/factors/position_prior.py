"""The position z in the world of a sensor that sits at t_o on pose j, as from GPS. The node may be a landmark too.

error          e = t_j + R_j t_o − z, along the world's axes
isotropic      τ ‖e‖²
gauge          one leaves its component free to turn about z, and a line of them about that line
"""

from sesync_py.factors.factor import Factor


class PositionPrior(Factor):
    source, target = "world", "pose"
    measures_rotation = False
