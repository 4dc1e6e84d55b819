"""Transformed and bounded Gaussians, against sampling."""

import numpy as np
import pytest

from xtvd._core.preprocess.transform import Transform

WARPS = [
    Transform("sqrt", 0.0),
    Transform("cbrt", 2.0, origin=2.0),
    Transform("log", 0.0, origin=-0.1),
    Transform("log", 0.0),
    Transform("none", 0.0, 1.0),
]


@pytest.mark.parametrize("warp", WARPS)
@pytest.mark.parametrize(("mean", "sd"), [(-0.5, 0.6), (0.7, 0.3), (1.5, 0.7)])
def test_moments_match_those_of_draws(warp, mean, sd):
    draws = warp.inverse(np.random.default_rng(0).normal(mean, sd, 400_000))
    found = np.ravel(warp.moments(np.array([mean]), np.array([sd])))
    np.testing.assert_allclose(found, [draws.mean(), draws.std()], rtol=0.03)
    assert warp.lower <= draws.min() <= draws.max() <= warp.upper


@pytest.mark.parametrize("warp", WARPS)
def test_inverse_undoes_forward(warp):
    values = warp.lower + np.array([0.0, 0.01, 0.5, 1.0])
    np.testing.assert_allclose(warp.inverse(warp.forward(values)), values, atol=1e-12)
