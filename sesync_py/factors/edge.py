"""Pose j as seen from pose i: odometry, or a loop closure.

discrepancy    E = Z⁻¹ X_i⁻¹ X_j O, where O is the identity unless the edge ends at a sensor
isotropic      κ ‖R_j R_o − R_i R_z‖² + τ ‖t_j + R_j t_o − t_i − R_i z‖²
gauge          moving both poses together changes nothing, so edges alone leave the map's frame free
"""

from sesync_py.factors.factor import Factor


class Edge(Factor):
    source, target = "pose", "pose"
    measures_rotation = True
    has_offset = False
