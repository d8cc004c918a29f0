"""The position z of landmark p in the frame of a sensor that sits at O on pose i.

error          e = (X_i O)⁻¹ p − z, along the sensor's axes
isotropic      τ ‖p − t_i − R_i (t_o + R_o z)‖²
gauge          none, as for an edge. Nothing measures the landmark's rotation
"""

from sesync_py.factors.factor import Factor
from sesync_py.geometry.motions import Frames
from sesync_py.geometry.stacks import apply


class Observation(Factor):
    source, target = "pose", "landmark"
    measures_rotation = False
    has_offset = False

    def frames(self, value: Frames, offset: Frames) -> tuple[Frames, Frames]:
        in_body = offset.translations + apply(offset.rotations, value.translations)
        return Frames(offset.rotations, in_body), Frames.identity(*in_body.shape)
