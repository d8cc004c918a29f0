import sys
from functools import partial

import numpy as np
import pytest

import sesync_py as sesync
from sesync_py.graph.pose_graph import contents_of
from sesync_py.interop.gtsam import from_gtsam, poses_from_values, to_gtsam
from sesync_py.interop.gtsam_factors import _FORMS, _linearised_noise
from sesync_py.problem.chi2 import chi2_by_measurement

X = [(ord("x") << 56) + k for k in range(4)]
VARIABLES = {"Pose2": 3, "Pose3": 6, "Rot2": 1, "Rot3": 3}


@pytest.fixture
def gtsam(need):
    return need("gtsam")


def draw(gtsam, variable, random):
    return getattr(gtsam, variable).Expmap(random.standard_normal(VARIABLES[variable]))


def gaussian(gtsam, size, random):
    root = random.standard_normal((size, size))
    return gtsam.noiseModel.Gaussian.Information(root @ root.T + np.eye(size))


def loop(gtsam, variable, *extra):
    """A consistent loop of four variables, any further factors, and the true values."""
    random, factors, values = np.random.default_rng(0), gtsam.NonlinearFactorGraph(), gtsam.Values()
    truth = [draw(gtsam, variable, random) for _ in X]
    for k in range(4):
        values.insert(X[k], truth[k])
        noise = gaussian(gtsam, VARIABLES[variable], random)
        factors.add(getattr(gtsam, f"BetweenFactor{variable}")(X[k - 1], X[k], truth[k - 1].between(truth[k]), noise))
    for factor in extra:
        factors.add(factor)
    return factors, values


@pytest.mark.parametrize("variable", VARIABLES)
def test_each_factor_keeps_its_error(gtsam, variable):
    random, size, d = np.random.default_rng(1), VARIABLES[variable], int(variable[-1])
    value = draw(gtsam, variable, random)
    extra = [getattr(gtsam, f"PriorFactor{variable}")(X[1], value, gaussian(gtsam, size, random))]
    if variable.startswith("Pose"):
        extra.append(getattr(gtsam, f"PoseTranslationPrior{d}D")(X[2], value, gaussian(gtsam, d, random)))
        extra.append(getattr(gtsam, f"PoseRotationPrior{d}D")(X[3], value, gaussian(gtsam, size - d, random)))
    if variable == "Pose3":
        extra.append(gtsam.GPSFactor(X[0], [1, 2, 3], gaussian(gtsam, 3, random)))
    if variable == "Pose3" and hasattr(gtsam, "GPSFactorArm"):  # GTSAM 4.2 has none
        extra.append(gtsam.GPSFactorArm(X[0], [1, 2, 3], [0.5, -1, 2], gaussian(gtsam, 3, random)))
    factors, values = loop(gtsam, variable, *extra)[0], gtsam.Values()
    for key in X:
        values.insert(key, draw(gtsam, variable, random))
    graph = from_gtsam(factors, values)
    theirs = [2 * factors.at(k).error(values) for k in range(factors.size())]
    differing = np.flatnonzero(~np.isclose(chi2_by_measurement(contents_of(graph), graph.poses), theirs, 1e-9, 0))
    plain_chart = d == 2 and gtsam.Pose2().localCoordinates(gtsam.Pose2(1, 0, 1))[1] == 0  # as in GTSAM 4.2
    assert graph.convention == ("g2o" if plain_chart else "gtsam")
    if plain_chart and variable == "Pose2":
        assert differing.tolist() == [4]
        assert "differ slightly, first factor 4" in graph.warnings[0]
    else:
        assert (differing.tolist(), graph.warnings) == ([], ())


@pytest.mark.parametrize("robust", [False, True])
def test_a_noise_model_that_the_wrapper_hides_is_found_by_linearising(gtsam, robust):
    random, models = np.random.default_rng(2), gtsam.noiseModel
    makers = [(3, lambda noise: gtsam.GPSFactor(X[0], [1, 2, 3], noise))]
    for variable, size in VARIABLES.items():
        value, d = draw(gtsam, variable, random), int(variable[-1])
        makers.append((size, partial(getattr(gtsam, f"BetweenFactor{variable}"), X[1], X[0], value)))
        makers.append((size, partial(getattr(gtsam, f"PriorFactor{variable}"), X[0], value)))
        if variable.startswith("Pose"):
            makers.append((d, partial(getattr(gtsam, f"PoseTranslationPrior{d}D"), X[0], value)))
            makers.append((size - d, partial(getattr(gtsam, f"PoseRotationPrior{d}D"), X[0], value)))
    for size, make in makers:
        noise = gaussian(gtsam, size, random)
        factor = make(models.Robust.Create(models.mEstimator.Cauchy(0.5), noise) if robust else noise)
        found, has_loss = _linearised_noise(gtsam, factor, _FORMS[type(factor).__name__], "")
        np.testing.assert_allclose(found.information(), noise.information(), atol=1e-9)
        assert has_loss == robust


