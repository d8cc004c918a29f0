"""What an `IncrementalSolver` is given, and what one update leaves for the next."""

from dataclasses import replace
from typing import NamedTuple

from sesync_py.arrays import Ids
from sesync_py.estimation.keywords import SolveKeywords
from sesync_py.estimation.results import Solution
from sesync_py.graph.contents import Contents
from sesync_py.graph.storage import Storage, Version
from sesync_py.incremental.proof import CarriedProof, ExactFit
from sesync_py.incremental.screening import Screening


class Latest(NamedTuple):
    solution: Solution
    version: Version
    contents: Contents
    """As they were at the last solve of the whole graph. Their fixed values and their convention still hold."""
    proof: CarriedProof
    is_unprovable: bool
    """A proof was sought since the minimum last moved, and left a gap."""
    exact_fit: ExactFit | None
    screening: Screening | None
    order: tuple[Ids, Version] | None
    """Of elimination, and when it was chosen."""
    time_limit_factor: float
    """For an update to which nothing was added."""
    is_cut_short: bool

    def suffices(self, certify: bool) -> bool:
        """More work would not make it a better answer."""
        if self.is_cut_short or (self.screening is not None and self.screening.is_review_due):
            return False
        return not certify or self.solution.certified or self.is_unprovable


class Setup(NamedTuple):
    storage: Storage
    keywords: SolveKeywords
    """Its `trusted` is a mask of the measurements that the graph had at first."""
    tolerance: float

    def contents_at(self, latest: Latest) -> Contents:
        rows = self.storage.measurements_at(latest.version)
        rows = rows.under(self.storage.merged.convention, latest.contents.convention)
        return replace(latest.contents, measurements=rows)
