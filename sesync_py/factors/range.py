"""The distance r between two poses or landmarks, as from UWB or an acoustic beacon. The table holds (r, 0, 0) in Z.

error          e = ‖t_j − t_i‖ − r, with the information ρ = 1 / σ²
isotropic      ρ e², which is the least of ρ ‖t_j − t_i − r u‖² over unit vectors u (`sdp/range_nodes.py`)
lower bound    it is its own, since the two costs agree on it
gauge          none, as for an edge. An id that nothing shows to be a pose is a landmark, a *beacon*
"""

from sesync_py.factors.factor import Factor


class Range(Factor):
    source, target = "point", "point"
    measures_rotation = False
    has_offset = False
    measures_distance = True