@pytest.mark.parametrize("variable", VARIABLES)
def test_a_solution_goes_back_under_the_same_symbols(gtsam, variable):
    factors, truth = loop(gtsam, variable)
    solution = sesync.solve(sesync.from_gtsam(factors, truth))
    assert solution.certified
    assert sesync.to_gtsam(solution.poses, rotation_only=variable.startswith("Rot")).equals(truth, 1e-6)


@pytest.mark.parametrize("variable", VARIABLES)
@pytest.mark.parametrize("how", ["constrained", "zero sigma", "equality"])
def test_a_hard_prior_fixes_its_pose(gtsam, variable, how):
    factors, values = loop(gtsam, variable)
    value, size = getattr(values, f"at{variable}")(X[2]), VARIABLES[variable]
    if how == "equality":
        factors.add(getattr(gtsam, f"NonlinearEquality{variable}")(X[2], value))
    else:
        models = gtsam.noiseModel
        noise = models.Constrained.All(size) if how == "constrained" else models.Isotropic.Sigma(size, 0)
        factors.add(getattr(gtsam, f"PriorFactor{variable}")(X[2], value, noise))
    graph = from_gtsam(factors, values if how == "equality" else None)
    assert (len(graph), contents_of(graph).fixed.tolist()) == (4, [X[2]])
    matrix = value.matrix()
    np.testing.assert_allclose(graph.poses[X[2]][: len(matrix), : len(matrix)], matrix, atol=1e-15)


def test_an_equality_needs_values_unless_it_is_at_the_identity(gtsam):
    at_origin, _ = loop(gtsam, "Pose2", gtsam.NonlinearEqualityPose2(X[0], gtsam.Pose2()))
    np.testing.assert_array_equal(from_gtsam(at_origin).poses[X[0]], np.eye(3))
    elsewhere, values = loop(gtsam, "Pose2", gtsam.NonlinearEqualityPose2(X[0], gtsam.Pose2(1, 2, 3)))
    with pytest.raises(sesync.InputError, match="Pass values that hold it under x0"):
        from_gtsam(elsewhere, values)


def test_a_robust_model_counts_as_its_gaussian_with_a_warning(gtsam):
    models = gtsam.noiseModel
    noise = models.Robust.Create(models.mEstimator.Huber(1), models.Diagonal.Sigmas([1, 0.5, 0.25]))
    graph = from_gtsam(loop(gtsam, "Pose2", gtsam.BetweenFactorPose2(X[0], X[2], gtsam.Pose2(), noise))[0])
    np.testing.assert_allclose(contents_of(graph).measurements.given_information[4], np.diag([1, 4, 16]))
    assert "robust loss" in graph.warnings[0]
    assert "factor 4 (BetweenFactorPose2 on x0, x2)" in graph.warnings[0]


def test_removed_factors_are_skipped(gtsam):
    factors, _ = loop(gtsam, "Pose2")
    factors.remove(1)
    assert from_gtsam(factors).edges.tolist() == [[X[3], X[0]], [X[1], X[2]], [X[2], X[3]]]


