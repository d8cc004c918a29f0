"""The records of a range, and of a bearing with a range."""

import numpy as np

from sesync_py.arrays import Floats
from sesync_py.factors import Kind
from sesync_py.formats.fields import Table
from sesync_py.formats.report import Report
from sesync_py.graph.checks import LARGEST_VALUE
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.weights import block_weights


def ranges(table: Table, information: Floats, dimension: int, report: Report) -> Measurements:
    lines, (sources, targets), distances = table.lines, np.ascontiguousarray(table.ids.T), table.values[:, 0]
    report.reject(sources == targets, lines, "EDGE_RANGE has one id at both ends. Remove the line")
    report.reject(distances < 0, lines, "the range is negative. Remove the line, or repair what wrote it")
    report.reject(information < 0, lines, "the information of EDGE_RANGE is negative. It is 1 / sigma squared")
    return Measurements.of_ranges(sources, targets, distances, information, dimension, lines)


def bearings_and_ranges(table: Table, report: Report) -> Measurements:
    """GTSAM's BR: a bearing, a range and the standard deviation of each. It becomes a position, to first order."""
    bearings, distances, bearing_sigmas, range_sigmas = table.values.T
    sigmas = np.column_stack([range_sigmas, distances * bearing_sigmas])
    report.reject(
        ~((sigmas > LARGEST_VALUE**-0.5).all(axis=1) & (distances > 0)),
        table.lines,
        "BR needs a range and two sigmas that are positive. Its fields are the bearing, the range and their sigmas",
    )
    report.warn(table.lines, "a bearing and range counts as a position, which agrees with GTSAM's cost to first order")
    along = np.column_stack([np.cos(bearings), np.sin(bearings)])
    roots = np.stack([along, along[:, ::-1] * [-1, 1]], axis=2) / sigmas[:, None]
    information = roots @ roots.transpose(0, 2, 1)
    return Measurements.of(
        Kind.OBSERVATION,
        *np.ascontiguousarray(table.ids.T),
        translations=along * distances[:, None],
        translation_weights=block_weights(information).values,
        information=information,
        lines=table.lines,
    )
