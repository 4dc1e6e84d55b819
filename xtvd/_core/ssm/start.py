"""Where a fit starts: principal components for the states, and for the drift of their dynamics."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import vq
from scipy.ndimage import gaussian_filter1d

from xtvd._core.arrays import Floats, Ints
from xtvd._core.kernels import packed
from xtvd._core.records.tile import Tile, Tiles
from xtvd._core.ssm.chain import Chain, WeightMoments
from xtvd._core.ssm.loadings import Loadings
from xtvd._core.ssm.matrices import Matrices
from xtvd._core.ssm.noise import Noise
from xtvd._core.ssm.posterior import Factors, Posterior
from xtvd._core.ssm.sums import sum_over_steps
from xtvd._core.ssm.weights import ConstantWeights, SwitchingWeights, VaryingWeights, Weights

# The starting states are given this variance, as a share of their own. It keeps the first noise
# level above zero when there are as many states as sites.
_BLUR = 0.02
_SMOOTH_WEIGHT = 50.0  # the size at which a weight starts, if it is meant to change slowly


def padded(regressors: Floats) -> Floats:
    """The regressors with a row for the auxiliary step, which repeats the first."""
    return np.concatenate([regressors[:1], regressors])


def constant_start(tiles: Tiles, chain: Chain, groups: Ints, rng: np.random.Generator) -> Posterior:
    """A posterior with constant dynamics, whose states are the anomalies' principal components.

    The chain's regressors start with the constant; `groups` is each site's noise group.
    """
    n_states, regressors = chain.size, chain.mean[1:, chain.size :].copy()
    n_steps, n_sites = len(regressors), len(groups)
    climate = _climate(tiles, regressors, n_sites)
    scores = _principal_scores(tiles, regressors, climate.mean, n_states, rng)

    chain.lag[:] = 0
    chain.mean[:, :n_states] = padded(_embedded(scores, n_states, rng))
    chain.forms[:, : packed.triangle(n_states)] = packed.pack(_BLUR * np.eye(n_states))
    chain.complete()
    loadings = Loadings.empty(n_sites, n_states, regressors.shape[1])
    loadings.prior_mean[n_states:] = climate.prior_mean
    loadings.precision.rate[n_states + 1 :] = 1 / climate.precision.mean[1:]
    matrices = Matrices.at(np.eye(n_states)[None], np.ones((1, n_states)))
    weights = ConstantWeights(WeightMoments.constant(n_steps))
    posterior = Posterior(
        Factors(loadings, Noise.around(0.1, groups), matrices, weights, np.eye(n_states)),
        chain,
        tiles,
    )
    posterior.update_loadings()
    posterior.update_noise()
    posterior.update_matrices()
    posterior.rotate_states(posterior.states_cost().whitening())
    return posterior


def _climate(tiles: Tiles, regressors: Floats, n_sites: int) -> Loadings:
    """Each site's regression on the regressors alone."""
    moments = packed.pack(regressors[:, :, None] * regressors[:, None, :])
    sums = sum_over_steps(tiles, moments, regressors, n_sites)
    climate = Loadings.empty(n_sites, 0, regressors.shape[1])
    noise = Noise.around(1.0, np.zeros(n_sites, int))
    for _ in range(5):
        # Anomalies persist, so a value is worth less than an independent one.
        climate.update(sums, noise.mean / 5)
        climate.update_prior()
        noise.update(sums.counts, climate.residual_squares(sums))
    return climate


