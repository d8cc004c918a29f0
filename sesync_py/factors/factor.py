"""What the solver has to know about a kind of measurement.

Every node has a frame X, and the world is a node too. A measurement compares its *source* i with its *target* j,
through two frames A and B that it makes from its own numbers. Its *discrepancy* is the identity where it is met:

    E = (X_i A)⁻¹ X_j B = (Q, s)

All of its mathematics follows from that, and the kernels work it out for every kind in one pass:

    error        e, the coordinates of E under the graph's convention (`problem.chi2`)
    Jacobian     that of e, by the twists of the two nodes (`_core/discrepancy.pxi`)
    isotropic    κ ‖Q − I‖² + τ ‖s‖², which is quadratic in X (`problem.isotropic`)
    lower bound  κ ‖Q − N‖² + τ ‖s − σ‖² + c, which lies below eᵀ Ω e (`bounds.chi2_minorant`)
"""

from typing import Literal

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.geometry.motions import Frames

Role = Literal["pose", "landmark", "point", "world"]
"""A point is the position of a pose or of a landmark."""


class Factor:
    source: Role
    target: Role
    measures_rotation: bool
    """If not, Q is taken to be the identity."""
    uses_positions = True
    """If not, s is found as if both nodes lay at the origin."""
    has_offset = True
    """If not, B is the identity unless the row is marked as `MOUNTED`. That spares the commonest kinds some work."""
    measures_distance = False
    """If so, A is first turned to face X_j, so that s has the error of the distance on its first axis."""

    @property
    def is_prior(self) -> bool:
        return "world" in (self.source, self.target)

    def frames(self, value: Frames, offset: Frames) -> tuple[Frames, Frames]:
        """A and B, from the two frames that the table holds for each measurement: its value Z, and an offset O."""
        return value, offset

    def free_axes(self, value: Frames, offset: Frames) -> Floats:
        """The effect on the gauge, for a measurement that has the world at one end.

        By measurement, the axis of the world about which it leaves its pose free to turn wherever that is, or zero.
        """
        return np.zeros(value.translations.shape)
