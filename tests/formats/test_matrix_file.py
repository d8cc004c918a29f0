import gzip

import numpy as np
import pytest
from scipy import io, sparse

from sesync_py.errors import FileError
from sesync_py.formats.matrix_file import read_matrix

MATRIX = np.array([[2.0, -1, 0], [-1, 0, 0.5], [0, 0.5, -3]])
HEADER = b"%%MatrixMarket matrix coordinate real symmetric\n"


@pytest.mark.parametrize(
    "write",
    [
        lambda file: io.mmwrite(file, MATRIX),
        lambda file: io.mmwrite(file, sparse.coo_array(MATRIX), symmetry="symmetric"),
        lambda file: io.mmwrite(file, sparse.coo_array(MATRIX), symmetry="general"),
        lambda file: sparse.save_npz(file, sparse.csc_array(MATRIX)),
        lambda file: sparse.save_npz(file, sparse.coo_matrix(MATRIX), compressed=False),
    ],
)
def test_the_content_decides_the_format_and_not_the_name(tmp_path, write):
    with open(tmp_path / "S.dat", "wb") as file:
        write(file)
    np.testing.assert_array_equal(read_matrix(tmp_path / "S.dat").toarray(), MATRIX)


@pytest.mark.parametrize("ending", [b"", b" ", b"\r\n"])
def test_the_last_line_needs_no_newline(tmp_path, ending):
    (tmp_path / "S.mtx").write_bytes(HEADER + b"1 1 1\n1 1 -2.5" + ending)
    assert read_matrix(tmp_path / "S.mtx").toarray().tolist() == [[-2.5]]


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"1 2\n2 1\n",
        b"PK\x03\x04 cut off",
        HEADER,
        HEADER + b"2 2 2\n1 1 1.0\n",
        HEADER + b"2 2 1\n3 1 1.0\n",
        HEADER + b"2 2 1\n1 1 one\n",
        HEADER + b"2 2 1\n1 1 1\0\n",
        HEADER + b"2 2 999999999999\n1 1 1.0\n",
        HEADER + b"999999999999 999999999999 1\n1 1 1.0\n",
        b"%%MatrixMarket matrix array real general\n0 0\n",
        b"%%MatrixMarket matrix array real symmetric\n1 3\n1\n2\n3\n",
    ],
)
def test_a_bad_file_gets_one_line_that_names_it(tmp_path, content):
    (tmp_path / "S.mtx").write_bytes(content)
    with pytest.raises(FileError, match=r"^[^\n]*S\.mtx:[^\n]+$"):
        read_matrix(tmp_path / "S.mtx")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"data": np.array([{}], object)}, "pickle"), ({"indices": [7]}, "ind"), ({"format": "other"}, "format")],
)
def test_an_archive_with_pickles_or_wrong_indices_is_refused(tmp_path, changes, message):
    arrays = {"format": "csr", "shape": [1, 1], "data": [1.0], "indices": [0], "indptr": [0, 1]}
    np.savez(tmp_path / "S.npz", **{**arrays, **changes})
    with pytest.raises(FileError, match=f"not a valid.*{message}"):
        read_matrix(tmp_path / "S.npz")


def test_an_archive_of_dense_arrays_is_told_how_to_save(tmp_path):
    np.savez(tmp_path / "S.npz", MATRIX)
    with pytest.raises(FileError, match="save_npz"):
        read_matrix(tmp_path / "S.npz")


@pytest.mark.parametrize("name", ["absent.mtx", "."])
def test_a_path_that_is_not_a_file_cannot_be_read(tmp_path, name):
    with pytest.raises(FileError, match="cannot be read"):
        read_matrix(tmp_path / name)


def test_a_gzipped_matrix_market_file_is_read(tmp_path):
    text = b"%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 3.5\n"
    (tmp_path / "S.mtx.gz").write_bytes(gzip.compress(text))
    assert read_matrix(tmp_path / "S.mtx.gz").toarray().tolist() == [[0, 3.5], [3.5, 0]]