def _principal_scores(
    tiles: Tiles, regressors: Floats, climate: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Up to `count` series of unit variance, by subspace iteration over the tiles."""
    n_steps, n_sites = len(regressors), len(climate)

    def anomalies() -> Iterator[tuple[Tile, Floats]]:
        for tile in tiles:
            expected = regressors[tile.steps].astype("f4") @ climate[tile.sites].T.astype("f4")
            yield tile, tile.values - expected * tile.observed

    basis = rng.standard_normal((n_sites, min(count + 10, n_sites, n_steps)))
    present = np.zeros(n_steps)
    for remaining in (2, 1, 0):
        scores = np.zeros((n_steps, basis.shape[1]))
        for tile, anomaly in anomalies():
            scores[tile.steps] += anomaly @ basis[tile.sites].astype("f4")
            if not remaining:
                present[tile.steps] += tile.observed.sum(1)
        if remaining:
            scores, basis = np.linalg.qr(scores)[0], np.zeros_like(basis)
            for tile, anomaly in anomalies():
                basis[tile.sites] += anomaly.T @ scores[tile.steps].astype("f4")
            basis = np.linalg.qr(basis)[0]

    # Gaps counted as zeros shrink a step's scores; a step with no value takes its neighbours'.
    seen = np.flatnonzero(present)
    share = np.maximum(present[seen], 0.25 * present[seen].mean())
    left, values, _ = np.linalg.svd(scores[seen] / share[:, None], full_matrices=False)
    left = left[:, : min(count, np.count_nonzero(values > 1e-5 * values[0]))] * np.sqrt(len(seen))
    columns = [np.interp(np.arange(n_steps), seen, column) for column in left.T]
    return np.column_stack(columns) if columns else np.empty((n_steps, 0))


def _embedded(scores: Floats, size: int, rng: np.random.Generator) -> Floats:
    """`size` series. If the scores are too few, their delayed copies give the states a memory."""
    n_steps, count = scores.shape
    if count == 0:
        return rng.standard_normal((n_steps, size))
    if count == size:
        return scores
    delays = np.arange(-(-size // count) + 2)
    steps = np.clip(np.arange(n_steps)[:, None] + delays - delays[-1] // 2, 0, n_steps - 1)
    left = np.linalg.svd(scores[steps].reshape(n_steps, -1), full_matrices=False)[0][:, :size]
    noise = rng.standard_normal((n_steps, size - left.shape[1]))
    return np.column_stack([left * np.sqrt(n_steps), noise])


def mixed_start(
    constant: Posterior,
    dynamics: str,
    n_matrices: int,
    n_drives: int,
    smoothness: float,
    rng: np.random.Generator,
) -> Posterior:
    """A posterior with varying or switching dynamics, which starts out as the constant fit.

    The weights start along the directions in which that fit's errors would move its matrix.
    Random weights mostly fade before the matrices have learnt to use them. `constant` must have
    just updated its states; the result takes over its chain.
    """
    old, size = constant.factors, constant.chain.size
    path = _drift(constant, n_matrices - 1, n_drives, smoothness, rng)
    mean = np.zeros((n_matrices, size, size + n_drives))
    weights: Weights
    if dynamics == "switching":
        weights = SwitchingWeights.at(_regimes(path, n_matrices))
        mean[:, :, :size] = old.matrices.mean[0]
    else:
        path /= np.sqrt(np.mean(path**2, axis=0))
        weights = VaryingWeights.at(np.column_stack([np.ones(len(path)), path]))
        mean[0, :, :size] = old.matrices.mean[0]
    precision = np.full((n_matrices, size + n_drives), 10.0)
    precision[:, :size] = old.matrices.precision.mean[0]
    loadings, noise = copy.deepcopy((old.loadings, old.noise))
    factors = Factors(loadings, noise, Matrices.at(mean, precision), weights, old.state_scatter)
    posterior = Posterior(factors, constant.chain, constant.tiles)
    posterior.iterate(sweeps=0)
    return posterior


def with_rate_of_change(factors: Factors) -> Factors:
    """A start like this fit, but with the leading weight's rate of change as its last weight.

    Weights that swing smoothly need such a pair, as a pendulum has a position and a speed. A fit
    does not find it by itself once its spare weights have faded. It takes three weights or more.
    """
    weights, matrices = factors.weights.mixing.mean, factors.matrices.mean
    (n_steps, count), flat = weights.shape, matrices.reshape(len(matrices), -1)
    # The principal components of the dynamics' changes, without forming each step's matrix.
    basis, triangle = np.linalg.qr(weights - weights.mean(0))
    left, sizes, right = np.linalg.svd(triangle @ flat, full_matrices=False)
    kept = min(count - 2, len(sizes))
    path = np.zeros((n_steps, count))
    path[:, 1 : kept + 1] = gaussian_filter1d(basis @ left[:, :kept], 2.0, axis=0)
    path[:, -1] = np.diff(path[:, 1], prepend=path[0, 1])
    path[:, 0] = 1
    mean = np.zeros_like(flat)
    mean[0], mean[1 : kept + 1] = weights.mean(0) @ flat, sizes[:kept, None] * right[:kept]
    # The weights' noise has unit variance, so the larger they are the smoother they stay.
    scale = _SMOOTH_WEIGHT / (np.sqrt(np.mean(path**2, axis=0)) + 1e-12)
    scale[0] = np.sqrt(np.sum(weights**2) / n_steps)
    mean = (mean / scale[:, None]).reshape(matrices.shape)
    precision = np.full((count, matrices.shape[2]), 10.0 * _SMOOTH_WEIGHT**2)
    return replace(
        copy.deepcopy(factors),
        matrices=Matrices.at(mean, precision),
        weights=VaryingWeights.at(path * scale),
    )


def _drift(
    constant: Posterior, count: int, n_drives: int, smoothness: float, rng: np.random.Generator
) -> Floats:
    """The leading principal components, (N, count), of the smoothed series error_n·input_nᵀ."""
    size, mean = constant.chain.size, constant.chain.mean
    errors = mean[1:, :size] - mean[:-1, :size] @ constant.factors.matrices.mean[0].T
    inputs = mean[:-1, : size + n_drives]
    values, vectors = np.linalg.eigh(inputs.T @ inputs / len(inputs))
    inputs = inputs @ (vectors / np.sqrt(values + 0.1 * values.mean() + 1e-12))
    # The noise that is left keeps the series apart where the errors have no such directions.
    noise = 1e-6 * rng.standard_normal((len(errors), count))
    path = noise.copy()
    for _ in range(10):
        path /= np.linalg.norm(path, axis=0)
        for k in range(count):
            matrix = (errors * path[:, k, None]).T @ inputs
            path[:, k] = np.einsum("nd,nd->n", errors, inputs @ matrix.T)
        path = gaussian_filter1d(path, smoothness, axis=0)
        path = path - path.mean(0) + noise
        if count < len(path):
            basis, triangle = np.linalg.qr(path)
            path = basis * triangle.diagonal()
    return path


def _regimes(path: Floats, count: int) -> Floats:
    """Probabilities, (N, count), that favour the k-means cluster of each step."""
    if count == 1:
        return np.ones((len(path), 1))
    labels = np.argsort(np.argsort(path[:, 0])) * count // len(path)
    for _ in range(10):
        used = np.unique(labels)
        labels = used[vq(path, np.array([path[labels == k].mean(0) for k in used]))[0]]
    return 0.9 * np.eye(count)[labels] + 0.1 / count
