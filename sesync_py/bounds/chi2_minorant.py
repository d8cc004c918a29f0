"""For each measurement, a term of the isotropic kind that lies below eᵀΩe on all of SE(d), and touches it at e*.

docs/chi2.md derives it, in these letters. The discrepancy is (Q, s) and its error vector is e = (u, r). The term is

    m = constant + κ ‖Q − N‖² + τ ‖s − σ‖²

It rests on one matrix inequality, Ω ⪰ diag(A·I, R·I + G Gᵀ / P), for numbers that are chosen here and that an audit
checks. What the rotation's chart bends away from a linear function of Q is paid for by a multiple of Q*.
`_core/minorant.pxi` has the formulas.
"""

from typing import Literal, NamedTuple

import numpy as np

from sesync_py._core.chi2 import minorants
from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.bounds.quaternion_form import UNMEASURED, lacking_one_axis, quaternion_forms
from sesync_py.geometry.motions import Frames
from sesync_py.geometry.rotations import from_quaternions
from sesync_py.graph.certificate import QuaternionForms
from sesync_py.graph.weights import Convention

RankTwo = Literal["touching", "direction", "isotropic"]
"""What lies below a rotation block of rank 2: a form in the quaternion that touches it; the form that touches it at no
error, which is the cost of a direction and is the same for any yaw; or the usual term, which keeps no stiffness."""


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
    forms: QuaternionForms | None = None


def minorant(
    information: Floats, errors: Floats, measures_rotation: Mask, convention: Convention, rank_2: RankTwo = "touching"
) -> Minorant:
    """`information` is (k, k, m) and `errors` (k, m), translation first."""
    logarithmic = convention == "gtsam"
    terms = _isotropic_terms(information, errors, measures_rotation, logarithmic)
    if len(errors) == 3 or rank_2 == "isotropic":
        return terms
    candidates = np.flatnonzero(measures_rotation & (terms.rotation_floor < UNMEASURED * information[3:, 3:].trace()))
    if not (len(candidates) and len(rows := lacking_one_axis(information, candidates))):
        return terms
    blocks, information = information[3:, 3:, rows], information.copy()
    information[3:, 3:, rows] = 0
    if rank_2 == "direction":
        errors = errors.copy()
        errors[3:, rows] = 0
    return _with_forms(_isotropic_terms(information, errors, measures_rotation, logarithmic), rows, blocks, logarithmic)


def _with_forms(terms: Minorant, rows: Ints, blocks: Floats, logarithmic: bool) -> Minorant:
    """Add these rotation blocks, which `terms` left out. Both are linear in Q, so one κ and N still hold their sum."""
    forms = quaternion_forms(blocks, terms.contact[3:, rows], logarithmic)
    contacts, kappa, centres = from_quaternions(forms.contacts), terms.kappa[rows], terms.centres.rotations[:, :, rows]
    values = terms.constants[rows] + kappa * ((contacts - centres) ** 2).sum(axis=(0, 1)) + forms.values
    linear = kappa * centres + forms.linear
    terms.kappa[rows] = kappa = np.sqrt((linear**2).sum(axis=(0, 1)) / 3)
    terms.centres.rotations[:, :, rows] = centres = linear / kappa
    terms.constants[rows] = values - kappa * ((contacts - centres) ** 2).sum(axis=(0, 1))
    unused = rows[terms.compliance[rows] == 0]  # nothing else was left of these
    terms.compliance[unused], terms.rotation_floor[unused] = 1e-100, -1e-100
    return terms._replace(forms=QuaternionForms(rows, forms.vectors.T, forms.gradients.T))


def _isotropic_terms(information: Floats, errors: Floats, measures_rotation: Mask, logarithmic: bool) -> Minorant:
    contact, numbers, rotations, translations = minorants(information, errors, measures_rotation, logarithmic)
    floor_a, floor_r, compliance, kappa, tau, constants = numbers
    return Minorant(contact, floor_a, floor_r, compliance, kappa, tau, Frames(rotations, translations), constants)
