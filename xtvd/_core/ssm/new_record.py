"""Carries a fit over to other steps at the same sites. Only q(X) and q(S) are inferred again."""

import copy
from dataclasses import replace

import numpy as np

from xtvd._core.kernels import packed
from xtvd._core.ssm.chain import WeightMoments
from xtvd._core.ssm.posterior import Factors, Posterior
from xtvd._core.ssm.weights import ConstantWeights, VaryingWeights

_MOST_PASSES = 30


def shifted_factors(factors: Factors, n_steps: int, offset: int) -> Factors:
    """The factors for `n_steps` that start `offset` steps after the fitted ones.

    Where the two records overlap the weights are the fitted ones, and elsewhere their average.
    """
    weights = copy.copy(factors.weights)
    known, typical = weights.mixing, weights.mixing.average()
    steps = np.arange(n_steps) + offset
    steps[(steps < 0) | (steps >= len(known.mean))] = -1
    weights.mixing = WeightMoments(
        np.vstack([known.mean, typical.mean])[steps],
        np.vstack([known.second, typical.second])[steps],
    )
    return replace(factors, weights=weights)


def infer_weights(posterior: Posterior, typical: WeightMoments) -> None:
    """Update q(X) and q(S) by turns until the dynamics stand still.

    `typical` is the average of the fitted weights, as one step.
    """
    matrices, weights = posterior.factors.matrices, posterior.factors.weights
    if isinstance(weights, ConstantWeights):
        return
    flat = matrices.mean.reshape(matrices.shape[0], -1)
    metric, mean, products = flat @ flat.T, matrices.mean, matrices.products()
    for _ in range(_MOST_PASSES):
        before = weights.mixing.mean
        posterior.update_states()
        quadratic, linear = posterior.chain.evidence(mean, products)
        if isinstance(weights, VaryingWeights):
            # A short record cannot tell the weights' level, so they start from the usual one.
            centre = typical.mean[0]
            precision = np.linalg.inv(packed.unpack(typical.second[0]) - np.outer(centre, centre))
            quadratic[0] += packed.pack(precision)
            linear[0] += precision @ centre
        weights.update(quadratic, linear)
        change = weights.mixing.mean - before
        if np.vdot(change @ metric, change) < 1e-6 * np.vdot(before @ metric, before):
            break
