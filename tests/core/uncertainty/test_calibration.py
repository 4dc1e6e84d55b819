"""What is learnt from errors whose distribution is known."""

import numpy as np
import pytest

from xtvd._core.preprocess.transform import Transform
from xtvd._core.stage import CellGaussians
from xtvd._core.uncertainty.skew import SkewCalibration
from xtvd._core.uncertainty.variance import memory_of


def test_the_skew_calibration_finds_the_gaussian_behind_censored_zeros():
    rng, warp = np.random.default_rng(0), Transform("sqrt", 0.0)
    mean, ones = rng.uniform(0, 2, 30_000), np.ones(30_000)
    truth = np.maximum(rng.normal(mean - 0.8, 1.0), 0)
    cells = CellGaussians(mean, 0.5 * ones, ones, ones)
    found_mean, found_sd = SkewCalibration.fit(warp, 1.0, cells, truth).corrected(cells)
    assert np.abs(found_mean - (mean - 0.8)).mean() < 0.04
    assert np.abs(found_sd - 1).mean() < 0.04


def test_the_memory_filter_has_the_persistence_of_the_errors():
    rng = np.random.default_rng(0)
    errors = 0.6 * rng.standard_normal((3000, 1)) + 0.8 * rng.standard_normal((3000, 30))
    sites, steps = np.indices(errors.shape).reshape(2, -1)
    kernel = memory_of(steps, sites, errors.ravel())
    assert kernel @ kernel == pytest.approx(1)
    assert kernel[1:] @ kernel[:-1] == pytest.approx(0.36, abs=0.04)
    assert np.linalg.norm(np.convolve(kernel, np.ones(30) / 30)) == pytest.approx(
        errors.mean(1).std(), rel=0.2
    )
