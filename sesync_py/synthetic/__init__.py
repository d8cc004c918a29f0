"""Seeded pose graphs with ground truth, for trials and benchmarks."""

from sesync_py.synthetic.false_closures import FalseKind, add_false_closures
from sesync_py.synthetic.routes import Shape
from sesync_py.synthetic.simulation import SIGMA_ROTATION, SIGMA_TRANSLATION, Simulated, generate
from sesync_py.synthetic.windows import add_windows

__all__ = [
    "SIGMA_ROTATION",
    "SIGMA_TRANSLATION",
    "FalseKind",
    "Shape",
    "Simulated",
    "add_false_closures",
    "add_windows",
    "generate",
]
