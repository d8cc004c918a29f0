import numpy as np
import pytest
from scipy import sparse

from sesync_py._core.products import RowMatrix


@pytest.mark.parametrize("count", [1, 2, 3, 4, 9])
def test_products_match_dense_ones_for_rows_of_any_length(count):
    random = np.random.default_rng(count)
    dense = random.normal(size=(200, 12)) * (random.random((200, 12)) < 0.3)
    rows, x, y = sparse.csr_array(dense), random.normal(size=(count, 12)), random.normal(size=(count, 200))
    matrix = RowMatrix(rows.data, rows.indices, rows.indptr, 12)
    np.testing.assert_allclose(matrix.times(x), x @ dense.T, atol=1e-13)
    np.testing.assert_allclose(matrix.times(y, transposed=True), y @ dense, atol=1e-13)
    with pytest.raises(ValueError, match="do not suit"):
        matrix.times(y)