REFUSED = {
    "cannot be expressed": lambda g, m: g.BearingFactorPose2(X[0], X[1], g.Rot2(1.0), m.Unit.Create(1)),
    "hard constraint": lambda g, m: g.BetweenFactorPose2(X[0], X[1], g.Pose2(), m.Constrained.All(3)),
    "whole pose": lambda g, m: g.PriorFactorPose2(X[0], g.Pose2(), m.Diagonal.Sigmas([0, 0, 1])),
    "is 3D": lambda g, m: g.PriorFactorPose3(X[0], g.Pose3(), m.Unit.Create(6)),
    "NaN": lambda g, m: g.PriorFactorPose2(X[0], g.Pose2(np.nan, 0, 0), m.Unit.Create(3)),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_factor_that_we_cannot_express_is_named(gtsam, fault):
    with pytest.raises(sesync.InputError, match=rf"factor 4 \(\w+ on x0.*{fault}"):
        from_gtsam(loop(gtsam, "Pose2", REFUSED[fault](gtsam, gtsam.noiseModel))[0])


def test_two_constraints_that_disagree_are_refused(gtsam):
    priors = [gtsam.PriorFactorPose2(X[0], gtsam.Pose2(x, 0, 0), gtsam.noiseModel.Constrained.All(3)) for x in (0, 1)]
    with pytest.raises(sesync.InputError, match="different values"):
        from_gtsam(loop(gtsam, "Pose2", *priors)[0])


@pytest.mark.parametrize("shape", ["street", "torus"])
def test_poses_and_landmarks_come_back_from_values_and_other_types_do_not(gtsam, shape):
    truth = sesync.generate(shape, 4).truth
    poses = sesync.Poses([0, X[1], 2**64 - 2, 2**64 - 1], truth.rotations, truth.translations)
    landmarks = sesync.Landmarks([5, 6], truth.translations[:2])
    values = to_gtsam(poses, landmarks)
    values.insert(7, gtsam.Cal3_S2())
    poses_back, landmarks_back = poses_from_values(values)
    assert (list(poses_back), landmarks_back) == (list(poses), landmarks)
    np.testing.assert_allclose(list(poses_back.values()), list(poses.values()), atol=1e-15)


def test_arguments_of_the_wrong_type_are_named(gtsam):
    with pytest.raises(sesync.InputError, match="NonlinearFactorGraph"):
        from_gtsam([])
    with pytest.raises(sesync.InputError, match="no factor"):
        from_gtsam(gtsam.NonlinearFactorGraph())
    with pytest.raises(sesync.InputError, match="Values, not dict"):
        poses_from_values({})
    with pytest.raises(sesync.InputError, match="Pose3 under x0, but the problem is 2D"):
        from_gtsam(loop(gtsam, "Pose2")[0], loop(gtsam, "Pose3")[1])


def test_without_gtsam_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gtsam", None)
    with pytest.raises(sesync.MissingExtraError, match=r"\[gtsam\]"):
        from_gtsam(None)


@pytest.mark.parametrize("variable", VARIABLES)
def test_a_soft_equality_is_a_prior_with_its_gain(gtsam, variable):
    random, factors, values = np.random.default_rng(0), gtsam.NonlinearFactorGraph(), gtsam.Values()
    factors.add(getattr(gtsam, f"NonlinearEquality{variable}")(X[0], draw(gtsam, variable, random), 50.0))
    values.insert(X[0], draw(gtsam, variable, random))
    graph = from_gtsam(factors)
    assert (len(graph), len(contents_of(graph).fixed)) == (1, 0)
    assert sesync.chi2(graph, values) == pytest.approx(2 * factors.error(values))


@pytest.mark.parametrize("variable", ["Pose3", "Rot3"])
@pytest.mark.parametrize("sigmas", [[0.1, 0.1], [0.1, 0.3]])
def test_an_attitude_factor_has_its_error_or_a_warning(gtsam, variable, sigmas):
    value, factors, values = (
        draw(gtsam, variable, np.random.default_rng(0)),
        gtsam.NonlinearFactorGraph(),
        gtsam.Values(),
    )
    world, noise = np.array([0.6, 0, -0.8]), gtsam.noiseModel.Diagonal.Sigmas(sigmas)
    seen = gtsam.Unit3(world @ value.matrix()[:3, :3] + 0.01)
    attitude = getattr(gtsam, f"AttitudeFactor{variable}", None) or getattr(gtsam, f"{variable}AttitudeFactor")
    factors.add(attitude(X[0], gtsam.Unit3(world), noise, seen))
    values.insert(X[0], value)
    graph, equal = from_gtsam(factors), sigmas[0] == sigmas[1]
    assert (sesync.chi2(graph, values) == pytest.approx(2 * factors.error(values), rel=1e-3), not graph.warnings) == (
        equal,
        equal,
    )


@pytest.mark.parametrize("d", [2, 3])
def test_gtsam_writes_the_landmarks_that_we_give_it(gtsam, d, tmp_path):
    poses, landmarks = sesync.Poses([0], [np.eye(d)]), sesync.Landmarks([5], [np.arange(1.0, d + 1)])
    gtsam.writeG2o(gtsam.NonlinearFactorGraph(), to_gtsam(poses, landmarks), str(tmp_path / "a.g2o"))
    assert sesync.read_poses(tmp_path / "a.g2o")[1] == landmarks


def test_values_serve_as_a_start_and_as_poses_to_write(gtsam, tmp_path):
    made = sesync.generate("street", 50)
    assert sesync.solve(made.graph, initial=to_gtsam(made.truth)).certified
    sesync.write(tmp_path / "a.g2o", made.graph, to_gtsam(made.truth))
    np.testing.assert_allclose(sesync.read(tmp_path / "a.g2o").poses, made.truth, atol=1e-12)


def test_a_singular_block_draws_a_warning(gtsam):
    factors = gtsam.NonlinearFactorGraph()
    factors.add(gtsam.GPSFactor(X[0], np.ones(3), gtsam.noiseModel.Diagonal.Precisions([1, 1, 0])))
    assert "translation block of measurement 0 is singular" in from_gtsam(factors).warnings[0]
