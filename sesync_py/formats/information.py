"""From the information fields of a record to matrices and weights."""

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.formats.fields import Table, wrong_count
from sesync_py.formats.records import Record
from sesync_py.formats.report import Report
from sesync_py.graph.weights import block_weights

_TORO_ORDER = np.array([[0, 1, 4], [1, 2, 5], [4, 5, 3]])  # from I11 I12 I22 I33 I13 I23
_ASYMMETRY = 1e-4  # six printed digits of a computed inverse


def check_presence(record: Record, tables: list[Table], report: Report) -> None:
    """Information may be left out on all the lines of a tag, or on none."""
    for table in tables:
        if table.values.shape[1] == record.value_fields:
            if len(tables) > 1:
                raise report.error(table.lines.min(), wrong_count(record, record.widths[2]))
            report.warn(table.lines, f"{record.tag} has no information matrix, so the identity is used")


def matrices_of(record: Record, table: Table, report: Report) -> Floats:
    """Symmetric matrices, (m, k, k), translation first."""
    fields, size = table.values[:, record.value_fields :], record.information_size
    if not fields.shape[1]:
        return np.broadcast_to(np.eye(size), (len(fields), size, size))
    if fields.shape[1] == size * size:
        full = fields.reshape(-1, size, size)
        skew = np.abs(full - full.transpose(0, 2, 1)).max(axis=(1, 2)) > _ASYMMETRY * np.abs(fields).max(axis=1)
        report.reject(
            skew,
            table.lines,
            f"{record.tag} has the fields of a full information matrix, but it is not symmetric. Check the line",
        )
        return (full + full.transpose(0, 2, 1)) / 2
    order = np.zeros((size, size), np.intp)
    order[np.triu_indices(size)] = order.T[np.triu_indices(size)] = np.arange(fields.shape[1])
    matrices = fields.take(order, axis=1)
    if record.tag == "EDGE2":
        return _valid_order(fields.take(_TORO_ORDER, axis=1), matrices, table.lines, report)
    return matrices


def weights_of(record: Record, matrices: Floats, lines: Ints, report: Report) -> tuple[Floats, Floats]:
    """The harmonic means of the eigenvalues of the translation and the rotation blocks."""

    def weigh(name: str, blocks: Floats) -> Floats:
        weights = block_weights(blocks)
        subject = f"the {name} block of {record.tag}'s information matrix"
        report.reject(
            weights.negative,
            lines,
            f"{subject} has a negative eigenvalue. It must be the upper triangle, row by row, translation first",
        )
        report.warn(lines[weights.singular], f"{subject} is singular, so its weight is 0")
        return weights.values

    d = record.dimension
    translation = weigh("translation", matrices[:, :d, :d])
    return translation, weigh("rotation", matrices[:, d:, d:]) if record.rotation_fields else np.zeros(len(lines))


def _valid_order(toro: Floats, g2o: Floats, lines: Ints, report: Report) -> Floats:
    """EDGE2 comes in two orders, and only the numbers tell which."""
    toro_faults, g2o_faults = _invalid(toro), _invalid(g2o)
    if toro_faults.any() and g2o_faults.any():
        first = {"TORO's": lines[toro_faults].min(), "g2o's": lines[g2o_faults].min()}
        raise report.error(
            max(first.values()),
            "neither order of EDGE2's information fields is valid throughout the file: "
            + " and ".join(f"{name} fails on line {line}" for name, line in first.items())
            + ". Check those lines",
        )
    if toro_faults.any() or g2o_faults.any():
        return g2o if toro_faults.any() else toro
    toro_count, g2o_count = (np.count_nonzero(np.linalg.eigvalsh(each)[:, 0] > 0) for each in (toro, g2o))
    if toro_count == g2o_count and not np.array_equal(toro, g2o):
        report.warn(lines, "EDGE2's information is valid in either order, so TORO's is used. For g2o's, write EDGE_SE2")
    return toro if toro_count >= g2o_count else g2o


def _invalid(matrices: Floats) -> Mask:
    """A block is negative, or a variable with no information of its own is correlated with another."""
    negative = block_weights(matrices[:, :2, :2]).negative | (matrices[:, 2, 2] < 0)
    return negative | ((np.einsum("mkk->mk", matrices) == 0) & matrices.any(axis=2)).any(axis=1)
