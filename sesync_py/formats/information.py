"""From the information fields of a record to matrices and weights."""

from typing import Literal, get_args

import numpy as np

from sesync_py.arrays import Floats, Ints, Mask
from sesync_py.errors import InputError
from sesync_py.factors import Kind
from sesync_py.formats.fields import Table, wrong_count
from sesync_py.formats.records import Record
from sesync_py.formats.report import Report
from sesync_py.graph.checks import LARGEST_VALUE
from sesync_py.graph.contents import LEFT_OUT
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.weights import block_weights, pose_freedom

Meaning = Literal["information", "square-root", "covariance"]

_TORO_ORDER = np.array([[0, 1, 4], [1, 2, 5], [4, 5, 3]])  # from I11 I12 I22 I33 I13 I23
_ASYMMETRY = 1e-4  # six printed digits of a computed inverse
_LOST_RANK = 1e-6  # likewise, of the eigenvalues of a block
SMALLEST_INFORMATION = 1e-100
"""That of the largest standard deviation that is accepted."""


def check_presence(record: Record, tables: list[Table], report: Report) -> None:
    """Information may be left out on all the lines of a tag, or on none."""
    for table in tables:
        if record.information_size and table.values.shape[1] == record.value_fields:
            if len(tables) > 1:
                raise report.error(table.lines.min(), wrong_count(record, record.widths[2]))
            report.warn(table.lines, f"{record.tag} has no information matrix, so the identity is used")


def check_meaning(matrices: object) -> None:
    if matrices is not None and matrices not in get_args(Meaning):
        raise InputError(f"matrices must be one of {', '.join(get_args(Meaning))}, not {matrices!r}")


def information_in(record: Record, table: Table, meaning: Meaning, report: Report) -> Floats:
    """Symmetric matrices, (m, k, k), translation first."""
    fields, size, lines = table.values[:, record.value_fields :], record.information_size, table.lines
    if not fields.shape[1]:
        return np.broadcast_to(np.eye(size), (len(fields), size, size))
    if full := fields.shape[1] == size * size:
        matrices = fields.reshape(-1, size, size)
    else:
        order = np.zeros((size, size), np.intp)
        order[np.triu_indices(size)] = order.T[np.triu_indices(size)] = np.arange(fields.shape[1])
        matrices = fields.take(order, axis=1)
    if meaning == "square-root":
        roots = matrices if full else np.triu(matrices)
        check_initialised(roots, lines, report)
        return _in_range(roots.transpose(0, 2, 1) @ roots, lines, report)
    if full:
        skew = np.abs(matrices - matrices.transpose(0, 2, 1)).max(axis=(1, 2)) > _ASYMMETRY * np.abs(fields).max(axis=1)
        fault = f"{record.tag} has the fields of a full information matrix, but it is not symmetric. Check the line"
        report.reject(skew, lines, fault)
        matrices = (matrices + matrices.transpose(0, 2, 1)) / 2
    elif record.tag in ("EDGE", "EDGE2"):
        matrices = _valid_order(fields.take(_TORO_ORDER, axis=1), matrices, lines, report)
    check_initialised(matrices, lines, report)
    return _inverted(matrices, lines, report) if meaning == "covariance" else matrices


def check_initialised(matrices: Floats, lines: Ints, report: Report) -> None:
    """Memory that was never set prints as numbers like 6.9e-310. Off the diagonal, such a number is harmless."""
    diagonals = np.abs(np.einsum("mkk->mk", matrices))
    report.reject(
        ((diagonals > 0) & (diagonals < SMALLEST_INFORMATION)).any(axis=1),
        lines,
        f"the information matrix has a diagonal entry below {SMALLEST_INFORMATION:g}, so its writer probably left it "
        "uninitialised. Set the matrix, with 0 for what is not measured",
    )


def warn_of_empty_edges(rows: Measurements, report: Report) -> None:
    """Edges that measure one direction or none. χ² takes them as they are, but they are seldom meant."""
    d = rows.dimension
    weak = np.flatnonzero(rows.of_kind(Kind.EDGE) & (rows.translation_weights == 0) & (rows.rotation_weights == 0))
    ranks = np.zeros(len(weak), int)
    for part in (slice(d), slice(d, None)):
        spectra = np.linalg.eigvalsh(rows.given_information[weak, part, part])
        ranks += (spectra > _LOST_RANK * spectra[:, -1:]).sum(axis=1)
    report.warn(
        rows.lines[weak[ranks <= 1]],
        f"the edge measures almost nothing: it has information on at most 1 of its {pose_freedom(d)} degrees of "
        "freedom. Check the order of the matrix's fields",
    )


def _inverted(covariances: Floats, lines: Ints, report: Report) -> Floats:
    roots = np.sqrt(np.maximum(np.einsum("mkk->mk", covariances), 1e-200))
    scales = roots[:, :, None] * roots[:, None]
    fault = "the covariance is not positive definite. Check the order of its fields, and --matrices"
    report.reject(~(np.linalg.eigvalsh(covariances / scales)[:, 0] > 1e-14), lines, fault)
    inverses = np.linalg.inv(covariances / scales) / scales
    return _in_range((inverses + inverses.transpose(0, 2, 1)) / 2, lines, report)


def _in_range(information: Floats, lines: Ints, report: Report) -> Floats:
    fault = f"its information is larger than {LARGEST_VALUE:g}, the limit. Check the units, and --matrices"
    report.reject(np.abs(information).max(axis=(1, 2)) > LARGEST_VALUE, lines, fault)
    return information


def weights_of(tag: str, name: str, blocks: Floats, lines: Ints, report: Report) -> Floats:
    """The harmonic means of the eigenvalues of these blocks, which are those of a translation or a rotation."""
    weights, subject = block_weights(blocks), f"the {name} block of {tag}'s information matrix"
    report.reject(
        weights.negative,
        lines,
        f"{subject} has a negative eigenvalue. It must be the upper triangle, row by row, translation first",
    )
    report.warn(lines[weights.singular], f"{subject} is singular, {LEFT_OUT}", "chi2")
    return weights.values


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
