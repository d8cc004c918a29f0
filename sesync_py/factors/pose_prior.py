"""The pose Z in the world of a sensor that sits at O on pose j.

discrepancy    E = Z⁻¹ X_j O
isotropic      κ ‖R_j R_o − R_z‖² + τ ‖t_j + R_j t_o − z‖²
gauge          one is enough to hold the frame of its component
"""

from sesync_py.factors.factor import Factor


class PosePrior(Factor):
    source, target = "world", "pose"
    measures_rotation = True
