"""Take measurements out of the cost, but not out of the graph."""

from dataclasses import replace

from sesync_py.arrays import Mask
from sesync_py.graph.contents import Contents


def muted(contents: Contents, rejected: Mask) -> Contents:
    """The graph with no weight on these rows. Every row keeps its index, and every pose and landmark stays."""
    if not rejected.any():
        return contents
    rows, kept = contents.measurements, ~rejected
    quiet = replace(
        rows,
        translation_weights=rows.translation_weights * kept,
        rotation_weights=rows.rotation_weights * kept,
        given_information=rows.given_information * kept[:, None, None],
    )
    return replace(contents, measurements=quiet)
