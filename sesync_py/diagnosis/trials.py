"""Quick solves of a graph as it might have been meant."""

from dataclasses import replace

import numpy as np

from sesync_py.estimation.isotropic_search import IsotropicProblem
from sesync_py.estimation.keywords import options_from
from sesync_py.estimation.rejection import fitter_of
from sesync_py.estimation.rough import rough_estimate
from sesync_py.graph.contents import Contents
from sesync_py.graph.measurements import Measurements
from sesync_py.graph.poses import Landmarks, Poses
from sesync_py.problem.isotropic import IsotropicCost
from sesync_py.problem.structure import Structure
from sesync_py.robust.constants import DEFAULT_INLIER_PROBABILITY, MAX_TRIALS
from sesync_py.robust.fitting import Fitter
from sesync_py.robust.outlier_test import OutlierTest
from sesync_py.robust.reclassification import Selection
from sesync_py.robust.selection import Descent
from sesync_py.robust.trust import as_trusted

_EFFORT = 200_000  # fits times measurements


def with_rows(contents: Contents, rows: Measurements) -> Contents:
    return replace(contents, measurements=rows)


def fitter_for(contents: Contents) -> Fitter:
    """On a large graph that contradicts itself throughout, a search would take minutes. So it is cut short."""
    fitter = fitter_of(Structure(contents), options_from({}, contents.dimension, contents.dimension))
    fitter.fits_left = max(MAX_TRIALS, _EFFORT // len(contents.measurements))
    return fitter


def chordal_estimate(contents: Contents) -> tuple[float, Poses, Landmarks]:
    """With its isotropic cost, which is near the optimum if the graph is consistent."""
    structure = Structure(contents)
    state = rough_estimate(structure, options_from({}, contents.dimension, contents.dimension), "start")
    cost = float(IsotropicProblem(IsotropicCost.of(structure)).costs(state).sum())
    return cost, *structure.values_of(state)


def selection_of(contents: Contents) -> tuple[OutlierTest, Selection]:
    """As by `robust`. Priors are tested, and so is odometry if that looks like the cause."""
    fitter, rows = fitter_for(contents), contents.measurements
    descent = Descent(OutlierTest(fitter, as_trusted(None, rows) & ~rows.is_prior, DEFAULT_INLIER_PROBABILITY, None))
    selection = descent.run()
    if descent.suspect and descent.suspect.cost < selection.cost:
        fitter = fitter_for(contents)
        descent = Descent(OutlierTest(fitter, np.zeros(len(rows), bool), DEFAULT_INLIER_PROBABILITY, None))
        selection = descent.run()
    return descent.test, selection
