"""Products with a sparse matrix by SciPy's loops, for the engines that have none of their own.

Importing `scipy.sparse` takes longer than solving most graphs, and its arrays check their arguments at every call. So
the loops are loaded alone. If SciPy ever moves them, its public arrays serve.
"""

import importlib.machinery
import importlib.util
import os
import sys
from typing import Any, NamedTuple

import numpy as np

from sesync_py.arrays import Floats, Ints

_NAME = "scipy.sparse._sparsetools"


def _loops() -> Any:
    if _NAME in sys.modules:
        return sys.modules[_NAME]
    try:
        package: Any = importlib.util.find_spec("scipy")
        found: Any = importlib.machinery.PathFinder.find_spec(
            _NAME, [os.path.join(os.path.dirname(package.origin), "sparse")]
        )
        module = importlib.util.module_from_spec(found)
        found.loader.exec_module(module)
        sys.modules.pop(_NAME, None)  # so that SciPy's own import sets it up as usual
    except (ImportError, AttributeError, TypeError):
        return None
    return module if hasattr(module, "csr_matvec") and hasattr(module, "csc_matvec") else None


_LOOPS = _loops()


class RowMatrix(NamedTuple):
    """In compressed rows."""

    values: Floats
    columns: Ints
    starts: Ints
    width: int

    def height_against(self, vectors: Floats, transposed: bool) -> int:
        """The length of the product with each of these rows. No loop checks that they fit, so this does."""
        height, width = (self.width, len(self.starts) - 1) if transposed else (len(self.starts) - 1, self.width)
        if vectors.shape[1:] != (width,):
            raise ValueError("the vectors do not suit the matrix")
        return height


def scipy_times(matrix: RowMatrix, vectors: Floats, *, transposed: bool = False) -> Floats:
    layout, shape = "csc" if transposed else "csr", (matrix.height_against(vectors, transposed), vectors.shape[1])
    if _LOOPS is None:
        from scipy import sparse

        return np.ascontiguousarray((getattr(sparse, f"{layout}_array")(matrix[:3], shape) @ vectors.T).T)
    products, loop = np.zeros((len(vectors), shape[0])), getattr(_LOOPS, f"{layout}_matvec")
    for product, vector in zip(products, vectors, strict=True):
        loop(*shape, matrix.starts, matrix.columns, matrix.values, vector, product)
    return products
