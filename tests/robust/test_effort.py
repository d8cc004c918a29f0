import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.robust.fitting import Fitter
from sesync_py.synthetic.false_closures import add_false_closures


@pytest.fixture
def fits(monkeypatch):
    """The kept measurements of every fit."""
    seen, fit = [], Fitter.fit

    def recorded(self, kept, *rest, **keywords):
        seen.append(kept)
        return fit(self, kept, *rest, **keywords)

    monkeypatch.setattr(Fitter, "fit", recorded)
    return seen


@pytest.mark.parametrize(
    ("name", "fraction", "most"), [("cubicle", 0, 8), ("cubicle", 0.2, 12), ("ais2klinik", 0.2, 15)]
)
def test_heavy_tails_and_long_loops_settle_in_few_fits(datasets, fits, name, fraction, most):
    clean = sesync.read(datasets / f"standard/{name}.g2o")
    graph, false = add_false_closures(clean, fraction, 0)
    rejected = sesync.solve(graph, robust=True).rejected
    assert len(fits) <= most
    assert max(kept[false].sum() for kept in fits) <= 100
    assert np.isin(false, rejected).sum() >= 0.99 * len(false)
    assert np.isin(np.flatnonzero(~contents_of(clean).measurements.is_odometry), rejected).mean() <= 0.01


def test_overconfidence_is_recognised_without_fitting_the_false_closures(datasets, fits):
    graph, false = add_false_closures(sesync.read(datasets / "standard/sphere_bignoise_vertex3.g2o"), 0.2, 0)
    rejected = sesync.solve(graph, robust=True).rejected
    assert max(kept[false].mean() for kept in fits) < 0.05
    assert np.isin(false, rejected).mean() >= 0.99
    assert len(np.setdiff1d(rejected, false)) <= 0.01 * len(graph)
