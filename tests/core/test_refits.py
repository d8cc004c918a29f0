"""The kernels of the simulated refits, against plain NumPy."""

import numpy as np
import pytest

from sesync_py._core.refits import COLUMNS, NoisyRows, moments_of_differences, running_sums

COUNT, NODES = 23, 7


def arguments(k):
    random = np.random.default_rng(k)
    return {
        "jacobians": random.normal(size=(COUNT, 2, k, k)),
        "sources": random.integers(NODES, size=COUNT),
        "targets": random.integers(NODES, size=COUNT),
        "size": NODES,
        "errors": random.normal(size=(COUNT, k)).T,
        "kept": random.random(COUNT) < 0.7,
        "draws": random.integers(256, size=(COUNT, k, COLUMNS), dtype=np.uint8),
        "levels": random.normal(size=256),
    }


def assert_moments(found, samples):
    np.testing.assert_allclose(found[0], samples[:, :, 0].T, atol=1e-12)
    np.testing.assert_allclose(found[1], np.einsum("mac,mbc->abm", samples[:, :, 1:], samples[:, :, 1:]), atol=1e-10)


@pytest.mark.parametrize("k", [1, 3, 6])
def test_products_with_the_jacobian_are_those_of_its_dense_matrix(k):
    given, rows = arguments(k), np.array([5, 0, 5, 22, 9, 3])
    noisy, steps = NoisyRows(**given), np.random.default_rng(0).normal(size=(NODES, k, COLUMNS))
    jacobian = np.zeros((COUNT, NODES, k, k))
    for side, ends in enumerate(("sources", "targets")):
        jacobian[np.arange(COUNT), given[ends]] += given["jacobians"][:, side]
    errors = given["levels"][given["draws"]] * given["kept"][:, None, None]
    errors[:, :, 0] = given["errors"].T
    misfits = errors - np.einsum("mnab,nbc->mac", jacobian, steps)

    gradients = np.einsum("mnab,mac,m->nbc", jacobian, errors, given["kept"])
    np.testing.assert_allclose(noisy.gradients(), gradients, atol=1e-12)
    np.testing.assert_allclose(noisy.misfits(rows, steps), misfits[rows], atol=1e-12)
    assert_moments(noisy.moments(rows, steps, with_noise=True), misfits[rows])
    misfits[:, :, 1:] -= errors[:, :, 1:]
    assert_moments(noisy.moments(rows, steps, with_noise=False), misfits[rows])
    assert noisy.moments(rows[:0], steps, with_noise=True)[1].shape == (k, k, 0)


@pytest.mark.parametrize("k", [1, 3, 6])
def test_differences_of_running_sums_are_sums_over_segments(k):
    random = np.random.default_rng(k)
    matrices, samples = random.normal(size=(COUNT, k, k)), random.normal(size=(COUNT, k, COLUMNS))
    firsts, ends = [0, 4, 7, 22], [COUNT, 5, 7, COUNT]
    products = matrices.swapaxes(1, 2) @ samples
    expected = np.array([products[first:end].sum(axis=0) for first, end in zip(firsts, ends, strict=True)])
    assert_moments(moments_of_differences(running_sums(matrices, samples), firsts, ends), expected)


@pytest.mark.parametrize("name", ["jacobians", "sources", "targets", "errors", "kept", "draws", "levels"])
def test_an_array_that_is_too_short_is_refused(name):
    given = arguments(3)
    with pytest.raises(ValueError, match="do not suit"):
        NoisyRows(**{**given, name: given[name][:-1]})


def test_indices_and_widths_that_do_not_fit_are_refused():
    noisy, steps = NoisyRows(**arguments(3)), np.zeros((NODES, 3, COLUMNS))
    for call in (
        lambda: NoisyRows(**{**arguments(3), "size": 2}),
        lambda: NoisyRows(**arguments(7)),
        lambda: noisy.misfits([COUNT], steps),
        lambda: noisy.moments([0], steps[1:], with_noise=True),
        lambda: running_sums(np.zeros((2, 7, 7)), np.zeros((2, 7, COLUMNS))),
        lambda: running_sums(np.zeros((2, 3, 3)), steps),
        lambda: moments_of_differences(steps, [0], [NODES]),
    ):
        with pytest.raises(ValueError, match=r"outside|do not suit|1, 3 or 6"):
            call()
