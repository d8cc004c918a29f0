"""Names for the array types in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Ids = NDArray[np.uint64]
Mask = NDArray[np.bool_]
Numbers = NDArray[Any]
"""Real or complex."""
Sparse = Any
"""A SciPy sparse array. SciPy ships no types."""
