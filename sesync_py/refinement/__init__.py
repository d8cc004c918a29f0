"""χ² with full information matrices: its value, its local minimum and its covariances. Knows `graph` and `linalg`."""

from sesync_py.refinement.covariance import marginal_covariances
from sesync_py.refinement.information import is_anisotropic
from sesync_py.refinement.model import chi2, chi2_by_measurement
from sesync_py.refinement.result import Refinement, refine

__all__ = ["Refinement", "chi2", "chi2_by_measurement", "is_anisotropic", "marginal_covariances", "refine"]
