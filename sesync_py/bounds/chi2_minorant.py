"""For each measurement, a term of the isotropic kind that lies below eᵀΩe on all of SE(d), and touches it at e*.

docs/chi2.md derives it, in these letters. The discrepancy is (Q, s) and its error vector is e = (u, r). The term is

    m = constant + κ ‖Q − N‖² + τ ‖s − σ‖²

It rests on one matrix inequality, Ω ⪰ diag(A·I, R·I + G Gᵀ / P), for numbers that are chosen here and that an audit
checks. What the rotation's chart bends away from a linear function of Q is paid for by a multiple of Q*.
`_core/minorant.pxi` has the formulas.
"""

from typing import NamedTuple

from sesync_py._core.chi2 import minorants
from sesync_py.arrays import Floats, Mask
from sesync_py.geometry.motions import Frames
from sesync_py.graph.weights import Convention


class Minorant(NamedTuple):
    """By measurement, on the last axis. Where nothing better can be shown, all is zero."""

    contact: Floats
    """e*"""
    translation_floor: Floats
    """A"""
    rotation_floor: Floats
    """R, which may be negative."""
    compliance: Floats
    """P"""
    kappa: Floats
    tau: Floats
    centres: Frames
    """N and σ"""
    constants: Floats


def minorant(information: Floats, errors: Floats, measures_rotation: Mask, convention: Convention) -> Minorant:
    """`information` is (k, k, m) and `errors` (k, m), translation first."""
    contact, numbers, rotations, translations = minorants(information, errors, measures_rotation, convention == "gtsam")
    floor_a, floor_r, compliance, kappa, tau, constants = numbers
    return Minorant(contact, floor_a, floor_r, compliance, kappa, tau, Frames(rotations, translations), constants)
