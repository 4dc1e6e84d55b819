"""The alpha-beta recursion."""

import itertools

import numpy as np
import pytest

from xtvd._core.ssm.weights import alpha_beta


def test_recursion_matches_the_enumeration_of_all_paths():
    rng = np.random.default_rng(0)
    start, transition, likelihood = rng.random(3), rng.random((3, 3)), rng.random((5, 3))
    probabilities, pairs, total = np.zeros((5, 3)), np.zeros((3, 3)), 0.0
    for path in map(np.array, itertools.product(range(3), repeat=5)):
        weight = start[path[0]] * transition[path[:-1], path[1:]].prod()
        weight *= likelihood[np.arange(5), path].prod()
        probabilities[np.arange(5), path] += weight
        np.add.at(pairs, (path[:-1], path[1:]), weight)
        total += weight
    found = alpha_beta(start, transition, likelihood)
    np.testing.assert_allclose(found[0], probabilities / total)
    np.testing.assert_allclose(found[1], pairs / total)
    assert found[2] == pytest.approx(np.log(total))


def test_a_long_record_does_not_underflow():
    likelihood = np.tile([1e-30, 3e-30], (200_000, 1))
    probabilities, _, log_total = alpha_beta(np.full(2, 0.5), np.full((2, 2), 0.5), likelihood)
    np.testing.assert_allclose(probabilities[:, 1], 0.75)
    assert log_total == pytest.approx(200_000 * np.log(2e-30))
